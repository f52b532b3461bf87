"""A cost with a kink, whose prox is soft thresholding."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from mpignep.base.arrays import Entries, Index, Mask, Vector
from mpignep.model.terms import LocalTerm
from mpignep.problem.reading.fields import Fields
from mpignep.problem.reading.terms import Kind, LocalRows, Members, ReadTerm, read_bounds


@dataclass(frozen=True, eq=False)
class L1(LocalTerm):
    """The cost Σ weight·|x − center|, on a box."""

    weight: ArrayLike
    center: ArrayLike = 0.0
    lower: ArrayLike = -inf
    upper: ArrayLike = inf


def soft_threshold(point: Vector, threshold: Vector, kink: Vector, out: Vector) -> Vector:
    """The kink, but no further from the point than the threshold."""
    return np.clip(kink, point - threshold, point + threshold, out=out)


def subgradient(x: Vector, slope: Vector, weight: Vector, kink: Vector) -> Vector:
    """The one at x that best cancels `slope`."""
    return np.where(x == kink, (-slope).clip(-weight, weight), np.sign(x - kink) * weight)


def kinks_as_rows(weight: Vector, kink: Vector) -> LocalRows:
    kinked = np.flatnonzero(weight)
    G = Entries(np.arange(len(kinked)), kinked, np.ones(len(kinked)), (len(kinked), len(weight)))
    return LocalRows(G, kink[kinked], -weight[kinked], weight[kinked])


class SoftThresholds(Kind):
    term, may_drop_zeros, is_on_a_box = L1, True, True

    def __init__(self, members: Members) -> None:
        super().__init__(members)
        self._weight, self._kink = map(members.each_variable, ("weight", "center"))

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
        soft_threshold(point, np.multiply(step, self._weight, out=out), self._kink, out)
        np.clip(out, self.lower, self.upper, out=out)

    def row_forces(self, x: Vector, slope: Vector, free: Mask) -> tuple[Vector, Vector]:
        return np.zeros(0), subgradient(x, slope, self._weight, self._kink)

    def project(self, point: Vector, step: Vector, out: Vector) -> None:
        np.clip(point, self.lower, self.upper, out=out)

    def as_rows(self, x: Vector) -> LocalRows:
        return kinks_as_rows(self._weight, self._kink)

    def slopes(self) -> Vector:
        return self._weight
