# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False, binding=False
"""The numbers of a multifrontal factor L D Uᵀ, without pivoting, and its Schur complement.

A matrix is kept as two lower triangles, or sides: its own and its transpose's. Then L and U are
found by the same loops. A symmetric one has a single side.
"""

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.string cimport memcpy, memset

import numpy as np

cdef extern from *:
    const unsigned long SOURCE_SUM

BUILT_FROM = SOURCE_SUM

cdef enum:
    # A front is factored in panels of so many columns, and updated in strips of so many.
    PANEL = 32
    STRIP = 192
    # A front with fewer rows is not worth a call of BLAS.
    SMALL = 24
    # After so many multiplications the caller is asked whether to go on.
    BETWEEN_CALLS = 200_000_000

ctypedef void (*Gemm)(
    char*, char*, int*, int*, int*, double*, double*, int*, double*, int*, double*, double*, int*
) noexcept nogil


cdef class Factor:
    """The arguments from `first` to `children` are what `fronts.fronts` finds.

    The entries lie by columns from `starts` on, with their rows in `high`. An entry is that of
    `places` among the values, and belongs to the transpose's side if `is_upper`. The pattern of
    the Schur complement is in `columns` and `kept_rows`.
    """

    cdef const int[::1] first, rows, children, high, kept_rows
    cdef const long long[::1] begins, starts, places, columns
    cdef const unsigned char[::1] is_upper
    cdef long long[::1] panels
    cdef int[::1] position, pending, targets
    cdef double[:, ::1] factor, front, stack
    cdef readonly double[::1] pivots
    cdef int sides, count
    cdef Gemm gemm

    def __init__(
        self, first, begins, rows, children, starts, high, places, is_upper, columns, kept_rows,
        int sides, bint uses_blas,
    ):
        self.first, self.begins, self.rows, self.children = first, begins, rows, children
        self.starts, self.high, self.places, self.is_upper = starts, high, places, is_upper
        self.columns, self.kept_rows, self.sides, self.count = columns, kept_rows, sides, first[len(first) - 1]
        heights = np.diff(first) + np.diff(begins)
        self.panels = np.append(0, np.cumsum(heights * np.diff(first)))
        tallest = int(heights.max(initial=1))
        self.position = np.zeros(self.count + len(columns), np.int32)
        self.pending, self.targets = np.zeros(len(first), np.int32), np.zeros(tallest, np.int32)
        self.factor = np.empty((sides, self.panels[len(heights)] + 1))
        self.front = np.zeros((sides, tallest**2))
        self.stack, self.pivots = np.empty((sides, self._deepest_stack() + 1)), np.ones(self.count)
        if uses_blas:
            from scipy.linalg.cython_blas import __pyx_capi__ as blas

            self.gemm = <Gemm>PyCapsule_GetPointer(blas["dgemm"], PyCapsule_GetName(blas["dgemm"]))

    cdef inline long long _triangle(self, int front) noexcept:
        cdef long long size = self.begins[front + 1] - self.begins[front]
        return size * (size + 1) // 2

    cdef inline bint _has_parent(self, int front) noexcept:
        return self._triangle(front) > 0 and self.rows[self.begins[front]] < self.count

    cdef long long _deepest_stack(self) noexcept:
        cdef long long top = 0, deepest = 0
        cdef int front, depth = 0, _
        for front in range(self.children.shape[0]):
            for _ in range(self.children[front]):
                depth -= 1
                top -= self._triangle(self.pending[depth])
            if self._has_parent(front):
                self.pending[depth], depth, top = front, depth + 1, top + self._triangle(front)
                deepest = max(deepest, top)
        return deepest

    def factorise(
        self, const double[::1] values, const double[::1] diagonal, const double[::1] fallback,
        double[:, ::1] complement, gives_up,
    ):
        """Subtracts from each side of the `complement`. False if it `gives_up()` on the way.

        A pivot that is zero becomes its `fallback`.
        """
        cdef int front, depth = 0, side, k, pivots, height, panel
        cdef long long top = 0, entry, work = 0
        cdef const int* rows
        for front in range(self.children.shape[0]):
            rows, pivots = &self.rows[0] + self.begins[front], self.first[front + 1] - self.first[front]
            height = pivots + self.begins[front + 1] - self.begins[front]
            for k in range(height):
                self.position[self.first[front] + k if k < pivots else rows[k - pivots]] = k
                for side in range(self.sides):
                    memset(&self.front[side, <long long>k * height + k], 0, (height - k) * sizeof(double))
            for k in range(pivots):
                self.front[0, <long long>k * height + k] = diagonal[self.first[front] + k]
                for entry in range(self.starts[self.first[front] + k], self.starts[self.first[front] + k + 1]):
                    side = self.is_upper[entry]
                    if side < self.sides:
                        self.front[side, <long long>k * height + self.position[self.high[entry]]] += values[self.places[entry]]
            for k in range(self.children[front]):
                depth -= 1
                top -= self._triangle(self.pending[depth])
                self._extend_add(self.pending[depth], top, height)
            for panel in range(0, pivots, PANEL):
                self._eliminate(front, panel, min(panel + PANEL, pivots), height, &fallback[self.first[front]])
                work += <long long>height * height * min(PANEL, pivots) + 100
                if work > BETWEEN_CALLS:
                    work = 0
                    if gives_up():
                        return False
            if self._has_parent(front):
                for k in range(pivots, height):
                    for side in range(self.sides):
                        memcpy(&self.stack[side, top], &self.front[side, <long long>k * height + k], (height - k) * sizeof(double))
                    top += height - k
                self.pending[depth], depth = front, depth + 1
            else:
                self._add_to_complement(rows, pivots, height, complement)
        return True

    cdef void _extend_add(self, int child, long long top, int height) noexcept:
        cdef int i, j, side, size = self.begins[child + 1] - self.begins[child]
        cdef int* targets = &self.targets[0]
        cdef const double* source
        cdef double* column
        for i in range(size):
            targets[i] = self.position[self.rows[self.begins[child] + i]]
        for side in range(self.sides):
            source = &self.stack[side, top]
            for j in range(size):
                column = &self.front[side, <long long>targets[j] * height]
                for i in range(j, size):
                    column[targets[i]] += source[i - j]
                source += size - j

    cdef void _eliminate(self, int front, int start, int end, int height, const double* fallback) noexcept:
        """The columns from `start` to `end`, and their effect on the rest of the front."""
        cdef bint by_blas = self.gemm != NULL and height - end >= SMALL and end - start > 1
        cdef int i, j, k, side, reach = end if by_blas else height
        cdef long long panel = self.panels[front]
        cdef double pivot, weight
        cdef double* column
        cdef double* own
        for k in range(start, end):
            pivot = self.front[0, <long long>k * height + k]
            self.pivots[self.first[front] + k] = pivot = pivot if pivot != 0 else fallback[k]
            for side in range(self.sides):
                own, column = &self.factor[side, panel + <long long>k * height], &self.front[side, <long long>k * height]
                weight = 1 / pivot
                for i in range(k + 1, height):
                    own[i] = column[i] * weight
            for side in range(self.sides):
                own = &self.factor[side, panel + <long long>k * height]
                for j in range(k + 1, reach):
                    weight = self.front[self.sides - 1 - side, <long long>k * height + j]
                    if weight != 0:
                        column = &self.front[side, <long long>j * height]
                        for i in range(j, height):
                            column[i] -= own[i] * weight
        if by_blas:
            self._update_by_blas(panel, start, end, height)

    cdef void _update_by_blas(self, long long panel, int start, int end, int height) noexcept:
        cdef int side, strip, tall, wide, depth = end - start
        cdef long long corner
        cdef double minus = -1, one = 1
        for side in range(self.sides):
            for strip in range(end, height, STRIP):
                tall, wide, corner = height - strip, min(STRIP, height - strip), <long long>start * height + strip
                self.gemm(
                    "N", "T", &tall, &wide, &depth, &minus, &self.factor[side, panel + corner], &height,
                    &self.front[self.sides - 1 - side, corner], &height,
                    &one, &self.front[side, <long long>strip * height + strip], &height,
                )

    cdef void _add_to_complement(self, const int* rows, int pivots, int height, double[:, ::1] complement) noexcept:
        cdef int i, j, side, wanted, column
        cdef long long place, end, middle
        for j in range(pivots, height):
            column = rows[j - pivots] - self.count
            place = self.columns[column]
            for i in range(j, height):
                wanted, end = rows[i - pivots] - self.count, self.columns[column + 1]
                while self.kept_rows[place] != wanted:
                    middle = (place + end) // 2
                    place, end = (middle, end) if self.kept_rows[middle] <= wanted else (place, middle)
                for side in range(self.sides):
                    complement[side, place] += self.front[side, <long long>j * height + i]
                place += 1

    def forward(self, double[::1] vector):
        """In place, D⁻¹L⁻¹ on the eliminated unknowns. The others get their reduced right side."""
        cdef int front, k, i, first, pivots, height
        cdef const double* column
        cdef const int* rows
        cdef double value
        for front in range(self.children.shape[0]):
            first, pivots = self.first[front], self.first[front + 1] - self.first[front]
            rows, height = &self.rows[0] + self.begins[front], pivots + self.begins[front + 1] - self.begins[front]
            for k in range(pivots):
                value, column = vector[first + k], &self.factor[0, self.panels[front] + <long long>k * height]
                vector[first + k] = value / self.pivots[first + k]
                for i in range(k + 1, pivots):
                    vector[first + i] -= column[i] * value
                for i in range(pivots, height):
                    vector[rows[i - pivots]] -= column[i] * value

    def backward(self, double[::1] vector):
        """In place, after `forward`, once the other unknowns have their solution."""
        cdef int front, k, i, first, pivots, height
        cdef const double* column
        cdef const int* rows
        cdef double value
        for front in range(self.children.shape[0] - 1, -1, -1):
            first, pivots = self.first[front], self.first[front + 1] - self.first[front]
            rows, height = &self.rows[0] + self.begins[front], pivots + self.begins[front + 1] - self.begins[front]
            for k in range(pivots - 1, -1, -1):
                value, column = vector[first + k], &self.factor[self.sides - 1, self.panels[front] + <long long>k * height]
                for i in range(k + 1, pivots):
                    value -= column[i] * vector[first + i]
                for i in range(pivots, height):
                    value -= column[i] * vector[rows[i - pivots]]
                vector[first + k] = value
