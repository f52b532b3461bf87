"""One solve from its inputs to its outputs, on a world that is already open."""

import signal
from collections.abc import Mapping
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np

from mpignep.model.game import Game
from mpignep.parallel.signals import stop_request
from mpignep.parallel.watchdog import Watchdog
from mpignep.parallel.world import World
from mpignep.solver.clock import Clock
from mpignep.solver.inputs import check_inputs
from mpignep.solver.loop import RESUMABLE
from mpignep.solver.output import oddities
from mpignep.solver.output.handover import hand_over
from mpignep.solver.output.record import check_folders
from mpignep.solver.output.voice import Voice
from mpignep.solver.result import Result, result_of
from mpignep.solver.settings import Settings
from mpignep.solver.solver import Observer, Solver


@dataclass(frozen=True, eq=False)
class Outcome:
    """Whether a checkpoint holds the run, and whether its run folder is there, if it has one."""

    result: Result
    resumable: bool
    written: bool


def run_job(
    world: World,
    game: Game,
    settings: Settings,
    source: Mapping[str, Any] | None = None,
    observe: Observer | None = None,
    clock: Clock | None = None,
) -> Outcome:
    """Collective. `source` says where the game came from. `observe` reads x as it was stated."""
    began, clock = perf_counter(), clock or Clock()
    inputs = check_inputs(world, game, settings, source or {})
    voice, world.timed = Voice(world.rank, inputs.settings), inputs.settings.timings
    # Without a checkpoint, TERM and USR1 keep the meaning that the user's program gave them.
    signals = None if inputs.settings.checkpoint is not None else [signal.SIGINT]
    watchdog = Watchdog(world, inputs.settings.stall_timeout)
    with stop_request.listening(signals), watchdog, np.errstate(all="ignore"):
        check_folders(world, inputs.settings)
        solver = Solver(world, inputs, as_stated=observe is not None)
        system, loop = solver.system, solver.loop(voice, clock.began, observe)
        clock.set_up_is_over()
        voice.header(system, solver.settings)
        voice.warn(*oddities.of_game(system))

        first, kernels = loop.iteration.count, system.kernels
        setup = perf_counter() - began - kernels.loading_seconds
        with watchdog.solving():
            ending, verdict = loop.run()
        seconds = {"setup": setup, "kernels": kernels.loading_seconds}
        seconds["solve"] = perf_counter() - began - sum(seconds.values())
        count = loop.iteration.count
        account = loop.meter.account(count - first)

        if ending.status in RESUMABLE:
            loop.save()
        voice.warn(*oddities.of_run(system, loop.diagnosis, ending, verdict))
        result = result_of(system, ending, verdict, seconds, loop.progress.columns(count, verdict))
        inputs = replace(inputs, settings=solver.settings)
        written = hand_over(system.block, inputs, result, loop.relay.legs(), account, voice)
        return Outcome(replace(result, warnings=voice.warnings), loop.is_saved, written)
