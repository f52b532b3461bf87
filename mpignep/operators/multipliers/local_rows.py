"""Multipliers μ for the rows Gx ≤ h of the agents' polyhedra, which never leave their agent.

    D(x, μ, λ) = (F(x) + Gᵀμ + Aᵀλ,   h − Gx,   b − Ax)

That is an operator of the same kind, so every method takes it, at one more sparse product.
"""

from dataclasses import replace

import numpy as np

from mpignep.base.arrays import Entries, Index, Vector, join_entries
from mpignep.linalg.matrix import ColumnMatrix, Matrix
from mpignep.operators.multipliers.multipliers import GraphSums, Multipliers
from mpignep.operators.nonlinear_rows import NonlinearJacobian
from mpignep.operators.rows import Rows
from mpignep.problem.assembly import Numbers
from mpignep.problem.reading.terms import Polyhedral


class WithLocalRows(Multipliers):
    """μ comes first, among the rows and among the copies, and then come the `shared` multipliers.

    The `projected` rows are left out of D. Their μ is the one that the projection finds.
    """

    def __init__(self, shared: Multipliers, local: Polyhedral, projected: Index) -> None:
        self._shared, rows, self._count = shared, shared.rows, len(local.h)
        count, whole = self._count, local.G.transposed
        (is_projected := np.zeros(count, bool))[projected] = True
        dualised = whole.where(~is_projected[whole.columns])
        self._G, ones = Matrix(dualised.transposed), np.ones(count, bool)
        by_row, of_rows = _joined(whole, rows.coefficients, rows.nonlinear)
        self.coefficients, self.nonlinear = by_row, of_rows
        if len(projected) or shared.coefficients is not rows.coefficients:
            self.coefficients, self.nonlinear = _joined(
                dualised, shared.coefficients, shared.nonlinear
            )
        self.rows = Rows(
            np.append(np.arange(-count, 0), rows.held),
            np.append(ones, rows.owned),
            np.append(local.equality, rows.equality),
            np.append(local.h, rows.limits),
            by_row,
            lambda *vectors: rows.add_parts(*(vector[count:] for vector in vectors)),
            of_rows,
            local=count,
        )
        self.copies, self.auxiliaries = count + shared.copies, shared.auxiliaries
        self.dual_keys, self.width = shared.dual_keys, shared.width
        self.counted, self.network = np.append(ones, shared.counted), shared.network
        if (network := shared.network) is not None:
            self.network = replace(
                network,
                sizes=self._padded(network.sizes, 1),
                degrees=self._padded(network.degrees),
                connectivities=self._padded(network.connectivities),
            )

    def _padded(self, of_shared: Vector, value: float = 0.0) -> Vector:
        return np.append(np.full(self._count, value), of_shared)

    def set_limits(self, limits: Vector, numbers: Numbers) -> None:
        self._shared.set_limits(limits, numbers)
        self.rows.limits[self._count :] = self._shared.rows.limits

    def total(self, by_copy: Vector) -> Vector:
        self._shared.total(by_copy[self._count :])
        return by_copy

    def spread(self, by_row: Vector) -> Vector:
        return np.append(by_row[: self._count], self._shared.spread(by_row[self._count :]))

    def mean(self, copies: Vector) -> Vector:
        return np.append(copies[: self._count], self._shared.mean(copies[self._count :]))

    def disagreement(self, copies: Vector, mean: Vector) -> Vector:
        return self._padded(self._shared.disagreement(copies[self._count :], mean[self._count :]))

    def unify(self, copies: Vector) -> None:
        self._shared.unify(copies[self._count :])

    def largest_of_keeper(self, by_copy: Vector) -> Vector:
        return self._padded(self._shared.largest_of_keeper(by_copy[self._count :]))

    def graph_sums(self) -> GraphSums | None:
        if (sums := self._shared.graph_sums()) is None:
            return None
        at_copies, degrees = self._padded(sums.at_copies), self._padded(sums.degrees)
        return GraphSums(at_copies, degrees, sums.at_auxiliaries, sums.rows + self._count)

    def balancing_auxiliaries(self, x: Vector) -> Vector:
        return self._shared.balancing_auxiliaries(x)

    def start(self, x: Vector, dual: Vector, out: Vector, known: Vector | None = None) -> None:
        count = self._count
        self._shared.start(x, dual[count:], out[count:], None if known is None else known[count:])
        out[:count] = 0
        self._G.add_matvec(x, out[:count])

    def finish(self, dual: Vector, out: Vector, damping: Vector | None) -> None:
        count = self._count
        np.subtract(self.rows.limits[:count], out[:count], out=out[:count])
        self._shared.finish(dual[count:], out[count:], None if damping is None else damping[count:])

    def finish_skew(self, dual: Vector, out: Vector) -> None:
        np.negative(out[: self._count], out=out[: self._count])
        self._shared.finish_skew(dual[self._count :], out[self._count :])


def _joined(
    local: Entries, shared: ColumnMatrix, nonlinear: NonlinearJacobian | None
) -> tuple[ColumnMatrix, NonlinearJacobian | None]:
    """[G; A] from Gᵀ and A. The entries of A stay first, where the nonlinear rows look for them."""
    entries, (variables, count) = (
        nonlinear.entries if nonlinear else shared.T.entries(),
        local.shape,
    )
    both = join_entries([(entries, 0, count), (local, 0, 0)], (variables, count + shared.shape[0]))
    return Matrix(both).T, nonlinear and NonlinearJacobian(nonlinear.functions, both)
