"""The derivatives of users' functions, from JAX or from differences within the domains."""

from collections.abc import Iterator

import numpy as np

from mpignep.base.arrays import Entries, Index, Vector, join_entries
from mpignep.operators.gradient.callbacks import Arguments, CallbackCost
from mpignep.operators.system import System

#: A move is this share of its variable: about the root of round-off. A variable at zero counts as
#: the second share of its scale factor.
DIFFERENCE_STEP, NEAR_ZERO = 1e-7, 1e-2
#: What a projection leaves of a move, below this share, is round-off.
UNDONE = 1e-4


def _moves(system: System, x: Vector, scale: Vector) -> tuple[list[Vector], Vector]:
    """Small moves within the domains, and the size of each variable.

    Each agent's k-th variable moves at once, and is projected. A domain without interior then shows
    only the directions within it, which are all that matter. Collective.
    """
    block, terms = system.block, system.terms
    # Near a bound a cost may be singular, so the distance to it is the variable's size.
    room = np.minimum(x - terms.lower, terms.upper - x)
    size = np.maximum(np.abs(x), NEAR_ZERO * scale)
    increment = (
        DIFFERENCE_STEP
        * np.where(room > 0, np.minimum(size, room / DIFFERENCE_STEP**0.5), size)
        * (scale > 0)
    )
    increment *= np.where(terms.upper - x >= x - terms.lower, 1, -1)
    place = np.arange(len(x)) - np.repeat(block.offsets[:-1], block.sizes)
    largest = int(system.world.max([block.sizes.max(initial=0)])[0])
    return [
        terms.project(x + increment * (place == k), increment**2) - x for k in range(largest)
    ], size


def rows_hessian(system: System, x: Vector, multipliers: Vector, scale: Vector) -> Entries:
    """Σ λ ∇²h, for the nonlinear parts h of the rows. Collective."""
    nonlinear, shape = system.rows.nonlinear, (len(x), len(x))
    if nonlinear is None:
        return Entries.empty(shape)
    moves, parts = np.array(_moves(system, x, scale)[0]), []
    with system.block.faults.ignored():
        first, *others = map(nonlinear.functions.slopes, [x, *(x + moves)])
    changes = np.array([nonlinear.priced(slopes - first, multipliers) for slopes in others])
    for own in nonlinear.functions.variables():
        tried, seen = (values[: own.shape[1], own].swapaxes(0, 1) for values in (moves, changes))
        slopes = _fitted(tried, seen)
        # Symmetric ones are factored quicker.
        parts.append((_placed((slopes + slopes.swapaxes(1, 2)) / 2, own, own.shape), own[0, 0], 0))
    return join_entries(parts, shape)


def callback_jacobian(system: System, x: Vector, scale: Vector) -> Entries:
    """With columns for x, the ghosts and the aggregates. Collective.

    F must last have been asked at x.
    """
    gradient, block, (moves, size) = system.gradient, system.block, _moves(system, x, scale)
    for k, move in enumerate(moves):
        gradient.halo.start(move)
        gradient.halo.finish()
        moves[k] = np.append(move, gradient.halo.ghosts)
    typical = gradient.total(gradient.contribution.absolute().matvec(size))
    shape = (len(x), len(moves[0]) + len(typical))
    with block.faults.ignored():
        parts = [
            (part, cost.own.start, 0)
            for cost in gradient.callbacks
            for part in _parts(system, cost, np.array(moves), DIFFERENCE_STEP * typical)
        ]
    return join_entries(parts, shape)


def _parts(system: System, cost: CallbackCost, moves: Vector, typical: Vector) -> Iterator[Entries]:
    known, sums, count = system.gradient.known, system.gradient.sums, len(cost.read)
    own = np.arange(cost.own.start, cost.own.stop).reshape(count, -1)
    base = known[own], known[cost.read], sums[cost.slots]
    value = system.gradient.alone(cost, known[cost.own])

    def answer(argument: int, span: slice, move: Vector) -> Vector:
        whole: Arguments = (
            np.zeros(base[0].shape),
            np.zeros(base[1].shape),
            np.zeros(base[2].shape),
        )
        whole[argument][:, span] = move
        return cost.change(base, whole, value).reshape(count, -1)

    ends = np.cumsum([0, *cost.sizes[0]])
    blocks = [(0, slice(None), own)]
    blocks += [(1, span, cost.read[:, span]) for span in map(slice, ends, ends[1:])]
    for argument, span, columns in blocks:
        # Each is (agents, moves, variables).
        tried = moves[: columns.shape[1], columns].swapaxes(0, 1)
        changes = np.stack([answer(argument, span, move) for move in tried.swapaxes(0, 1)], axis=1)
        yield _placed(_fitted(tried, changes), columns, own.shape)
    for slot in range(cost.slots.shape[1]):
        span = slice(slot, slot + 1)
        move = typical[cost.slots[:, span]] * np.where(base[2][:, span] < 0, -1, 1)
        found = answer(2, span, move) / np.where(move == 0, np.inf, move)
        yield _placed(found[:, None], len(known) + cost.slots[:, span], own.shape)


def _fitted(tried: Vector, changes: Vector) -> Vector:
    """For each agent, the least slopes with tried · slopes = changes."""
    scale = np.abs(tried).max(axis=1, keepdims=True)
    scale[scale == 0] = np.inf
    found: Vector = np.linalg.pinv(np.nan_to_num(tried / scale), UNDONE) @ changes
    found /= scale.swapaxes(1, 2)
    return found


def _placed(slopes: Vector, columns: Index, shape: tuple[int, ...]) -> Entries:
    """`slopes` is (agents, columns, own variables). One that is not finite counts as zero."""
    own = np.arange(np.prod(shape)).reshape(shape[0], 1, -1)
    rows, columns = (a.ravel() for a in np.broadcast_arrays(own, columns[:, :, None]))
    values = np.where(np.isfinite(slopes), slopes, 0).ravel()
    return Entries(rows, columns, values, (0, 0)).without_zeros()
