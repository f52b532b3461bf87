"""Forward-reflected-backward (Malitsky and Tam, 2020).

    u⁺ = J(u − S Du − S⁻(Du − Du⁻))

u⁻ and S⁻ are the state and the steps before. Like FBF it needs only a monotone F, but evaluates
it once. It converges when ‖S^½ D S^½‖ < ½.
"""

import numpy as np

from mpignep.methods.method import Method
from mpignep.operators.operators import Operators
from mpignep.tuning.steps.paper import JUST_UNDER, PaperConstants
from mpignep.tuning.steps.rule import ThreeSteps


class FORB(Method):
    # Steps just under the bound of ½.
    cost_margin = coupling_margin = 1 / 0.49
    memoryless = False
    x_rounds, dual_rounds = 1, 1

    def __init__(self, operators: Operators) -> None:
        super().__init__(operators)
        self.Du_last, self.Du, self.Du_next, self.direction = np.zeros((4, self.space.length))

    def step(self) -> None:
        np.subtract(self.Du, self.Du_last, out=self.direction)
        if self.step_ratio != 1:
            self.direction *= self.step_ratio
        self.direction += self.Du
        self.operators.backward(self.u, self.direction, out=self.u_next)
        self.operators.forward(self.u_next, out=self.Du_next)

    def accept(self) -> None:
        super().accept()
        self.Du_last, self.Du, self.Du_next = self.Du, self.Du_next, self.Du_last

    def evaluate(self) -> None:
        self.operators.forward(self.u_next, out=self.Du_last)
        self.operators.forward(self.u, out=self.Du)

    def line_search_test(self) -> tuple[float, float]:
        change, move = self.operators.lipschitz_test(self.u, self.Du, self.u_next, self.Du_next)
        return 4 * change, move

    def papers_steps(self, constants: PaperConstants) -> ThreeSteps:
        step = JUST_UNDER / (constants.L_F + constants.kappa + constants.L_B or 1) / 2
        return step, step, step
