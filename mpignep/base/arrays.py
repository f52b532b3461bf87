"""Users' numbers as checked arrays. SciPy is not needed for that: it doubles a small run."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mpignep.base.errors import QUOTED_TEXT, GameError
from mpignep.base.records import record

Vector = NDArray[np.float64]
Index = NDArray[np.signedinteger[Any]]
Mask = NDArray[np.bool_]
#: From here on a float no longer holds every whole number.
EXACTLY_WHOLE = 2**53
#: Other programs write 1e30 for infinity, and below it no product of a few numbers overflows.
AS_GOOD_AS_INFINITE = 1e30


class Sparse(Protocol):
    """A SciPy sparse matrix or array."""

    def tocoo(self) -> Any: ...


MatrixLike = ArrayLike | Sparse


@record
class Entries:
    """A sparse matrix as a list of its entries. Entries at one place add up.

    It passes for one of SciPy's, so the built-in games need not import that.
    """

    rows: Index
    columns: Index
    values: Vector
    shape: tuple[int, int]

    @staticmethod
    def empty(shape: tuple[int, int]) -> "Entries":
        return Entries(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0), shape)

    @staticmethod
    def of_dense(matrix: Vector) -> "Entries":
        rows, columns = matrix.nonzero()
        return Entries(rows, columns, matrix[rows, columns], (matrix.shape[0], matrix.shape[1]))

    @staticmethod
    def of_blocks(blocks: Vector, tops: Index, lefts: Index, shape: tuple[int, int]) -> "Entries":
        """Equal dense blocks, each at its own top-left corner."""
        _, height, width = blocks.shape
        kind = index_type(max(shape))
        rows = (tops.astype(kind)[:, None] + np.arange(height, dtype=kind)).repeat(width, axis=1)
        columns = np.tile(lefts.astype(kind)[:, None] + np.arange(width, dtype=kind), height)
        return Entries(rows.ravel(), columns.ravel(), blocks.ravel(), shape).without_zeros()

    @property
    def transposed(self) -> "Entries":
        return Entries(self.columns, self.rows, self.values, (self.shape[1], self.shape[0]))

    def repeated(self, count: int) -> "Entries":
        """So many copies, along the diagonal."""
        if count == 1:
            return self
        shape = count * self.shape[0], count * self.shape[1]
        each = np.arange(count, dtype=index_type(max(shape)))[:, None]
        rows, columns = each * self.shape[0] + self.rows, each * self.shape[1] + self.columns
        return Entries(rows.ravel(), columns.ravel(), np.tile(self.values, count), shape)

    def where(self, keep: Mask) -> "Entries":
        if keep.all():
            return self
        return Entries(self.rows[keep], self.columns[keep], self.values[keep], self.shape)

    def part(self, rows: Index, columns: Index) -> "Entries":
        """These rows and columns, which are in rising order."""
        if (len(rows), len(columns)) == self.shape:
            return self
        places = [np.full(count, -1) for count in self.shape]
        places[0][rows], places[1][columns] = np.arange(len(rows)), np.arange(len(columns))
        new = Entries(
            places[0][self.rows], places[1][self.columns], self.values, (len(rows), len(columns))
        )
        return new.where((new.rows >= 0) & (new.columns >= 0))

    def has_one_a_row(self) -> bool:
        """And in the order of the rows."""
        return len(self.rows) == self.shape[0] and bool((self.rows[1:] > self.rows[:-1]).all())

    def without_zeros(self) -> "Entries":
        return self if self.values.all() else self.where(self.values != 0)

    def copied(self) -> "Entries":
        return Entries(self.rows.copy(), self.columns.copy(), self.values.copy(), self.shape)

    def merged(self) -> "Entries":
        """With each place once, and no zero."""
        width = max(self.shape[1], 1)
        keys, place = np.unique(self.rows * np.int64(width) + self.columns, return_inverse=True)
        values = add_up(place, self.values, len(keys))
        return Entries(keys // width, keys % width, values, self.shape).without_zeros()

    def toarray(self) -> Vector:
        matrix = np.zeros(self.shape)
        np.add.at(matrix, (self.rows, self.columns), self.values)
        return matrix

    def tocoo(self) -> Any:
        from scipy.sparse import coo_array

        return coo_array((self.values, (self.rows, self.columns)), self.shape)


def join_entries(parts: Sequence[tuple[Entries, int, int]], shape: tuple[int, int]) -> Entries:
    """The sum of matrices, each moved down and to the right by its two numbers."""
    parts = [part for part in parts if len(part[0].values)]
    if not parts:
        return Entries.empty(shape)
    return Entries(
        join([part.rows + down if down else part.rows for part, down, _ in parts]),
        join([part.columns + right if right else part.columns for part, _, right in parts]),
        join([part.values for part, _, _ in parts]),
        shape,
    )


def join(arrays: Sequence[NDArray[Any]], kind: type = np.float64) -> NDArray[Any]:
    """Concatenation that does not copy a lone array. `kind` is the type of an empty result."""
    if len(arrays) == 1:
        return arrays[0]
    return np.concatenate(arrays) if arrays else np.zeros(0, kind)


def parts_of(joined: NDArray[Any], sizes: Index) -> list[NDArray[Any]]:
    """Views of the consecutive pieces of these sizes."""
    return [joined[first:end] for first, end in pairwise(offsets_of(sizes).tolist())]


def index_type(largest: int) -> type[np.signedinteger[Any]]:
    """Short indices halve a sparse matrix's traffic."""
    return np.int32 if largest < 2**31 else np.int64


