"""The prox of all of a block's local terms, with one vectorised call for each kind."""

from typing import Protocol

import numpy as np

from mpignep.block.assembly import Block, placed
from mpignep.block.budgets import Budgets
from mpignep.block.groups import Group
from mpignep.block.kernels import BoxStep, Kernels, Sequel, Step
from mpignep.block.polyhedra import Polyhedra
from mpignep.block.user_code import Faults
from mpignep.model.arrays import Index, Vector, add_up, join, ratio
from mpignep.model.terms import L1, Ball, Box, Budget, Polyhedron, Prox

#: A prox with its step shrunk this much is, to round-off, the projection on its domain.
VANISHING_STEP = 1e-20


class Kind(Protocol):
    """All of a block's terms of one kind. A step of zero keeps a fixed variable where it is."""

    #: What the last warm call left for the next.
    memory: Vector

    def prox(self, point: Vector, step: Vector, out: Vector, warm: bool) -> None: ...


class Shrinks:
    def __init__(self, groups: list[Group], lower: Vector, upper: Vector) -> None:
        self.weight = join([group.term.each_variable["weight"] for group in groups])
        self._center = join([group.term.each_variable["center"] for group in groups])
        self._lower, self._upper, self.memory = lower, upper, np.zeros(0)

    def prox(self, point: Vector, step: Vector, out: Vector, warm: bool) -> None:
        np.multiply(step, self.weight, out=out)
        # The centre, but no further from the point than the threshold.
        np.clip(self._center, point - out, point + out, out=out)
        np.clip(out, self._lower, self._upper, out=out)


class Balls:
    def __init__(self, groups: list[Group]) -> None:
        self._center = join([group.term.each_variable["center"] for group in groups])
        self._radius = join([group.term.each_agent["radius"] for group in groups])
        self._owner = np.repeat(np.arange(len(self._radius)), join([g.sizes for g in groups]))
        self.memory = np.zeros(0)

    def prox(self, point: Vector, step: Vector, out: Vector, warm: bool) -> None:
        # x − center = offset / (1 + ν·step). Newton's method on 1/‖x − center‖, which is concave
        # in ν, rises to the root from below (Moré and Sorensen, 1983).
        offset, radius, owner = point - self._center, self._radius, self._owner
        multiplier = np.zeros(len(radius))
        for _ in range(100):
            shrink = 1 / (1 + multiplier[owner] * step)
            np.multiply(offset, shrink, out=out)
            square = add_up(owner, out**2, len(radius))
            excess = (ratio(np.sqrt(square), radius) - 1).clip(0)
            if not (excess > 1e-14).any():
                break
            multiplier += excess * ratio(square, add_up(owner, out**2 * step * shrink, len(radius)))
        out *= np.minimum(1, ratio(radius, np.sqrt(square)))[owner]
        out += self._center


class UserProxes:
    """The steps within one agent must be equal; `LocalTerms.even_out` makes them so."""

    def __init__(self, groups: list[Group], faults: Faults) -> None:
        self._groups = [(g.term, len(g.ids), at, len(g.cost.linear)) for g, _, at in placed(groups)]
        self._faults, self.memory = faults, np.zeros(0)

    def prox(self, point: Vector, step: Vector, out: Vector, warm: bool) -> None:
        for term, count, first, variables in self._groups:
            assert term.function is not None
            own = slice(first, first + variables)
            v = point[own].copy()
            if not np.isfinite(v).all():
                out[own] = np.nan
            elif term.stacked:
                steps = step[own].reshape(count, -1)[:, :1].copy()
                out[own] = term.function.numbers(self._faults, v.reshape(count, -1), steps)
            else:
                out[own] = term.function.numbers(self._faults, v, float(step[first]))


