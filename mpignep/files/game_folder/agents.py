"""An agent's private file in a game folder."""

import os
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

from mpignep.base.arrays import Entries, MatrixLike
from mpignep.base.errors import QUOTED_TEXT, GameError, did_you_mean
from mpignep.base.records import record
from mpignep.files.game_folder.arrays import Shape
from mpignep.files.game_folder.toml import MAX_LENGTH, Section, as_dense, as_matrix, read_toml
from mpignep.files.tables.names import Names
from mpignep.model.agents import Agent
from mpignep.model.costs import Quadratic
from mpignep.model.terms import Box, LocalTerm, TermSum
from mpignep.operators.terms.ball import Ball
from mpignep.operators.terms.budget import Budget
from mpignep.operators.terms.l1 import L1
from mpignep.operators.terms.polyhedron import Polyhedron

#: A kind's keys are the fields of its class.
KINDS: dict[str, Any] = {
    "box": Box,
    "l1": L1,
    "ball": Ball,
    "budget": Budget,
    "polyhedron": Polyhedron,
}
_TERM_KEYS = {kind: [field.name for field in fields(term)] for kind, term in KINDS.items()}
_SINGLE_NUMBERS = ("radius", "total", "at_least", "at_most")
_TOP_KEYS = ("size", "A", "b", "x0", "contribution", "cost", "local")
_COST_KEYS = ("Q", "c", "cross", "aggregate")
HOMES = {
    **dict.fromkeys(
        ("format", "agents", "rows", "limit", "graph", "work", "weights"), "in game.toml"
    ),
    **dict.fromkeys(_TOP_KEYS, "at the top of an agent's file, above every line in [brackets]"),
    **dict.fromkeys(_COST_KEYS, "under [cost] in an agent's file"),
    **{
        key: f'under [local] in an agent\'s file, with kind = "{kind}"'
        for kind, keys in reversed(_TERM_KEYS.items())
        for key in keys
    },
}


def agent_path(folder: Path, agent: int) -> Path:
    return folder / "agents" / f"{agent}.toml"


def stray_files(folder: Path, count: int) -> list[str]:
    """Those in `agents` that seem meant for an agent that the game lacks. None is opened."""
    try:
        names = os.listdir(folder / "agents")
    except OSError:
        return []

    def is_stray(name: str) -> bool:
        number = name.partition(".")[0]
        if name.lower().endswith(".toml") and not name.startswith("."):
            return not (
                number.isdecimal() and int(number) < count and name == f"{int(number)}.toml"
            )
        return number.isdecimal() and int(number) >= count and ".toml" in name.lower()

    return sorted(filter(is_stray, names))


@record
class AgentReader:
    """A folder's build function. It touches one agent's file, and those that it names."""

    folder: Path
    agents: Names
    rows: Names
    aggregates: Names

    def __call__(self, agent: int) -> Agent:
        file = self._open(agent)
        file.allow(_TOP_KEYS, HOMES)
        file.require("size", "size = 2 for an agent with two variables")
        size = file.whole("size", 1, MAX_LENGTH)
        return Agent(
            size,
            cost=self._cost(file.section("cost"), size),
            local=_local_term(file.section("local"), size),
            A=file.by_variable("A", self.rows, size) if _states(file, "A", self.rows) else None,
            b=file.vector("b", self.rows.count or 0, "shared row", self.rows)
            if _states(file, "b", self.rows)
            else None,
            x0=file.vector("x0", size, "variable") if "x0" in file else None,
            contribution=file.by_variable("contribution", self.aggregates, size)
            if _states(file, "contribution", self.aggregates)
            else None,
        )

    def _open(self, agent: int) -> Section:
        path = agent_path(self.folder, agent)
        # Not left to read_text, which would list the other agents' files to suggest one.
        if is_missing(path):
            raise GameError(
                f"{path} does not exist.{hidden_ending(path)} Agents count from 0, and each one's "
                "file must be on the host whose rank owns it."
            )
        return read_toml(path, self.folder)

    def _cost(self, cost: Section, size: int) -> Quadratic:
        cost.allow(_COST_KEYS, HOMES)
        cross = cost.section("cross")
        layout = "a row for each own variable and a column for each of the other agent's"
        return Quadratic(
            Q=_own_matrix(cost, size) if "Q" in cost else None,
            c=cost.vector("c", size, "variable") if "c" in cost else None,
            cross={
                other: cross.matrix(key, (size, None), layout)
                for other, key in cross.keys_by_number(self.agents).items()
            },
            aggregate=cost.by_variable("aggregate", self.aggregates, size, across=False)
            if _states(cost, "aggregate", self.aggregates)
            else None,
        )


def is_missing(path: Path) -> bool:
    try:
        path.stat()
    except OSError as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False


def hidden_ending(path: Path) -> str:
    """A sentence about the .txt that Notepad adds and Windows hides, if that is the trouble."""
    return f" Rename {path.name}.txt to {path.name}." if os.path.exists(f"{path}.txt") else ""


def _states(section: Section, key: str, things: Names) -> bool:
    if key in section and not things.count:
        word = things.noun.split()[-1]
        raise section.error(
            key, f"the game has no {things.noun}s. Give their number in game.toml: {word}s = ..."
        )
    return key in section


def _own_matrix(cost: Section, size: int) -> MatrixLike:
    def check(shape: Shape) -> None:
        if shape not in ((), (size,), (size, 1), (1, size), (size, size)):
            raise GameError(
                f"it has shape {shape}, but size is {size}. Give a {size} × {size} matrix, its "
                "diagonal, or one number for the whole diagonal."
            )

    array = cost.array("Q", check)
    if array.shape != (size, size):
        return as_dense(array).ravel() if array.shape else as_dense(array)
    return as_matrix(array) if isinstance(array, Entries) else array


def _local_term(local: Section, size: int) -> LocalTerm:
    """A sum has a table for each of its parts, such as [local.polyhedron] and [local.l1]."""
    if not any(kind in local for kind in KINDS):
        return _part_of_term(local, local.text("kind", "box").strip().lower(), size)
    local.allow(KINDS, dict.fromkeys(HOMES, "under the table of its part, such as [local.box]"))
    return TermSum(tuple(_part_of_term(local.section(kind), kind, size) for kind in local.values))


def _part_of_term(local: Section, kind: str, size: int) -> LocalTerm:
    if kind not in KINDS:
        raise local.error(
            "kind", f"{kind[:QUOTED_TEXT]!r} is not known.{did_you_mean(kind[:QUOTED_TEXT], KINDS)}"
        )
    local.allow(["kind", *_TERM_KEYS[kind]], HOMES)
    for field in fields(KINDS[kind]):
        if field.default is MISSING:
            local.require(field.name, f"{field.name} = ..., which the kind {kind!r} needs")
    stated: dict[str, Any] = _polyhedron_rows(local, size) if kind == "polyhedron" else {}
    for key in _TERM_KEYS[kind]:
        if key in local and key not in stated:
            single = key in _SINGLE_NUMBERS
            stated[key] = local.number(key) if single else local.vector(key, size, "variable")
    term: LocalTerm = KINDS[kind](**stated)
    return term


def _polyhedron_rows(local: Section, size: int) -> dict[str, Any]:
    G: Any = local.matrix("G", (None, size), "a column for each variable")
    return {
        "G": G,
        "h": local.vector("h", G.shape[0], "row of G"),
        "equalities": local.numbers_of("equalities", Names("row of G", G.shape[0])),
    }
