"""Restarts and Anderson acceleration, round a splitting method.

At the end of each period it may restart from the average of the iterates. A restart also updates
the primal weight and rescales the steps. Anderson acceleration extrapolates after each step, or
else from one period's end to the next, so that nothing global happens within a period.
"""

from collections.abc import Sequence

from mpignep.base.arrays import Vector
from mpignep.base.stateful import State, Stateful
from mpignep.methods.algorithm import ITERATE, Wrapper
from mpignep.methods.splitting import Splitting
from mpignep.tuning.anderson import Anderson, memory_and_stride
from mpignep.tuning.primal_weight import updated_weight
from mpignep.tuning.restarts import PERIOD, Restarts

#: Adaptive rescaling begins at this iteration, and so does averaging beside Anderson steps. Most
#: games that these cannot help are done by then.
SLOW_RUN = 200


class Accelerated(Wrapper):
    """`variables` counts those of all ranks. With `each_step`, Anderson steps come as it goes."""

    inner: Splitting

    def __init__(self, splitting: Splitting, variables: int, each_step: bool) -> None:
        self.inner, self.name, self._each_step = splitting, splitting.name, each_step
        self._method, self._rule = splitting.method, splitting.rule
        self._operators, self._space = splitting.operators, splitting.space
        memory, stride = memory_and_stride(variables)
        self._anderson = Anderson(self._space, memory, stride if each_step else 1)
        self._restarts = Restarts(self._method.u)

    @property
    def parts(self) -> Sequence[Stateful]:
        return self.inner, self._anderson, self._restarts

    def start_at(self, u: Vector) -> None:
        self.inner.iteration = self.iteration
        self.inner.start_at(u)
        self._restarts.start_at(u)
        self._anderson.forget()

    def restore(self, state: State) -> None:
        self._restarts.start_at(state[ITERATE])
        super().restore(state)

    def step(self) -> bool:
        splitting = self.inner
        if self.iteration and self.iteration % PERIOD == 0:
            self._safeguard()
            self._restart_if_due()
            if not self._each_step:
                self._extrapolate()
                splitting.forget_past()
        if splitting.is_equilibration_due:
            self._safeguard()
            splitting.equilibrate()
            self._anderson.forget()
        if self._each_step:
            self._extrapolate()
        factor = self._rule.factor
        if not splitting.step():
            return False
        self.iteration = splitting.iteration
        if not self._each_step or self.iteration > SLOW_RUN:
            self._restarts.add(self._method.reported)
        if self._rule.factor != factor:
            self._after_line_search(factor)
        return True

    def _extrapolate(self) -> None:
        self._anderson.before_step(self._method.u, self._operators.repair)

    def _safeguard(self) -> None:
        """Call it before Anderson's memory is cleared, or a bad Anderson step would be kept."""
        if not self._anderson.safeguard(self._method.u):
            self._method.start_at(self._method.u)

    def _after_line_search(self, factor: float) -> None:
        """The line search has changed its factor from this one, and with it the method's map."""
        if self._rule.tests_steps and self._rule.factor < factor:
            self._veto(factor)
        if not self._anderson.safeguard(self._method.u):
            self._method.evaluate()
        self._anderson.forget()

    def _veto(self, factor: float) -> None:
        """An extrapolated point that needs shorter steps than this factor gave is a bad one."""
        if self._anderson.take_back(self._method.u):
            self._method.evaluate()
            self._rule.undo_shortening(factor)

    def _restart_if_due(self) -> None:
        restarts, rule, error_of = self._restarts, self._rule, self._operators.fixed_point_error
        point, average = self._method.reported, restarts.average()
        if average is None:
            # With nothing to compare, the last step's own move is a good enough error.
            error = self._space.distance(point, self._method.u_next) or error_of(point)
        else:
            self._operators.keep_in_domain(average)
            error = error_of(point)
            if (average_error := error_of(average)) < error:
                point, error = average, average_error
        if not restarts.is_due(error, self.iteration):
            return
        steps_change = self.iteration >= SLOW_RUN and rule.rescale(point - restarts.anchor)
        if restarts.began:
            move = restarts.anchor, point
            weight = updated_weight(rule.weight, self._space, *move, rule.rows_share())
            steps_change, rule.weight = steps_change or weight != rule.weight, weight
        restarts.restart(point, error, self.iteration)
        if point is average:
            self._method.start_at(point)
        if steps_change:
            rule.set_steps()
            self.inner.forget_past()
            restarts.remeasure(error_of)
        if point is average or steps_change:
            self._anderson.forget()
