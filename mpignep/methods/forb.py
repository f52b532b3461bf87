"""Forward-reflected-backward (Malitsky and Tam, 2020).

    u⁺ = J(u − S Du − S⁻(Du − Du⁻))

u⁻ and S⁻ are the state and the steps before. Like FBF it needs only a monotone F, but evaluates
it once. It converges when ‖S^½ D S^½‖ < ½.
"""

import numpy as np

from mpignep.block.operators import Operators
from mpignep.methods.method import Method


class FORB(Method):
    cost_margin = coupling_margin = 1 / 0.49
    memoryless = False

    def __init__(self, operators: Operators) -> None:
        super().__init__(operators)
        self.Dbefore, self.Dfollowing, self.direction = (operators.vector() for _ in range(3))

    def step(self) -> None:
        np.subtract(self.Du, self.Dbefore, out=self.direction)
        if self.step_ratio != 1:
            self.direction *= self.step_ratio
        self.direction += self.Du
        self.operators.backward(self.u, self.direction, out=self.following)
        self.operators.forward(self.following, out=self.Dfollowing)

    def accept(self) -> None:
        super().accept()
        self.Dbefore, self.Du, self.Dfollowing = self.Du, self.Dfollowing, self.Dbefore

    def restore(self) -> None:
        self.operators.forward(self.following, out=self.Dbefore)
        self.operators.forward(self.u, out=self.Du)

    def stretch(self) -> tuple[float, float]:
        change, move = self._lipschitz_stretch(self.following, self.Dfollowing)
        return 4 * change, move
