"""Writes any game that is pure data as a game folder."""

import hashlib
import os
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpignep.base.errors import GameError
from mpignep.files.atomic import check_writable, staged_folder
from mpignep.files.game_folder.agents import KINDS, AgentReader, agent_path
from mpignep.files.game_folder.groups import GroupWriter
from mpignep.files.game_folder.reading import FORMAT, MAX_AGENTS, PUBLIC_FILE
from mpignep.files.game_folder.toml import MAX_LENGTH
from mpignep.files.game_folder.writer import MOST_INLINE, Writer
from mpignep.files.tables.names import Names
from mpignep.model.game import Game, agent_label
from mpignep.model.graphs import make_graph
from mpignep.parallel.communication.world import World
from mpignep.parallel.library import ALONE
from mpignep.problem.assembly import assemble
from mpignep.problem.partition import consecutive
from mpignep.problem.reading.groups import Group
from mpignep.problem.reading.public import Public, read_public

#: Each file's checksum, by which a later export knows that it replaces nobody's work.
MANIFEST = ".exported"


def export_game(world: World, game: Game, target: Path) -> None:
    """Collective. Rank 0 builds and writes every agent, so hosts need no shared disk."""
    with world.together():
        if world.rank == 0:
            try:
                with World(ALONE) as alone:
                    _export(alone, game, target)
            except OSError as error:
                if getattr(error, "__notes__", None):  # From the user's build function.
                    raise
                raise GameError(f"{target} cannot be written: {error.strerror}.") from None


def _export(alone: World, game: Game, target: Path) -> None:
    public = read_public(game)
    _check_limit(game.agents, MAX_AGENTS, "agents")
    _check_replaceable(target)
    check_writable(target, "export to")
    problem = assemble(alone, game, replace(public, weights=None), consecutive(game.agents, 1))
    block, groups = problem.block, problem.groups
    _check_limit(block.rows, MAX_LENGTH, "shared rows")
    _check_limit(block.aggregates, MAX_LENGTH, "aggregates")
    _check_limit(int(block.sizes.max()), MAX_LENGTH, "variables in an agent")
    for group in groups:
        if obstacle := _obstacle(group):
            who = agent_label(game, int(group.ids[0]))
            raise GameError(f"{who}: {obstacle}. Keep this game as a Python file.")
    with staged_folder(target) as stage:
        if target.exists():
            shutil.copymode(target, stage)  # A folder that was made private stays so.
        layout = AgentReader(
            stage,
            Names("agent", game.agents, game.agent_names),
            Names("shared row", block.rows, game.row_names),
            Names("aggregate", block.aggregates),
        )
        _write_public(game, public, layout)
        agent_path(stage, 0).parent.mkdir()
        for group in groups:
            GroupWriter(game, group, layout).write()
        listed = (f"{_checksum(stage / name)}  {name}\n" for name in _files(stage))
        (stage / MANIFEST).write_text("".join(listed))
        # Again, since a large export takes minutes.
        _check_replaceable(target)


def _obstacle(group: Group) -> str:
    """Why a game folder cannot hold these agents; empty if it can."""
    if group.cost.callback is not None or group.term.function is not None:
        part = "local term" if group.cost.callback is None else "cost"
        return f"its {part} is a Python function, and a game folder holds only numbers"
    if group.uses is not None:
        return "its mg.Convex is a Python function, and a game folder holds only numbers"
    if (group.cost.cross.neighbours == group.ids[group.cost.cross.readers]).any():
        return "its own block of M is not symmetric, so no cost has that gradient"
    if (term := group.term.kind.term) not in KINDS.values():
        return f"its local term is a {term.__name__}, which a game folder cannot hold"
    return ""


def _check_limit(count: int, most: int, noun: str) -> None:
    if count > most:
        raise GameError(
            f"a game folder holds at most {most:,} {noun}, not {count:,}. Keep this game as a "
            "Python file."
        )


def _files(folder: Path, prefix: str = "") -> Iterator[str]:
    """Everything in a folder, by relative path, but for the folder of agents itself."""
    for name in sorted(os.listdir(folder)):
        if not prefix and name == "agents" and (folder / name).is_dir():
            yield from [name] if (folder / name).is_symlink() else _files(folder / name, "agents/")
        else:
            yield prefix + name


def _checksum(path: Path) -> str | None:
    if path.is_symlink() or not path.is_file():
        return None
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _check_replaceable(target: Path) -> None:
    """Only an empty folder, or an earlier export that nobody has changed, is replaced."""
    if not os.path.lexists(target):
        return
    if not target.is_dir():
        raise GameError(f"{target} exists and is not a folder. Name a new folder.")
    if Path.cwd().is_relative_to(target.resolve()):
        # The shell would be left in a folder that no longer exists.
        raise GameError(f"export would replace the folder that you are in, {target}. Name another.")
    written = set()
    if _checksum(manifest := target / MANIFEST):
        written = set(manifest.read_text(errors="replace").splitlines())
    for name in _files(target):
        if f"{_checksum(target / name)}  {name}" not in written and not (
            name == MANIFEST and written
        ):
            raise GameError(
                f"{target / name} was changed, or was not written by export, and would be lost. "
                f"Name a new folder, or remove {target} yourself."
            )


def _write_public(game: Game, public: Public, layout: AgentReader) -> None:
    writer = Writer(layout.folder / PUBLIC_FILE)
    values: dict[str, Any] = {"format": FORMAT, "name": str(game.name), "agents": int(game.agents)}
    values |= {"rows": layout.rows.count, "aggregates": layout.aggregates.count}
    if public.limit is not None and public.limit.any():
        values["limit"] = writer.dense("limit", public.limit)
    if len(public.equalities):
        values["equalities"] = public.equalities.tolist()
    for key, names in (("agent_names", game.agent_names), ("row_names", game.row_names)):
        if names is not None:
            values[key] = list(map(str, names))
    if public.work is not None:
        values["work"] = writer.dense("work", public.work)
    if public.weights is not None:
        values["weights"] = writer.dense("weights", public.weights)
    if game.graph is not None:
        values["graph"] = _graph(game, writer)
    writer.save("The public part of the game. Agents and rows count from 0.", values)


def _graph(game: Game, writer: Writer) -> Any:
    if isinstance(game.graph, str):
        make_graph(game.graph, 1)
        return game.graph
    graph = make_graph(game.graph, game.agents)
    if len(graph.weights) > MOST_INLINE:
        return writer.dense("graph", np.column_stack([graph.first, graph.second, graph.weights]))
    edges = zip(graph.first.tolist(), graph.second.tolist(), graph.weights.tolist(), strict=True)
    return [[i, j] if weight == 1 else [i, j, weight] for i, j, weight in edges]
