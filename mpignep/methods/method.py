"""What the methods have in common. In them, D is `forward`, B `skew`, J `backward`, S the steps."""

from abc import ABC, abstractmethod
from importlib import import_module
from typing import ClassVar

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.base.caching import cached_property
from mpignep.methods import METHODS
from mpignep.operators.operators import Operators
from mpignep.tuning.steps.paper import PaperConstants
from mpignep.tuning.steps.rule import ThreeSteps

#: The share of a method's cost margin that its test of cocoercivity insists on. With all of it,
#: the local steps of a quadratic game would fail the test by round-off.
TESTED_MARGIN = 0.8


class Method(ABC):
    """`step` computes `u_next` from the state `u`, and may be tried again until `accept`."""

    #: Local steps are 1/(cost_margin · the cost's sums + coupling_margin · the rows' sums).
    cost_margin: ClassVar[float]
    coupling_margin: ClassVar[float]
    needs_cocoercivity: ClassVar[bool] = False
    #: Whether the next state depends on `u` alone, as Anderson acceleration needs.
    memoryless: ClassVar[bool] = True
    #: Whether its last step can be tested afterwards from its vectors alone, as long steps need.
    takes_long_steps: ClassVar[bool] = False
    #: An iteration's exchanges of x, and of λ and z.
    x_rounds: ClassVar[int]
    dual_rounds: ClassVar[int]

    def __init__(self, operators: Operators) -> None:
        self.operators, self.space = operators, operators.space
        self.u, self.u_next, self.Du = (self.space.vector() for _ in range(3))
        #: The last accepted step's length over this one's, where steps adapt.
        self.step_ratio = 1.0

    @abstractmethod
    def step(self) -> None: ...

    def accept(self) -> None:
        """Afterwards `u_next` holds the state before."""
        self.u, self.u_next = self.u_next, self.u

    @property
    def reported(self) -> Vector:
        """The last accepted step's prox output, which lies in the agents' domains."""
        return self.u

    @property
    def tried(self) -> Vector:
        """The prox output of a step that has not been accepted yet."""
        return self.u_next if self.reported is self.u else self.reported

    def begin_at(self, u: Vector) -> None:
        self.u[:] = self.u_next[:] = self.reported[:] = u
        self.restore()

    def restore(self) -> None:  # noqa: B027
        """Compute what the next step needs beside `u` and `u_next`.

        Gradients are private, so a checkpoint does not keep them.
        """

    @abstractmethod
    def stretch(self) -> tuple[float, float]:
        """This rank's parts of a and b, where the last step was safe if a < b over all ranks."""

    @abstractmethod
    def papers_steps(self, constants: PaperConstants) -> ThreeSteps:
        """ρ, σ and τ, just under the bounds of the method's proof."""

    @cached_property
    def _spare(self) -> Vector:
        return self.space.vector()

    def _lipschitz_stretch(self, point: Vector, at_point: Vector) -> tuple[float, float]:
        """‖S(Dv − Du)‖² and ‖v − u‖², for v = `point`."""
        change = np.subtract(at_point, self.Du, out=self._spare)
        change *= self.space.steps
        return self.space.square(change), self.space.square_distance(point, self.u)

    def _cocoercive_stretch(self, point: Vector) -> tuple[float, float]:
        """‖ΔF‖² in the metric S and ⟨ΔF, Δx⟩, at the price of two more gradients."""
        x, gradient = self.space.x, self.operators.gradient
        change = gradient(point[x]) - gradient(self.u[x])
        square = np.einsum("k,k,k->", change, change, self.space.steps[x])
        return float(square) * TESTED_MARGIN * self.cost_margin, float(
            change @ (point[x] - self.u[x])
        )


def method_class(name: str) -> type[Method]:
    found: type[Method] = getattr(import_module(f"mpignep.methods.{name}"), METHODS[name])
    return found
