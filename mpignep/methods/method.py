"""What the methods have in common. In them, D is `forward`, B `skew`, J `backward`, S the steps."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from mpignep.block.operators import Operators
from mpignep.model.arrays import Vector


class Method(ABC):
    """`step` computes `following` from the state `u`, and may be tried again until `accept`."""

    #: Local steps are 1/(cost_margin · the cost's sums + coupling_margin · the rows' sums).
    cost_margin: ClassVar[float]
    coupling_margin: ClassVar[float]
    needs_cocoercivity: ClassVar[bool] = False
    #: Whether the next state depends on `u` alone, as Anderson acceleration needs.
    memoryless: ClassVar[bool] = True
    #: What a checkpoint keeps. Gradients are private, so `restore` computes them again.
    saved: ClassVar[tuple[str, ...]] = ("u", "following")

    def __init__(self, operators: Operators) -> None:
        self.operators = operators
        self.u, self.following, self.Du = (operators.vector() for _ in range(3))
        #: The last accepted step's length over this one's, where steps adapt.
        self.step_ratio = 1.0

    @abstractmethod
    def step(self) -> None: ...

    def accept(self) -> None:
        """Afterwards `following` holds the state before."""
        self.u, self.following = self.following, self.u

    @property
    def reported(self) -> Vector:
        """The last accepted step's prox output, which lies in the agents' domains."""
        return self.u

    def begin_at(self, u: Vector) -> None:
        self.u[:] = self.following[:] = self.reported[:] = u
        self.restore()

    def restore(self) -> None:  # noqa: B027
        """Compute what the next step needs beside the saved vectors."""

    @abstractmethod
    def stretch(self) -> tuple[float, float]:
        """This rank's parts of a and b, where the last step was safe if a < b over all ranks."""

    @cached_property
    def _spare(self) -> Vector:
        return self.operators.vector()

    def _lipschitz_stretch(self, point: Vector, at_point: Vector) -> tuple[float, float]:
        """‖S(Dv − Du)‖² and ‖v − u‖², for v = `point`."""
        change = np.subtract(at_point, self.Du, out=self._spare)
        change *= self.operators.steps
        return self.operators.square(change), self.operators.square_distance(point, self.u)

    def _cocoercive_stretch(self, point: Vector) -> tuple[float, float]:
        """‖ΔF‖² in the metric S and ⟨ΔF, Δx⟩, at the price of two more gradients."""
        x, gradient = self.operators.x, self.operators.gradient
        change = gradient.at(point[x]) - gradient.at(self.u[x])
        square = np.einsum("k,k,k->", change, change, self.operators.steps[x])
        return float(square) * 0.8 * self.cost_margin, float(change @ (point[x] - self.u[x]))
