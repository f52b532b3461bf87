"""Each agent's cost as a function of its own decision, while all others stay put."""

from collections.abc import Callable
from copy import copy

import numpy as np

from mpignep.base.arrays import Entries, Vector, add_up, join, join_entries
from mpignep.linalg.matrix import ColumnMatrix, Matrix
from mpignep.operators.system import System
from mpignep.problem.assembly import placed, stack
from mpignep.problem.groups import Group
from mpignep.problem.own_curvature import own_effect


class OwnCosts:
    """For all of a block's agents at once. Only `stand_at` sends messages."""

    def __init__(self, system: System, groups: list[Group]) -> None:
        self._system, block = system, system.block
        n, self.owner = block.variables, block.owner()
        effect = own_effect(
            block,
            stack(groups, lambda group: group.cost.aggregate, block.aggregates),
            stack(groups, lambda group: group.contribution, block.aggregates),
        )[1]
        parts = [(group.cost.off_diagonal, first, first) for group, _, first in placed(groups)]
        parts += [(effect, 0, 0), (effect.transposed, 0, 0)]
        #: Each quadratic cost's Hessian in its agent's own x, without the diagonal.
        self.off_diagonal = Matrix(join_entries(parts, (n, n)))
        self._contribution = _own_contribution(groups, n)
        center = [g.term.each_variable.get("center", 0 * g.cost.linear) for g in groups]
        self._center = join(center)
        counts = np.array([len(group.ids) for group in groups], int)
        #: Whether each agent has a `Prox`, and whether its cost is a callback.
        self.by_prox = np.array([g.term.function is not None for g in groups], bool).repeat(counts)
        self.by_callback = np.array([bool(g.cost.callback) for g in groups], bool).repeat(counts)

    def stand_at(self, x: Vector) -> None:
        """Collective. Callbacks read the others as last exchanged, so call it after any other F."""
        self.x, self.at_x = x, self._system.gradient.at(x)

    def each(self, by_variable: Vector) -> Vector:
        """The sum over each agent's variables."""
        return add_up(self.owner, by_variable, len(self.by_prox))

    def kinks(self, y: Vector) -> Vector:
        """How much more each variable's `L1` term costs at y than at x."""
        further = np.abs(y - self._center) - np.abs(self.x - self._center)
        change: Vector = self._system.terms.slopes() * further
        return change

    def gradient(self, y: Vector) -> Vector:
        """Each agent's gradient at its own y, with all others at x."""
        gradient, move = self._system.gradient, y - self.x
        value: Vector = self.at_x + gradient.own_curvature * move
        self.off_diagonal.add_matvec(move, value)
        if gradient.callbacks:
            # Each agent gets its own copy of the aggregates, which only its own move changes.
            private, first = copy(gradient), 0
            private.sums = gradient.sums[join([c.slots.ravel() for c in gradient.callbacks])]
            self._contribution.add_matvec(move, private.sums)
            for cost in map(copy, gradient.callbacks):
                cost.slots = first + np.arange(cost.slots.size).reshape(cost.slots.shape)
                first += cost.slots.size
                value[cost.own] = private.alone(cost, y[cost.own])
        return value


def tried(gradient: Callable[[Vector], Vector], x: Vector) -> Vector:
    """At a point of our choosing, where it is no fault if a function such as math.log raises."""
    try:
        # Callbacks run after the exchanges have ended, so one that raises leaves no rank waiting.
        return gradient(x)
    except (ArithmeticError, ValueError):
        return np.full(len(x), np.nan)


def _own_contribution(groups: list[Group], variables: int) -> ColumnMatrix:
    """A row for each aggregate that an agent's own callback reads, agent after agent."""
    parts, width = [], 0
    for group, _, first in placed(groups):
        if group.cost.callback is not None:
            read, given = group.cost.callback.aggregates, group.contribution
            if given is not None:
                agent = given.rows // int(group.sizes[0])
                entry, place = (read[agent] == given.columns[:, None]).nonzero()
                columns = agent[entry] * read.shape[1] + place
                shape = (given.shape[0], read.size)
                own = Entries(given.rows[entry], columns, given.values[entry], shape)
                parts.append((own, first, width))
            width += read.size
    return Matrix(join_entries(parts, (variables, width))).T
