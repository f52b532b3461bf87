"""Forward-backward-half-forward (Briceño-Arias and Davis, 2018; Franci et al., 2020).

    ũ  = J(u − S Du)
    u⁺ = ũ + S B(u − ũ)

It needs a cocoercive F. With c and b the scaled sizes of the cocoercive and the skew part, it
converges when c/2 + b² < 1.
"""

from typing import ClassVar

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.methods.method import Method
from mpignep.operators.operators import Operators
from mpignep.tuning.steps.paper import JUST_UNDER, PaperConstants
from mpignep.tuning.steps.rule import ThreeSteps


class FBHF(Method):
    STORED: ClassVar = Method.STORED | {"method.trial": "u_half"}
    # c = 1 and b² just under ½ share the bound evenly.
    cost_margin, coupling_margin = 1.0, 1.45
    needs_cocoercivity = True
    x_rounds, dual_rounds = 1, 2

    def __init__(self, operators: Operators) -> None:
        super().__init__(operators)
        self.u_half = self.space.vector()

    def step(self) -> None:
        op = self.operators
        op.forward_backward(self.u, out=self.u_half)
        op.correct(self.u_half, op.skew(self.u, minus=self.u_half), None, out=self.u_next)

    @property
    def reported(self) -> Vector:
        return self.u_half

    def line_search_test(self) -> tuple[float, float]:
        return self.operators.cocoercivity_test(self.u, self.u_half, self.cost_margin)

    def papers_steps(self, constants: PaperConstants) -> ThreeSteps:
        theta = constants.theta
        chi = JUST_UNDER * 4 * theta / (1 + np.sqrt(1 + (4 * theta * constants.L_B) ** 2))
        return chi, chi, chi
