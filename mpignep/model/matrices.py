"""A game that is given as whole matrices, checked and cut into agents."""

from typing import Any

import numpy as np

from mpignep.base.arrays import (
    Entries,
    Index,
    Vector,
    as_entries,
    as_numbers,
    as_whole_numbers,
    offsets_of,
)
from mpignep.base.errors import GameError
from mpignep.model.agents import Agents
from mpignep.model.costs import AffineRows
from mpignep.model.terms import Box


class Matrices:
    """It keeps copies. The numbers themselves are checked when the agents are read."""

    def __init__(self, sizes: Any, M: Any, c: Any, lower: Any, upper: Any, A: Any, b: Any) -> None:
        self._M = as_entries(M, "M").copied()
        n = self._M.shape[0]
        if self._M.shape != (n, n):
            raise GameError(f"M has shape {self._M.shape}, but must be square.")
        self.sizes = _sizes(as_whole_numbers(sizes, "sizes"), n)
        self._c = _vector(c, "c", n, 0.0)
        self._bounds = _vector(lower, "lower", n, -np.inf), _vector(upper, "upper", n, np.inf)
        if (A is None) != (b is None):
            raise GameError("the rows Ax ≤ b need both A and b.")
        self._columns = None if A is None else as_entries(A, "A").copied().transposed
        self.limit = None
        if self._columns is not None:
            width, rows = self._columns.shape
            if width != n:
                raise GameError(f"A has {width} columns, but M has {n}, one for each variable.")
            self.limit = _vector(b, "b", rows, 0.0)

    def agents(self, ids: Index) -> Agents:
        is_wanted = np.zeros(len(self.sizes), bool)
        is_wanted[ids] = True
        own = np.repeat(is_wanted, self.sizes)
        places = np.cumsum(own) - 1

        def rows_of(whole: Entries) -> Entries:
            part = whole.where(own[whole.rows])
            shape = int(own.sum()), whole.shape[1]
            return Entries(places[part.rows], part.columns, part.values, shape)

        return Agents(
            len(ids),
            self.sizes[ids],
            AffineRows(rows_of(self._M), self._c[own], offsets_of(self.sizes)),
            Box(*(bound[own] for bound in self._bounds)),
            None if self._columns is None else rows_of(self._columns).transposed,
        )


def _sizes(given: Index, n: int) -> Index:
    if given.ndim > 1 or not given.size or given.min() < 1:
        raise GameError("sizes must list each agent's number of variables, or be one for all.")
    sizes = np.repeat(given, max(n // int(given), 1) if given.ndim == 0 else 1)
    if sizes.sum() != n:
        raise GameError(f"sizes add up to {sizes.sum()} variables, but M has {n} rows.")
    return sizes


def _vector(value: Any, name: str, length: int, default: float) -> Vector:
    array = as_numbers(default if value is None else value, name)
    if array.shape not in ((), (length,), (length, 1), (1, length)):
        raise GameError(f"{name} has shape {array.shape}. Give a number or shape ({length},).")
    return np.full(length, array.ravel())
