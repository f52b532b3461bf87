"""A method together with its steps and its acceleration."""

from typing import Any

import numpy as np

from mpignep.block.operators import Operators
from mpignep.block.scaling import Scaling
from mpignep.methods import METHODS
from mpignep.methods.anderson import Anderson
from mpignep.methods.backtracking import Backtracking
from mpignep.methods.boldness import Boldness
from mpignep.methods.restarts import Restarts
from mpignep.methods.steps import LocalSteps, explicit_steps, paper_steps
from mpignep.model.arrays import Vector

Steps = str | tuple[float, float, float]
#: Anderson acceleration and averaging take turns in phases of at least this many iterations.
SHORTEST_PHASE = 100
#: From this iteration on, "restarts" may also extrapolate, from the points of the stop tests.
SLOW_RUN = 1_000


class Iteration:
    """`advance` takes one step, and `review` tunes the next ones. Every method is collective.

    `acceleration` is "none", "restarts" (with the adaptive weight) or "anderson" (with both).
    """

    saved = (
        "count", "scaled_at", "rescale_at", "extrapolating", "phase_began", "phase_error",
        "other_rate", "phases_kept",
    )  # fmt: skip

    def __init__(
        self,
        operators: Operators,
        scaling: Scaling,
        start: Vector,
        method: str,
        steps: Steps,
        acceleration: str,
    ) -> None:
        self.operators, self.count = operators, 0
        self.method = METHODS[method](operators)
        self.method.u[:] = self.method.reported[:] = start
        self.backtracking = Backtracking(self.method) if steps == "adaptive" else None
        self.restarts = Restarts(self.method) if acceleration != "none" else None
        self.extrapolating = self._each_step = acceleration == "anderson"
        self.anderson = Anderson(self.method, self._each_step) if self.restarts else None
        bold = self._each_step and (method, steps) == ("fbf", "local")
        self.boldness = Boldness(self.method) if bold and operators.gradient.is_affine else None
        self.phase_began, self.phase_error, self.other_rate, self.phases_kept = 0, 1.0, 0.0, 0
        #: Where callbacks were last measured for the steps; empty while that is the cold start.
        self.scaled_at, self.rescale_at = np.zeros(0), 0
        self._scaling, self._local = scaling, None
        if steps == "paper":
            operators.set_steps(paper_steps(operators, method))
        elif isinstance(steps, tuple):
            operators.set_steps(explicit_steps(operators, *steps))
        else:
            self._local = LocalSteps(self.method, scaling, steps == "adaptive")
            self._set_steps()
        self.method.begin_at(start)

    @property
    def parts(self) -> dict[str, Any]:
        """What has state to save, by name."""
        parts = {"iteration": self, "method": self.method, "backtracking": self.backtracking}
        parts |= {"restarts": self.restarts, "anderson": self.anderson, "boldness": self.boldness}
        return {name: part for name, part in parts.items() if part is not None}

    def restore(self) -> None:
        """Follow the saved parts, once they have been read."""
        if self.rescale_at and self._local is not None:
            self._scaling = Scaling(self.operators, self.scaled_at)
            self._local = LocalSteps(self.method, self._scaling, self.backtracking is not None)
        if self._local is not None:
            self._set_steps()
        self.method.restore()

    def begin_at_own_point(self) -> None:
        """Start afresh from `method.u`, as after a checkpoint that was made on other ranks."""
        u = self.method.u
        self.method.begin_at(u)
        self.phase_began = self.count
        if self.restarts is not None:
            self.restarts.anchor[:] = u
        if self.backtracking is not None:
            self.backtracking.safe[:] = u

    def _set_steps(self) -> None:
        assert self._local is not None
        steps = self._local.at(1.0 if self.restarts is None else self.restarts.weight)
        if self.boldness is not None:
            steps *= self.boldness.factor
        self.operators.set_steps(steps)
        if self.anderson is not None:
            self.anderson.measure_by_steps()
        if self.backtracking is not None:
            self.backtracking.rebase(steps)

    def advance(self) -> bool:
        """False if adaptive steps found none that is safe."""
        self.operators.block.faults.iteration = self.count + 1
        anderson = self.anderson if self.extrapolating else None
        if anderson is not None and self._each_step:
            anderson.before_step()
        if self.backtracking is None:
            self.method.step()
            self.method.accept()
        else:
            factor = self.backtracking.factor
            if not self.backtracking.step():
                return False
            if anderson is not None and self.backtracking.factor != factor:
                self._doubt_extrapolation(anderson, self.backtracking, factor)
        if self.restarts is not None and anderson is None:
            self.restarts.add()
        self.count += 1
        if self.boldness is not None and self.boldness.shortens(self.count):
            assert self.anderson is not None
            self.anderson.settle()
            self._steps_changed()
        return True

    def _doubt_extrapolation(self, anderson: Anderson, steps: Backtracking, earlier: float) -> None:
        """When the steps' factor has changed. A point that needs far shorter ones is a bad one."""
        if anderson.on_trial and steps.factor < earlier:
            anderson.take_back()
            steps.scale(max(earlier / 2 / steps.factor, 1))
        anderson.settle()
        anderson.forget()

    def _rescale(self, scaling: Scaling, x: Vector) -> None:
        """Take the callbacks' curvature at `x`."""
        self.rescale_at, self.scaled_at = int(1.5 * self.count) + 1, x.copy()
        if self._local is None:
            return
        self._scaling, self._local = (
            scaling,
            LocalSteps(self.method, scaling, bool(self.backtracking)),
        )
        if self.backtracking is not None:
            self.backtracking.factor = self.backtracking.accepted = 1.0
        self._steps_changed()

    def _steps_changed(self) -> None:
        self._set_steps()
        if not self.method.memoryless:
            self.method.begin_at(self.method.u)
        if self.anderson is not None:
            self.anderson.forget()

    def review(self, residual: float, scaling: Scaling, x: Vector) -> None:
        """At a stop test, which found this residual and this scaling at `x`."""
        # What follows may clear the extrapolation's memory, and would then keep a bad leap.
        if not (kept := self.anderson is None or self.anderson.settle()):
            self.method.begin_at(self.method.u)
        if self.restarts is not None and self.count:
            self._accelerate(self.restarts, residual)
        else:
            self.phase_error = residual
        # Callbacks are measured again ever more rarely.
        if kept and not self.operators.gradient.is_affine and self.count >= self.rescale_at:
            self._rescale(scaling, x)
        if self.anderson is not None and self.extrapolating and not self._each_step:
            self.anderson.before_step()
            if not self.method.memoryless:
                self.method.begin_at(self.method.u)

    def _accelerate(self, restarts: Restarts, residual: float) -> None:
        if restarts.review(self.count):
            self._steps_changed()
            if np.isnan(restarts.anchor_error):
                restarts.anchor_error = restarts.error(restarts.anchor)
        length = self.count - self.phase_began
        if length >= max(SHORTEST_PHASE, self.count // 4):
            self._end_phase(np.log(self.phase_error / max(residual, 1e-300)) / length)
            self.phase_began, self.phase_error = self.count, residual

    def _end_phase(self, rate: float) -> None:
        """Go on with whichever of extrapolation and averaging gained more an iteration."""
        assert self.anderson is not None and self.restarts is not None
        if not self._each_step and self.count < SLOW_RUN:
            return
        self.phases_kept += 1
        quick = rate * (self.count - self.phase_began) > np.log(10)
        if not quick and (rate <= self.other_rate or self.phases_kept >= 2):
            self.extrapolating, self.other_rate, self.phases_kept = not self.extrapolating, rate, 0
            self.anderson.forget()
            self.restarts.total[:], self.restarts.summed = 0, 0
