"""Solves of one game from its inputs to its outputs, on a world that is already open."""

import signal
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.base.records import record
from mpignep.model.game import Game
from mpignep.parallel.communication.world import World
from mpignep.parallel.shutdown.signals import stop_request
from mpignep.parallel.shutdown.watchdog import Watchdog
from mpignep.problem.assembly import Problem
from mpignep.solver.clock import Clock
from mpignep.solver.inputs import check_inputs
from mpignep.solver.loop import RESUMABLE, converged
from mpignep.solver.output import model_warnings
from mpignep.solver.output.handover import hand_over
from mpignep.solver.output.logger import Logger
from mpignep.solver.prepared import Observer, Prepared
from mpignep.solver.progress import Progress
from mpignep.solver.result import Result, result_of
from mpignep.solver.settings import Settings
from mpignep.solver.slopes import Slopes
from mpignep.solver.starts import Point
from mpignep.stopping.termination import Residuals

if TYPE_CHECKING:
    from mpignep.solver.gradients import Gradients

#: Before a gradient, a point may get twice the iterations of the longest run, and at least these.
LEAST_REFINING = 200


@record
class Outcome:
    """Whether a checkpoint holds the run, and whether its run folder is there, if it has one."""

    result: Result
    resumable: bool
    written: bool


def listening(checkpoint: object) -> AbstractContextManager[None]:
    """Without a checkpoint, TERM and USR1 keep the meaning that the user's program gave them."""
    return stop_request.listening(None if checkpoint is not None else [signal.SIGINT], tell=True)


def run_job(
    world: World,
    game: Game,
    settings: Settings,
    source: Mapping[str, Any] | None = None,
    observe: Observer | None = None,
    clock: Clock | None = None,
) -> Outcome:
    """Collective. `observe` reads x as it was stated."""
    clock = clock or Clock()
    with listening(settings.checkpoint):
        job = Job(world, game, settings, source or {}, as_stated=observe is not None)
        return job.run(None, observe, clock)


