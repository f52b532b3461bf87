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
from mpignep.tuning.steps.choice import Choice, make_rule, rule_class

#: Users' functions are equilibrated again whenever the run has grown this many times longer; or,
#: if the line search shows the scaling to be stale, the second number of times.
GROWTH, GROWTH_IF_STALE = 1.5, 1.01
#: An equilibration costs about so many iterations.
EQUILIBRATION_COST = 10


class Splitting(Algorithm):
    STORED: ClassVar = Algorithm.STORED | {
        "iteration.scaled_at": "equilibrated_at",
        "iteration.rescale_at": "next_equilibration",
    }

    def __init__(
        self, system: System, scaling: Scaling, method: str, steps: Choice, long_steps: bool = False
    ) -> None:
        """With `long_steps`, local steps may be longer than their proof allows."""
        self.operators = Operators(system, stores_values=rule_class(steps).tests_steps)
        self.name, self.space, self._first_scaling = method, self.operators.space, scaling
        self.method = method_class(method)(self.operators)
        self.rule = make_rule(steps, system, self.method, scaling, long_steps)
        self._system = system
        self._multipliers, self._faults = system.multipliers, system.block.faults
        #: Where users' functions were last equilibrated, and when next; 0 for not yet. That is an
        #: x, and for nonlinear rows the multipliers after it.
        self.equilibrated_at, self.next_equilibration = np.zeros(0), 0

    @property
    def parts(self) -> Sequence[Stateful]:
        return self.method, self.rule

    def start_at(self, u: Vector) -> None:
        self.rule.set_steps()
        self.method.start_at(u)
        self.rule.start_afresh()

    def restore(self, state: State) -> None:
        self.start_at(state[ITERATE])
        super().restore(state)
        if self.next_equilibration:
            self.rule.measure(self._scaling_at(self.equilibrated_at))
        self.rule.set_steps()
        self.method.evaluate()

    def step(self) -> bool:
        if self.is_equilibration_due:
            self.equilibrate()
        self._faults.iteration = self.iteration + 1
        self.method.step()
        while not self.rule.accepts(self.iteration):
            if self.rule.has_given_up:
                return False
            self.method.step()
        self.method.accept()
        self.iteration += 1
        return True

    def point(self) -> Point:
        reported = self.method.reported
        return Point(reported[self.space.x].copy(), reported[self.space.multipliers])

    def advice(self) -> Advice:
        rule = self.rule
        return Advice(rule.failure, rule.unsuitable(), rule.if_unstable, rule.if_slow)

    def last_move(self) -> Vector:
        return (self.method.reported - self.method.u_next)[self.space.x]

    def forget_past(self) -> None:
        """For when the steps or the iterate were changed from outside."""
        if not self.method.memoryless:
            self.method.start_at(self.method.u)

    @property
    def is_equilibration_due(self) -> bool:
        if self.rule.is_plain or not self._first_scaling.units.depends_on_point:
            return False
        if self.rule.is_stale:
            return self.iteration >= self.next_equilibration / GROWTH * GROWTH_IF_STALE + 1
        return (
            self.iteration >= self.next_equilibration and self.iteration % EQUILIBRATION_COST == 0
        )

    def equilibrate(self) -> None:
        """Measure the curvature of users' functions at the present point."""
        x, copies = self.point()
        if self._multipliers.nonlinear is not None:
            x = np.append(x, self._multipliers.mean(copies))
        self.next_equilibration, self.equilibrated_at = int(GROWTH * self.iteration) + 1, x
        with self._system.unmetered():
            self.rule.measure(self._scaling_at(x))
            self.rule.reset()
            self.rule.set_steps()
            self.forget_past()

    def _scaling_at(self, point: Vector) -> Scaling:
        x, multipliers = point[self.space.x], point[self.space.x.stop :]
        return self._first_scaling.at(x, multipliers if self._multipliers.nonlinear else None)
