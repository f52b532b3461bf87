"""Sparse Jacobians from few evaluations, for a stack of functions that are called together.

`change` gives the stack's answer to a move: it takes (count, n) and returns (count, m). A change
below `noise`, which is (count, m) too, is round-off.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from itertools import pairwise
from operator import or_
from typing import NamedTuple

import numpy as np

from mpignep.base.arrays import Index, Mask, Vector, offsets_of, ratio, run_starts
from mpignep.base.deadline import deadline

Change = Callable[[Vector], Vector]

#: The search for a pattern cuts each block of columns into so many. Up to their square, all
#: columns are simply tried.
BRANCHES = 4
#: A Jacobian that misses a change by this share lacks an entry.
MISSED = 1e-4


class Slopes(NamedTuple):
    """The places of the entries, and their `values` with a line for each function."""

    rows: Index
    columns: Index
    values: Vector


class ColouredDifferences:
    """Columns that share no row are moved at once (Curtis, Powell and Reid, 1974).

    It finds the pattern by itself, and looks again whenever a test move shows a gap in it.
    """

    def __init__(self) -> None:
        self._rows = self._columns = self._colours = np.zeros(0, np.int64)

    def at(self, change: Change, steps: Vector, noise: Vector) -> Slopes:
        """`steps` are the moves that the variables may make, of either sign."""
        m, n = noise.shape[1], steps.shape[1]
        if n <= BRANCHES**2:
            self._colours = np.arange(n)
            self._rows, self._columns = np.divmod(np.arange(m * n), n)
            return self._values(change, steps)
        test = steps * (1 + np.sin(np.arange(1.0, n + 1) ** 2) / 2) / 2
        if len(self._colours):
            found, seen = self._values(change, steps), change(test)
            expected, size = np.zeros((2, *noise.shape))
            terms = found.values * test[:, found.columns]
            np.add.at(expected.T, found.rows, terms.T)
            np.add.at(size.T, found.rows, np.abs(terms).T)
            if not (np.abs(seen - expected) > MISSED * size + noise).any():
                return found
        rows, columns = _pattern(change, test, noise)
        keys = np.unique(np.append(rows * n + columns, self._rows * n + self._columns))
        self._rows, self._columns = np.divmod(keys, n)
        self._colours = _colouring(self._rows, self._columns, n)
        return self._values(change, steps)

    def _values(self, change: Change, steps: Vector) -> Slopes:
        rows, columns = self._rows, self._columns
        values = np.zeros((len(steps), len(rows)))
        for colour, entries in _by_colour(self._colours[columns]):
            seen = change(steps * (self._colours == colour))
            values[:, entries] = ratio(seen[:, rows[entries]], steps[:, columns[entries]])
        return Slopes(rows, columns, values)


def _pattern(change: Change, steps: Vector, noise: Vector) -> tuple[Index, Index]:
    """Which rows answer which blocks of columns, for ever narrower blocks."""
    n, width = steps.shape[1], 1
    while width < n:
        width *= BRANCHES
    rows = np.flatnonzero(~(np.abs(change(steps)) <= noise).all(axis=0))
    blocks = np.zeros(len(rows), np.int64)
    while width > 1:
        colours = _colouring(rows, blocks, -(-n // width))
        width //= BRANCHES
        colours = (BRANCHES * colours[:, None] + np.arange(BRANCHES)).ravel()
        rows, blocks = (
            rows.repeat(BRANCHES),
            (BRANCHES * blocks[:, None] + np.arange(BRANCHES)).ravel(),
        )
        answers: Mask = np.zeros(len(rows), bool)
        of_column = colours[np.arange(n) // width]
        for colour, entries in _by_colour(colours[blocks]):
            seen, at = change(steps * (of_column == colour)), rows[entries]
            answers[entries] = ~(np.abs(seen[:, at]) <= noise[:, at]).all(axis=0)
        answers &= blocks * width < n
        rows, blocks = rows[answers], blocks[answers]
    return rows, blocks


def _colouring(rows: Index, columns: Index, count: int) -> Index:
    """A colour for each column, which no other column in any of its rows has."""
    fewest = int(np.bincount(rows).max(initial=1))
    if 2 * fewest > count:
        return np.arange(count)
    # Banded patterns need no search.
    if len(np.unique(rows * fewest + columns % fewest)) == len(rows):
        return np.arange(count) % fewest
    taken, colours = [0] * (int(rows.max()) + 1), []
    ends = offsets_of(np.bincount(columns, minlength=count)).tolist()
    by_column = rows[np.argsort(columns, kind="stable")].tolist()
    for first, end in pairwise(ends):
        used = reduce(or_, (taken[row] for row in by_column[first:end]), 0)
        lowest = ~used & (used + 1)
        colours.append(lowest.bit_length() - 1)
        for row in by_column[first:end]:
            taken[row] |= lowest
    return np.array(colours)


def _by_colour(colours: Index) -> Iterator[tuple[int, Index]]:
    """Each colour that occurs, and its places."""
    order = np.argsort(colours, kind="stable")
    for places in np.split(order, run_starts(colours[order])[1:]):
        if len(places) and not deadline.cuts():
            yield int(colours[places[0]]), places
