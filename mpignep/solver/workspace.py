"""A game that is set up on its ranks, and what is kept from one solve of it to the next."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.base.deadline import deadline
from mpignep.base.records import record
from mpignep.methods.algorithm import Point
from mpignep.model.game import Game
from mpignep.operators.system import System
from mpignep.parallel.communication.rank_tree import RankTree
from mpignep.parallel.communication.world import World
from mpignep.parallel.shutdown.watchdog import Watchdog
from mpignep.problem.assembly import Problem, assemble
from mpignep.problem.survey import partition_for
from mpignep.solver import selection
from mpignep.solver.differentiation.slopes import Slopes
from mpignep.solver.driver.clock import Clock
from mpignep.solver.driver.driver import drive
from mpignep.solver.driver.guard import Guard, set_deadline
from mpignep.solver.driver.meter import Meter
from mpignep.solver.driver.observers import Observer, Signals, TimeLimit
from mpignep.solver.driver.run import Run
from mpignep.solver.inputs import Inputs, check_inputs
from mpignep.solver.output.handover import hand_over
from mpignep.solver.output.logger import Logger, ProgressLog
from mpignep.solver.output.model_warnings import ModelWarnings
from mpignep.solver.result import Result, result_of
from mpignep.solver.settings import Settings
from mpignep.solver.starts.first_state import first_state
from mpignep.stopping.diagnosis import Ending
from mpignep.stopping.termination import Residuals, TerminationCriteria
from mpignep.tuning.cold_start import cold_start

if TYPE_CHECKING:
    from mpignep.methods.active_set import ActiveSetWarmStart
    from mpignep.solver.differentiation.gradients import Gradients
    from mpignep.solver.output.checkpoints import Checkpoints

#: Before a gradient, a point may get twice the iterations of the longest run, and at least these.
LEAST_REFINING = 200


@record
class Outcome:
    """Whether a checkpoint holds the run, and whether its run folder is there, if it has one."""

    result: Result
    resumable: bool
    written: bool


class Workspace:
    """Every method is collective. `source` says where the game came from.

    A `lasting` one keeps its `problem`, to be updated. If it is neither that nor `as_stated`,
    variables that are fixed at zero may be left out of the algorithm's x.
    """

    def __init__(
        self,
        world: World,
        game: Game,
        settings: Settings,
        source: Mapping[str, Any] | None = None,
        as_stated: bool = False,
        lasting: bool = False,
    ) -> None:
        began, self._world = perf_counter(), world
        inputs = check_inputs(world, game, settings, source or {})
        self._log, world.timed = Logger(world.rank, inputs.settings), inputs.settings.timings
        with (
            Watchdog(world, inputs.settings.stall_timeout),
            np.errstate(all="ignore"),
            ExitStack() as limits,
        ):
            if not lasting:
                set_deadline(inputs.settings, began)
                limits.callback(deadline.clear)
            self.settings = self._set_up(inputs, as_stated, lasting)
            origin, self._scaling = cold_start(self.system)
            self._criteria = TerminationCriteria(self.system, origin, self._scaling.units)
            world.end_if_overdue()
            #: Where the next run begins; None for the cold start.
            self._start = None if settings.start is None else self._read(settings.start)
        self._inputs = replace(inputs, settings=self.settings)
        self._warnings = ModelWarnings(self.system)
        #: The warm start, and whether it fits the present local terms.
        self._warm_start: ActiveSetWarmStart | None = None
        self._warm_start_fits = False
        #: The equilibrium of the present numbers, if it is known, and the most iterations of a run.
        self._equilibrium: Residuals | None = None
        self._gradients: Gradients | None = None
        self._has_converged, self._longest_run = False, 0
        #: The time spent on the next run so far.
        self.setup_seconds = perf_counter() - began

    def _set_up(self, inputs: Inputs, as_stated: bool, lasting: bool) -> Settings:
        """Build this rank's agents and plan their exchanges. It returns the full settings."""
        world, game, graph, settings = self._world, inputs.game, inputs.graph, inputs.settings
        if settings.out or settings.checkpoint:
            from mpignep.solver.output.record import check_folders

            check_folders(world, settings)
        partition = partition_for(world, game, graph, settings.partition, world.size)
        compact = not (as_stated or lasting or settings.has_plain_steps)
        problem = assemble(world, game, inputs.public, partition, compact, lasting)
        block = problem.block
        world.load += f", {block.all_variables:,} variables and {block.rows:,} shared rows"
        holding = tree = None
        if graph is not None and settings.method == "newton":
            tree = RankTree.spanning(world, graph, partition.owner(np.arange(game.agents)))
        elif graph is not None:
            from mpignep.operators.multipliers.consensus.holding import all_copies, sparse_copies

            settings = replace(settings, copies=selection.default_copies(world, settings))
            holding = (
                sparse_copies(problem, graph)
                if settings.copies == "sparse"
                else all_copies(problem, graph, papers_form=settings.has_plain_steps)
            )
        self.system = System(problem, holding, settings.kernels, settings.has_plain_steps, tree)
        world.end_if_overdue()
        self.problem = problem if lasting else None
        settings = selection.with_defaults(settings, self.system)
        self._checkpoints: Checkpoints | None = None
        if settings.checkpoint is not None:
            from mpignep.solver.output import checkpoints

            self._checkpoints = checkpoints.Checkpoints(self.system, problem, settings, self._log)
        return settings

    def _read(self, start: Any) -> Point:
        from mpignep.solver.starts.warm_start import read_start

        return read_start(self.system, start, self._scaling.step)

    def update(self, problem: Problem, of_rows: bool, of_terms: bool) -> None:
        """Go on with other numbers. Points are then checked as in a game that was stated so."""
        system, origin, scaling = self.system, self._criteria.origin, self._scaling
        system.update(problem, of_rows, of_terms)
        if of_terms:
            self._warm_start_fits = False
            self._warnings.forget_search()
        if of_terms or not scaling.units.try_update(of_rows):
            origin, scaling = cold_start(system)
        self.problem, self._scaling = problem, scaling
        self._criteria = TerminationCriteria(system, origin, scaling.units)
        self._equilibrium = self._gradients = None
        if self._checkpoints is not None:
            self._checkpoints.identify(problem)

    def solve(
        self, start: Any = None, observers: Sequence[Observer] = (), clock: Clock | None = None
    ) -> Outcome:
        """From the checkpoint, from what a user gave as `start`, or else from the last point."""
        began, system, settings = perf_counter() - self.setup_seconds, self.system, self.settings
        clock, log, checkpoints = clock or Clock(began), self._log, self._checkpoints
        with Guard(self._world, settings) as guard, np.errstate(all="ignore"):
            if not (self._has_converged and self._warm_start is not None and checkpoints is None):
                guard.arm()
            point = self._start if start is None else self._read(start)
            self.setup_seconds = 0.0
            log.start_over(self._warnings.so_far)
            run = self._new_run(settings, log, self._has_converged and point is not None)
            if checkpoints is None or not checkpoints.follow(run):
                self._start_run(run, point)
            clock.set_up_is_over()
            set_deadline(settings, clock.began)
            log.header(system, settings)
            log.warn(*self._warnings.of_game())

            if_slow = run.quicker_domain if settings.verbose else ""
            own = [
                guard,
                ProgressLog(log.printer, run.history, settings, if_slow),
                Signals(settings),
            ]
            own += [TimeLimit(settings, clock.began), *([checkpoints] if checkpoints else [])]
            first, setup, meter = run.algorithm.iteration, perf_counter() - began, Meter(system)
            ending, last = drive(run, [*own, *observers], meter)
            seconds, count = (setup, perf_counter() - began - setup), run.algorithm.iteration

            self._keep(ending, last, count)
            log.warn(*self._warnings.of_run(run.diagnosis, ending, last, self._scaling))
            history, phases = run.history.columns(count, last), run.algorithm.phases()
            del run  # The result and its files take the room of the algorithm's vectors.
            result = result_of(system, ending, last, seconds, history)
            written = hand_over(
                system.block, self._inputs, result, phases, meter, count - first, log
            )
        is_saved = checkpoints is not None and checkpoints.iteration is not None
        return Outcome(replace(result, warnings=log.warnings), is_saved, written)

    def _new_run(self, settings: Settings, log: Logger, is_near: bool) -> Run:
        """If its start `is_near` an equilibrium, the active-set warm start is worth a try."""
        system, criteria, scaling = self.system, self._criteria, self._scaling
        if is_near and settings.method == "auto" and not self._warm_start_fits:
            self._warm_start = selection.make_warm_start(criteria, scaling, self._warm_start)
            self._warm_start_fits = True
        warm_start = self._warm_start if is_near else None
        algorithm = selection.make_algorithm(
            system, criteria, scaling, settings, warm_start, log.note
        )
        return Run(system, criteria, algorithm, settings)

    def _start_run(self, run: Run, start: Point | None) -> None:
        origin, scaling = self._criteria.origin, self._scaling
        run.algorithm.start_at(first_state(self.system, origin, scaling, run.settings, start))
        run.history.seconds = 0.0

    def _keep(self, ending: Ending, last: Residuals, iterations: int) -> None:
        """For later calls. The result gets the last point's own x, which its user may change."""
        self._has_converged = ending.status == "converged"
        self._longest_run = max(self._longest_run, iterations)
        self._equilibrium = self._gradients = None
        if self.problem is not None and ending.has_usable_point:
            self._start = Point(last.x.copy(), last.multipliers)
            self._equilibrium = replace(last, x=self._start.x) if self._has_converged else None

    def gradient(self, of_x: Vector, of_multipliers: Vector) -> Slopes:
        from mpignep.solver.differentiation.gradients import Gradients

        if self._equilibrium is None:
            raise self._world.refusal(
                "a gradient needs the equilibrium of the present numbers. Call solve() first, and "
                "check that it has converged."
            )
        with Watchdog(self._world, self.settings.stall_timeout), np.errstate(all="ignore"):
            if self._gradients is None:
                self._gradients = Gradients(self.system, self._equilibrium, self._refined)
            slopes = self._gradients.slopes(of_x, of_multipliers)
        self._log.warn(*slopes.warnings)
        return slopes

    def _refined(self, now: Residuals, tol: float) -> Residuals:
        """A better point, if a short run finds one. It prints and saves nothing."""
        iterations = max(2 * self._longest_run, LEAST_REFINING)
        settings = replace(self.settings, verbose=False, tol=tol, max_iter=iterations)
        run = self._new_run(settings, Logger(self._world.rank, settings), is_near=True)
        self._start_run(run, Point(now.x, now.multipliers))
        better = drive(run, [Signals(settings)], Meter(self.system))[1]
        return better if better.residual < now.residual else now
