"""Cuts the stacked arrays of a group of agents into one private file for each."""

from dataclasses import fields
from typing import Any

import numpy as np

from mpignep.base.arrays import Entries, add_up, join_entries, offsets_of
from mpignep.base.errors import GameError
from mpignep.files.game_folder.agents import KINDS, AgentReader, agent_path
from mpignep.files.game_folder.writer import Writer
from mpignep.files.tables.names import Names
from mpignep.model.game import Game, agent_label
from mpignep.model.terms import Box
from mpignep.operators.terms.ball import Ball
from mpignep.operators.terms.budget import Budget
from mpignep.problem.reading.groups import Group
from mpignep.problem.reading.terms import Polyhedral

_KIND_NAMES = {term: kind for kind, term in KINDS.items()}


def _in_order(entries: Entries) -> Entries:
    """Each place once, row after row."""
    width = max(entries.shape[1], 1)
    places = entries.rows.astype(np.int64) * width + entries.columns
    places, place = np.unique(places, return_inverse=True)
    values = add_up(place, entries.values, len(places))
    return Entries(places // width, places % width, values, entries.shape).without_zeros()


def _part(ordered: Entries, start: int, stop: int) -> Entries:
    """Some rows of a matrix that is in order."""
    inside = slice(*ordered.rows.searchsorted([start, stop]))
    shape = (stop - start, ordered.shape[1])
    return Entries(
        ordered.rows[inside] - start, ordered.columns[inside], ordered.values[inside], shape
    )


def _left_of(part: Entries, start: int, width: int) -> Entries:
    """An agent's rows of a group's matrix, in its own `width` columns from `start`."""
    return Entries(part.rows, part.columns - start, part.values, (part.shape[0], width))


class GroupWriter:
    """Writes a group's agents so that `layout` reads them back."""

    def __init__(self, game: Game, group: Group, layout: AgentReader) -> None:
        self.game, self.group, self.layout = game, group, layout
        self.offsets = offsets_of(group.sizes).tolist()
        cross = group.cost.cross
        stacked = {
            "A": group.coefficients,
            "b": group.shares,
            "contribution": group.contribution,
            "Q": group.cost.off_diagonal,
            "aggregate": group.cost.aggregate,
            "cross": cross.entries.transposed,
            "G": group.term.rows.G if group.term.rows else None,
        }
        self._row_offsets = offsets_of(group.term.rows.counts).tolist() if group.term.rows else []
        self.matrices = {key: _in_order(each) for key, each in stacked.items() if each is not None}
        self.lefts = offsets_of(cross.widths).tolist()
        self.links: dict[int, list[int]] = {}
        for link, reader in enumerate(cross.readers.tolist()):
            self.links.setdefault(reader, []).append(link)

    def write(self) -> None:
        for place, agent in enumerate(self.group.ids.tolist()):
            writer = Writer(agent_path(self.layout.folder, agent))
            try:
                writer.save(f"The private data of agent {agent}.", self._agent(writer, place))
            except GameError as error:
                raise GameError(f"{agent_label(self.game, agent)}: {error}") from None

    def _agent(self, writer: Writer, place: int) -> dict[str, Any]:
        own, layout = slice(*self.offsets[place : place + 2]), self.layout
        values = {
            "size": own.stop - own.start,
            "A": self._by_variable(writer, "A", own, layout.rows),
            "b": self._shares(writer, place),
            "contribution": self._by_variable(writer, "contribution", own, layout.aggregates),
            "x0": None if self.group.start is None else writer.vector("x0", self.group.start[own]),
            "cost": self._cost(writer, place, own) or None,
            "local": self._local(writer, place, own),
        }
        return {key: value for key, value in values.items() if value is not None}

    def _by_variable(self, writer: Writer, key: str, own: slice, names: Names) -> Any:
        if key not in self.matrices:
            return None
        part = _part(self.matrices[key], own.start, own.stop)
        if not len(part.values):
            return None
        whole = part if key == "aggregate" else part.transposed
        return writer.by_name(part.transposed, names) or writer.matrix(key, whole)

    def _shares(self, writer: Writer, place: int) -> Any:
        if "b" not in self.matrices:
            return None
        part = _part(self.matrices["b"], place, place + 1)
        if not len(part.values):
            return None
        table = writer.by_name(part.transposed, self.layout.rows)
        return table or writer.dense("b", part.toarray()[0])

    def _cost(self, writer: Writer, place: int, own: slice) -> dict[str, Any]:
        cost, size = self.group.cost, own.stop - own.start
        values: dict[str, Any] = {}
        off_diagonal = _left_of(_part(self.matrices["Q"], own.start, own.stop), own.start, size)
        if len(off_diagonal.values):
            steps = np.arange(size)
            diagonal = Entries(steps, steps, cost.diagonal[own], off_diagonal.shape).without_zeros()
            whole = join_entries([(diagonal, 0, 0), (off_diagonal, 0, 0)], off_diagonal.shape)
            values["Q"] = writer.matrix("Q", whole)
        elif cost.diagonal[own].any():
            values["Q"] = writer.vector("Q", cost.diagonal[own])
        if cost.linear[own].any():
            values["c"] = writer.vector("c", cost.linear[own])
        if aggregate := self._by_variable(writer, "aggregate", own, self.layout.aggregates):
            values["aggregate"] = aggregate
        if place in self.links:
            values["cross"] = self._cross(writer, self.links[place], own)
        return values

    def _cross(self, writer: Writer, links: list[int], own: slice) -> dict[str, Any]:
        # A stack may list a neighbour twice; its blocks add up.
        blocks: dict[int, list[tuple[Entries, int, int]]] = {}
        for link in links:
            part = _part(self.matrices["cross"], *self.lefts[link : link + 2])
            block = _left_of(part, own.start, own.stop - own.start).transposed
            blocks.setdefault(int(self.group.cost.cross.neighbours[link]), []).append((block, 0, 0))
        return {
            self.layout.agents.text_of(other): writer.matrix(
                f"cross.{other}", _in_order(join_entries(parts, parts[0][0].shape))
            )
            for other, parts in blocks.items()
        }

    def _local(self, writer: Writer, place: int, own: slice) -> dict[str, Any] | None:
        """A sum is a table for each of its parts."""
        term, parts = self.group.term, {}
        stated: Any = term.kind.term
        values: dict[str, Any] = {key: float(each[place]) for key, each in term.each_agent.items()}
        if stated is Budget and values["at_least"] == values["at_most"]:
            values = {"total": values["at_least"]}
        vectors = {key: vector[own] for key, vector in term.each_variable.items()}
        bounds = {"lower": term.lower[own], "upper": term.upper[own]}
        if stated is Ball:
            reach = {"lower": -values["radius"], "upper": values["radius"]}
            bounds = {k: v for k, v in bounds.items() if (v != vectors["center"] + reach[k]).any()}
            if "kink" in vectors:
                parts["l1"] = {"weight": vectors.pop("weight"), "center": vectors.pop("kink")}
        if stated is not Box:
            parts[_KIND_NAMES[stated]] = values | vectors
        if term.rows is not None:
            parts["polyhedron"] = self._rows(writer, term.rows, place, own)
        parts.setdefault(next((kind for kind in parts if kind != "ball"), "box"), {}).update(bounds)
        tables = {kind: self._table(writer, kind, part) for kind, part in parts.items()}
        tables = {kind: table for kind, table in tables.items() if table or kind != "box"}
        if len(tables) > 1:
            return tables
        return next(({"kind": kind, **table} for kind, table in tables.items()), None)

    def _table(self, writer: Writer, kind: str, part: dict[str, Any]) -> dict[str, Any]:
        defaults = {field.name: field.default for field in fields(KINDS[kind])}
        # The centres of a ball and of an L1 need files of their own.
        names = {"center": "kink"} if kind == "l1" and self.group.term.kind.term is Ball else {}
        written = {
            key: writer.vector(names.get(key, key), value)
            if isinstance(value, np.ndarray)
            else value
            for key, value in part.items()
        }
        return {key: value for key, value in written.items() if value != defaults[key]}

    def _rows(self, writer: Writer, rows: Polyhedral, place: int, own: slice) -> dict[str, Any]:
        first, end = self._row_offsets[place : place + 2]
        G = _left_of(_part(self.matrices["G"], first, end), own.start, own.stop - own.start)
        values = {"G": writer.matrix("G", G), "h": writer.dense("h", rows.h[first:end])}
        equalities = rows.equality[first:end].nonzero()[0].tolist()
        return values | ({"equalities": equalities} if equalities else {})
