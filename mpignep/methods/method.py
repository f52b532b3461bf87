"""What the methods have in common. In them, D is `forward`, B `skew`, J `backward`, S the steps."""

from abc import ABC, abstractmethod
from importlib import import_module
from typing import ClassVar

from mpignep.base.arrays import Vector
from mpignep.base.stateful import Stateful
from mpignep.methods import METHODS
from mpignep.operators.operators import Operators
from mpignep.tuning.steps.paper import PaperConstants
from mpignep.tuning.steps.rule import ThreeSteps


class Method(Stateful, ABC):
    """`step` computes `u_next` from the state `u`, and may be tried again until `accept`."""

    STORED: ClassVar = {"method.u": "u", "method.following": "u_next"}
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
        self.u, self.u_next = self.space.vector(), self.space.vector()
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

    def start_at(self, u: Vector) -> None:
        self.u[:] = self.u_next[:] = self.reported[:] = u
        self.evaluate()

    def evaluate(self) -> None:
        """Compute what the next step needs beside `u` and `u_next`.

        Gradients are private, so a checkpoint does not keep them.
        """

    @abstractmethod
    def line_search_test(self) -> tuple[float, float]:
        """This rank's parts of a and b, where the last step was safe if a < b over all ranks."""

    @abstractmethod
    def papers_steps(self, constants: PaperConstants) -> ThreeSteps:
        """ρ, σ and τ, just under the bounds of the method's proof."""


def method_class(name: str) -> type[Method]:
    found: type[Method] = getattr(import_module(f"mpignep.methods.{name}"), METHODS[name])
    return found
