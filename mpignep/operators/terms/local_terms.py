"""The prox of all of a block's local terms, with one vectorised call for each kind."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mpignep.base.arrays import Index, Mask, Vector, distinct, join
from mpignep.base.stateful import Stateful
from mpignep.linalg.kernels import Epilogue, Kernels
from mpignep.problem.assembly import Problem
from mpignep.problem.reading.terms import Boxes, Kind, LocalRows, Members, stacked_rows


class LocalTerms(Stateful):
    """g on one block, but for the rows of its polyhedra. Nothing here is collective."""

    STORED: ClassVar = {"terms.memory": "memory"}
    #: The rows that a subclass takes in.
    exact: Any = None

    def __init__(self, problem: Problem, kernels: Kernels) -> None:
        self._kernels, self._block, groups = kernels, problem.block, problem.groups
        #: A box that holds the domain.
        self.lower, self.upper = problem.numbers.lower, problem.numbers.upper
        present = {group.term.kind for group in groups}
        self._has_boxes = Boxes in present
        #: Each kind and its variables. Boxes are not among them: the kernels clip as they step.
        self._kinds: list[tuple[slice | Index, Kind]] = []
        # Checkpoints keep the kinds' memories in this order.
        for kind in sorted(present - {Boxes}, key=lambda kind: kind.term.__name__):
            chosen = [group for group in groups if group.term.kind is kind]
            where: slice | Index = slice(None)
            if len(chosen) < len(groups):
                marks = [group.term.kind is kind for group in groups]
                where = np.flatnonzero(np.repeat(marks, [len(g.cost.linear) for g in groups]))
            members = Members(
                self._block,
                kernels,
                [group.term for group in chosen],
                [group.ids for group in chosen],
                join([group.sizes for group in chosen]),
                self.lower[where],
                self.upper[where],
            )
            self._kinds.append((where, kind(members)))
        self.are_boxes = not self._kinds
        self._point = np.zeros(self._block.variables if self._kinds else 0)

    @property
    def memory(self) -> Vector:
        """What warm calls have left for the next."""
        return join([kind.memory for _, kind in self._kinds])

    @memory.setter
    def memory(self, values: Vector) -> None:
        for _, kind in self._kinds:
            kind.memory[:], values = values[: len(kind.memory)], values[len(kind.memory) :]

    def backward(
        self, x: Vector, direction: Vector, step: Vector, out: Vector, warm: bool = True
    ) -> None:
        """out = prox(x − step·direction). Only a warm call is recalled by the next."""
        if self._has_boxes:
            self._kernels.box_step(x, direction, step, self.lower, self.upper, out)
        if self._kinds:
            self._kernels.box_step(x, direction, step, None, None, self._point)
        for where, kind in self._kinds:
            _apply(partial(kind.prox, warm=warm), where, self._point, step, out)

    def stepped(self, x: Vector, direction: Vector, step: Vector) -> Vector:
        """prox(x − step·direction), which leaves no trace for later calls."""
        self.backward(x, direction, step, out := np.empty(len(x)), warm=False)
        return out

    def first_pass(self, step: Vector, out: Vector) -> Epilogue:
        """The part of a warm `backward` that can go with the gradient's pass."""
        if self._kinds:
            return Epilogue(step, None, None, None, self._point)
        return Epilogue(step, self.lower, self.upper, None, out)

    def second_pass(self, step: Vector, out: Vector) -> None:
        if self._kinds and self._has_boxes:
            np.clip(self._point, self.lower, self.upper, out=out)
        for where, kind in self._kinds:
            _apply(partial(kind.prox, warm=True), where, self._point, step, out)

    def project(self, point: Vector, step: Vector) -> Vector:
        """The nearest point of the domain, in the metric of `step`."""
        out = np.clip(point, self.lower, self.upper)
        point = np.where(step > 0, point, out) if self._kinds else point
        for where, kind in self._kinds:
            _apply(kind.project, where, point, step, out)
        return out

    def moves_at(self, x: Vector, room: Vector) -> Callable[[Vector], Vector]:
        """Turns a move of at most each variable's `room` into one within the domain."""
        return lambda wish: self.project(x + wish, room**2) - x

    def equalise_steps(self, step: Vector, pick: np.ufunc = np.minimum) -> Vector:
        """Make equal, in place, the steps of each agent whose prox takes only one."""
        for where, kind in self._kinds:
            if kind.needs_equal_steps:
                picked = pick.reduceat(step, self._block.offsets[:-1])
                step[where] = np.repeat(picked, self._block.sizes)[where]
        return step

    def slopes(self) -> Vector:
        """The size of the slope of each variable's non-smooth cost."""
        slopes = np.zeros(len(self.lower))
        for where, kind in self._kinds:
            slopes[where] = kind.slopes()
        return slopes

    @property
    def has_rows(self) -> bool:
        return all(type(kind).as_rows is not Kind.as_rows for _, kind in self._kinds)

    def as_rows(self, x: Vector) -> LocalRows:
        """All kinds' rows, one below the other."""
        every = np.arange(len(x))
        return stacked_rows([(kind.as_rows(x[at]), every[at]) for at, kind in self._kinds], len(x))

    def row_forces(self, x: Vector, slope: Vector, free: Mask) -> tuple[Vector, Vector]:
        """See `Kind`. An agent whose term is no row has a multiplier of NaN."""
        multipliers, force = np.full(len(self._block.ids), np.nan), np.zeros(len(x))
        for where, kind in self._kinds:
            found, force[where] = kind.row_forces(x[where], slope[where], free[where])
            if len(found):
                multipliers[distinct(self._block.owner()[where])] = found
        return multipliers, force

    def widths(self) -> Vector:
        """How far each variable can range, at most."""
        return self._ranges(lambda kind: kind.widths())

    def typical_ranges(self) -> Vector:
        """How far each variable is likely to range."""
        return self._ranges(lambda kind: kind.typical_ranges())

    def _ranges(self, of: Callable[[Kind], Vector]) -> Vector:
        ranges: Vector = self.upper - self.lower
        for where, kind in self._kinds:
            ranges[where] = of(kind)
        return ranges


def _apply(
    mapping: Callable[[Vector, Vector, Vector], None],
    where: slice | Index,
    point: Vector,
    step: Vector,
    out: Vector,
) -> None:
    if isinstance(where, slice):
        mapping(point, step, out)
    else:
        mapping(point[where], step[where], part := np.empty(len(where)))
        out[where] = part
