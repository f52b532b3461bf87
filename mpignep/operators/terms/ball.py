"""The projection on a Euclidean ball, under unequal steps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mpignep.base.arrays import Entries, Vector, add_up, ratio
from mpignep.base.tolerances import ROUND_OFF
from mpignep.model.terms import LocalTerm
from mpignep.problem.fields import Fields
from mpignep.problem.terms import Kind, LocalRows, Members, ReadTerm

#: Newton's method needs a few steps, and more only where an agent's steps differ by many digits.
MOST_STEPS = 100


@dataclass(frozen=True, eq=False)
class Ball(LocalTerm):
    """‖x − center‖₂ ≤ radius."""

    radius: ArrayLike
    center: ArrayLike = 0.0


class Balls(Kind):
    term = Ball

    def __init__(self, members: Members) -> None:
        super().__init__(members)
        self._center, self._radius = members.each_variable("center"), members.each_agent("radius")
        self._owner = np.repeat(np.arange(len(self._radius)), members.sizes)

    @classmethod
    def read(cls, term: Ball, fields: Fields) -> ReadTerm:
        radius = fields.each_agent(term.radius, "radius")
        fields.refuse_agents(radius < 0, "radius is negative.")
        center, reach = fields.each_variable(term.center, "center"), radius[fields.owner]
        return ReadTerm(cls, center - reach, center + reach, {"center": center}, {"radius": radius})

    def prox(self, point: Vector, step: Vector, out: Vector, warm: bool) -> None:
        # x − center = offset / (1 + ν·step). Newton's method on 1/‖x − center‖, which is concave
        # in ν, rises to the root from below (Moré and Sorensen, 1983).
        offset, radius, owner = point - self._center, self._radius, self._owner
        multiplier = np.zeros(len(radius))
        for _ in range(MOST_STEPS):
            shrink = 1 / (1 + multiplier[owner] * step)
            np.multiply(offset, shrink, out=out)
            square = add_up(owner, out**2, len(radius))
            excess = (ratio(np.sqrt(square), radius) - 1).clip(0)
            if not (excess > ROUND_OFF).any():
                break
            multiplier += excess * ratio(square, add_up(owner, out**2 * step * shrink, len(radius)))
        out *= np.minimum(1, ratio(radius, np.sqrt(square)))[owner]
        out += self._center

    def as_rows(self, x: Vector) -> LocalRows:
        """(‖x − center‖² − radius²) / (2 radius) ≤ 0."""
        count, curvature = len(self._radius), ratio(1.0, self._radius)[self._owner]
        places, offset = (self._owner, np.arange(len(x))), x - self._center
        h = add_up(self._owner, offset * (x - offset / 2) * curvature, count) + self._radius / 2
        G, curved = (
            Entries(*places, values, (count, len(x))) for values in (offset * curvature, curvature)
        )
        return LocalRows(G, h, np.zeros(count), np.full(count, np.inf), curved)
