"""A method together with its step rule."""

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.methods.method import method_class
from mpignep.operators.operators import Operators
from mpignep.operators.system import System
from mpignep.tuning.equilibration import Scaling
from mpignep.tuning.steps.choice import Choice, make_rule

#: Callbacks are measured again whenever the run has grown this many times longer; or, where the
#: step rule asks for it, the second number of times. A measurement costs some ten iterations.
RESCALE_GROWTH, LEAST_GROWTH = 1.5, 1.01


class Iteration:
    """`advance` takes one step, and `review` tunes the next ones. Every method is collective."""

    def __init__(
        self,
        system: System,
        scaling: Scaling,
        method: str,
        steps: Choice,
        may_lengthen: bool = False,
    ) -> None:
        self._operators, self._faults = Operators(system), system.block.faults
        self.space, self._first_scaling = self._operators.space, scaling
        self.method = method_class(method)(self._operators)
        may_lengthen = may_lengthen and self.method.takes_long_steps
        self.rule = make_rule(steps, system, self.method, scaling, may_lengthen)
        self._operators.keeps_values = self.rule.tests_steps
        self.count, self.weight = 0, 1.0
        self._multipliers = system.multipliers
        #: Where users' functions were last measured for the steps, and when next; 0 for never.
        #: That is an x, and for nonlinear rows the multipliers after it.
        self.scaled_at, self.rescale_at = np.zeros(0), 0

    @property
    def parts(self) -> dict[str, object]:
        """What has state for a checkpoint, by its name in the schema."""
        return {"iteration": self, "method": self.method, **self.rule.parts}

    def begin_at(self, u: Vector) -> None:
        """Start from a point that no step has led to."""
        self._set_steps()
        self.method.begin_at(u)
        self.rule.start_afresh()

    def restore(self) -> None:
        """Follow the parts, once a checkpoint has filled them."""
        if self.rescale_at:
            self.rule.follow(self._scaling_at(self.scaled_at))
        self.rule.restore()
        self._set_steps()
        self.method.restore()

    def advance(self) -> bool:
        """False if the step rule found no step that is safe."""
        self._faults.iteration = self.count + 1
        if not self._step():
            return False
        self.count += 1
        if self.rule.reconsider(self.count):
            self._settle()
            self._steps_changed()
        elif self.rule.is_stale and self._may_rescale() and self._settle():
            self._rescale(self.method.reported[self.space.x].copy())
        return True

    def review(self, residual: float, scaling: Scaling, x: Vector) -> None:
        """At a stop test, which found this residual and this scaling at `x`."""
        if scaling.depends_on_point and self.count >= self.rescale_at:
            self._rescale(x.copy(), scaling)

    def _may_rescale(self) -> bool:
        return self.count >= self.rescale_at / RESCALE_GROWTH * LEAST_GROWTH + 1

    def _scaling_at(self, point: Vector) -> Scaling:
        x, multipliers = point[self.space.x], point[self.space.x.stop :]
        return self._first_scaling.at(x, multipliers if self._multipliers.nonlinear else None)

    def _rescale(self, x: Vector, scaling: Scaling | None = None) -> None:
        """`scaling` is that at x, if it is at hand."""
        if self._multipliers.nonlinear is not None:
            prices = self._multipliers.mean(self.method.reported[self.space.multipliers])
            x, scaling = np.append(x, prices), None
        self.rescale_at, self.scaled_at = int(RESCALE_GROWTH * self.count) + 1, x
        if self.rule.follow(scaling or self._scaling_at(x)):
            self.rule.reset(self.weight)
            self._steps_changed()

    def _step(self) -> bool:
        return self.rule.take_step()

    def _settle(self) -> bool:
        """Make sure of the state before the steps change. False if it had to be replaced."""
        return True

    def _set_steps(self) -> None:
        self._operators.set_steps(steps := self.rule.at(self.weight))
        self.rule.begin(steps)

    def _steps_changed(self) -> None:
        self._set_steps()
        self._forget_past()

    def _forget_past(self) -> None:
        if not self.method.memoryless:
            self.method.begin_at(self.method.u)
