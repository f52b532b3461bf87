"""The switching policy of `--method auto`. It is an algorithm that passes each call on to another.

Its phases are: an active-set warm start, if there is one; FBF; Newton's method, if FBF is slow;
and FBF again, if Newton's method stalls.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.base.caching import cached_property
from mpignep.base.stateful import State
from mpignep.methods.algorithm import Algorithm, Point, Progress, Wrapper
from mpignep.methods.newton import effort
from mpignep.operators.system import System

if TYPE_CHECKING:
    from mpignep.methods.active_set import ActiveSetWarmStart
    from mpignep.methods.newton.interior_point import InteriorPoint

#: FBF's rate says little before this iteration, by which many games are done.
EARLIEST = 40
#: Nor is a poor rate believed until FBF has had this share of the work that Newton would take.
HEDGE = 1 / 8
NEVER = -1


class Auto(Wrapper):
    """`fbf` and `newton` make those algorithms, when they are needed. `tell` prints a note."""

    STORED: ClassVar = {
        "relay.began": "newton_began",
        "relay.ended": "newton_ended",
        "relay.newton_work": "newton_work",
    }
    name = "auto"

    def __init__(
        self,
        system: System,
        warm_start: "ActiveSetWarmStart | None",
        fbf: Callable[[], Algorithm],
        newton: Callable[[], "InteriorPoint"],
        tell: Callable[[str], None],
    ) -> None:
        self._system, self._warm_start, self._tell = system, warm_start, tell
        self._make_fbf, self._make_newton = fbf, newton
        #: The iterations at which Newton's method began and gave up, and its work where known.
        self.newton_began, self.newton_ended, self.newton_work = NEVER, NEVER, 0.0

    @cached_property
    def _fbf(self) -> Algorithm:
        return self._make_fbf()

    @cached_property
    def _work(self) -> tuple[float, float]:
        return effort.iteration_work(self._system)

    def _switch_to(self, algorithm: Algorithm) -> None:
        algorithm.iteration = self.iteration
        self.inner, self.is_first_order = algorithm, algorithm.is_first_order

    def start_at(self, u: Vector) -> None:
        if self._warm_start is not None:
            self._warm_start.start_at(u)
            if self._warm_start.has_point:
                return self._switch_to(self._warm_start)
        self._switch_to(self._fbf)
        self._fbf.start_at(u)

    def step(self) -> bool:
        has_stepped = self.inner.step()
        self.iteration = self.inner.iteration
        return has_stepped

    def after_check(self, progress: Progress) -> None:
        """Hand over to Newton's method if FBF's remaining iterations are more work."""
        if self.newton_began != NEVER or self.inner is self._warm_start:
            return
        fbf_work, least_newton_work = self._work
        left: float = EARLIEST - self.iteration
        if left <= 0:
            left = min(progress.iterations_left(), self.iteration / HEDGE)
        affordable = left * fbf_work
        if np.isinf(progress.best_residual) or not affordable >= max(
            self.newton_work, least_newton_work
        ):
            return
        newton = self._make_newton()
        newton.start_at(np.concatenate(progress.best))
        needs = newton.effort
        self.newton_work = np.inf if needs.shortage else needs.work
        if needs.shortage:
            self._tell(f"{needs.shortage} So FBF goes on.")
        elif affordable >= needs.work:
            self.newton_began = self.iteration
            self._switch_to(newton)
            self._tell(
                f"FBF is slow here, so Newton's method takes over at iteration {self.iteration:,}."
            )

    def fall_back(self, best: Point) -> bool:
        if self.inner is self._fbf:
            return False
        if self.inner is not self._warm_start:
            self.newton_ended = self.iteration
            self._tell(
                f"Newton's method has stalled, so FBF goes on at iteration {self.iteration:,}."
            )
        self._switch_to(self._fbf)
        self._fbf.start_at(np.concatenate(best))
        return True

    @property
    def state(self) -> dict[str, Any]:
        """While Newton's method runs, FBF's state is kept too, to fall back on."""
        state = super().state | self.inner.state
        if self.newton_began != NEVER and self.newton_ended == NEVER:
            state = state | self._fbf.state | {"iteration.count": state["iteration.count"]}
        return state

    def restore(self, state: State) -> None:
        super().restore(state)
        self._fbf.restore(state)
        self.iteration = self._fbf.iteration
        self._switch_to(self._fbf)
        if self.newton_ended != NEVER:
            return
        if state.get("newton.steps", 0):
            self._switch_to(self._make_newton())
            self.inner.restore(state)
        else:
            self.newton_began = NEVER

    def phases(self) -> list[dict[str, Any]]:
        switches = [at for at in (self.newton_began, self.newton_ended) if at != NEVER]
        starts, ends = [0, *switches], [*switches, self.iteration]
        return [
            {"method": name, "from": start, "iterations": end - start}
            for name, start, end in zip(("fbf", "newton", "fbf"), starts, ends, strict=False)
        ]
