"""Forward-backward-forward (Tseng, 2000; Franci, Staudigl and Grammatico, 2020).

    ũ  = J(u − S Du)
    u⁺ = ũ + S(Du − Dũ)

It needs only a monotone F, and converges when ‖S^½ D S^½‖ < 1.
"""

from typing import ClassVar

from mpignep.base.arrays import Vector
from mpignep.methods.method import Method
from mpignep.operators.operators import Operators
from mpignep.tuning.steps.paper import JUST_UNDER, PaperConstants
from mpignep.tuning.steps.rule import ThreeSteps


class FBF(Method):
    STORED: ClassVar = Method.STORED | {"method.trial": "u_half"}
    # Steps at 0.9 of the bound: at the bound itself the slowest modes are not damped.
    cost_margin = coupling_margin = 1 / 0.9
    x_rounds, dual_rounds, takes_long_steps = 2, 2, True

    def __init__(self, operators: Operators) -> None:
        super().__init__(operators)
        self.u_half = self.space.vector()

    def step(self) -> None:
        op = self.operators
        self.Du = op.forward_backward(self.u, out=self.u_half)
        self.Du_half = op.forward_correct(self.u_half, self.Du, out=self.u_next)

    @property
    def reported(self) -> Vector:
        return self.u_half

    def line_search_test(self) -> tuple[float, float]:
        return self.operators.lipschitz_test(self.u, self.Du, self.u_half, self.Du_half)

    def papers_steps(self, constants: PaperConstants) -> ThreeSteps:
        step = JUST_UNDER / (constants.L_F + constants.kappa + constants.L_B or 1)
        return step, step, step