def offsets_of(sizes: Index | Mask) -> Index:
    """Where each of several runs starts, and the total at the end."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def ranges(starts: Index, sizes: Index) -> Index:
    """The ranges start … start + size − 1, one after another."""
    offsets = offsets_of(sizes)
    result: Index = np.repeat(starts - offsets[:-1], sizes) + np.arange(offsets[-1])
    return result


def run_starts(values: Index) -> Index:
    """Where each run of equal values begins."""
    is_new = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=is_new[1:])
    return np.flatnonzero(is_new)


def distinct(values: Index) -> Index:
    """Each value once, rising. `np.unique` hashes, which is many times slower on large arrays."""
    values = np.sort(values)
    return values[run_starts(values)]


def matches(one: Index, other: Index) -> tuple[Index, Index]:
    """All pairs of places at which the two hold the same number."""
    order = np.argsort(other, kind="stable")
    begins, ends = (np.searchsorted(other[order], one, side) for side in ("left", "right"))
    return np.repeat(np.arange(len(one)), ends - begins), order[ranges(begins, ends - begins)]


def renumbering(held: Index, count: int) -> Index:
    """For each of `count` columns, its place among those that are `held`."""
    slot = np.zeros(count, np.int32)
    slot[held] = np.arange(len(held))
    return slot


def renumbered(entries: Entries, slot: Index, width: int) -> Entries:
    columns = entries.columns if width == len(slot) else slot[entries.columns]
    return Entries(entries.rows, columns, entries.values, (entries.shape[0], width))


def add_up(places: Index, values: Vector, length: int) -> Vector:
    """The sum of the values at each place, added in their order."""
    return np.bincount(places, values, length).astype(np.float64, copy=False)


def ratio(top: Vector | float, bottom: Vector) -> Vector:
    """top / bottom, and zero where bottom is zero."""
    if (is_safe := bottom != 0).all():
        return np.divide(top, bottom)
    result: Vector = np.divide(top, bottom, out=np.zeros(bottom.shape), where=is_safe)
    return result


def frugal(values: Vector) -> Vector:
    """The same values. Zeros that nobody has written take no memory."""
    return values if values.any() else np.zeros(len(values))


def is_sparse(value: object) -> bool:
    return hasattr(value, "tocoo")


def as_numbers(value: Any, field: str) -> Vector:
    """`value` as real numbers of any shape. It may share the user's memory: never write to it."""
    try:
        array = np.asarray(value.toarray() if is_sparse(value) else value)
        if array.dtype.kind == "O" and None not in array.ravel().tolist():
            array = array.astype(np.float64)
    except (TypeError, ValueError):
        raise GameError(f"{field} must be numbers, in rows of equal length.") from None
    if array.dtype.kind not in "biuf":
        raise GameError(f"{field} must be real numbers, not {_brief(value)}.")
    return array.astype(np.float64, copy=False)


def as_whole_numbers(value: Any, field: str) -> Index:
    """`value` as whole numbers of any shape."""
    if isinstance(value, set | frozenset | type({}.keys())):
        value = sorted(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "iu":
        return value.astype(np.int64, copy=False)
    array = as_numbers(value, field)
    whole = (np.abs(array) < EXACTLY_WHOLE).all() and (array == array.round()).all()
    if not whole or (array.size and np.asarray(value).dtype.kind == "b"):
        raise GameError(f"{field} must be whole numbers, not {_brief(value)}.")
    return array.astype(np.int64)


def as_entries(value: Any, field: str) -> Entries:
    """A dense or sparse matrix; a number or a vector is one row."""
    if isinstance(value, Entries):
        return value.without_zeros()
    if is_sparse(value) and value.ndim == 2:
        listed = value.tocoo()
        values = as_numbers(listed.data, field)
        return Entries(listed.row, listed.col, values, listed.shape).without_zeros()
    array = as_numbers(value, field)
    if array.ndim > 2:
        raise GameError(f"{field} must be a matrix, but has shape {array.shape}.")
    return Entries.of_dense(np.atleast_2d(array))


def _brief(value: object) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= QUOTED_TEXT else text[: QUOTED_TEXT - 3] + "..."
