"""A user's cost, checked and in standard form."""

from collections.abc import Mapping
from dataclasses import field, replace
from functools import reduce
from typing import Any

import numpy as np

from mpignep.base.arrays import (
    Entries,
    Index,
    Mask,
    Vector,
    add_up,
    as_entries,
    as_numbers,
    as_whole_numbers,
    is_sparse,
    join_entries,
    offsets_of,
)
from mpignep.base.caching import cached_property
from mpignep.base.errors import GameError
from mpignep.base.records import record
from mpignep.model.costs import AffineRows, Autodiff, Quadratic, Smooth, parts_of_cost
from mpignep.problem.partition import places_in
from mpignep.problem.reading.fields import FieldError, Fields
from mpignep.problem.user_code import UserFunction

#: Q and Qᵀ may differ by this share, as they do in an inverse or a product in single precision.
ASYMMETRY = 1e-6


def _no_links() -> Index:
    return np.zeros(0, np.int64)


@record
class Cross:
    """Agent readers[e] (a place in its group) takes neighbours[e] to have widths[e] variables.

    `entries` has a row for each variable, and the links' columns side by side. A stack states
    `blocks`, one for each link, and its entries are made from them only if they are needed.
    """

    stated: Entries
    readers: Index = field(default_factory=_no_links)
    neighbours: Index = field(default_factory=_no_links)
    widths: Index = field(default_factory=_no_links)
    blocks: Vector | None = None

    @cached_property
    def entries(self) -> Entries:
        if self.blocks is None:
            return self.stated
        links, size, width = self.blocks.shape
        lefts = np.arange(links) * width
        return Entries.of_blocks(self.blocks, self.readers * size, lefts, self.stated.shape)

    def beside(self, other: "Cross") -> "Cross":
        """The links of both."""
        if not len(self.widths) or not len(other.widths):
            return self if len(self.widths) else other
        (height, width), more = self.stated.shape, other.stated.shape[1]
        parts = [(self.entries, 0, 0), (other.entries, 0, width)]
        return Cross(
            join_entries(parts, (height, width + more)),
            np.append(self.readers, other.readers),
            np.append(self.neighbours, other.neighbours),
            np.append(self.widths, other.widths),
        )


@record
class Callback:
    """A Smooth or Autodiff cost. `reads` and `aggregates` have one row an agent.

    Its gradient counts `factor` times.
    """

    function: UserFunction
    by_value: bool
    stacked: bool
    reads: Index
    aggregates: Index
    lipschitz: Vector | None
    needs_whole_term: bool
    factor: Vector | float = 1.0


@record
class ReadCost:
    """A cost's parts. Q is symmetric, split into its `diagonal` and the rest (`off_diagonal`)."""

    linear: Vector
    diagonal: Vector
    off_diagonal: Entries
    cross: Cross
    aggregate: Entries | None = None
    callback: Callback | None = None


def read_cost(cost: object, fields: Fields) -> ReadCost:
    return reduce(_added, [_read_part(part, fields) for part in parts_of_cost(cost) or [None]])


def _added(one: ReadCost, other: ReadCost) -> ReadCost:
    if one.callback is not None and other.callback is not None:
        raise GameError("its cost adds up two functions. Add them within one Smooth or Autodiff.")
    aggregate = one.aggregate or other.aggregate
    if one.aggregate is not None and other.aggregate is not None:
        if one.aggregate.shape != other.aggregate.shape:
            raise GameError("the parts of its cost have `aggregate` matrices of different shapes.")
        aggregate = _sum(one.aggregate, other.aggregate)
    return ReadCost(
        one.linear + other.linear,
        one.diagonal + other.diagonal,
        _sum(one.off_diagonal, other.off_diagonal),
        one.cross.beside(other.cross),
        aggregate,
        one.callback or other.callback,
    )


def _sum(one: Entries, other: Entries) -> Entries:
    return join_entries([(one, 0, 0), (other, 0, 0)], one.shape)


def _read_part(cost: object, fields: Fields) -> ReadCost:
    n = fields.variables
    if cost is None or isinstance(cost, Smooth | Autodiff):
        callback = None if cost is None else _callback(cost, fields)
        nothing = Cross(Entries.empty((n, 0)))
        return ReadCost(np.zeros(n), np.zeros(n), Entries.empty((n, n)), nothing, None, callback)
    if isinstance(cost, AffineRows):
        return _affine_rows(cost, fields)
    if not isinstance(cost, Quadratic):
        raise GameError(
            f"cost is a {type(cost).__name__}. Give mg.Quadratic, mg.Smooth or mg.Autodiff."
        )
    return ReadCost(
        fields.each_variable(0.0 if cost.c is None else cost.c, "c"),
        *_own_matrix(0.0 if cost.Q is None else cost.Q, fields),
        _cross(cost.cross, fields),
        None if cost.aggregate is None else fields.by_variable(cost.aggregate, "aggregate", False),
    )


