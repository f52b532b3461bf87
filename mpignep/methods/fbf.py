"""Forward-backward-forward (Tseng, 2000; Franci, Staudigl and Grammatico, 2020).

    ũ  = J(u − S Du)
    u⁺ = ũ + S(Du − Dũ)

It needs only a monotone F, and converges when ‖S^½ D S^½‖ < 1.
"""

from mpignep.block.operators import Operators
from mpignep.methods.method import Method
from mpignep.model.arrays import Vector


class FBF(Method):
    cost_margin = coupling_margin = 1 / 0.9
    saved = (*Method.saved, "trial")

    def __init__(self, operators: Operators) -> None:
        super().__init__(operators)
        self.trial, self.Dtrial = operators.vector(), operators.vector()

    def step(self) -> None:
        operators = self.operators
        operators.forward_backward(self.u, self.Du, out=self.trial)
        operators.forward_correct(self.trial, self.Du, self.Dtrial, out=self.following)

    @property
    def reported(self) -> Vector:
        return self.trial

    def stretch(self) -> tuple[float, float]:
        return self._lipschitz_stretch(self.trial, self.Dtrial)
