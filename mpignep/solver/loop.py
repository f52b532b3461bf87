"""The one loop that drives every method: iterate, test, and listen for reasons to stop."""

import signal
from collections.abc import Callable
from contextlib import nullcontext
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from mpignep.methods.iteration import Iteration
from mpignep.methods.relay import Relay
from mpignep.operators.system import System
from mpignep.parallel.shutdown.signals import stop_request
from mpignep.solver.output.logger import Logger
from mpignep.solver.output.meter import Meter
from mpignep.solver.progress import FIRST_GAP, Progress
from mpignep.solver.settings import Settings
from mpignep.stopping.diagnosis import Diagnosis, Ending
from mpignep.stopping.termination import Residuals, TerminationCriteria
from mpignep.tuning.equilibration import Scaling

if TYPE_CHECKING:
    from mpignep.solver.checkpoints.saving import Checkpoints

#: Where stop tests are further apart than this many seconds, the ranks also meet between them,
#: to agree on signals and limits.
POLL_SECONDS = 0.5
#: A residual below this is round-off, which more iterations will not remove.
ROUND_OFF = 1e-12
#: A point this many times the size of the data shows which way the decisions drift.
FAR_ENOUGH = 1e6
AT_ROUND_OFF = "The residual is down to round-off, so loosen --tol."
WITH_ANDERSON = "--acceleration anderson is often much quicker, but takes global sums."
WITHOUT_THE_GRAPH = (
    "If the graph need not be kept, --multipliers pooled is quicker, and lets Newton's method take "
    "over."
)
#: The endings that a run can go on from.
RESUMABLE = ("converged", "iteration_limit", "time_limit", "interrupted")


def converged(tol: float) -> Ending:
    return Ending("converged", f"the KKT conditions hold to {tol:g}.")


