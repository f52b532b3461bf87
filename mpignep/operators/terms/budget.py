"""A box with bounds on its sum."""

from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from mpignep.base.arrays import Entries, Mask, Vector, offsets_of, ranges, ratio
from mpignep.base.tolerances import DATA_ROUND_OFF, LONG_ROUND_OFF
from mpignep.model.terms import LocalTerm
from mpignep.problem.reading.fields import Fields
from mpignep.problem.reading.terms import (
    Boxes,
    Kind,
    LocalRows,
    Members,
    Polyhedral,
    ReadTerm,
    read_bounds,
)

#: Variables of both signs may be this many times their sum, and leave it enough digits.
BEYOND_THE_SUM = 1e3


@dataclass(frozen=True, eq=False)
class Budget(LocalTerm):
    """A box with Σx = total, or with at_least ≤ Σx ≤ at_most. `Budget(1)` is the simplex."""

    total: ArrayLike | None = None
    lower: ArrayLike = 0.0
    upper: ArrayLike = inf
    at_least: ArrayLike = -inf
    at_most: ArrayLike = inf


class Budgets(Kind):
    term, may_drop_zeros = Budget, True

    def __init__(self, members: Members) -> None:
        super().__init__(members)
        self._kernels, self._sizes = members.kernels, members.sizes
        self._least, self._most = map(members.each_agent, ("at_least", "at_most"))
        self._offsets = offsets_of(self._sizes)
        starts = self._offsets[:-1]
        self._spare = self._most - np.add.reduceat(self.lower, starts)
        self._spare[self._spare < LONG_ROUND_OFF * np.add.reduceat(np.abs(self.lower), starts)] = 0
        # Where the sum leaves one point, the bounds say so: the steps there may be zero, and then
        # no multiplier could move x.
        self._bounds = self.lower, self.upper
        if (at_floor := self._spare == 0).any():
            upper = np.where(np.repeat(at_floor, self._sizes), self.lower, self.upper)
            self._bounds = self.lower, upper
        if (at_ceiling := self._least >= np.add.reduceat(self.upper, starts)).any():
            lower = np.where(np.repeat(at_ceiling, self._sizes), self._bounds[1], self.lower)
            self._bounds = lower, self._bounds[1]
        #: Each agent's last multiplier.
        self.memory = np.zeros(len(self._sizes))

    @classmethod
    def read(cls, term: Budget, fields: Fields) -> ReadTerm:
        lower, upper = read_bounds(term, fields)
        return ReadTerm(cls, lower, upper, each_agent=_sum_limits(term, lower, upper, fields))

    @classmethod
    def as_part(cls, term: ReadTerm, fields: Fields) -> ReadTerm:
        """A box with a row for each end of the sum that some agent has."""
        least, most = term.each_agent["at_least"], term.each_agent["at_most"]
        sums = Entries(fields.owner, np.arange(fields.variables), np.ones(fields.variables), (0, 0))
        equal, rows = least == most, None
        for sign, end, has in ((1, most, most < inf), (-1, -least, (least > -inf) & ~equal)):
            G, shape = sums.where(has[fields.owner]), (int(has.sum()), fields.variables)
            G = Entries((np.cumsum(has) - 1)[G.rows], G.columns, sign * G.values, shape)
            part = Polyhedral(G, end[has], equal[has], has.astype(np.int64))
            rows = part if rows is None else rows.with_rows(part)
        return ReadTerm(Boxes, term.lower, term.upper, rows=rows)

    def prox(self, point: Vector, step: Vector, out: Vector, warm: bool) -> None:
        self._project(point, step, out, self.memory if warm else np.zeros(len(self.memory)))

    def row_forces(self, x: Vector, slope: Vector, free: Mask) -> tuple[Vector, Vector]:
        """Where no variable is free, many multipliers fit, and the one nearest zero is taken."""
        starts, fixed = self._offsets[:-1], self.lower == self.upper
        count, total = (np.add.reduceat(v, starts) for v in (free * 1.0, -slope * free))
        least = np.maximum.reduceat(np.where(fixed | (x == self.upper), -inf, -slope), starts)
        most = np.minimum.reduceat(np.where(fixed | (x == self.lower), inf, -slope), starts)
        found = np.where(count > 0, ratio(total, count), np.minimum(np.maximum(least, 0), most))
        sums, size = (np.add.reduceat(v, starts) for v in (x, np.abs(x)))
        found[(found > 0) & (sums < self._most - DATA_ROUND_OFF * size)] = 0
        found[(found < 0) & (sums > self._least + DATA_ROUND_OFF * size)] = 0
        return found, np.repeat(found, self._sizes)

    def _project(self, point: Vector, step: Vector, out: Vector, multiplier: Vector) -> None:
        bounds = (*self._bounds, self._least, self._most)
        self._kernels.project_on_budgets(point, step, *bounds, self._offsets, multiplier, out)

    def as_rows(self, x: Vector) -> LocalRows:
        equal = self._least == self._most
        above = np.flatnonzero(np.isfinite(self._most))
        below = np.flatnonzero(np.isfinite(self._least) & ~equal)
        agents, signs = np.append(above, below), np.repeat([1.0, -1.0], [len(above), len(below)])
        sizes = self._sizes[agents]
        rows, columns = (
            np.repeat(np.arange(len(agents)), sizes),
            ranges(self._offsets[agents], sizes),
        )
        return LocalRows(
            Entries(rows, columns, signs[rows], (len(agents), len(x))),
            np.append(self._most[above], -self._least[below]),
            np.where(equal[agents], -np.inf, 0.0),
            np.full(len(agents), np.inf),
        )

    def widths(self) -> Vector:
        spare = np.repeat(self._spare, self._sizes)
        widths: Vector = np.minimum(self.upper - self.lower, spare)
        return widths

    def typical_ranges(self) -> Vector:
        """Steps that fit a bound of 1e20 would drown the sum in round-off."""
        nearest = np.abs(np.clip(0.0, self.lower, self.upper))
        ends = np.minimum(
            *(np.where(end == 0, np.inf, np.abs(end)) for end in (self._least, self._most))
        )
        size = np.add.reduceat(nearest, self._offsets[:-1]) + np.where(np.isinf(ends), 0, ends)
        likely = np.repeat(np.where(size > 0, BEYOND_THE_SUM * size, np.inf), self._sizes)
        widths = self.widths()
        return np.where(np.isinf(widths), widths, np.minimum(widths, likely))


def _sum_limits(term: Budget, lower: Vector, upper: Vector, fields: Fields) -> dict[str, Vector]:
    least = fields.each_agent(term.at_least, "at_least", may_be_infinite=True)
    most = fields.each_agent(term.at_most, "at_most", may_be_infinite=True)
    if term.total is not None:
        both = np.isfinite(least) | np.isfinite(most)
        fields.refuse_agents(both, "Budget takes total, or at_least and at_most, but not both.")
        least = most = fields.each_agent(term.total, "total")
    fields.refuse_agents(
        (least > most) | (least == np.inf) | (most == -np.inf), "at_least is above at_most."
    )
    floor, ceiling, below, above = (
        np.add.reduceat(values, fields.offsets[:-1])
        for values in (lower, upper, np.abs(lower), np.abs(upper))
    )
    fields.refuse_agents(
        least > ceiling + LONG_ROUND_OFF * above,
        "its Budget asks for a sum that its upper bounds cannot reach. Lower it, or raise them.",
    )
    fields.refuse_agents(
        most < floor - LONG_ROUND_OFF * below,
        "its Budget allows a sum below that of its lower bounds. Raise it, or lower them.",
    )
    return {"at_least": np.minimum(least, ceiling), "at_most": np.maximum(most, floor)}
