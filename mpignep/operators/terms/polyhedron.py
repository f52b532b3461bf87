"""An agent's own linear constraints."""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpignep.base.arrays import (
    Entries,
    MatrixLike,
    as_entries,
    as_numbers,
    as_whole_numbers,
    is_sparse,
    join_entries,
)
from mpignep.base.errors import GameError
from mpignep.model.terms import LocalTerm
from mpignep.problem.reading.fields import FieldError, Fields
from mpignep.problem.reading.terms import Boxes, Polyhedral, ReadTerm, read_bounds


@dataclass(frozen=True, eq=False)
class Polyhedron(LocalTerm):
    """Gx ≤ h within a box. The rows of G that `equalities` lists hold with equality.

    G is dense or sparse. Rows may follow from one another, as a flow network's do.

    In `Agents`, h is (rows,) or (count, rows). G is one matrix that every agent repeats, an array
    (count, rows, size), a list of sparse matrices, or their block diagonal matrix.
    """

    G: MatrixLike
    h: ArrayLike
    lower: ArrayLike = -inf
    upper: ArrayLike = inf
    equalities: ArrayLike = ()


class Polyhedra(Boxes):
    """It is read as a box with rows, which get multipliers or are projected on."""

    term = Polyhedron

    @classmethod
    def read(cls, term: Any, fields: Fields) -> ReadTerm:
        return ReadTerm(Boxes, *read_bounds(term, fields), rows=_rows(term, fields))


def _rows(term: Polyhedron, fields: Fields) -> Polyhedral:
    count, h = fields.count, np.atleast_1d(as_numbers(term.h, "h"))
    G, rows = _matrix(term.G, fields)
    if h.shape not in ((rows,), (count, rows), (count * rows,)):
        raise GameError(f"h has shape {h.shape}, but G has {rows} rows.")
    h = np.broadcast_to(h.reshape(-1, rows) if rows else np.zeros(0), (count, rows))
    wrong = np.bincount(G.rows[~np.isfinite(G.values)] // max(rows, 1), minlength=count) > 0
    wrong |= ~np.isfinite(h).all(axis=1)
    fields.refuse_agents(wrong, "G or h holds NaN or an infinity. Give finite numbers.")
    listed = as_whole_numbers(term.equalities, "the Polyhedron's equalities").ravel()
    if ((listed < 0) | (listed >= rows)).any():
        raise GameError(f"the Polyhedron's equalities must be rows of G, from 0 to {rows - 1}.")
    equality = np.zeros(rows, bool)
    equality[listed] = True
    return Polyhedral(G, h.ravel(), np.tile(equality, count), np.full(count, rows))


def _matrix(given: Any, fields: Fields) -> tuple[Entries, int]:
    """The block diagonal G of all the agents, and each one's number of rows."""
    size, count = fields.equal_size("Polyhedron"), fields.count
    if isinstance(given, list | tuple) and len(given) == count and any(map(is_sparse, given)):
        blocks = [as_entries(block, "G") for block in given]
        rows = blocks[0].shape[0]
        wrong = np.array([block.shape != (rows, size) for block in blocks])
        fields.refuse_agents(wrong, f"its G must have the shape ({rows}, {size}).")
        parts = [(block, k * rows, k * size) for k, block in enumerate(blocks)]
        return join_entries(parts, (count * rows, count * size)), rows
    if not is_sparse(given) or len(given.shape) != 2:
        given = as_numbers(given, "G")
        if given.ndim < 2:
            is_flat = size == 1 or given.size in (0, size)
            given = given.reshape(-1, size) if is_flat else np.atleast_2d(given)
    rows, each = given.shape[-2], np.arange(count)
    if given.shape == (rows, size):
        return as_entries(given, "G").repeated(count), rows
    if given.shape == (count, rows, size):
        return Entries.of_blocks(
            given, each * rows, each * size, (count * rows, count * size)
        ), rows
    if given.shape != (rows, count * size) or rows % count:
        raise GameError(
            f"G has shape {given.shape}, but needs {size} columns, one for each variable."
        )
    G, rows = as_entries(given, "G"), rows // count
    if (far := G.rows // max(rows, 1) != G.columns // size).any():
        message = "its rows of G read another agent's variable. State such a row in A."
        raise FieldError(int(G.rows[far.argmax()] // rows), message)
    return G, rows
