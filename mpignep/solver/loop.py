"""The one loop that drives every method: iterate, test, and listen for reasons to stop."""

import signal
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from mpignep.methods.iteration import Iteration
from mpignep.parallel.signals import stop_request
from mpignep.solver.diagnosis import Diagnosis, Ending
from mpignep.solver.kkt import PARTS, Judge, Verdict
from mpignep.solver.meter import Meter
from mpignep.solver.settings import Settings

HISTORY = ("iteration", "seconds", "residual", *PARTS)
#: Iterations between stop tests.
SHORTEST_GAP, FIRST_GAP, LONGEST_GAP = 4, 10, 50
#: Where stop tests are further apart than this many seconds, the ranks also meet between them,
#: to agree on signals and limits.
POLL_SECONDS = 0.5


class Loop:
    """Collective. A stop for any reason leaves the state as an uninterrupted run would have it."""

    saved = ("next_test", "history", "seconds", "best_x", "best_multipliers", "best_residual")

    def __init__(
        self, iteration: Iteration, judge: Judge, settings: Settings, began: float
    ) -> None:
        self.iteration, self._judge, self._settings, self._began = iteration, judge, settings, began
        self._world = iteration.operators.block.world
        self.diagnosis = Diagnosis(iteration, judge, settings)
        #: One row of HISTORY for each stop test so far, and the time that the run has taken.
        self.history: Any = []
        self.next_test, self.seconds = 0, 0.0
        self.best_x, self.best_multipliers, self.best_residual = np.zeros(0), np.zeros(0), np.inf
        #: Called to save a checkpoint, after each stop test, and after each iteration.
        self.save: Callable[[], object] | None = None
        self.show: Callable[[list[list[float]]], None] | None = None
        self.observe: Callable[[Iteration], None] | None = None

    @property
    def parts(self) -> dict[str, Any]:
        return self.iteration.parts | {"loop": self, "diagnosis": self.diagnosis}

    def restore(self) -> None:
        self.history = np.reshape(self.history, (-1, len(HISTORY))).tolist()
        if self.history:
            self.iteration.operators.kernels.reconsider(int(self.history[-1][0]))
        self.iteration.restore()
        self.diagnosis.restore()

    def run(self) -> tuple[Ending, Verdict]:
        iteration, settings = self.iteration, self._settings
        self.meter = Meter(iteration.operators.block)
        self._clock = self._saved_at = perf_counter()
        pace = 0.0
        while True:
            ending, pace = self._poll(pace)
            if ending is not None or iteration.count >= settings.max_iter:
                return self._stop(ending)
            if iteration.count >= self.next_test:
                began = perf_counter()
                now = self._judge.check_state(iteration.method.reported)
                if (ending := self._conclude(now) or self._go_on(now)) is not None:
                    return ending, now if ending.status in (
                        "converged",
                        "infeasible",
                    ) else self._best(now)
                pace = pace or self._world.max([perf_counter() - began])[0]
            between_polls = max(int(POLL_SECONDS / pace), 1) if pace else 1
            first, began = iteration.count, perf_counter()
            if not self._iterate(min(self.next_test, settings.max_iter, first + between_polls)):
                ending = self.diagnosis.blown_up()
                return ending, self._best(self._judge.check_state(iteration.method.reported))
            pace = (perf_counter() - began) / (iteration.count - first)

    def _iterate(self, until: int) -> bool:
        iteration, world, observe = self.iteration, self._world, self.observe
        with self.meter.iterating():
            while iteration.count < until:
                if not iteration.advance():
                    return False
                world.beats += 1
                if observe is not None:
                    observe(iteration)
        return True

    def _tick(self) -> float:
        earlier, self._clock = self._clock, perf_counter()
        self.seconds += self._clock - earlier
        return self._clock

    def _poll(self, pace: float) -> tuple[Ending | None, float]:
        """Agree on signals and clocks. Also returns the slowest rank's seconds an iteration."""
        settings, now = self._settings, self._tick()
        number, elapsed, unsaved, pace = self._world.max(
            [stop_request.number, now - self._began, now - self._saved_at, pace]
        )
        again = "Run it again with --resume." if self.save else "With --checkpoint it could resume."
        if number:
            name = signal.Signals(int(number)).name
            cause = "its output was closed" if name == "SIGPIPE" else f"it received {name}"
            return Ending("interrupted", f"the run stopped because {cause}. {again}"), pace
        if settings.time_limit is not None and elapsed >= settings.time_limit:
            cure = again if self.save else "Raise --time-limit, or add --checkpoint to resume."
            return Ending("time_limit", f"the {settings.time_limit:g} s are up. {cure}"), pace
        if self.save is not None and unsaved >= settings.checkpoint_every and self.iteration.count:
            self.save()
            self._saved_at = perf_counter()
        return None, pace

    def _stop(self, ending: Ending | None) -> tuple[Ending, Verdict]:
        now = self._judge.check_state(self.iteration.method.reported)
        if (concluded := self._conclude(now)) is not None:
            return concluded, now if concluded.status == "converged" else self._best(now)
        if ending is not None:
            return ending, self._best(now)
        tol, diagnosis = self._settings.tol, self.diagnosis
        if tol == 0:
            return Ending(
                "iteration_limit", "a tolerance of 0 runs exactly --max-iter iterations."
            ), now
        if diagnosis.witnessed and self._has_stalled():
            return diagnosis.not_monotone(), now
        now = now if self._settings.has_fixed_steps else self._best(now)
        cure = diagnosis.method_hint() or "Raise --max-iter, or loosen --tol."
        if self._settings.steps == "local" and not self.iteration.operators.gradient.is_affine:
            cure += " If a `lipschitz` is far too large, --steps adaptive is much quicker."
        if self.best_residual < 1e-12:
            cure = "The residual is down to round-off, so loosen --tol."
        return Ending("iteration_limit", f"the residual is still above {tol:g}. {cure}"), now

    def _conclude(self, now: Verdict) -> Ending | None:
        tol = self._settings.tol
        if now.residual <= tol and tol > 0:
            return Ending("converged", f"the KKT conditions hold to {tol:g}.")
        return None if np.isfinite(now.residual) else self.diagnosis.blown_up()

    def _best(self, now: Verdict) -> Verdict:
        if now.residual <= self.best_residual:
            return now
        return self._judge.check(self.best_x, self.best_multipliers)

    def row(self, now: Verdict) -> list[float]:
        self._tick()
        return [self.iteration.count, self.seconds, now.residual, *now.parts]

    def _has_stalled(self) -> bool:
        half = self.iteration.count / 2
        earlier = min((row[2] for row in self.history if 0 < row[0] <= half), default=np.inf)
        return all(row[2] > 0.9 * earlier for row in self.history if row[0] > half)

    def _go_on(self, now: Verdict) -> Ending | None:
        """Learn from a stop test that did not end the run, and plan the next."""
        iteration = self.iteration
        if self._settings.tol > 0 and (ending := self.diagnosis.examine(now, self._has_stalled)):
            return ending
        self.history.append(self.row(now))
        if now.residual < self.best_residual:
            self.best_x, self.best_multipliers = now.x, now.multipliers
            self.best_residual = now.residual
        self.next_test = iteration.count + self._gap()
        if self.show is not None:
            self.show(self.history)
        iteration.review(now.residual, self._judge.scaling, now.x)
        iteration.operators.kernels.reconsider(iteration.count)
        return None

    def _gap(self) -> int:
        """Tests cost as much as iterations do, so they come when the last rate promises an end."""
        count, tol = self.iteration.count, self._settings.tol
        gap = float(np.clip(count // 2, FIRST_GAP, LONGEST_GAP))
        if len(self.history) > 2 and tol > 0:
            (then, _, earlier, *_), (_, _, residual, *_) = self.history[-2:]
            if residual < earlier:
                gap = min(gap, (count - then) * np.log(tol / residual) / np.log(residual / earlier))
        return max(2 * int(gap / 2 + 0.75), SHORTEST_GAP)
