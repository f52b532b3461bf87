"""A Euclidean ball, alone or with bounds and an L1 cost."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mpignep.base.arrays import Entries, Index, Mask, Vector, add_up, join, ratio
from mpignep.base.errors import GameError
from mpignep.base.tolerances import DATA_ROUND_OFF
from mpignep.linalg.projection.balls import on_balls
from mpignep.model.game import agent_label
from mpignep.model.terms import LocalTerm
from mpignep.operators.terms.l1 import SoftThresholds, kinks_as_rows, soft_threshold, subgradient
from mpignep.problem.reading.fields import Fields
from mpignep.problem.reading.terms import Kind, LocalRows, Members, ReadTerm, stacked_rows


@dataclass(frozen=True, eq=False)
class Ball(LocalTerm):
    """‖x − center‖₂ ≤ radius."""

    radius: ArrayLike
    center: ArrayLike = 0.0


class Balls(Kind):
    """As a part of a sum, a ball may also have bounds, and the `weight` and `kink` of an L1."""

    term = Ball

    def __init__(self, members: Members) -> None:
        super().__init__(members)
        self._center, self._radius = members.each_variable("center"), members.each_agent("radius")
        self._owner = np.repeat(np.arange(len(self._radius)), members.sizes)
        self._weight, self._kink = map(members.each_variable, ("weight", "kink"))
        reach = self._radius[self._owner]
        #: The bounds that are more than the box round the ball.
        self._bounded = (self.lower > self._center - reach) | (self.upper < self._center + reach)
        self._is_plain = not (self._bounded.any() or self._weight.any())
        nearest = self._center.clip(self.lower, self.upper)
        if (far := self._distances(nearest) > self._radius * (1 + DATA_ROUND_OFF)).any():
            agent = agent_label(members.block.game, int(join(members.ids)[far.argmax()]))
            raise GameError(f"{agent}: its Ball lies outside its bounds. Widen one of them.")

    @classmethod
    def read(cls, term: Ball, fields: Fields) -> ReadTerm:
        radius = fields.each_agent(term.radius, "radius")
        fields.refuse_agents(radius < 0, "radius is negative.")
        center, reach = fields.each_variable(term.center, "center"), radius[fields.owner]
        return ReadTerm(cls, center - reach, center + reach, {"center": center}, {"radius": radius})

    @classmethod
    def absorb(cls, term: ReadTerm, other: ReadTerm) -> ReadTerm | None:
        if other.kind is not SoftThresholds or "weight" in term.each_variable:
            return super().absorb(term, other)
        kinks = {"weight": other.each_variable["weight"], "kink": other.each_variable["center"]}
        return replace(term, each_variable=term.each_variable | kinks)

    @classmethod
    def weighted(cls, term: ReadTerm, weights: Vector, sizes: Index) -> ReadTerm:
        has_cost = "weight" in term.each_variable
        return SoftThresholds.weighted(term, weights, sizes) if has_cost else term

    def prox(self, point: Vector, step: Vector, out: Vector, warm: bool) -> None:
        self._prox(point, step, out, self._weight)

    def project(self, point: Vector, step: Vector, out: Vector) -> None:
        self._prox(point, step, out, 0.0)

    def _prox(self, point: Vector, step: Vector, out: Vector, weight: Vector | float) -> None:
        def within_bounds(point: Vector, step: Vector) -> Vector:
            moved = soft_threshold(point, step * weight, self._kink, np.empty(len(point)))
            return moved.clip(self.lower, self.upper)

        balls = self._center, self._radius, self._owner
        out[:] = on_balls(point, step, *balls, None if self._is_plain else within_bounds)

    def _distances(self, x: Vector) -> Vector:
        return np.sqrt(add_up(self._owner, (x - self._center) ** 2, len(self._radius)))

    def slopes(self) -> Vector:
        return self._weight

    def row_forces(self, x: Vector, slope: Vector, free: Mask) -> tuple[Vector, Vector]:
        """The multiplier is that of ‖x − center‖ ≤ radius."""
        owner, count, distances = self._owner, len(self._radius), self._distances(x)
        normal, kinks = (
            ratio(x - self._center, distances[owner]),
            self._weight * np.sign(x - self._kink),
        )
        free = (free | ~self._bounded) & ((x != self._kink) | (self._weight == 0))
        along, square = (add_up(owner, normal * free * v, count) for v in (-slope - kinks, normal))
        found = ratio(along, square).clip(0) * (distances >= self._radius * (1 - DATA_ROUND_OFF))
        force = found[owner] * normal
        return found, force + subgradient(x, slope + force, self._weight, self._kink)

    def as_rows(self, x: Vector) -> LocalRows:
        """(‖x − center‖² − radius²) / (2 radius) ≤ 0."""
        count, curvature = len(self._radius), ratio(1.0, self._radius)[self._owner]
        places, offset = (self._owner, np.arange(len(x))), x - self._center
        h = add_up(self._owner, offset * (x - offset / 2) * curvature, count) + self._radius / 2
        G, curved = (
            Entries(*places, values, (count, len(x))) for values in (offset * curvature, curvature)
        )
        ball = LocalRows(G, h, np.zeros(count), np.full(count, np.inf), curved)
        return stacked_rows([(ball, None), (kinks_as_rows(self._weight, self._kink), None)], len(x))
