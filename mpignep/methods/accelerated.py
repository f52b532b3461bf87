"""An iteration with restarts, an adaptive primal-dual weight and Anderson acceleration."""

from mpignep.base.arrays import Vector
from mpignep.methods.iteration import Iteration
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


class AcceleratedIteration(Iteration):
    """With `each_step` it extrapolates as it goes. Without, all that is global is at stop tests."""

    def __init__(
        self, system: System, scaling: Scaling, method: str, steps: Choice, each_step: bool
    ) -> None:
        super().__init__(system, scaling, method, steps, may_lengthen=each_step)
        memory, stride = memory_and_stride(system.block.all_variables)
        self._each_step = each_step
        self._anderson = Anderson(self.space, memory, stride if each_step else 1)
        self._restarts = Restarts(self.method.u)
        self._turns = Turns(each_step, first_change=0 if each_step else SLOW_RUN)

    @property
    def parts(self) -> dict[str, object]:
        own = {"anderson": self._anderson, "restarts": self._restarts, "turns": self._turns}
        return super().parts | own

    def begin_at(self, u: Vector) -> None:
        super().begin_at(u)
        self._restarts.move_anchor(u)
        self._turns.begin_phase(self.count)

    def _step(self) -> bool:
        if not self._turns.extrapolating:
            if taken := self.rule.take_step():
                self._restarts.add(self.method.reported)
            return taken
        if self._each_step:
            self._extrapolate()
        factor = self.rule.factor
        if not self.rule.take_step():
            return False
        if self.rule.factor != factor:
            # A point that needs shorter steps is a bad one.
            if self.rule.factor < factor and self._anderson.take_back(self.method.u):
                self.method.restore()
                self.rule.relent(factor)
            self._settle()
            self._anderson.forget()
        return True

    def review(self, residual: float, scaling: Scaling, x: Vector) -> None:
        # What follows may clear the extrapolation's memory, and would then keep a bad leap.
        if not (kept := self._settle()):
            self.method.begin_at(self.method.u)
        if not self.count:
            self._turns.begin_phase(0, residual)
        else:
            self._restart_if_due()
            if self._turns.changes(self.count, residual):
                self._anderson.forget()
                self._restarts.forget()
        if kept:
            super().review(residual, scaling, x)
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
        if not restarts.is_due(error, self.count):
            return
        earlier = self.weight
        if rebalanced := self.count >= SETTLING_IN and self.rule.rebalance(point - restarts.anchor):
            self._set_steps()
        if restarts.began:
            share = self.rule.rows_share(earlier)
            self.weight = reweighed(earlier, self.space, restarts.anchor, point, share)
        changed = rebalanced or self.weight != earlier
        restarts.restart(point, error, self.count)
        if point is average:
            self.method.begin_at(point)
        if point is average or changed:
            self._steps_changed()
        if changed:
            restarts.remeasure(error_of)

    def _extrapolate(self) -> None:
        self._anderson.before_step(self.method.u, self._operators.make_a_state)

    def _settle(self) -> bool:
        if not (kept := self._anderson.settle(self.method.u)):
            self.method.restore()
        return kept

    def _steps_changed(self) -> None:
        super()._steps_changed()
        self._anderson.forget()
