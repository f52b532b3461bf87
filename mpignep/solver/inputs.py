"""A game and settings, checked on each rank and against the other ranks'."""

import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpignep.base.errors import GameError
from mpignep.base.records import record
from mpignep.model.game import Game
from mpignep.model.graphs import NAMED, Graph, is_graph_name, make_graph
from mpignep.parallel.communication.memory import make_room
from mpignep.parallel.communication.world import World
from mpignep.problem.reading.public import Public, read_public
from mpignep.solver.settings import Settings, checked

#: Hosts may keep these in different places, so ranks agree only on whether they are given.
_PLACES = ("out", "checkpoint", "start", "graph")
#: The game's public numbers, which each rank may have worked out on a CPU of another kind.
_NUMBERS = ("limit", "work", "weights")
_CURE = "Start every rank with the same game and settings, and give any random draw a seed."


@record
class Inputs:
    """`graph` is None for pooled multipliers, and `source` says where the game came from."""

    game: Game
    settings: Settings
    public: Public
    graph: Graph | None
    source: Mapping[str, Any]


def check_inputs(world: World, game: Game, given: Settings, source: Mapping[str, Any]) -> Inputs:
    """Collective. The ranks must also agree on the source's "identity"."""
    with world.together():
        settings, public = checked(given), read_public(game)
        make_room(world, game.agents)
        graph = _graph(game, settings)
    plain = settings.plain()
    views = world.allgather(
        {
            **source.get("identity", {}),
            "the number of agents": int(game.agents),
            "the game's equalities": _digest(public.equalities),
            **{
                f"whether the game has {name}": getattr(public, name) is not None
                for name in _NUMBERS
            },
            **{name: plain[name] is not None if name in _PLACES else plain[name] for name in plain},
            "the graph": None if graph is None else _digest(graph.first, graph.second),
        }
    )
    # Only rank 0 prints, but whether it does decides which collective calls are made.
    verbose = [view.pop("verbose") for view in views]
    settings = replace(settings, verbose=verbose[0])
    for rank, view in enumerate(views):
        for topic in {**views[0], **view}:
            if (first := views[0].get(topic)) != (other := view.get(topic)):
                values = "" if isinstance(first, bytes) else f" ({first} and {other})"
                raise world.refusal(f"rank 0 and rank {rank} disagree on {topic}{values}. {_CURE}")
    for name in _NUMBERS:
        if (numbers := getattr(public, name)) is not None:
            changes: dict[str, Any] = {name: world.agreed(numbers, f"the game's {name}", _CURE)}
            public = replace(public, **changes)
    if graph is None:
        return Inputs(
            game, replace(settings, multipliers="pooled", copies=None), public, None, source
        )
    graph = replace(graph, weights=world.agreed(graph.weights, "the graph", _CURE))
    return Inputs(game, replace(settings, multipliers="consensus"), public, graph, source)


def _digest(*arrays: Any) -> bytes:
    parts = (np.ascontiguousarray(array).tobytes() for array in arrays)
    return zlib.crc32(b"|".join(parts)).to_bytes(4)


def _graph(game: Game, settings: Settings) -> Graph | None:
    """The graph that the multipliers travel on; None if they are pooled."""
    stated = game.graph if settings.graph is None else settings.graph
    if stated is None:
        if settings.multipliers == "consensus" or (settings.copies and not settings.multipliers):
            what = "consensus multipliers need" if settings.multipliers else "--copies needs"
            raise GameError(
                f"{what} a communication graph, and the game has none. Add "
                f"--graph with a file or one of: {', '.join(NAMED)}."
            )
        return None
    if settings.multipliers == "pooled" and settings.graph is None:
        return None
    is_file = isinstance(stated, str) and not is_graph_name(stated)
    if isinstance(stated, Path) or (is_file and (not stated.isalpha() or Path(stated).exists())):
        from mpignep.files.edge_list import read_edge_list

        stated = read_edge_list(Path(stated), game.agent_names)
    graph = make_graph(stated, game.agents)
    return None if settings.multipliers == "pooled" else graph
