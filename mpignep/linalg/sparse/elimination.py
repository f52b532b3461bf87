"""The elimination of all but the last unknowns of a sparse matrix, by our multifrontal factor.

No library that installs everywhere gives a sparse Schur complement, which ranks need to solve one
system together. There is no pivoting, so the matrix's symmetric part should be positive definite.
"""

from typing import Any, cast

import numpy as np

from mpignep.base.arrays import Entries, Index, Mask, Vector, offsets_of, ranges
from mpignep.base.caching import cached_property
from mpignep.base.deadline import deadline
from mpignep.linalg import compiled

#: As in AMD, an unknown with more than this times √n neighbours goes last: it would slow the
#: search.
DENSE_ROW = 10
#: So do those with this many times the mean, if a dense factor of them all takes no more than the
#: second number of multiplications for each entry of the matrix.
CROWDED, AFFORDABLE = 10, 300
#: From this many multiplications on, BLAS repays its import.
MANY_MULTIPLICATIONS = 3e6
#: It stands in for a pivot that has cancelled to zero.
LEAST_PIVOT = 1e-8


class Elimination:
    """Its plan takes only the `pattern` of a matrix, and the number of unknowns that are `kept`.

    `work` counts a symmetric factor's multiplications, and `entries` those of one triangle.
    `widest` is the order of its largest dense block, and `complement_size` a bound on the entries
    of one triangle of the Schur complement.
    """

    def __init__(self, pattern: Entries, kept: int = 0) -> None:
        size, plan = pattern.shape[0], compiled.sparse().fronts
        self._count = count = size - kept
        rows, columns = (np.ascontiguousarray(v, np.int32) for v in (pattern.rows, pattern.columns))
        order = np.append(_minimum_degree(rows, columns, size, count), np.arange(count, size))
        order[:count] = order[plan.postorder(*_renumbered(rows, columns, order)[:2], count)]
        low, high, is_upper = _renumbered(rows, columns, order)
        starts, places = plan.by_key(low, count)
        places, self._order = places[: starts[count]], order
        entries = starts, high[places], places, is_upper[places].view(np.uint8)
        first, begins, below, children = plan.fronts(starts, entries[1], size, count)

        pivots, heights = np.diff(first).astype(float), np.diff(begins).astype(float)
        self.entries = float(pivots @ (heights + (pivots + 1) / 2))
        self.work = float(pivots @ (heights * (heights + pivots) + pivots**2 / 3)) / 2
        self.widest = float((pivots + heights).max(initial=0))
        roots = np.flatnonzero(heights)
        roots = roots[below[begins[roots]] >= count]
        sizes = np.diff(begins)[roots]
        self._cliques = (
            offsets_of(sizes),
            below[ranges(begins[roots], sizes)] - np.int32(count),
            kept,
        )
        self.complement_size = min(float(heights[roots] @ heights[roots]), float(kept) ** 2) / 2
        self._plan = first, begins, below, children, *entries
        self._factors: dict[int, Any] = {}

    @cached_property
    def _complement_by_columns(self) -> tuple[Index, Index]:
        found: tuple[Index, Index] = compiled.sparse().fronts.complement_pattern(*self._cliques)
        return found

    @property
    def complement(self) -> tuple[Index, Index]:
        """The rows and columns, among the kept, of the lower entries that it adds to."""
        ends, rows = self._complement_by_columns
        return rows, np.repeat(np.arange(len(ends) - 1), np.diff(ends))

    def factor(self, values: Vector, diagonal: Vector, signs: Vector | None) -> Vector:
        """Of the matrix with these values and this much more on the eliminated unknowns' diagonal.

        It is symmetric if the `signs` of its pivots are given. It returns what is added to the
        complement's lower triangle, and in a second line to the upper one.
        """
        sides, eliminated = 2 if signs is None else 1, self._order[: self._count]
        if sides not in self._factors:
            uses_blas = self.work > MANY_MULTIPLICATIONS
            self._factors = {
                sides: compiled.sparse().multifrontal.Factor(
                    *self._plan, *self._complement_by_columns, sides, uses_blas
                )
            }
        fallback = np.full(self._count + 1, LEAST_PIVOT)
        fallback[:-1] *= 1 if signs is None else np.sign(signs[eliminated])
        self._factor, added = (
            self._factors[sides],
            np.zeros((sides, len(self._complement_by_columns[1]))),
        )
        arrays = np.ascontiguousarray(values), diagonal[eliminated], fallback, added
        self._is_whole = not deadline.cuts() and self._factor.factorise(*arrays, deadline.cuts)
        return added if self._is_whole else added * np.nan

    def joining(self, most: int) -> Index:
        """The unknowns whose elimination joins more than so many of the kept ones."""
        first, begins, below = self._plan[:3]
        joined = np.diff(offsets_of(below >= self._count)[begins])
        return self._order[np.flatnonzero(np.repeat(joined > most, np.diff(first)))]

    def pivots(self) -> Vector:
        """Each unknown's entry of D, where none is kept."""
        found = np.empty(self._count)
        found[self._order] = self._factor.pivots
        return found

    def forward(self, target: Vector) -> Vector:
        """Its last entries are the right side that goes with the Schur complement."""
        is_sound = self._is_whole and not deadline.cuts()
        reduced: Vector = target[self._order] if is_sound else target * np.nan
        self._factor.forward(reduced)
        return reduced

    def backward(self, reduced: Vector) -> Vector:
        """From what `forward` gave, once the kept unknowns have their solution there."""
        self._factor.backward(reduced)
        found = np.empty(len(reduced))
        found[self._order] = reduced
        return found


def elimination_of(pattern: Entries, kept: int = 0) -> Elimination:
    """Ours, or what stands in for it where the install had no compiler."""
    if compiled.sparse() is not None:
        return Elimination(pattern, kept)
    from mpignep.linalg.sparse.superlu import SuperLUElimination

    return cast(Elimination, SuperLUElimination(pattern, kept))


def _minimum_degree(rows: Index, columns: Index, size: int, count: int) -> Index:
    ordering = compiled.sparse().ordering
    starts, counts, lists = ordering.neighbours(rows, columns, size)
    degrees, total = counts[:count].copy(), float(counts.sum())
    is_last = degrees > CROWDED * total / max(size, 1)
    if np.count_nonzero(is_last) ** 3 / 3 > AFFORDABLE * total:
        is_last = degrees > DENSE_ROW * np.sqrt(size)
    is_frozen = np.append(is_last, np.ones(size - count, bool))
    last = np.flatnonzero(is_last)
    first = ordering.MinimumDegree(starts, counts, lists, is_frozen).order()
    return np.append(first, last[np.argsort(degrees[last], kind="stable")])


def _renumbered(rows: Index, columns: Index, order: Index) -> tuple[Index, Index, Mask]:
    """Each entry's lower and higher place in that order, and whether it is above the diagonal."""
    place = np.empty(len(order), np.int32)
    place[order] = np.arange(len(order))
    rows, columns = place[rows], place[columns]
    return np.minimum(rows, columns), np.maximum(rows, columns), rows < columns
