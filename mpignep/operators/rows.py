"""Rows that have multipliers: a block's local ones, and the shared ones that its rank holds."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpignep.base.arrays import Index, Mask, Vector
from mpignep.base.caching import cached_property
from mpignep.base.records import record
from mpignep.linalg.matrix import ColumnMatrix
from mpignep.operators.nonlinear_rows import NonlinearJacobian


@record
class Rows:
    """A vector over rows has an entry for each row in `held`. The first `local` ones are the rows
    of the block's polyhedra, which have negative numbers there.

    `owned` is true on exactly one holder of each row. `coefficients` is this block's part of A,
    and `add_parts` adds up the holders' parts of up to three vectors in place, which is collective.
    """

    held: Index
    owned: Mask
    equality: Mask
    limits: Vector
    coefficients: ColumnMatrix
    add_parts: Callable[..., None]
    #: Where rows are nonlinear, only `at` has all of them. It takes its `offset` from the limits.
    nonlinear: NonlinearJacobian | None = None
    offset: Vector | float = 0.0
    local: int = 0

    def at(self, x: Vector) -> "Rows":
        """The affine rows that touch these at x. Collective."""
        if self.nonlinear is None:
            return self
        coefficients, offset = self.nonlinear.tangent(x)
        limits = self.limits - self.total(offset)
        return replace(
            self, coefficients=coefficients, limits=limits, nonlinear=None, offset=offset
        )

    @cached_property
    def absolute(self) -> ColumnMatrix:
        return self.coefficients.absolute()

    @cached_property
    def absolute_sums(self) -> Vector:
        """|A|1. Collective."""
        return self.magnitude(np.ones(self.coefficients.shape[1]))

    def total(self, by_row: Vector) -> Vector:
        """In place. Collective."""
        self.add_parts(by_row)
        return by_row

    def usage(self, x: Vector) -> Vector:
        """Ax. Collective."""
        return self.total(self.coefficients.matvec(x))

    def magnitude(self, x: Vector) -> Vector:
        """|A||x|. Collective."""
        return self.total(self.absolute.matvec(x, absolute=True))

    def rmatvec(self, multipliers: Vector) -> Vector:
        """Aᵀλ."""
        return self.coefficients.rmatvec(multipliers)

    def state(self, x: Vector, multipliers: Vector) -> tuple[Vector, Vector, Vector]:
        """Ax, |A||x|, and how far the multipliers are from their rows' owners'. Collective."""
        usage, apart = self.coefficients.matvec(x), multipliers * self.owned
        self.add_parts(usage, use := self.absolute.matvec(x, absolute=True), apart)
        apart -= multipliers
        return usage, use, np.abs(apart, out=apart)

    def excess(self, usage: Vector) -> Vector:
        """By how much each row is broken."""
        excess = usage - self.limits
        return np.where(self.equality, np.abs(excess), excess.clip(0))

    def signed(self, multipliers: Vector) -> Vector:
        """The nearest multipliers that are not negative on inequalities."""
        return np.where(self.equality, multipliers, multipliers.clip(0))
