"""Sparse factors of a matrix plus a diagonal that changes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import qdldl
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import splu

from mpignep.base.arrays import Entries, Vector, offsets_of

#: A matrix is symmetric if a product with it differs from its transpose's by this share.
SYMMETRIC = 1e-13
#: When SuperLU pivots, it keeps the diagonal down to this share of its column, for a low fill.
PIVOT_THRESHOLD = 0.01


def compressed(entries: Entries) -> Any:
    """As SciPy's matrix by columns, with a place for every entry of the diagonal."""
    every = np.arange(entries.shape[0])
    places = np.append(entries.rows, every), np.append(entries.columns, every)
    return csc_array((np.append(entries.values, np.zeros(len(every))), places), entries.shape)


class Factors:
    """`matrix` comes from `compressed`, and its symmetric part should be positive semidefinite.

    With a positive diagonal it then has a factor in any order, so the order is chosen once, for
    sparsity. If it is symmetric once its rows are multiplied by `signs`, QDLDL (Stellato et al.,
    2020) factors it. SuperLU takes all others, and all that need pivoting for their round-off.
    """

    def __init__(self, matrix: Any, signs: Vector) -> None:
        self._matrix, self._signs, self._size = matrix, signs, len(signs)
        self._columns = np.repeat(np.arange(self._size), np.diff(matrix.indptr))
        probe = np.sin(np.arange(1.0, self._size + 1) ** 2)
        image = signs * (matrix @ probe)
        skew = np.abs(image - (signs * probe) @ matrix).max(initial=0)
        self._is_symmetric = bool(skew <= SYMMETRIC * np.abs(image).max(initial=0))
        self._upper: Any = None
        self._symmetric_factors: Any = None
        self._order: Any = None

    def factor(self, diagonal: Vector, pivoting: bool = False) -> Callable[[Vector], Vector]:
        """The solver of matrix + diagonal, for a vector or columns. Singular ones give NaN."""
        if not self._size:
            return np.copy
        try:
            if pivoting:
                return self._with_pivoting(diagonal)
            return (self._by_qdldl if self._is_symmetric else self._by_superlu)(diagonal)
        except (RuntimeError, ValueError):
            return lambda target: np.full(target.shape, np.nan)

    def _with_pivoting(self, diagonal: Vector) -> Callable[[Vector], Vector]:
        # Only an order for the columns alone keeps the factor sparse whichever rows are swapped.
        whole = (self._matrix + diags_array(diagonal)).tocsc()
        solver: Callable[[Vector], Vector] = splu(whole, "COLAMD", PIVOT_THRESHOLD).solve
        return solver

    def _by_qdldl(self, diagonal: Vector) -> Callable[[Vector], Vector]:
        matrix, signs = self._matrix, self._signs
        if self._upper is None:
            kept = matrix.indices <= self._columns
            starts = offsets_of(np.bincount(self._columns[kept], minlength=self._size))
            values = (signs[matrix.indices] * matrix.data)[kept]
            self._upper = csc_array((values, matrix.indices[kept], starts), matrix.shape)
            # Each column ends on its diagonal.
            self._own = values[starts[1:] - 1].copy()
        self._upper.data[self._upper.indptr[1:] - 1] = self._own + signs * diagonal
        if self._symmetric_factors is None:
            self._symmetric_factors = qdldl.Solver(self._upper, upper=True)
        else:
            self._symmetric_factors.update(self._upper, upper=True)
        solve = self._symmetric_factors.solve

        def solver(target: Vector) -> Vector:
            if target.ndim == 1:
                return np.asarray(solve(signs * target))
            return np.array([solve(signs * column) for column in target.T]).T.reshape(target.shape)

        return solver

    def _by_superlu(self, diagonal: Vector) -> Callable[[Vector], Vector]:
        if self._order is None:
            from mpignep.linalg.fill import sparse_order

            self._order = sparse_order(self._matrix)
            self._ordered = self._matrix[self._order][:, self._order].tocsc()
            columns = np.repeat(np.arange(self._size), np.diff(self._ordered.indptr))
            self._on_diagonal = np.flatnonzero(self._ordered.indices == columns)
        order, whole = self._order, self._ordered.copy()
        whole.data[self._on_diagonal] += diagonal[order]
        factors = splu(whole, "NATURAL", 0.0, options={"SymmetricMode": True})

        def solver(target: Vector) -> Vector:
            found = np.empty(target.shape)
            found[order] = factors.solve(target[order])
            return found

        return solver
