"""New numbers for a problem, checked as its first ones were. Nothing here is collective."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mpignep.base.arrays import (
    Entries,
    Index,
    Vector,
    as_numbers,
    is_sparse,
    join,
    join_entries,
    offsets_of,
)
from mpignep.base.errors import GameError
from mpignep.model.terms import TermSum, parts_of_term
from mpignep.problem.assembly import Problem, placed
from mpignep.problem.block import Block
from mpignep.problem.partition import places_in
from mpignep.problem.reading.fields import FieldError, Fields
from mpignep.problem.reading.groups import Group, read_shares
from mpignep.problem.reading.public import read_vector
from mpignep.problem.reading.terms import Polyhedral, read_term


class Changes(NamedTuple):
    """The arguments of `Solver.update`. None leaves a field as it is."""

    limit: Any
    c: Any
    b: Any
    lower: Any
    upper: Any
    h: Any

    @property
    def of_rows(self) -> bool:
        return self.limit is not None or self.b is not None

    @property
    def of_terms(self) -> bool:
        return self.lower is not None or self.upper is not None or self.h is not None


class Updater:
    """Reads changes for the agents of one block."""

    def __init__(self, block: Block) -> None:
        self._block = block
        self._all = self._fields(slice(None)) if len(block.ids) else None

    def updated(self, problem: Problem, changes: Changes) -> Problem:
        """`problem` itself stays as it is, and the new one shares no array with the user."""
        numbers, groups, new = problem.numbers, problem.groups, {}
        if changes.limit is not None:
            new["limit"] = self.each_row(changes.limit, "limit")
        if changes.c is not None:
            weights = self._block.weights
            new["linear"] = self.each_variable(numbers.linear, changes.c, "c", weights)
        if changes.of_terms:
            groups = self._with_terms(problem, changes)
            new["lower"] = np.ascontiguousarray(join([group.term.lower for group in groups]))
            new["upper"] = np.ascontiguousarray(join([group.term.upper for group in groups]))
        shares = numbers.shares if changes.b is None else self._shares(numbers.shares, changes.b)
        return Problem(self._block, groups, replace(numbers, shares=shares, **new))

    def each_row(self, given: Any, name: str) -> Vector:
        rows = self._block.rows
        values = np.zeros(rows) if given is None else read_vector(given, name)
        if len(values) != rows:
            raise GameError(
                f"{name} has {len(values)} entries, but the game has {rows} shared rows."
            )
        return values

    def _fields(self, places: slice, stacked: bool = True) -> Fields:
        fields = Fields(self._block.game, self._block.ids[places], stacked)
        fields.read_sizes(self._block.sizes[places] if stacked else self._block.sizes[places][0])
        return fields

    def _read(self, given: Any, name: str, read: Callable[[Any, Fields, slice], None]) -> None:
        """Call `read` with each value, and with the agents that it is for and their places."""
        block = self._block
        if not isinstance(given, Mapping) or is_sparse(given):
            if self._all is not None:
                with _blaming(self._all):
                    read(given, self._all, slice(0, len(block.ids)))
            return
        for agent in (agents := list(given)):
            is_whole = isinstance(agent, int | np.integer) and not isinstance(agent, bool)
            if not is_whole or not 0 <= agent < block.game.agents:
                raise GameError(
                    f"{name} names agent {agent!r}, which is unknown. Agents count from 0 to "
                    f"{block.game.agents - 1}."
                )
        places = places_in(block.ids, np.array(agents, np.int64)).tolist()
        for agent, place in zip(agents, places, strict=True):
            if place >= 0:
                with _blaming(fields := self._fields(one := slice(place, place + 1), False)):
                    read(given[agent], fields, one)

    def each_variable(
        self, now: Vector, given: Any, name: str, weights: Vector | None = None
    ) -> Vector:
        """A copy of `now`, with the `given` values times their agents' `weights`."""
        new, offsets = now.copy(), self._block.offsets

        def read(value: Any, fields: Fields, places: slice) -> None:
            own = slice(offsets[places.start], offsets[places.stop])
            new[own] = fields.each_variable(value, name, may_be_infinite=name in ("lower", "upper"))
            if weights is not None:
                new[own] *= np.repeat(weights[places], fields.sizes)

        if given is not None:
            self._read(given, name, read)
        return new

    def _shares(self, now: Entries, given: Any) -> Entries:
        parts, replaced = [], np.zeros(now.shape[0], bool)

        def read(value: Any, fields: Fields, places: slice) -> None:
            shares = read_shares(value, Entries.empty((0, self._block.rows)), fields)
            parts.append((shares, places.start, 0))
            replaced[places] = True

        self._read(given, "b", read)
        return join_entries([(now.where(~replaced[now.rows]), 0, 0), *parts], now.shape).copied()

    def _h(self, rows: Polyhedral, given: Any) -> tuple[Vector, Index]:
        """All polyhedra's h, agent after agent, and where each agent's begins."""
        new, offsets = np.array(rows.h), offsets_of(rows.counts)

        def read(value: Any, fields: Fields, places: slice) -> None:
            own, values = new[offsets[places.start] : offsets[places.stop]], as_numbers(value, "h")
            if not len(own) and values.size:
                raise GameError("h belongs to a Polyhedron, and there is none here.")
            if values.size != len(own):
                raise GameError(f"h has shape {values.shape}, but G has {len(own)} rows in all.")
            own[:] = values.ravel()

        if given is not None:
            self._read(given, "h", read)
        return new, offsets

    def _with_terms(self, problem: Problem, changes: Changes) -> list[Group]:
        lower = self.each_variable(problem.numbers.lower, changes.lower, "lower")
        upper = self.each_variable(problem.numbers.upper, changes.upper, "upper")
        (h, starts), groups = self._h(problem.local_rows, changes.h), []
        for group, agent, first in placed(problem.groups):
            term, own = group.term, slice(first, first + len(group.term.lower))
            places = slice(agent, agent + len(group.ids))
            stated = {"lower": (lower[own], term.lower), "upper": (upper[own], term.upper)}
            if term.rows is not None:
                stated["h"] = h[starts[places.start] : starts[places.stop]], term.rows.h
            if new := {name: one for name, (one, old) in stated.items() if (one != old).any()}:
                with _blaming(fields := self._fields(places)):
                    group = _restated(group, new, fields)
                if (weights := self._block.weights) is not None:
                    term = term.kind.weighted(group.term, weights[places], group.sizes)
                    group = replace(group, term=term)
            groups.append(group)
        return groups


def _restated(group: Group, new: dict[str, Vector], fields: Fields) -> Group:
    """In a sum, a new bound replaces those of all the parts."""
    parts, h = parts_of_term(group.local), new.pop("h", None)
    for name, values in new.items():
        if not any(hasattr(part, name) for part in parts):
            place = int(fields.owner[(values != getattr(group.term, name)).argmax()])
            raise FieldError(place, f"its {type(parts[0]).__name__} has no {name} to update.")
        parts = [replace(p, **{name: values}) if hasattr(p, name) else p for p in parts]
    term = read_term(local := TermSum(tuple(parts)), fields)
    if term.rows is not None and group.term.rows is not None:
        rows = replace(group.term.rows, h=group.term.rows.h if h is None else h)
        wrong = np.bincount(rows.owner()[~np.isfinite(rows.h)], minlength=fields.count) > 0
        fields.refuse_agents(wrong, "h holds NaN or an infinity. Give finite numbers.")
        term = replace(term, rows=rows)
    return replace(group, local=local, term=term)


@contextmanager
def _blaming(fields: Fields) -> Iterator[None]:
    try:
        yield
    except GameError as error:
        raise fields.blame(error) from None