class Job:
    """Collective. `source` says where the game came from, and `uses` are those of `Prepared`."""

    def __init__(
        self, world: World, game: Game, settings: Settings, source: Mapping[str, Any], **uses: bool
    ) -> None:
        began, self._world = perf_counter(), world
        inputs = check_inputs(world, game, settings, source)
        self._log, world.timed = Logger(world.rank, inputs.settings), inputs.settings.timings
        with Watchdog(world, inputs.settings.stall_timeout), np.errstate(all="ignore"):
            if inputs.settings.out or inputs.settings.checkpoint:
                from mpignep.solver.output.record import check_folders

                check_folders(world, inputs.settings)
            self.prepared = prepared = Prepared(world, inputs, **uses)
            #: Where the next run begins; None for the cold start.
            self._start = None if settings.start is None else self._read(settings.start)
        self._inputs = replace(inputs, settings=prepared.settings)
        #: The warnings about the game itself, and whether the last run has converged.
        self._warnings: tuple[str, ...] = ()
        self._has_converged = False
        #: The equilibrium of the present numbers, if it is known, and the most iterations of a run.
        self._equilibrium: Residuals | None = None
        self._gradients: Gradients | None = None
        self._longest_run = 0
        #: The time spent on the next run so far.
        self.setup_seconds = perf_counter() - began

    def update(self, problem: Problem, of_rows: bool, of_terms: bool) -> None:
        self.prepared.update(problem, of_rows, of_terms)
        self._equilibrium = self._gradients = None

    def gradient(self, of_x: Vector, of_multipliers: Vector) -> Slopes:
        from mpignep.solver.gradients import Gradients

        if self._equilibrium is None:
            raise self._world.refusal(
                "a gradient needs the equilibrium of the present numbers. Call solve() first, and "
                "check that it has converged."
            )
        with Watchdog(self._world, self.prepared.settings.stall_timeout), np.errstate(all="ignore"):
            if self._gradients is None:
                iterations = max(2 * self._longest_run, LEAST_REFINING)
                self._gradients = Gradients(self.prepared, self._equilibrium, iterations)
            slopes = self._gradients.slopes(of_x, of_multipliers)
        self._log.warn(*slopes.warnings)
        return slopes

    def _keep(self, status: str, verdict: Residuals) -> None:
        """For later calls. The result gets the verdict's own x, which its user may change."""
        self._has_converged, self._equilibrium, self._gradients = status == "converged", None, None
        if self.prepared.problem is not None and status in RESUMABLE:
            self._start = Point(verdict.x.copy(), verdict.multipliers)
            self._equilibrium = replace(verdict, x=self._start.x) if self._has_converged else None

    def run(
        self, start: Any = None, observe: Observer | None = None, clock: Clock | None = None
    ) -> Outcome:
        """From what a user gave as `start`, or else from the last point."""
        began, settings = perf_counter() - self.setup_seconds, self.prepared.settings
        with np.errstate(all="ignore"):
            point = self._start if start is None else self._read(start)
            self.setup_seconds, ready = 0.0, perf_counter()
            guess = self.prepared.predicted(point) if point and self._has_converged else None
            if guess is not None and guess.residual <= settings.tol:
                self._keep("converged", guess)
                point = self._start
                if not _has_output(settings):
                    return self._without_iterating(guess, (ready - began, perf_counter() - ready))
            watchdog = Watchdog(self._world, settings.stall_timeout)
            with listening(settings.checkpoint), watchdog:
                return self._iterate(point, observe, clock or Clock(began), began, watchdog)

    def _without_iterating(self, verdict: Residuals, seconds: tuple[float, float]) -> Outcome:
        system, ending = self.prepared.system, converged(self.prepared.settings.tol)
        history = Progress().columns(0, verdict)
        result = result_of(system, ending, verdict, seconds, history, self._warnings)
        return Outcome(result, resumable=False, written=True)

    def _read(self, start: Any) -> Point:
        from mpignep.solver.warm_start import read_start

        return read_start(self.prepared.system, start)

    def _iterate(
        self,
        start: Point | None,
        observe: Observer | None,
        clock: Clock,
        began: float,
        watchdog: Watchdog,
    ) -> Outcome:
        prepared, system, log = self.prepared, self.prepared.system, self._log
        log.start_over(self._warnings)
        loop = prepared.loop(prepared.settings, log, clock.began, start, observe)
        clock.set_up_is_over()
        log.header(system, prepared.settings)
        oddly_stated = tuple(model_warnings.of_game(system))
        log.warn(*oddly_stated)

        first, setup = loop.iteration.count, perf_counter() - began
        with watchdog.solving():
            ending, verdict = loop.run()
        seconds, count = (setup, perf_counter() - began - setup), loop.iteration.count
        account = loop.meter.account(count - first)

        self._keep(ending.status, verdict)
        self._longest_run = max(self._longest_run, count)
        if ending.status in RESUMABLE:
            loop.save()
        evidence = loop.diagnosis, prepared.shows_a_negative_direction
        odd_in_running = tuple(model_warnings.of_run(system, *evidence, ending, verdict))
        log.warn(*odd_in_running)
        self._warnings = tuple(dict.fromkeys(self._warnings + oddly_stated + odd_in_running))
        history = loop.progress.columns(count, verdict)
        legs, is_saved = loop.relay.legs(), loop.is_saved
        del loop, evidence  # The result and its files take the room of the method's vectors.
        result = result_of(system, ending, verdict, seconds, history, ())
        written = hand_over(system.block, self._inputs, result, legs, account, log)
        return Outcome(replace(result, warnings=log.warnings), is_saved, written)


def _has_output(settings: Settings) -> bool:
    return bool(settings.verbose or settings.timings or settings.out or settings.checkpoint)
