"""Preconditioned forward-backward (Yi and Pavel, 2019), the paper's baseline.

    (x⁺, z⁺) = J(u − S Du)
    λ⁺       = J(u − S(Du + 2B(u⁺ − u)))

B's part for λ reads only x and z. It needs a cocoercive F, and converges when S⁻¹ exceeds the
skew part's sums plus half the cocoercive part's.
"""

import numpy as np

from mpignep.methods.method import Method
from mpignep.operators.operators import Operators
from mpignep.tuning.steps.paper import JUST_UNDER, PaperConstants
from mpignep.tuning.steps.rule import ThreeSteps


class FB(Method):
    # A little over the ½ and the 1 that the proof needs; at ½ the costs would ring.
    cost_margin, coupling_margin = 0.65, 1.02
    needs_cocoercivity = True
    x_rounds, dual_rounds = 1, 2

    def __init__(self, operators: Operators) -> None:
        super().__init__(operators)
        self.move, self.Bmove = self.space.vector(), self.space.vector()

    def step(self) -> None:
        operators, multipliers = self.operators, self.space.multipliers
        operators.forward_backward(self.u, self.Du, out=self.u_next)
        np.subtract(self.u_next, self.u, out=self.move)
        operators.skew(self.move, out=self.Bmove, dual_only=True)
        self.Bmove[multipliers] *= 2
        self.Du[multipliers] += self.Bmove[multipliers]
        operators.backward_dual(self.u, self.Du, out=self.u_next)

    def stretch(self) -> tuple[float, float]:
        return self._cocoercive_stretch(self.u_next)

    def papers_steps(self, constants: PaperConstants) -> ThreeSteps:
        delta = 1 / (2 * constants.theta * JUST_UNDER)
        columns, rows, graph = constants.gershgorin_sums()
        return 1 / (columns + delta), 1 / (graph + delta), 1 / (graph + delta + rows)
