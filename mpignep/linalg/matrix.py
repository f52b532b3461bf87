"""A matrix that multiplies into preallocated vectors."""

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np

from mpignep.base.arrays import Entries, Index, Vector
from mpignep.linalg import compiled

#: Up to this many places a dense product is as quick as SciPy's sparse one, and needs no import.
DENSE_PLACES = 20_000
#: The kernels count in 32 bits.
MOST_PACKED = 2**31 - 3


class Matrix:
    """Dense when it is nearly full, and otherwise compressed by rows.

    If `twin` has the same pattern, the two share their indices, which a pass then reads only once.
    """

    def __init__(self, entries: Entries, twin: "Matrix | None" = None) -> None:
        self.shape = height, width = entries.shape
        self.count, self.values = len(entries.values), entries.values
        fits = max(height, width, self.count) <= MOST_PACKED
        self._fused: Any = compiled.fused if fits else None
        is_small, is_full = height * width <= DENSE_PLACES, height * width <= 2 * self.count
        # BLAS is quicker on a large full matrix, and SciPy is slow to load for a small one.
        self.is_dense = is_full and not is_small if self._fused else is_full or is_small
        self.is_dense &= self.count > 0
        #: None where each row has one entry; `selects` says that all those are 1.
        self._starts: Index | None = None
        self.selects = False
        if self.is_dense:
            self.values = entries.toarray()
        elif entries.has_one_a_row():
            self.columns: Index = self._short(entries.columns)
            self.selects = self.count > 0 and self.values.min() == self.values.max() == 1
            ones = np.broadcast_to(1.0, self.count)
            self.values = ones if self.selects else np.ascontiguousarray(self.values)
            if twin is not None and self._has_pattern_of(twin):
                self.columns = twin.columns
        elif self.count:
            self._compress(entries)
        self._pack()

    def _short(self, indices: Index) -> Index:
        return np.ascontiguousarray(indices, np.int32 if self._fused else None)

    def _compress(self, entries: Entries) -> None:
        places = self._short(entries.rows), self._short(entries.columns)
        if self._fused:
            values = np.ascontiguousarray(entries.values)
            found = self._fused.compress(*places, values, *self.shape)
        else:
            from scipy.sparse import csr_array

            matrix = csr_array((entries.values, places), self.shape)
            found = matrix.indptr, matrix.indices, matrix.data
        self._starts, self.columns, self.values = found
        self.count = len(self.values)

    def _pack(self) -> None:
        #: The matrix as the kernels take it; None if they do not.
        self.packed: Any = None
        self._in_scipy: Any = None
        if self._fused and not self.count:
            self.packed = self._fused.Packed()
        elif self._fused and not self.is_dense:
            values = None if self.selects else self.values
            self.packed = self._fused.Packed(self._starts, self.columns, values)
        elif self.count and not self.is_dense:
            from scipy.sparse import csr_array

            starts = np.arange(self.count + 1) if self._starts is None else self._starts
            matrix = csr_array(
                (np.ascontiguousarray(self.values), self.columns, starts), self.shape
            )
            self._in_scipy = matrix, matrix.T

    def add_matvec(self, x: Vector, out: Vector) -> None:
        """out += M x. Both may be matrices, contiguous and with equal widths."""
        if not self.count:
            return
        if self.packed is not None:
            add = self._fused.add_product if x.ndim == 1 else self._fused.add_wide_product
            add(self.packed, np.ascontiguousarray(x), out)
        else:
            out += self.values.dot(x) if self.is_dense else self._in_scipy[0] @ x

    def add_rmatvec(self, y: Vector, out: Vector, absolute: bool = False) -> None:
        """out += Mᵀ y, or Mᵀ |y|."""
        if not self.count:
            return
        if self.packed is not None:
            self._fused.add_transposed_product(self.packed, np.ascontiguousarray(y), out, absolute)
        else:
            y = np.abs(y) if absolute else y
            out += y.dot(self.values) if self.is_dense else self._in_scipy[1] @ y

    def matvec(self, x: Vector) -> Vector:
        self.add_matvec(x, out := np.zeros(self.shape[0]))
        return out

    def rmatvec(self, y: Vector, absolute: bool = False) -> Vector:
        self.add_rmatvec(y, out := np.zeros(self.shape[1]), absolute)
        return out

    @property
    def T(self) -> "ColumnMatrix":
        return ColumnMatrix(self)

    def entries(self) -> Entries:
        if self.is_dense:
            return Entries.of_dense(self.values)
        if not self.count:
            return Entries.empty(self.shape)
        counts = 1 if self._starts is None else np.diff(self._starts)
        rows = np.repeat(np.arange(self.shape[0]), counts)
        return Entries(rows, self.columns, self.values, self.shape)

    def mapped(self, function: Callable[[Vector], Vector]) -> "Matrix":
        """With a function of each entry, which must leave a zero as it is."""
        if not self.count or (self.selects and function(np.ones(1))[0] == 1):
            return self
        other = copy(self)
        other.values, other.selects = function(self.values), False
        other._pack()
        return other

    def absolute(self) -> "Matrix":
        return self if self.selects or self.values.min(initial=0) >= 0 else self.mapped(np.abs)

    def selects_as(self, other: "Matrix") -> bool:
        return self.selects and other.selects and self._has_pattern_of(other)

    def _has_pattern_of(self, other: "Matrix") -> bool:
        if other.is_dense or other._starts is not None or not other.count:
            return False
        same = self.columns is other.columns or np.array_equal(self.columns, other.columns)
        return self.shape == other.shape and same


class ColumnMatrix:
    """A matrix that is stored by columns, which are the rows of its transpose `T`.

    A is kept so, since a pass over the variables then finds their entries side by side.
    """

    def __init__(self, transpose: Matrix) -> None:
        self.T, self.shape, self.count = transpose, transpose.shape[::-1], transpose.count
        self.matvec, self.add_matvec = transpose.rmatvec, transpose.add_rmatvec
        self.rmatvec, self.add_rmatvec = transpose.matvec, transpose.add_matvec

    def mapped(self, function: Callable[[Vector], Vector]) -> "ColumnMatrix":
        return self.T.mapped(function).T

    def absolute(self) -> "ColumnMatrix":
        return self.T.absolute().T
