"""Forward-backward-half-forward (Briceño-Arias and Davis, 2018; Franci et al., 2020).

    ũ  = J(u − S Du)
    u⁺ = ũ + S B(u − ũ)

It needs a cocoercive F. With c and b the scaled sizes of the cocoercive and the skew part, it
converges when c/2 + b² < 1.
"""

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.methods.method import Method
from mpignep.operators.operators import Operators
from mpignep.tuning.steps.paper import JUST_UNDER, PaperConstants
from mpignep.tuning.steps.rule import ThreeSteps


class FBHF(Method):
    # c = 1 and b² just under ½ share the bound evenly.
    cost_margin, coupling_margin = 1.0, 1.45
    needs_cocoercivity = True
    x_rounds, dual_rounds = 1, 2

    def __init__(self, operators: Operators) -> None:
        super().__init__(operators)
        self.u_half, self.move, self.Bmove = (self.space.vector() for _ in range(3))

    def step(self) -> None:
        operators = self.operators
        operators.forward_backward(self.u, self.Du, out=self.u_half)
        operators.skew(np.subtract(self.u, self.u_half, out=self.move), out=self.Bmove)
        operators.correct(self.u_half, self.Bmove, None, out=self.u_next)

    @property
    def reported(self) -> Vector:
        return self.u_half

    def stretch(self) -> tuple[float, float]:
        return self._cocoercive_stretch(self.u_half)

    def papers_steps(self, constants: PaperConstants) -> ThreeSteps:
        theta = constants.theta
        chi = JUST_UNDER * 4 * theta / (1 + np.sqrt(1 + (4 * theta * constants.L_B) ** 2))
        return chi, chi, chi
