"""A game as a folder: the public game.toml, and a private file for each agent."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from mpignep.base.arrays import Entries, Vector
from mpignep.base.errors import GameError
from mpignep.files.edge_list import read_edge_list
from mpignep.files.game_folder.agents import (
    HOMES,
    AgentReader,
    hidden_ending,
    is_missing,
    stray_files,
)
from mpignep.files.game_folder.arrays import Shape
from mpignep.files.game_folder.toml import MAX_LENGTH, Section, as_dense, as_matrix, read_toml
from mpignep.files.tables.header import quoted
from mpignep.files.tables.names import Names
from mpignep.model.game import Game, Remark
from mpignep.model.graphs import MAX_EDGES, make_graph
from mpignep.problem.reading.public import read_public

FORMAT = 1
PUBLIC_FILE = "game.toml"
#: Each is a file, and few file systems are happy with more in one folder.
MAX_AGENTS = 1_000_000
_KEYS = (
    "format",
    "name",
    "agents",
    "agent_names",
    "rows",
    "row_names",
    "limit",
    "equalities",
    "aggregates",
    "graph",
    "work",
    "weights",
)
#: TOML's whole numbers have no limit, and a greater one may not fit in a float.
_LARGEST_WEIGHT = 1e308


def read_game_folder(path: Path) -> Game:
    """The game in a folder. Only public files are read here; `build(i)` reads agent i's."""
    file = _open(path)
    file.require("agents", "agents = 3")
    count = file.whole("agents", 1, MAX_AGENTS)
    agents = Names("agent", count, agent_names := _names(file, "agent_names", count))
    length = _count_rows(file)
    rows = Names("shared row", length, row_names := _names(file, "row_names", length))
    aggregates = Names("aggregate", file.whole("aggregates", 0, MAX_LENGTH))
    limit = file.vector("limit", length, "shared row", rows) if "limit" in file else None
    game = Game(
        count,
        AgentReader(file.folder, agents, rows, aggregates),
        graph=_graph(file, agents, count) if "graph" in file else None,
        equalities=file.numbers_of("equalities", rows),
        limit=np.zeros(length) if limit is None else limit,
        agent_names=agent_names,
        row_names=row_names,
        work=file.vector("work", count, "agent") if "work" in file else None,
        weights=file.vector("weights", count, "agent", agents) if "weights" in file else None,
        name=file.text("name", "game"),
        remarks=_about_strays(file.folder, count),
    )
    try:
        read_public(game)
    except GameError as error:
        raise GameError(f"{file.path}: {error}") from None
    return game


def _about_strays(folder: Path, count: int) -> tuple[Remark, ...]:
    if not (strays := stray_files(folder, count)):
        return ()
    text = (
        f"these files in {folder / 'agents'} belong to no agent: {quoted(strays)}. "
        f"The agents' files are 0.toml to {count - 1}.toml. Check `agents` in {PUBLIC_FILE}."
    )
    return (Remark(text, is_warning=True),)


def _open(path: Path) -> Section:
    folder = path.parent if path.name == PUBLIC_FILE and os.path.isfile(path) else path
    if is_missing(public := folder / PUBLIC_FILE):
        raise GameError(
            f"{folder} is not a game folder: it has no {PUBLIC_FILE}.{hidden_ending(public)}"
        )
    file = read_toml(public, folder)
    # First, since a later format may have keys that this one lacks.
    if "format" in file and (stated := file.whole("format", 1, 1000)) > FORMAT:
        raise GameError(
            f"{public} has format {stated}, but this mpignep reads format {FORMAT}. Upgrade it."
        )
    file.allow(_KEYS, HOMES)
    file.require("format", f"format = {FORMAT}")
    return file


def _count_rows(file: Section) -> int:
    """`rows` may be left out where a list shows it."""
    lists = (file.values.get(key) for key in ("row_names", "limit"))
    shown = next((len(values) for values in lists if isinstance(values, list)), None)
    if shown is None and "limit" in file:
        file.require("rows", "rows = 2 for two shared rows")
    rows = file.whole("rows", 0, MAX_LENGTH, shown or 0)
    if not rows and file.values.get("limit", []) != []:
        raise file.error("limit", "the game has no shared rows. Correct rows, or remove limit.")
    return rows


def _names(file: Section, key: str, count: int) -> list[str] | None:
    if (names := file.values.get(key)) is None:
        return None
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise file.error(key, 'it must be a list of names in quotes, as in ["north", "south"].')
    if len(names) != count:
        raise file.error(key, f"it has {len(names)} names, but {key[:-6]}s is {count}.")
    return names


def _graph(file: Section, agents: Names, count: int) -> Any:
    stated = file.values["graph"]
    is_file = isinstance(stated, str) and ("." in stated or "/" in stated)
    if is_file and any(ending in stated.lower() for ending in (".npz", ".mtx")):
        stated = _graph_array(file, count)
    with file.blaming("graph"):
        if isinstance(stated, str) and not is_file:
            make_graph(stated, 1)
            return stated
        if isinstance(stated, str):
            stated = read_edge_list(file.beside(stated), agents.names or None)
        elif stated is file.values["graph"]:
            stated = _listed_edges(stated, agents)
        make_graph(stated, count)
    return stated


def _graph_array(file: Section, count: int) -> Any:
    """A dense array lists edges, and a sparse matrix holds weights, as in `Game`."""

    def check(shape: Shape) -> None:
        edges = len(shape) == 2 and shape[0] <= MAX_EDGES and shape[1] in (2, 3)
        if not edges and shape != (count, count):
            raise GameError(
                f"it has shape {shape}. Give a row (i, j) or (i, j, weight) for each edge, or a "
                f"sparse {count} × {count} matrix of weights."
            )

    array = file.array("graph", check)
    return as_matrix(array, sparse=True) if isinstance(array, Entries) else as_dense(array)


def _listed_edges(stated: Any, agents: Names) -> Vector:
    form = 'Give a name such as "ring", a file\'s name, or edges as in [[0, 1], [1, 2, 0.5]].'
    if not isinstance(stated, list):
        raise GameError(form)
    edges = np.ones((len(stated), 3))
    for place, edge in enumerate(stated):
        if not isinstance(edge, list) or len(edge) not in (2, 3):
            raise GameError(f"item {place} is not an edge. {form}")
        edges[place, :2] = agents.number_of(edge[0]), agents.number_of(edge[1])
        for weight in edge[2:]:
            if type(weight) not in (int, float) or not abs(weight) < _LARGEST_WEIGHT:
                raise GameError(f"the weight of edge {place} must be a finite number.")
            edges[place, 2] = weight
    return edges