def _affine_rows(cost: AffineRows, fields: Fields) -> ReadCost:
    """Q is the symmetric part of an agent's own block. The rest of it is a link to itself."""
    M, n, offsets = cost.M, fields.variables, cost.offsets
    fields.check_finite(M, "M")
    reader, other = fields.owner[M.rows], np.searchsorted(offsets, M.columns, side="right") - 1
    within, is_own = M.columns - offsets[other], other == fields.ids[reader]
    places = M.rows[is_own], fields.offsets[reader[is_own]] + within[is_own]
    own = Entries(*places, M.values[is_own] / 2, (n, n))
    Q = join_entries([(own, 0, 0), (own.transposed, 0, 0)], (n, n))
    skew = join_entries([(own, 0, 0), (replace(own, values=-own.values).transposed, 0, 0)], (n, n))
    skew = skew.merged()

    owner = fields.owner[skew.rows]
    rows, reader = np.append(M.rows[~is_own], skew.rows), np.append(reader[~is_own], owner)
    keys = reader * fields.game.agents + np.append(other[~is_own], fields.ids[owner])
    keys, link = np.unique(keys, return_inverse=True)
    readers, neighbours = np.divmod(keys, fields.game.agents)
    lefts = offsets_of(widths := np.diff(offsets)[neighbours])
    columns = lefts[link] + np.append(within[~is_own], skew.columns - fields.offsets[owner])
    links = Entries(rows, columns, np.append(M.values[~is_own], skew.values), (n, int(lefts[-1])))
    return ReadCost(
        fields.each_variable(cost.c, "c"),
        *_own_matrix(Q.merged(), fields),
        Cross(links, readers, neighbours, widths),
    )


def _own_matrix(value: Any, fields: Fields) -> tuple[Vector, Entries]:
    n, size = fields.variables, fields.common_size
    given = value if is_sparse(value) else as_numbers(value, "Q")
    if len(given.shape) < 2:
        return fields.each_variable(given, "Q"), Entries.empty((n, n))
    if given.shape == (n, n):
        entries = as_entries(given, "Q")
    elif size and given.shape in ((size, size), (fields.count, size, size)):
        blocks = np.broadcast_to(as_numbers(given, "Q"), (fields.count, size, size))
        entries = Entries.of_blocks(blocks, fields.offsets[:-1], fields.offsets[:-1], (n, n))
    else:
        stack = f", ({fields.count}, {size}, {size})" if fields.stacked and size else ""
        raise GameError(
            f"Q has shape {given.shape}. For this size give ({size or n}, {size or n}){stack}, "
            f"a diagonal of shape ({n},) or a number."
        )
    fields.check_finite(entries, "Q")
    on_diagonal = entries.rows == entries.columns
    diagonal = add_up(entries.rows[on_diagonal], entries.values[on_diagonal], n)
    rest = entries.where(~on_diagonal)
    if fields.count > 1 and (far := fields.owner[rest.rows] != fields.owner[rest.columns]).any():
        place = int(fields.owner[rest.rows[far.argmax()]])
        raise FieldError(place, "Q joins it to another agent. Put that term in cross.")
    is_plain = isinstance(given, np.ndarray) and (given == given.swapaxes(-1, -2)).all()
    if not is_plain and (lopsided := _asymmetric_rows(diagonal, rest)).any():
        fields.doubt(
            "asymmetric Q",
            int(fields.owner[lopsided.argmax()]),
            "Q is not symmetric, and only its symmetric part (Q + Qᵀ)/2 counts. If it is one "
            "triangle, give both. Terms between agents belong in cross.",
        )
    # ½ xᵀQx sees only Q's symmetric part.
    half = Entries(rest.rows, rest.columns, rest.values / 2, rest.shape)
    return diagonal, join_entries([(half, 0, 0), (half.transposed, 0, 0)], (n, n))


