"""How an agent's quadratic cost depends on its own decision, and whether that is convex."""

import numpy as np

from mpignep.base.arrays import (
    Entries,
    Index,
    Mask,
    Vector,
    add_up,
    distinct,
    join_entries,
    matches,
    ratio,
)
from mpignep.base.errors import GameError
from mpignep.base.tolerances import DATA_ROUND_OFF
from mpignep.linalg import compiled
from mpignep.linalg.krylov import extreme_eigenvalues
from mpignep.linalg.sparse.elimination import elimination_of
from mpignep.problem.block import Block

#: Up to this size a dense test is the quickest.
DENSE_SIZE = 16
#: A factor with up to so many multiplications for each entry is quicker than Lanczos' method.
CHEAP_FACTOR = 3_000


def own_effect(block: Block, weights: Entries, contribution: Entries) -> tuple[Vector, Entries]:
    """The gradient of x_iᵀ W s through the agent's own part of s, as a diagonal and the rest.

    Both matrices are variables × aggregates. The result is block diagonal: C_i W_iᵀ.
    """
    n = block.variables
    if not len(weights.values) or not len(contribution.values):
        return np.zeros(n), Entries.empty((n, n))
    same = all(
        one is other or np.array_equal(one, other)
        for one, other in (
            (weights.rows, contribution.rows),
            (weights.columns, contribution.columns),
        )
    )
    if same and weights.has_one_a_row():
        # As in most markets, each variable has an aggregate of its own if they rise in its agent.
        rises = weights.columns[1:] > weights.columns[:-1]
        rises[np.cumsum(block.sizes[:-1]) - 1] = True
        if rises.all():
            return weights.values * contribution.values, Entries.empty((n, n))
    first_key = block.owner() * block.aggregates
    given = first_key[contribution.rows] + contribution.columns
    read = first_key[weights.rows] + weights.columns
    left, right = matches(given, read)
    values = contribution.values[left] * weights.values[right]
    effect = Entries(contribution.rows[left], weights.rows[right], values, (n, n))
    on_diagonal = effect.rows == effect.columns
    return add_up(effect.rows[on_diagonal], values[on_diagonal], n), effect.where(~on_diagonal)


def check_convex(
    block: Block, diagonal: Vector, off_diagonal: Entries, effect_diagonal: Vector, effect: Entries
) -> None:
    """Refuse an agent whose Hessian, Q + effect + effectᵀ, has a negative eigenvalue."""
    total = diagonal + 2 * effect_diagonal
    if total.min(initial=0) < 0:
        if (negative := total < -DATA_ROUND_OFF * np.abs(diagonal)).any():
            raise _not_convex(block.label_of_variable(int(negative.argmax())))
        total = total.clip(0)
    rest = join_entries(
        [(e, 0, 0) for e in (off_diagonal, effect, effect.transposed)], off_diagonal.shape
    )
    if not len(rest.values):
        return
    owner = block.owner()
    # A unit diagonal makes the test independent of units. A zero one must stand in a zero row.
    largest = np.maximum.reduceat(total, block.offsets[:-1])[owner]
    size = add_up(rest.rows, np.abs(rest.values), len(total))
    unit = ratio(1.0, np.sqrt(np.where(total > 0, total, np.maximum(largest, size))))
    rest = Entries(
        rest.rows, rest.columns, rest.values * unit[rest.rows] * unit[rest.columns], rest.shape
    )
    total = total * unit * unit
    doubtful = distinct(owner[add_up(rest.rows, np.abs(rest.values), len(total)) > total])
    for count in distinct(block.sizes[doubtful]).tolist():
        agents = doubtful[block.sizes[doubtful] == count]
        shifted = total + DATA_ROUND_OFF * count
        if (negative := _not_definite(block, agents, count, shifted, rest, owner)).any():
            raise _not_convex(block.label(int(agents[negative.argmax()])))


def _not_definite(
    block: Block, agents: Index, size: int, diagonal: Vector, rest: Entries, owner: Index
) -> Mask:
    slot = np.full(len(block.ids), -1)
    slot[agents] = np.arange(len(agents))
    rest = rest.where(slot[owner[rest.rows]] >= 0)
    slots, first = slot[owner[rest.rows]], block.offsets[owner[rest.rows]]
    rows, columns = rest.rows - first, rest.columns - first
    diagonals = diagonal[block.offsets[agents, None] + np.arange(size)]
    if size <= DENSE_SIZE or 4 * len(rows) > len(agents) * size**2:
        flat = add_up((slots * size + rows) * size + columns, rest.values, len(agents) * size**2)
        hessians = flat.reshape(-1, size, size)
        hessians[:, range(size), range(size)] += diagonals
        return np.asarray(np.linalg.eigvalsh(hessians)[:, 0] < 0)
    every, shape = np.arange(diagonals.size), (diagonals.size, diagonals.size)
    whole = Entries(slots * size + rows, slots * size + columns, rest.values, shape)
    whole = join_entries(
        [(whole, 0, 0), (Entries(every, every, diagonals.ravel(), shape), 0, 0)], shape
    )
    if (elimination := elimination_of(whole)).work <= CHEAP_FACTOR * len(
        whole.values
    ) and compiled.sparse():
        elimination.factor(whole.values, np.zeros(shape[0]), np.ones(shape[0]))
        return np.asarray((elimination.pivots() <= 0).reshape(-1, size).any(axis=1))
    by_rows = whole.tocoo().tocsr()

    def by_lanczos(first: int) -> bool:
        own, start = slice(first, first + size), np.sin(np.arange(1.0, size + 1) ** 2)
        return extreme_eigenvalues(by_rows[own, own].dot, lambda a, b: float(a @ b), start)[0] < 0

    return np.array([by_lanczos(first) for first in range(0, shape[0], size)])


def _not_convex(label: str) -> GameError:
    return GameError(
        f"{label}: Q is not positive semidefinite, so its cost is not convex in its own decision. "
        "Check Q's signs: agents minimise, so a profit is stated with its sign changed."
    )
