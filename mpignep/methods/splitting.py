"""A splitting method together with its step rule, as an algorithm."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.base.stateful import State, Stateful
from mpignep.methods.algorithm import ITERATE, Advice, Algorithm, Point
from mpignep.methods.method import method_class
from mpignep.operators.operators import Operators
from mpignep.operators.system import System
from mpignep.tuning.equilibration import Scaling
from mpignep.tuning.restarts import is_period_over
from mpignep.tuning.steps.choice import Choice, make_rule, rule_class

#: Callbacks are measured again whenever the run has grown this many times longer; or, where the
#: step rule asks for it, the second number of times. A measurement costs some ten iterations.
RESCALE_GROWTH, LEAST_GROWTH = 1.5, 1.01


class Splitting(Algorithm):
    STORED: ClassVar = Algorithm.STORED | {
        "restarts.weight": "weight",
        "iteration.scaled_at": "scaled_at",
        "iteration.rescale_at": "rescale_at",
    }

    def __init__(
        self,
        system: System,
        scaling: Scaling,
        method: str,
        steps: Choice,
        may_lengthen: bool = False,
    ) -> None:
        self._operators = Operators(system, stores_values=rule_class(steps).tests_steps)
        self.name, self.space, self._first_scaling = method, self._operators.space, scaling
        self.method = method_class(method)(self._operators)
        may_lengthen = may_lengthen and self.method.takes_long_steps
        self.rule = make_rule(steps, system, self.method, scaling, may_lengthen)
        self.weight = 1.0
        self._multipliers, self._faults = system.multipliers, system.block.faults
        #: Where users' functions were last measured for the steps, and when next; 0 for never.
        #: That is an x, and for nonlinear rows the multipliers after it.
        self.scaled_at, self.rescale_at = np.zeros(0), 0

    @property
    def parts(self) -> Sequence[Stateful]:
        return self.method, self.rule

    def start_at(self, u: Vector) -> None:
        self._set_steps()
        self.method.start_at(u)
        self.rule.start_afresh()

    def restore(self, state: State) -> None:
        self.start_at(state[ITERATE])
        super().restore(state)
        if self.rescale_at:
            self.rule.follow(self._scaling_at(self.scaled_at))
        self._set_steps()
        self.method.evaluate()

    def step(self) -> bool:
        if is_period_over(self.iteration):
            self._review()
        self._faults.iteration = self.iteration + 1
        factor = self._before_step()
        self.method.step()
        while not self.rule.accepts():
            if self.rule.has_given_up:
                return False
            self.method.step()
        self.method.accept()
        self._after_step(factor)
        self.iteration += 1
        if self.rule.reconsider(self.iteration):
            self._settle()
            self._steps_changed()
        elif self.rule.is_stale and self._may_rescale() and self._settle():
            self._rescale(self.point().x)
        return True

    def point(self) -> Point:
        reported = self.method.reported
        return Point(reported[self.space.x].copy(), reported[self.space.multipliers])

    def advice(self) -> Advice:
        rule = self.rule
        return Advice(rule.failure, rule.unsuitable(), rule.if_unstable, rule.if_slow)

    def last_move(self) -> Vector:
        return (self.method.reported - self.method.u_next)[self.space.x]

    def _review(self) -> None:
        self._rescale_if_due(self.method.reported[self.space.x])

    def _rescale_if_due(self, x: Vector) -> None:
        if self._first_scaling.depends_on_point and self.iteration >= self.rescale_at:
            self._rescale(x.copy())

    def _may_rescale(self) -> bool:
        return self.iteration >= self.rescale_at / RESCALE_GROWTH * LEAST_GROWTH + 1

    def _scaling_at(self, point: Vector) -> Scaling:
        x, multipliers = point[self.space.x], point[self.space.x.stop :]
        return self._first_scaling.at(x, multipliers if self._multipliers.nonlinear else None)

    def _rescale(self, x: Vector) -> None:
        if self._multipliers.nonlinear is not None:
            x = np.append(x, self._multipliers.mean(self.method.reported[self.space.multipliers]))
        self.rescale_at, self.scaled_at = int(RESCALE_GROWTH * self.iteration) + 1, x
        if self.rule.follow(self._scaling_at(x)):
            self.rule.reset(self.weight)
            self._steps_changed()

    def _before_step(self) -> float:
        return self.rule.factor

    def _after_step(self, factor: float) -> None:
        """`factor` is the step rule's before the step."""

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
            self.method.start_at(self.method.u)
