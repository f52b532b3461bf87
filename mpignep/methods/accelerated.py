"""Restarts, an adaptive primal weight and Anderson acceleration, round a splitting method."""

from collections.abc import Callable, Sequence

from mpignep.base.arrays import Vector
from mpignep.base.stateful import Stateful
from mpignep.methods.algorithm import Point
from mpignep.methods.splitting import Splitting
from mpignep.operators.system import System
from mpignep.tuning.anderson import Anderson, memory_and_stride
from mpignep.tuning.equilibration import Scaling
from mpignep.tuning.primal_weight import reweighed
from mpignep.tuning.restarts import Restarts
from mpignep.tuning.steps.choice import Choice
from mpignep.tuning.turns import Turns

#: Extrapolation from the stop tests' points pays only in a slow run, so it waits this long.
SLOW_RUN = 1_000
#: Units follow the run from this iteration on. Most games that they cannot help are done by then.
SETTLING_IN = 200


class Accelerated(Splitting):
    """With `each_step` it extrapolates as it goes. Without, all that is global is at restarts."""

    def __init__(
        self,
        system: System,
        scaling: Scaling,
        method: str,
        steps: Choice,
        each_step: bool,
        residual_of: Callable[[Point], float],
    ) -> None:
        super().__init__(system, scaling, method, steps, may_lengthen=each_step)
        memory, stride = memory_and_stride(system.block.all_variables)
        self._each_step, self._residual_of = each_step, residual_of
        self._anderson = Anderson(self.space, memory, stride if each_step else 1)
        self._restarts = Restarts(self.method.u)
        self._turns = Turns(each_step, first_change=0 if each_step else SLOW_RUN)

    @property
    def parts(self) -> Sequence[Stateful]:
        return *super().parts, self._anderson, self._restarts, self._turns

    def start_at(self, u: Vector) -> None:
        super().start_at(u)
        self._restarts.move_anchor(u)
        self._turns.begin_phase(self.iteration)

    def _before_step(self) -> float:
        if self._turns.extrapolating and self._each_step:
            self._extrapolate()
        return self.rule.factor

    def _after_step(self, factor: float) -> None:
        if not self._turns.extrapolating:
            self._restarts.add(self.method.reported)
        elif self.rule.factor != factor:
            # A point that needs shorter steps is a bad one.
            if self.rule.factor < factor and self._anderson.take_back(self.method.u):
                self.method.evaluate()
                self.rule.relent(factor)
            self._settle()
            self._anderson.forget()

    def _review(self) -> None:
        residual = self._residual_of(point := self.point())
        # What follows may clear the extrapolation's memory, and would then keep a bad step.
        if not (kept := self._settle()):
            self.method.start_at(self.method.u)
        if not self.iteration:
            self._turns.begin_phase(0, residual)
        else:
            self._restart_if_due()
            if self._turns.changes(self.iteration, residual):
                self._anderson.forget()
                self._restarts.forget()
        if kept:
            self._rescale_if_due(point.x)
        if self._turns.extrapolating and not self._each_step:
            self._extrapolate()
            self._forget_past()

    def _restart_if_due(self) -> None:
        restarts, error_of = self._restarts, self._operators.fixed_point_error
        point, average = self.method.reported, restarts.average()
        if average is None:
            # With nothing to compare, the last step's own move is a good enough error.
            error = self.space.distance(point, self.method.u_next) or error_of(point)
        else:
            self._operators.keep_in_domain(average)
            error = error_of(point)
            if (average_error := error_of(average)) < error:
                point, error = average, average_error
        if not restarts.is_due(error, self.iteration):
            return
        earlier = self.weight
        if rebalanced := self.iteration >= SETTLING_IN and self.rule.rebalance(
            point - restarts.anchor
        ):
            self._set_steps()
        if restarts.began:
            share = self.rule.rows_share(earlier)
            self.weight = reweighed(earlier, self.space, restarts.anchor, point, share)
        changed = rebalanced or self.weight != earlier
        restarts.restart(point, error, self.iteration)
        if point is average:
            self.method.start_at(point)
        if point is average or changed:
            self._steps_changed()
        if changed:
            restarts.remeasure(error_of)

    def _extrapolate(self) -> None:
        self._anderson.before_step(self.method.u, self._operators.make_a_state)

    def _settle(self) -> bool:
        if not (kept := self._anderson.settle(self.method.u)):
            self.method.evaluate()
        return kept

    def _steps_changed(self) -> None:
        super()._steps_changed()
        self._anderson.forget()
