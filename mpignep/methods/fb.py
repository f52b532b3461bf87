"""Preconditioned forward-backward (Yi and Pavel, 2019), the paper's baseline.

    (x⁺, z⁺) = J(u − S Du)
    λ⁺       = J(u − S(Du + 2B(u⁺ − u)))

B's part for λ reads only x and z. It needs a cocoercive F, and converges when S⁻¹ exceeds the
skew part's sums plus half the cocoercive part's.
"""

from mpignep.methods.method import Method
from mpignep.tuning.steps.paper import JUST_UNDER, PaperConstants
from mpignep.tuning.steps.rule import ThreeSteps


class FB(Method):
    # A little over the ½ and the 1 that the proof needs; at ½ the costs would ring.
    cost_margin, coupling_margin = 0.65, 1.02
    needs_cocoercivity = True
    x_rounds, dual_rounds = 1, 2

    def step(self) -> None:
        op, lam = self.operators, self.space.multipliers
        Du = op.forward_backward(self.u, out=self.u_next)
        Du[lam] += 2 * op.skew(self.u_next, minus=self.u, dual_only=True)[lam]
        op.backward_dual(self.u, Du, out=self.u_next)

    def line_search_test(self) -> tuple[float, float]:
        return self.operators.cocoercivity_test(self.u, self.u_next, self.cost_margin)

    def papers_steps(self, constants: PaperConstants) -> ThreeSteps:
        delta = 1 / (2 * constants.theta * JUST_UNDER)
        columns, rows, graph = constants.gershgorin_sums()
        return 1 / (columns + delta), 1 / (graph + delta), 1 / (graph + delta + rows)