def _asymmetric_rows(diagonal: Vector, rest: Entries) -> Mask:
    """Where Qv and Qᵀv differ, for an irregular v in the variables' own units. It needs no sort."""
    n, size = len(diagonal), np.abs(diagonal)
    v = (2 + np.sin(np.arange(1.0, n + 1) ** 2)) / np.sqrt(np.where(size > 0, size, 1))
    difference, terms = np.zeros(n), size * v
    for sign, entries in ((1, rest), (-1, rest.transposed)):
        products = entries.values * v[entries.columns]
        difference += sign * add_up(entries.rows, products, n)
        terms += add_up(entries.rows, np.abs(products), n)
    lopsided: Mask = np.abs(difference) > ASYMMETRY * terms
    return lopsided


def _cross(cross: Any, fields: Fields) -> Cross:
    if cross is None or (isinstance(cross, Mapping) and not cross):
        return Cross(Entries.empty((fields.variables, 0)))
    if isinstance(cross, Mapping) and not fields.stacked:
        neighbours = as_whole_numbers(list(cross), "cross's keys")
        readers = np.zeros(len(neighbours), np.int64)
        blocks = [fields.by_variable(C, f"cross[{j}]", across=False) for j, C in cross.items()]
        widths = np.array([block.shape[1] for block in blocks])
        lefts = offsets_of(widths).tolist()
        placed = [(block, 0, left) for block, left in zip(blocks, lefts, strict=False)]
        entries = join_entries(placed, (fields.variables, lefts[-1]))
    elif isinstance(cross, tuple | list) and len(cross) == 3 and fields.stacked:
        return _stacked_cross(cross, fields)
    else:
        form = "(readers, neighbours, blocks)" if fields.stacked else "a dict {agent: matrix}"
        raise GameError(f"cross must be {form}.")
    fields.check_neighbours(readers, neighbours, "cross")
    return Cross(entries, readers, neighbours, widths)


def _stacked_cross(cross: Any, fields: Fields) -> Cross:
    size = fields.equal_size("cross")
    ids = as_whole_numbers(cross[0], "cross's readers")
    neighbours = as_whole_numbers(cross[1], "cross's neighbours")
    blocks = as_numbers(cross[2], "cross's blocks")
    if ids.ndim == 1 and blocks.ndim == 2:
        blocks = np.broadcast_to(blocks, (len(ids), *blocks.shape))
    if blocks.ndim != 3 or not ids.shape == neighbours.shape == blocks.shape[:1]:
        raise GameError(
            "cross needs readers and neighbours of shape (links,) and blocks of shape "
            f"(links, {size}, neighbour's size), not {ids.shape}, {neighbours.shape}, "
            f"{blocks.shape}."
        )
    if blocks.shape[1] != size:
        raise GameError(f"cross's blocks have {blocks.shape[1]} rows, but size is {size}.")
    readers = places_in(fields.ids, ids)
    if (foreign := readers < 0).any():
        raise GameError(f"cross has the reader {ids[foreign.argmax()]}, which is not among them.")
    links, _, width = blocks.shape
    nothing = Entries.empty((fields.variables, links * width))
    found = Cross(nothing, readers, neighbours, np.full(links, width), blocks)
    if not np.isfinite(blocks.sum()):
        fields.check_finite(found.entries, "cross")
    fields.check_neighbours(readers, neighbours, "cross")
    return found


def _callback(cost: Smooth | Autodiff, fields: Fields) -> Callback:
    function, role = (
        (cost.gradient, "gradient") if isinstance(cost, Smooth) else (cost.value, "cost")
    )
    if not callable(function):
        raise GameError(f"{type(cost).__name__} needs a function as its first argument.")
    fields.equal_size(type(cost).__name__)
    reads = fields.numbers_for_each(cost.reads, "reads")
    readers = np.repeat(np.arange(fields.count), reads.shape[1])
    fields.check_neighbours(readers, reads.ravel(), "reads")
    aggregates = fields.numbers_for_each(cost.aggregates, "aggregates")
    fields.refuse_agents((aggregates < 0).any(axis=1), "aggregates count from 0.")
    lipschitz = None if cost.lipschitz is None else fields.each_agent(cost.lipschitz, "lipschitz")
    if lipschitz is not None:
        fields.refuse_agents(lipschitz < 0, "lipschitz is negative. Correct it, or leave it out.")
    user_function = UserFunction(function, role, fields.game, fields.ids)
    by_value = isinstance(cost, Autodiff)
    confined = fields.needs_whole_term(cost.domain)
    return Callback(user_function, by_value, fields.stacked, reads, aggregates, lipschitz, confined)
