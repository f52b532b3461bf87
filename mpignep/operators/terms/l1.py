"""A cost with a kink, whose prox is soft thresholding."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from mpignep.base.arrays import Entries, Index, Vector
from mpignep.model.terms import LocalTerm
from mpignep.problem.fields import Fields
from mpignep.problem.terms import Kind, LocalRows, Members, ReadTerm, read_bounds


@dataclass(frozen=True, eq=False)
class L1(LocalTerm):
    """The cost Σ weight·|x − center|, on a box."""

    weight: ArrayLike
    center: ArrayLike = 0.0
    lower: ArrayLike = -inf
    upper: ArrayLike = inf


class SoftThresholds(Kind):
    term, may_drop_zeros = L1, True

    def __init__(self, members: Members) -> None:
        super().__init__(members)
        self._weight, self._center = map(members.each_variable, ("weight", "center"))

    @classmethod
    def read(cls, term: L1, fields: Fields) -> ReadTerm:
        lower, upper = read_bounds(term, fields)
        weight = fields.each_variable(term.weight, "weight")
        fields.refuse_variables(weight < 0, "weight[{k}] is negative, so the term is not convex.")
        center = fields.each_variable(term.center, "center")
        return ReadTerm(cls, lower, upper, {"weight": weight, "center": center})

    @classmethod
    def weighted(cls, term: ReadTerm, weights: Vector, sizes: Index) -> ReadTerm:
        weight = term.each_variable["weight"] * np.repeat(weights, sizes)
        return replace(term, each_variable=term.each_variable | {"weight": weight})

    def prox(self, point: Vector, step: Vector, out: Vector, warm: bool) -> None:
        np.multiply(step, self._weight, out=out)
        # The centre, but no further from the point than the threshold.
        np.clip(self._center, point - out, point + out, out=out)
        np.clip(out, self.lower, self.upper, out=out)

    def project(self, point: Vector, step: Vector, out: Vector) -> None:
        np.clip(point, self.lower, self.upper, out=out)

    def as_rows(self, x: Vector) -> LocalRows:
        kinked = np.flatnonzero(self._weight)
        G = Entries(np.arange(len(kinked)), kinked, np.ones(len(kinked)), (len(kinked), len(x)))
        return LocalRows(G, self._center[kinked], -self._weight[kinked], self._weight[kinked])

    def slopes(self) -> Vector:
        return self._weight
