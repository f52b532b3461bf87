"""Leaves out variables that are fixed at zero, such as the hours in which a vehicle is away."""

from dataclasses import replace

import numpy as np

from mpignep.base.arrays import Entries, Index, Mask, Vector, join, join_entries, offsets_of
from mpignep.linalg.matrix import Matrix
from mpignep.parallel.communication.world import World
from mpignep.problem.block import Block
from mpignep.problem.reading.costs import Cross
from mpignep.problem.reading.groups import Group
from mpignep.problem.reading.own_curvature import own_effect

#: It repays its own work from this many idle variables, and from this share of all.
FEWEST, LEAST_SHARE = 10_000, 0.2


class Idle:
    """What gives the slopes of the variables that were left out. `block` and `groups` have them."""

    def __init__(self, block: Block, groups: list[Group], kept: Mask) -> None:
        self._block, self._kept = block, kept
        self._costs = [(g.cost.linear, g.cost.off_diagonal) for g in groups]
        self._matrices = [(g.coefficients, g.cost.aggregate, g.contribution) for g in groups]

    def with_slopes(
        self, of_kept: Vector, x: Vector, multipliers: Vector, sums: Vector, of_budgets: Vector
    ) -> Vector:
        """The idle variables get F + Aᵀλ, plus the multiplier of any budget."""
        block, slopes = self._block, np.array(join([linear for linear, _ in self._costs]))
        firsts = offsets_of(np.array([len(linear) for linear, _ in self._costs], np.int64)).tolist()

        def whole(parts: list[Entries | None], width: int, square: bool = False) -> Entries:
            moved = [(e, at, at * square) for e, at in zip(parts, firsts, strict=False) if e]
            return join_entries(moved, (len(x), width))

        A, weights, contribution = (
            whole([each[k] for each in self._matrices], width)
            for k, width in enumerate((block.rows, block.aggregates, block.aggregates))
        )
        Q, effect = (
            whole([Q for _, Q in self._costs], len(x), True),
            own_effect(block, weights, contribution)[1],
        )
        for matrix, vector in ((A, multipliers), (weights, sums), (Q, x), (effect, x)):
            Matrix(matrix).add_matvec(vector, slopes)
        if len(of_budgets):
            slopes += np.repeat(of_budgets, block.sizes)
        slopes[self._kept] = of_kept
        return slopes


def without_idle(world: World, groups: list[Group]) -> tuple[list[Group], Mask | None]:
    """The groups, and which variables they keep; None for all. Collective.

    Games with cost neighbours or callbacks keep all, since those count on each agent's size.
    """
    suits = all(
        group.term.kind.may_drop_zeros
        and group.term.rows is None
        and group.cost.callback is None
        and group.uses is None
        and not len(group.cost.cross.neighbours)
        for group in groups
    )
    kept = [(group.term.lower != 0) | (group.term.upper != 0) for group in groups if suits]
    counts = [not suits, sum(map(np.count_nonzero, kept)), sum(map(len, kept))]
    unsuited, moving, variables = world.sum(counts)
    if unsuited or variables - moving < max(FEWEST, LEAST_SHARE * variables):
        return groups, None
    return [_keep(group, keep) for group, keep in zip(groups, kept, strict=True)], join(kept, bool)


def _keep(group: Group, keep: Mask) -> Group:
    """An agent with no other variable keeps its first, and `keep` is changed to say so."""
    starts = offsets_of(group.sizes)[:-1]
    sizes = np.add.reduceat(keep, starts, dtype=np.int64)
    keep[starts[sizes == 0]] = True
    places = np.flatnonzero(keep)
    count, numbers = len(places), np.cumsum(keep, dtype=places.dtype) - 1

    def rows(entries: Entries | None) -> Entries | None:
        if entries is None:
            return None
        chosen: Index = places
        if entries.has_one_a_row():
            new = np.arange(count, dtype=entries.rows.dtype)
        else:
            new = numbers[entries.rows[chosen := np.flatnonzero(keep[entries.rows])]]
        shape = (count, entries.shape[1])
        return Entries(new, entries.columns[chosen], entries.values[chosen], shape)

    cost, term = group.cost, group.term
    off_diagonal = cost.off_diagonal.where(
        keep[cost.off_diagonal.rows] & keep[cost.off_diagonal.columns]
    )
    coefficients = rows(group.coefficients)
    return replace(
        group,
        sizes=np.maximum(sizes, 1),
        cost=replace(
            cost,
            linear=cost.linear[places],
            diagonal=cost.diagonal[places],
            off_diagonal=Entries(
                numbers[off_diagonal.rows],
                numbers[off_diagonal.columns],
                off_diagonal.values,
                (count, count),
            ),
            cross=Cross(Entries.empty((count, 0))),
            aggregate=rows(cost.aggregate),
        ),
        term=replace(
            term,
            lower=term.lower[places],
            upper=term.upper[places],
            each_variable={name: values[places] for name, values in term.each_variable.items()},
        ),
        coefficients=coefficients,
        contribution=coefficients
        if group.contribution is group.coefficients
        else rows(group.contribution),
        start=None if group.start is None else group.start[places],
    )
