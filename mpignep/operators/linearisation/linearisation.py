"""The KKT conditions as Φ(u) ⟂ a box, and Φ's tangent Du + c at a point.

Each rank has a part of Φ, and the parts add up on the interface. With s the aggregates and
ν the multipliers of the local terms,

    Φ = (F(x, s) + Aᵀλ + Gᵀν,   s − Cᵀx,   b − Ax,   h − Gx).

The rows of polyhedra are among those of A, and G has those of budgets, balls and L1 costs.

Aggregates are unknowns of their own, so that D stays sparse.
"""

import numpy as np

from mpignep.base.arrays import Entries, Vector, add_up, join_entries, ratio
from mpignep.base.records import record
from mpignep.linalg.matrix import ColumnMatrix
from mpignep.operators.linearisation.derivatives import Derivatives
from mpignep.operators.linearisation.unknowns import Unknowns
from mpignep.operators.system import System
from mpignep.problem.reading.terms import LocalRows


@record
class Tangent:
    """This rank's part of D and of c."""

    matrix: Entries
    constant: Vector


class Linearisation:
    """In scaled unknowns: u = base + scale·y, in which entries of D, and y itself, are about 1.

    `x_scale` should make the costs' curvature about 1, and `size` is the game's when so scaled.
    `sizes` is |A|. An unknown with a scale factor of zero stays at its base, and each equation is
    multiplied by its `weight`.
    Every method is collective.
    """

    def __init__(
        self, system: System, origin: Vector, x_scale: Vector, sizes: ColumnMatrix, size: float
    ) -> None:
        self._system, self.size, gradient = system, size, system.gradient
        local = system.terms.as_rows(origin)
        self.unknowns = at = Unknowns(system, len(local.h))
        is_nonlinear = local.hessians is not None and len(local.hessians.values) > 0
        self.is_linear = not system.world.any(is_nonlinear) and system.is_affine
        #: The diagonal that makes D symmetric, where the costs are.
        self.signs = np.full(at.length, -1.0)
        self.signs[at.x] = 1
        self._x_scale, self._base = x_scale, np.zeros(at.length)
        self._base[at.x] = np.where(x_scale > 0, 0, origin)
        self._origin, self._derivatives = (
            origin,
            Derivatives(system, x_scale * size, ratio(size, x_scale)),
        )
        self.scale = self._scale_factors(origin, local, sizes)
        # An aggregate's equation is scaled as the aggregate is, and the others as the costs.
        self.weight = self.scale / size**2
        self.weight[at.sums] = ratio(1.0, self.scale[at.sums])
        # What fixed variables alone make up is fixed too.
        gradient.at(origin)
        still = np.concatenate([gradient.halo.ghosts, gradient.sums])
        both = slice(at.ghosts.start, at.sums.stop)
        self._base[both] = np.where(self.scale[both] > 0, 0, still)
        self.lower, self.upper = self._box(local)
        #: The multipliers of nonlinear rows.
        self.nonlinear = np.zeros(at.length, bool)
        if (nonlinear := system.rows.nonlinear) is not None:
            pairs = system.rows.total(nonlinear.by_column(np.ones(len(nonlinear.columns))))
            self.nonlinear[at.multipliers] = (pairs > 0) & (self.scale[at.multipliers] > 0)

    def _scale_factors(self, origin: Vector, local: LocalRows, sizes: ColumnMatrix) -> Vector:
        at, gradient, v = self.unknowns, self._system.gradient, self._x_scale

        def squares(entries: Entries) -> Vector:
            return add_up(
                entries.columns, (entries.values * v[entries.rows]) ** 2, entries.shape[1]
            )

        scale = np.zeros(at.length)
        scale[at.x] = v
        at.with_ghosts(scale)
        scale[at.multipliers] = ratio(
            1.0, np.sqrt(self._system.rows.total(squares(sizes.T.entries())))
        )
        slopes = squares(local.G.transposed)
        if local.hessians is not None:
            # A ball's row has no slope at its centre, and one of length 1 on its surface.
            slopes += add_up(local.hessians.rows, v[local.hessians.columns] ** 2, len(slopes))
        scale[at.local] = ratio(1.0, np.sqrt(slopes))
        # Where costs weigh an aggregate as the agents contribute to it, this keeps D symmetric.
        read = gradient.total(squares(self._costs(origin)[1])[at.sums])
        given = gradient.total(squares(gradient.contribution.T.entries()))
        scale[at.sums] = np.where(read > 0, ratio(given, read) ** 0.25, np.sqrt(given))
        return scale * self.size

    def _box(self, local: LocalRows) -> tuple[Vector, Vector]:
        at, terms = self.unknowns, self._system.terms
        lower, upper = np.full(at.length, -np.inf), np.full(at.length, np.inf)
        lower[at.x], upper[at.x] = terms.lower, terms.upper
        lower[at.multipliers] = np.where(self._system.rows.equality, -np.inf, 0)
        lower[at.local], upper[at.local] = local.least, local.most
        moves = self.scale > 0
        scale = np.where(moves, self.scale, 1)
        return np.where(moves, lower / scale, -np.inf), np.where(moves, upper / scale, np.inf)

    def _costs(self, x: Vector) -> tuple[Vector, Entries, Vector]:
        """F(x), its Jacobian, and the x, ghosts and aggregates there."""
        gradient = self._system.gradient
        value, jacobian = gradient.at(x), gradient.entries()
        there = np.concatenate([x, gradient.halo.ghosts, gradient.sums])
        if not gradient.is_affine:
            called = self._derivatives.of_costs(x)
            jacobian = join_entries([(jacobian, 0, 0), (called, 0, 0)], jacobian.shape)
        return value, jacobian, there

    def scaled(self, x: Vector, multipliers: Vector, local: Vector | float = 0.0) -> Vector:
        """The y of a point, with the ghosts and aggregates that go with x."""
        at, gradient, u = self.unknowns, self._system.gradient, np.zeros(self.unknowns.length)
        gradient.at(x)
        u[: at.multipliers.stop] = np.concatenate(
            [x, gradient.halo.ghosts, gradient.sums, multipliers]
        )
        u[at.local] = local
        return ratio(u, self.scale)

    def point(self, y: Vector) -> tuple[Vector, Vector]:
        """The x and the multipliers of y, within their domains."""
        at, system, u = self.unknowns, self._system, self._base + self.scale * y
        x = np.where(y <= self.lower, -np.inf, np.where(y >= self.upper, np.inf, u))[at.x]
        x = system.domains.project(x.clip(system.terms.lower, system.terms.upper), self._x_scale**2)
        return x, system.rows.signed(u[at.multipliers])

    def tangent(self, y: Vector) -> Tangent:
        at, u, (x, multipliers) = self.unknowns, self._base + self.scale * y, self.point(y)
        x = x if self._system.is_affine else self._off_the_boundary(x, u[at.x])
        with self._system.block.faults.ignored():
            value, jacobian, there = self._costs(x)
            rows = self._system.rows.at(x)
        hessian = self._derivatives.of_rows(x, multipliers)
        local, constant = self._system.terms.as_rows(u[at.x]), self._stated()
        if not self._system.gradient.is_affine:
            products = jacobian.values * there[jacobian.columns]
            constant[at.x] = value - add_up(jacobian.rows, products, len(value))
        constant[at.x] -= add_up(hessian.rows, hessian.values * x[hessian.columns], len(x))
        constant[at.multipliers], constant[at.local] = rows.limits * rows.owned, local.h
        diagonal = np.zeros(at.length)
        diagonal[at.sums] = at.owned[at.sums]
        if local.hessians is not None:
            curvatures = local.hessians.values * u[at.local][local.hessians.rows].clip(0)
            diagonal[at.x] = add_up(local.hessians.columns, curvatures, len(value))
            constant[at.x] -= diagonal[at.x] * u[at.x]
        every, A = np.arange(at.length), rows.coefficients.T.entries().transposed
        parts = [
            (jacobian, 0, 0),
            (hessian, 0, 0),
            (A.transposed, 0, at.multipliers.start),
            (local.G.transposed, 0, at.local.start),
            (Entries(every, every, diagonal, (0, 0)), 0, 0),
        ] + [
            (Entries(part.rows, part.columns, -part.values, part.shape), where.start, 0)
            for part, where in (
                (self._system.gradient.contribution.T.entries().transposed, at.sums),
                (A, at.multipliers),
                (local.G, at.local),
            )
        ]
        return self._scaled_tangent(join_entries(parts, (at.length, at.length)), constant)

    def _off_the_boundary(self, nearest: Vector, x: Vector) -> Vector:
        """Where to ask users' functions for an x whose projection on the domains is `nearest`.

        Many are singular on the boundary, so the point lies about as far inside as x is outside.
        """
        starts, way = self._system.block.offsets[:-1], self._origin - nearest
        outside, length = (
            np.maximum.reduceat(np.abs(ratio(v, self._x_scale)), starts) for v in (x - nearest, way)
        )
        share = np.minimum(ratio(outside, length), 0.5)
        inside: Vector = nearest + np.repeat(share, self._system.block.sizes) * way
        return inside

    def data(self) -> Vector:
        """The part of a tangent's constant that is the game's c and limits. Not collective."""
        return self._stated() * self.weight

    def _stated(self) -> Vector:
        at, rows, stated = self.unknowns, self._system.rows, np.zeros(self.unknowns.length)
        stated[at.x], stated[at.multipliers] = (
            self._system.gradient.linear,
            rows.limits * rows.owned,
        )
        return stated

    def _scaled_tangent(self, D: Entries, constant: Vector) -> Tangent:
        at, scale, weight = self.unknowns, self.scale, self.weight
        constant += add_up(D.rows, D.values * self._base[D.columns], at.length)
        values = D.values * weight[D.rows] * scale[D.columns]
        # A nonlinear game keeps its zeros, so that one plan of the factor serves all its steps.
        counts = values != 0 if self.is_linear else (scale[D.rows] > 0) & (scale[D.columns] > 0)
        return Tangent(Entries(D.rows, D.columns, values, D.shape).where(counts), constant * weight)
