"""An elimination by SciPy's SuperLU, for installs without a compiler. It is slower than ours."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu, splu

from mpignep.base.arrays import Entries, Index, Vector, distinct
from mpignep.base.deadline import deadline

#: An unknown with more than this times √n neighbours goes last: it would slow the search.
DENSE_ROW = 10
#: The complement is solved for about this many numbers at a time, to bound the memory.
AT_ONCE = 2_000_000
#: A factor with more unknowns may take so long that a request to stop must not wait for it.
QUICK = 20_000
IN_ORDER = {"SymmetricMode": True}


class SuperLUElimination:
    """It offers what `Elimination` does. Its `work` and `entries` are those of a banded factor."""

    def __init__(self, pattern: Entries, kept: int = 0) -> None:
        self._pattern, self._count = pattern, pattern.shape[0] - kept
        ones, count = self._matrix(np.ones(len(pattern.rows))), self._count
        both = (ones + ones.T).tocsc()
        self._order, widths = _order_and_widths(both[:count, :count])
        self._coupled = distinct(both[count:, :count].indices)
        self.complement_size = float(len(self._coupled)) ** 2 / 2
        self.entries, self.widest = float(widths.sum()), float(widths.max(initial=0))
        self.work = float(widths @ widths) / 2 + 2 * self.entries * len(self._coupled)

    def _matrix(self, values: Vector) -> Any:
        return csc_array((values, (self._pattern.rows, self._pattern.columns)), self._pattern.shape)

    @property
    def complement(self) -> tuple[Index, Index]:
        rows, columns = np.tril_indices(len(self._coupled))
        return self._coupled[rows], self._coupled[columns]

    def joining(self, most: int) -> Index:
        return np.zeros(0, np.int64)

    def factor(self, values: Vector, diagonal: Vector, signs: Vector | None) -> Vector:
        whole, order, count = self._matrix(values), self._order, self._count
        inner = (
            whole[order][:, order] + diags_array(diagonal[order], shape=(count, count))
        ).tocsc()
        self._below, self._beside = whole[count:][:, order].tocsr(), whole[order][:, count:]
        self._factors, work = None, partial(splu, inner, "NATURAL", 0.0, options=IN_ORDER)
        if count and not deadline.cuts():
            with suppress(RuntimeError):  # It is singular.
                self._factors = work() if count <= QUICK else deadline.awaited(work)
        coupled = self._coupled
        added = np.zeros((len(coupled), len(coupled)))
        for at in np.array_split(np.arange(len(coupled)), 1 + len(coupled) * count // AT_ONCE):
            added[:, at] = -self._below[coupled] @ self._solved(
                self._beside[:, coupled[at]].toarray()
            )
        lower = np.tril_indices(len(coupled))
        return np.array([added[lower], added.T[lower]])

    def _solved(self, target: Vector) -> Vector:
        if self._factors is None or not target.size or deadline.cuts():
            return target * np.nan
        return np.asarray(self._factors.solve(target))

    def forward(self, target: Vector) -> Vector:
        inner = self._solved(target[self._order])
        return np.append(inner, target[self._count :] - self._below @ inner)

    def backward(self, reduced: Vector) -> Vector:
        found, kept = reduced.copy(), reduced[self._count :]
        change = self._solved(self._beside @ kept) if len(kept) else 0.0
        found[self._order] = reduced[: self._count] - change
        return found


def _order_and_widths(pattern: Any) -> tuple[Index, Vector]:
    """An order by multiple minimum degree, and the rows' lengths in a banded factor."""
    counts = np.diff(pattern.indptr)
    is_dense = counts > DENSE_ROW * np.sqrt(len(counts))
    rest, last = np.flatnonzero(~is_dense), np.flatnonzero(is_dense)
    widths = np.append(np.ones(len(rest)), np.full(len(last), len(counts)))
    if not len(rest):
        return last, widths
    dominant = (pattern[rest][:, rest] + diags_array(1e3 * counts[rest] + 1.0)).tocsc()
    dominant.indices, dominant.indptr = (
        dominant.indices.astype(np.intc),
        dominant.indptr.astype(np.intc),
    )
    place, entries = np.argsort(reverse_cuthill_mckee(dominant, True)), dominant.tocoo()
    np.maximum.at(widths, entries.row, 1 + place[entries.row] - place[entries.col])
    # SciPy gives SuperLU's order only with a factor, so this one drops every entry.
    places = spilu(dominant, 1.0, 1.0, permc_spec="MMD_AT_PLUS_A", options=IN_ORDER).perm_c
    return np.append(rest[np.argsort(places)], last), widths
