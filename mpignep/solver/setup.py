"""From a game and settings to the operators of this rank's block. Every function is collective."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpignep.block.assembly import assemble
from mpignep.block.links import Links
from mpignep.block.operators import Operators
from mpignep.block.public import Public, read_public
from mpignep.block.survey import partition_for
from mpignep.model.errors import GameError
from mpignep.model.game import Game
from mpignep.model.graphs import NAMED, Graph, is_graph_name, make_graph
from mpignep.parallel.world import World
from mpignep.solver.settings import Settings, checked

#: Hosts may keep these in different places, so ranks agree only on whether they are given.
_PLACES = ("out", "checkpoint", "start", "graph")


def check_inputs(
    world: World, game: Game, given: Settings, source: Mapping[str, Any]
) -> tuple[Settings, Public, Graph | None]:
    """`source` says where the game came from; the ranks must agree on its "identity"."""
    with world.together():
        settings, public = checked(given), read_public(game)
        graph = _graph(game, settings)
    plain = settings.plain()
    views = world.everyones(
        {
            **source.get("identity", {}),
            "the number of agents": int(game.agents),
            "the game's limit or equalities": _digest(public.limit, public.equalities),
            "the game's work": _digest(public.work),
            **{name: plain[name] is not None if name in _PLACES else plain[name] for name in plain},
            "the graph": None
            if graph is None
            else _digest(graph.first, graph.second, graph.weights),
            "verbose": None,
        }
    )
    for rank, view in enumerate(views):
        for topic in {**views[0], **view}:
            if (first := views[0].get(topic)) != (other := view.get(topic)):
                values = "" if isinstance(first, bytes) else f" ({first} and {other})"
                raise world.refusal(
                    f"rank 0 and rank {rank} disagree on {topic}{values}. Start every rank with "
                    "the same game and settings, and give any random draw a seed."
                )
    multipliers = "pooled" if graph is None else "consensus"
    return replace(settings, multipliers=multipliers), public, graph


def _digest(*arrays: Any) -> bytes:
    parts = (b"" if array is None else np.ascontiguousarray(array).tobytes() for array in arrays)
    return hashlib.sha256(b"|".join(parts)).digest()


def _graph(game: Game, settings: Settings) -> Graph | None:
    """The graph that the multipliers travel on; None if they are pooled."""
    stated = game.graph if settings.graph is None else settings.graph
    if stated is None:
        if settings.multipliers == "consensus":
            raise GameError(
                "consensus multipliers need a communication graph, and the game has none. Add "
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


def build_operators(
    world: World,
    game: Game,
    settings: Settings,
    public: Public,
    graph: Graph | None,
    compact: bool = False,
) -> Operators:
    partition = partition_for(world, game, graph, settings.partition, world.size)
    links = Links.of(graph, papers_form=settings.has_fixed_steps)
    return Operators(*assemble(world, game, public, partition, compact), links, settings.kernels)


def with_defaults(settings: Settings, operators: Operators) -> Settings:
    """The settings, with the steps and the acceleration that suit this game."""
    gradient = operators.gradient
    # A Lipschitz constant says nothing of the cocoercivity that FB and FBHF need.
    known = gradient.is_affine or (gradient.has_constants and settings.method in ("fbf", "forb"))
    if settings.steps == "local" and not gradient.has_constants:
        raise operators.block.world.refusal(
            "--steps local needs `lipschitz` in every Smooth and Autodiff cost. Give it, or use "
            "--steps adaptive."
        )
    settings = replace(settings, steps=settings.steps or ("local" if known else "adaptive"))
    if settings.has_fixed_steps:
        return replace(settings, acceleration="none")
    may_reduce = settings.multipliers == "pooled" and settings.method != "forb"
    default = "anderson" if may_reduce else "restarts"
    return replace(settings, acceleration=settings.acceleration or default)
