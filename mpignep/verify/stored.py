"""Reads what a run folder holds. Only x, its offsets and the multipliers are believed."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mpignep.base.arrays import Index, Vector, join
from mpignep.base.errors import GameError
from mpignep.files import run_folder
from mpignep.files.archives import read_archive
from mpignep.files.conversion import in_own_form
from mpignep.model.forms import other_form
from mpignep.model.game import Game
from mpignep.parallel.communication.world import World
from mpignep.problem.block import Block
from mpignep.problem.partition import Partition
from mpignep.solver.starts.warm_start import own_share


def form_of_run(world: World, game: Game, folder: Path) -> Game | None:
    """The game in its other form, if the run solved that one. Collective."""
    if other_form(game) is None:
        return None
    last = -1
    with world.together(), suppress(GameError):  # Reading the point will say what is wrong.
        last = int(_decisions(folder).agents.max(initial=-1))
    other = other_form(game, int(world.max([last])[0]) + 1)
    with world.together():
        return None if other is None else other.build()


def _decisions(folder: Path, wanted: Index | None = None) -> run_folder.Decisions:
    whole = folder / run_folder.SOLUTION
    if whole.exists() and not _per_rank_files(folder):
        return run_folder.read_solution(whole)
    return run_folder.read_decisions(folder, wanted)


def partition_of_files(world: World, folder: Path, agents: int) -> Partition | None:
    """Gives each per-rank file to a rank that can see it. None if any partition would do."""
    heads: dict[int, tuple[int, Index]] = {}
    with world.together():
        for path in [] if (folder / run_folder.SOLUTION).exists() else _per_rank_files(folder):
            head = read_archive(path, ["run", "agents"])
            heads[int(path.stem.partition("-")[2])] = int(head["run"].sum()), head["agents"].ravel()
    listed = world.allgather({number: run for number, (run, _) in heads.items()})
    # Files of an earlier run on more ranks may be left on a host.
    latest = next((runs[0] for runs in listed if 0 in runs), None)
    seen = [{number for number, run in runs.items() if run == latest} for runs in listed]
    numbers = set().union(*seen)
    if len(numbers) != world.size and all(visible == numbers for visible in seen):
        return None

    def reader(number: int) -> int:
        ranks = [rank for rank, visible in enumerate(seen) if number in visible]
        return number if number in ranks else ranks[number % len(ranks)]

    mine = [heads[number][1] for number in seen[world.rank] if reader(number) == world.rank]
    blocks = world.allgather(join(mine, np.int64).astype(np.int64))
    order = np.argsort(everyone := join(blocks))
    if not np.array_equal(everyone[order], np.arange(agents)):
        return None
    return Partition(owners=np.repeat(np.arange(world.size), [len(ids) for ids in blocks])[order])


def _per_rank_files(folder: Path) -> list[Path]:
    found = folder.glob(run_folder.decisions_name(0).replace("0", "*"))
    return [path for path in found if path.stem.partition("-")[2].isdecimal()]


def stored_point(block: Block, folder: Path) -> tuple[Vector, Vector, Vector]:
    """The block's x, the multipliers, and how far those in this rank's file are from them."""
    x, own, nobody = np.zeros(0), np.zeros(block.rows), np.zeros(0, np.int64)
    found = run_folder.Decisions(nobody, nobody, x, own)
    with block.world.together():
        if len(block.ids):
            found = _decisions(folder, None if other_form(block.game) else block.ids)
    found = in_own_form(block, found)
    with block.world.together():
        if len(block.ids):
            x, own = own_share(block, found, f"the run in {folder}"), found.multipliers
    # Per-rank files each hold the multipliers, and all agents must be judged by the same ones.
    first = block.world.allgather(len(x) > 0).index(True)
    multipliers = block.world.sum(own * (block.world.rank == first))
    return x, multipliers, np.abs(own - multipliers) * (len(x) > 0)


def stored_summary(folder: Path) -> dict[str, Any]:
    """The summary's `game` and `settings`. A hand-made folder may have any summary, or none."""
    if not os.path.exists(folder / run_folder.SUMMARY):
        return {}
    summary = None
    with suppress(OSError, ValueError, RecursionError):
        summary = json.loads((folder / run_folder.SUMMARY).read_bytes())
    if not isinstance(summary, dict) or "format" in summary:
        summary = run_folder.read_summary(folder)
    return {key: summary[key] for key in ("game", "settings") if isinstance(summary.get(key), dict)}
