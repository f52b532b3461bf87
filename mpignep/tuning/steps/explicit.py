"""The steps that a user gives."""

from mpignep.operators.space import Steps
from mpignep.operators.system import System
from mpignep.tuning.equilibration import Scaling
from mpignep.tuning.steps.rule import Stepper, StepRule, ThreeSteps


class ExplicitSteps(StepRule):
    is_plain = True

    def __init__(
        self, system: System, method: Stepper, scaling: Scaling, given: ThreeSteps
    ) -> None:
        super().__init__(system, method, scaling)
        self._given = given
        self.if_unstable = "The steps are too large: shorten them, or leave out --steps."

    def at(self, weight: float) -> Steps:
        rho, sigma, tau = self._given
        return Steps(self._space.joined(rho, tau, sigma))
