"""Each agent's cost as a function of its own decision, while all others stay put."""

from collections.abc import Callable
from copy import copy

import numpy as np

from mpignep.base.arrays import Vector, add_up, join, join_entries, offsets_of
from mpignep.linalg.matrix import ColumnMatrix, Matrix
from mpignep.operators.gradient.callbacks import CallbackCost
from mpignep.operators.system import System
from mpignep.problem.assembly import placed, stack
from mpignep.problem.reading.groups import Group
from mpignep.problem.reading.own_curvature import own_effect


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
        self._contribution = _own_contribution(system.gradient.callbacks, n)
        center = [group.term.kinks() for group in groups]
        self._center = join(center)
        counts = np.array([len(group.ids) for group in groups], int)
        #: Whether each agent has a `Prox`, and whether its cost is a callback.
        self.by_prox = np.array([g.term.function is not None for g in groups], bool).repeat(counts)
        self.by_callback = np.array([bool(g.cost.callback) for g in groups], bool).repeat(counts)

    def stand_at(self, x: Vector) -> None:
        """Collective. Callbacks read the others as last exchanged, so call it after any other F."""
        gradient = self._system.gradient
        self.x, self.at_x = x, gradient.at(x)
        self._without_callbacks = self.at_x.copy() if gradient.callbacks else self.at_x
        for cost in gradient.callbacks:
            self._without_callbacks[cost.own] -= gradient.alone(cost, x[cost.own])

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
        value: Vector = self._without_callbacks + gradient.own_curvature * move
        self.off_diagonal.add_matvec(move, value)
        if gradient.callbacks:
            # Each agent gets its own copy of the aggregates, which only its own move changes.
            private, first = copy(gradient), 0
            private.sums = gradient.sums[join([c.slots.ravel() for c in gradient.callbacks])]
            self._contribution.add_matvec(move, private.sums)
            for cost in map(copy, gradient.callbacks):
                cost.slots = first + np.arange(cost.slots.size).reshape(cost.slots.shape)
                first += cost.slots.size
                value[cost.own] += private.alone(cost, y[cost.own])
        return value


def tried(gradient: Callable[[Vector], Vector], x: Vector) -> Vector:
    """At a point of our choosing, where it is no fault if a function such as math.log raises."""
    try:
        # Callbacks run after the exchanges have ended, so one that raises leaves no rank waiting.
        return gradient(x)
    except (ArithmeticError, ValueError):
        return np.full(len(x), np.nan)


def _own_contribution(callbacks: list[CallbackCost], variables: int) -> ColumnMatrix:
    """A row for each aggregate that an agent's own callback reads, agent after agent."""
    lefts = offsets_of(np.array([cost.slots.size for cost in callbacks], np.int64)).tolist()
    parts = [(c.own_part, c.own.start, left) for c, left in zip(callbacks, lefts, strict=False)]
    return Matrix(join_entries(parts, (variables, lefts[-1]))).T
