"""A start that a user gives: an earlier result, an edited point, a vector or a run folder."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mpignep.base.arrays import Index, Vector, as_numbers, as_whole_numbers, offsets_of, ranges
from mpignep.base.errors import GameError
from mpignep.files.conversion import in_own_form
from mpignep.files.run_folder import Decisions, read_decisions
from mpignep.methods.algorithm import Point
from mpignep.model.forms import other_form
from mpignep.model.report import Solution
from mpignep.operators.system import System
from mpignep.problem.block import Block
from mpignep.problem.partition import places_in
from mpignep.solver.result import Result
from mpignep.solver.starts.local_multipliers import with_local_multipliers


def read_start(system: System, start: Any, step: Vector) -> Point:
    """`step` is the scaling's. Collective."""
    block, is_result = system.block, isinstance(start, Result)
    is_mine = is_result and np.array_equal(start.x.agents, block.ids)
    is_vector = not isinstance(start, Result | Solution | str | os.PathLike)
    flags = [not is_result, not is_mine, is_vector]
    other_kinds, other_agents, has_vectors = block.world.max(flags)
    if has_vectors:
        agents, sizes = (block.world.gather(a, True) for a in (block.ids, block.stated_sizes))
    # Gathering takes a Result on every rank.
    if other_agents and not other_kinds:
        start = start.gather()
    with block.world.together():
        if isinstance(start, Result):
            found = Decisions(start.x.agents, start.x.sizes, start.x.stacked, start.multipliers)
        elif isinstance(start, Solution):
            sizes = np.diff(as_whole_numbers(start.offsets, "start's offsets"))
            x, multipliers = as_numbers(start.x, "start"), as_numbers(start.multipliers, "start")
            found = Decisions(np.arange(len(sizes)), sizes, x, multipliers)
        elif isinstance(start, str | os.PathLike):
            found = read_decisions(Path(start), None if other_form(block.game) else block.ids)
        else:
            found = _whole_vector(start, sizes[np.argsort(agents)], block.rows)
    found = in_own_form(block, found)
    with block.world.together():
        x = own_share(block, found, "the warm start")
    shared = found.multipliers[system.shared.rows.held]
    return Point(x, with_local_multipliers(system, x, shared, step))


def _whole_vector(start: Any, sizes: Index, rows: int) -> Decisions:
    with suppress(GameError):
        if (x := as_numbers(start, "start").ravel()).size == sizes.sum():
            return Decisions(np.arange(len(sizes)), sizes, x, np.zeros(rows))
    raise GameError(
        "start must be an earlier result, an mg.Solution, a run folder, or a vector of all "
        f"{sizes.sum():,} variables of the game."
    )


def own_share(block: Block, found: Decisions, what: str) -> Vector:
    """The block's x among stored decisions, which must fit the game. Not collective."""
    places, cure = places_in(found.agents, block.ids), "It must come from a game of the same shape."
    if found.agents.max(initial=0) >= block.game.agents:
        raise GameError(f"{what} has more agents than the game's {block.game.agents}. {cure}")
    if (places < 0).any():
        raise GameError(f"{what} has no decision for {block.label(int(places.argmin()))}. {cure}")
    if (wrong := found.sizes[places] != block.stated_sizes).any():
        place = int(wrong.argmax())
        raise GameError(
            f"{what} gives {block.label(place)} {found.sizes[places[place]]} variables, but it has "
            f"{block.stated_sizes[place]}. {cure}"
        )
    if found.x.shape != (found.sizes.sum(),) or found.multipliers.shape != (block.rows,):
        raise GameError(
            f"{what} has {found.x.size} variables and {found.multipliers.size} multipliers, where "
            f"{found.sizes.sum()} and {block.rows} are needed. {cure}"
        )
    x = found.x[ranges(offsets_of(found.sizes)[places], block.stated_sizes)]
    if not (np.isfinite(x).all() and np.isfinite(found.multipliers).all()):
        raise GameError(f"{what} holds NaN or an infinity. Use a run that did not diverge.")
    return x if block.kept is None else x[block.kept]