class LocalTerms:
    """g on one block. Steps are diagonal. Nothing here is collective."""

    saved = ("memory",)

    def __init__(self, block: Block, groups: list[Group], kernels: Kernels) -> None:
        self._kernels, self._block = kernels, block
        #: A box that holds the domain.
        self.lower = np.ascontiguousarray(join([group.term.lower for group in groups]))
        self.upper = np.ascontiguousarray(join([group.term.upper for group in groups]))
        self.kinds: list[tuple[slice | Index, Kind]] = []
        self._has_boxes = any(group.term.kind is Box for group in groups)
        for kind in (L1, Ball, Budget, Polyhedron, Prox):
            if members := [group for group in groups if group.term.kind is kind]:
                where: slice | Index = slice(None)
                if len(members) < len(groups):
                    chosen = [group.term.kind is kind for group in groups]
                    where = np.flatnonzero(np.repeat(chosen, [len(g.cost.linear) for g in groups]))
                self.kinds.append((where, self._make(kind, members, where)))
        self._point = np.zeros(block.variables if self.kinds else 0)

    @property
    def memory(self) -> Vector:
        """What warm calls have left for the next."""
        return join([kind.memory for _, kind in self.kinds])

    @memory.setter
    def memory(self, values: Vector) -> None:
        for _, kind in self.kinds:
            kind.memory[:], values = values[: len(kind.memory)], values[len(kind.memory) :]

    def _make(self, kind: type, members: list[Group], where: slice | Index) -> Kind:
        lower, upper = self.lower[where], self.upper[where]
        if kind is L1:
            return Shrinks(members, lower, upper)
        if kind is Ball:
            return Balls(members)
        if kind is Budget:
            return Budgets(members, lower, upper, self._kernels)
        if kind is Polyhedron:
            return Polyhedra(members, self._block.game, self._block.faults)
        return UserProxes(members, self._block.faults)

    def backward(
        self, x: Vector, direction: Vector, step: Vector, out: Vector, warm: bool = True
    ) -> None:
        """out = prox(x − step·direction). A warm call starts from the last one, and is recalled."""
        if self._has_boxes:
            self._kernels.box_step(x, direction, step, self.lower, self.upper, out)
        if self.kinds:
            self._kernels.box_step(x, direction, step, None, None, self._point)
        for where, kind in self.kinds:
            _apply(kind, where, self._point, step, out, warm)

    def first_pass(self, step: Vector, out: Vector) -> Sequel:
        """The part of a warm `backward` that can go with the gradient's pass."""
        return Step(step, self._point) if self.kinds else BoxStep(step, self.lower, self.upper, out)

    def second_pass(self, step: Vector, out: Vector) -> None:
        if self.kinds and self._has_boxes:
            np.clip(self._point, self.lower, self.upper, out=out)
        for where, kind in self.kinds:
            _apply(kind, where, self._point, step, out, warm=True)

    def project(self, point: Vector, step: Vector) -> Vector:
        """The nearest point of the domain, in the metric of `step`."""
        out = np.clip(point, self.lower, self.upper)
        point = np.where(step > 0, point, out) if self.kinds else point
        for where, kind in self.kinds:
            if not isinstance(kind, Shrinks):
                shrunk = step * VANISHING_STEP if isinstance(kind, UserProxes) else step
                _apply(kind, where, point, shrunk, out, warm=False)
        return out

    def even_out(self, step: Vector) -> Vector:
        """Lower the steps, in place, of each agent whose prox takes only one."""
        for where, kind in self.kinds:
            if isinstance(kind, UserProxes):
                least = np.minimum.reduceat(step, self._block.offsets[:-1])
                step[where] = np.repeat(least, self._block.sizes)[where]
        return step

    def slopes(self) -> Vector:
        """The size of each variable's non-smooth cost's slope."""
        slopes = np.zeros(len(self.lower))
        for where, kind in self.kinds:
            if isinstance(kind, Shrinks):
                slopes[where] = kind.weight
        return slopes

    def widths(self) -> Vector:
        """How far each variable can range, at most."""
        widths: Vector = self.upper - self.lower
        for where, kind in self.kinds:
            if isinstance(kind, Budgets):
                widths[where] = kind.widths()
        return widths


def _apply(
    kind: Kind, where: slice | Index, point: Vector, step: Vector, out: Vector, warm: bool
) -> None:
    if isinstance(where, slice):
        kind.prox(point, step, out, warm)
    else:
        kind.prox(point[where], step[where], part := np.empty(len(where)), warm)
        out[where] = part