class Loop:
    """Collective. A stop for any reason leaves the state as an uninterrupted run would have it."""

    def __init__(
        self,
        system: System,
        scaling: Scaling,
        judge: TerminationCriteria,
        relay: Relay,
        settings: Settings,
        began: float,
        log: Logger,
        checkpoints: "Checkpoints | None",
        observe: Callable[[Iteration], None] | None,
    ) -> None:
        self._system, self._world, self._scaling, self._judge = system, system.world, scaling, judge
        self._settings, self._began, self._log = settings, began, log
        self.relay, self._checkpoints, self._observe = relay, checkpoints, observe
        self.iteration = iteration = relay.iteration
        self.progress = Progress()
        self.diagnosis = Diagnosis(system, scaling, iteration, settings.tol)
        own = {"progress": self.progress, "diagnosis": self.diagnosis, "terms": system.terms}
        self._parts = relay.parts | own
        if checkpoints is not None and checkpoints.resume(iteration, self._parts):
            self.diagnosis.restore()
        relay.prepare()

    @property
    def is_saved(self) -> bool:
        """Whether a checkpoint holds the run."""
        return self._checkpoints is not None and self._checkpoints.iteration is not None

    def save(self) -> None:
        if self._checkpoints is not None:
            self._checkpoints.save(self.iteration.count, self._parts)

    def run(self) -> tuple[Ending, Residuals]:
        self.meter = Meter(self._system)
        self._clock = self._saved_at = perf_counter()
        ending, verdict = self._run()
        self._tick()
        return ending, verdict

    def _run(self) -> tuple[Ending, Residuals]:
        iteration, settings, pace = self.iteration, self._settings, 0.0
        while True:
            ending, pace = self._poll(pace)
            if ending is not None or iteration.count >= settings.max_iter:
                return self._stop(ending)
            if iteration.count >= self.progress.next_test:
                began, now = perf_counter(), self._check()
                if (ending := self._conclude(now) or self._go_on(now)) is not None:
                    is_its_own = ending.status in ("converged", "infeasible")
                    return ending, now if is_its_own else self._best(now)
                pace = pace or self._world.max([perf_counter() - began])[0]
            between_polls = max(int(POLL_SECONDS / pace), 1) if pace else 1
            first, began = iteration.count, perf_counter()
            until = min(self.progress.next_test, settings.max_iter, first + between_polls)
            if self._iterate(until):
                pace = (perf_counter() - began) / (iteration.count - first)
            elif (ended := self._after_failure()) is not None:
                return ended

    def _after_failure(self) -> tuple[Ending, Residuals] | None:
        """The method that was running can go no further."""
        if not self.relay.is_newtons:
            return self.diagnosis.blown_up(), self._best(self._check())
        now = self._check()
        if self._has_converged(now):
            return self._stop(None)
        best = self._best(now)
        certified = self.diagnosis.certified
        if (ending := certified(now) or certified(self._nearer(now))) is not None:
            return ending, best
        if self.relay.falls_back(best.x, best.multipliers):
            self.progress.plan_test(self.iteration.count, self._settings.tol, FIRST_GAP)
            return None
        if self.diagnosis.witnessed:
            return self.diagnosis.not_monotone(), best
        cure = "Leave out --method, so that FBF goes on from here."
        cure = AT_ROUND_OFF if best.residual < ROUND_OFF else cure
        return Ending("iteration_limit", f"Newton's method makes no more progress. {cure}"), best

    def _nearer(self, now: Residuals) -> Residuals:
        """On the way to Newton's point, which may have run too far for a proof to have digits."""
        if not now.size > (far := FAR_ENOUGH * now.data_size):
            return now
        first = self.relay.state.first_x
        x = first + far / now.size * (now.x - first)
        with self._system.block.faults.ignored():
            return self._judge.check(self._scaling.at(x), x, now.multipliers)

    def _iterate(self, until: int) -> bool:
        iteration, world, observe = self.iteration, self._world, self._observe
        with self.meter.iterating():
            while iteration.count < until:
                if not self.relay.advance():
                    return False
                world.beats += 1
                if observe is not None:
                    observe(iteration)
        return True

    def _check(self) -> Residuals:
        """The verdict on the method's point, with the copies of each multiplier averaged."""
        (x, copies), held = self.relay.point(), self._system.multipliers
        mean = held.mean(copies).copy()
        with self._system.block.faults.ignored() if self.relay.is_newtons else nullcontext():
            return self._judge.check(self._scaling.at(x), x, mean, held.disagreement(copies, mean))

    def _best(self, now: Residuals) -> Residuals:
        if now.residual <= self.progress.best_residual:
            return now
        x, multipliers = self.progress.best_x, self.progress.best_multipliers
        return self._judge.check(self._scaling.at(x), x, multipliers)

    def _tick(self) -> float:
        earlier, self._clock = self._clock, perf_counter()
        self.progress.seconds += self._clock - earlier
        return self._clock

    def _poll(self, pace: float) -> tuple[Ending | None, float]:
        """Agree on signals and clocks. Also returns the slowest rank's seconds an iteration."""
        settings, now, saves = self._settings, self._tick(), self._checkpoints is not None
        number, elapsed, unsaved, pace = self._world.max(
            [stop_request.number, now - self._began, now - self._saved_at, pace]
        )
        again = "Run it again with --resume." if saves else "With --checkpoint it could resume."
        if number:
            stop_request.note(int(number))
            name = signal.Signals(int(number)).name
            cause = "its output was closed" if name == "SIGPIPE" else f"it received {name}"
            return Ending("interrupted", f"the run stopped because {cause}. {again}"), pace
        if settings.time_limit is not None and elapsed >= settings.time_limit:
            cure = again if saves else "Raise --time-limit, or add --checkpoint to resume."
            cure = f"{cure} {self._quicker_way()}".rstrip()
            return Ending("time_limit", f"the {settings.time_limit:g} s are up. {cure}"), pace
        if saves and unsaved >= settings.checkpoint_every and self.iteration.count:
            self.save()
            self._saved_at = perf_counter()
        return None, pace

    def _stop(self, ending: Ending | None) -> tuple[Ending, Residuals]:
        now = self._check()
        if (concluded := self._conclude(now)) is not None:
            return concluded, now if concluded.status == "converged" else self._best(now)
        if ending is not None:
            return ending, self._best(now)
        tol, diagnosis = self._settings.tol, self.diagnosis
        if tol == 0:
            message = "a tolerance of 0 runs exactly --max-iter iterations."
            return Ending("iteration_limit", message), now
        if diagnosis.witnessed and self._has_stalled():
            return diagnosis.not_monotone(), now
        now = now if self._settings.has_fixed_steps else self._best(now)
        cure = diagnosis.method_hint() or "Raise --max-iter, or loosen --tol."
        cure = " ".join(filter(None, [cure, self.iteration.rule.if_slow, self._quicker_way()]))
        if self.progress.best_residual < ROUND_OFF:
            cure = AT_ROUND_OFF
        return Ending("iteration_limit", f"the residual is still above {tol:g}. {cure}"), now

    def _quicker_way(self) -> str:
        settings = self._settings
        if settings.multipliers != "consensus":
            return ""
        can_extrapolate = settings.acceleration == "restarts" and settings.first_order != "forb"
        return f"{WITH_ANDERSON} " * can_extrapolate + WITHOUT_THE_GRAPH

    def _has_converged(self, now: Residuals) -> bool:
        return 0 < self._settings.tol >= now.residual

    def _conclude(self, now: Residuals) -> Ending | None:
        if self._has_converged(now):
            return converged(self._settings.tol)
        # Newton's point is put on the bounds that seem to hold, where a cost may be undefined.
        if np.isfinite(now.residual) or self.relay.is_newtons:
            return None
        return self.diagnosis.blown_up()

    def _has_stalled(self) -> bool:
        return self.progress.has_stalled(self.iteration.count)

    def _go_on(self, now: Residuals) -> Ending | None:
        """Learn from a stop test that did not end the run, and plan the next."""
        relay, progress, count, tol = (
            self.relay,
            self.progress,
            self.iteration.count,
            self._settings.tol,
        )
        if relay.is_newtons:
            self.diagnosis.take_note(now)
        elif tol > 0 and (ending := self.diagnosis.examine(now, self._has_stalled)):
            return ending
        self._tick()
        if np.isfinite(now.residual):
            progress.add(count, now)
            self._log.printer.progress(progress.rows, tol, self._settings.max_iter)
        if not relay.is_newtons:
            self.iteration.review(now.residual, now.scaling, now.x)
            relay.consider(
                progress.remaining(count, tol), progress.best_x, progress.best_multipliers
            )
        progress.plan_test(count, tol, relay.test_gap())
        return None
