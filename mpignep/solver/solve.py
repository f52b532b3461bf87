"""The library's entry point."""

import os
from collections.abc import Sequence
from time import perf_counter
from typing import Any

from mpignep.base.deadline import Overdue
from mpignep.model.game import Game
from mpignep.parallel.communication.world import World
from mpignep.solver.choices import CHECKPOINT_EVERY, MAX_ITER, TOLERANCE
from mpignep.solver.driver.guard import listening
from mpignep.solver.result import Result, result_without_a_point
from mpignep.solver.settings import Settings
from mpignep.solver.starts.first_state import Start
from mpignep.solver.workspace import Workspace

Folder = str | os.PathLike[str]


def solve(
    game: Game,
    method: str = "auto",
    tol: float = TOLERANCE,
    *,
    comm: Any = None,
    steps: str | Sequence[float] | None = None,
    multipliers: str | None = None,
    graph: Any = None,
    copies: str | None = None,
    acceleration: str | None = None,
    max_iter: int = MAX_ITER,
    time_limit: float | None = None,
    start: Start | None = None,
    out: Folder | None = None,
    per_rank: bool = False,
    checkpoint: Folder | None = None,
    checkpoint_every: float = CHECKPOINT_EVERY,
    resume: bool = False,
    stall_timeout: float | None = None,
    partition: str = "even",
    kernels: str = "auto",
    timings: bool = False,
    verbose: bool = False,
) -> Result:
    """Find a variational equilibrium of `game`. Collective over `comm`, by default all ranks.

    The keywords are the command's options; docs/reference.md explains each. Check
    `result.status`: only "converged" means that the KKT conditions hold to `tol`. Bad input raises
    `GameError` on every rank. Any other exception on one of several ranks ends them all.
    """
    keywords = {name: value for name, value in locals().items() if name not in ("game", "comm")}
    with listening(checkpoint), World(comm) as world:
        began, source = perf_counter(), {"identity": {"the call": "solve"}}
        try:
            workspace = Workspace(world, game, Settings(**keywords), source)
        except Overdue:
            return result_without_a_point(world, perf_counter() - began)
        return workspace.solve().result
