"""What a step rule offers, and what it sees of a method."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Protocol

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.base.stateful import Stateful
from mpignep.operators.operators import Operators
from mpignep.operators.space import Steps
from mpignep.operators.system import System
from mpignep.tuning.constants import asymmetry
from mpignep.tuning.equilibration import Scaling

#: ρ on x, σ on z and τ on λ.
ThreeSteps = tuple[Vector | float, Vector | float, Vector | float]


class Stepper(Protocol):
    """`methods.method.Method` explains each of these."""

    cost_margin: ClassVar[float]
    coupling_margin: ClassVar[float]
    needs_cocoercivity: ClassVar[bool]
    takes_long_steps: ClassVar[bool]
    operators: Operators
    u: Vector
    u_next: Vector
    step_ratio: float

    @property
    def reported(self) -> Vector: ...
    @property
    def tried(self) -> Vector: ...
    def start_at(self, u: Vector) -> None: ...
    def line_search_test(self) -> tuple[float, float]: ...
    def papers_steps(self, constants: Any) -> ThreeSteps: ...


class StepRule(Stateful, ABC):
    """The steps are `factor` · `at(weight)`. Every method is collective."""

    STORED: ClassVar = {"restarts.weight": "weight"}
    #: Whether it runs the paper's formulas exactly, with no scaling or acceleration.
    is_plain: ClassVar[bool] = False
    #: Whether it calls the method's `line_search_test` at each step, which may take exchanges.
    tests_steps: ClassVar[bool] = False
    #: The primal weight, and the line search's factor.
    weight = factor = 1.0
    #: What to tell the user where the steps may be too long, and too short; empty if not.
    if_unstable = if_slow = ""
    #: Whether no step is safe, and the reason if it is known.
    has_given_up, failure = False, ""

    def __init__(self, system: System, method: Stepper, scaling: Scaling) -> None:
        self._system, self._method, self._space = system, method, method.operators.space
        self._scaling = scaling

    @abstractmethod
    def at(self, weight: float) -> Steps:
        """The steps for this primal weight."""

    def set_steps(self) -> None:
        self._method.operators.set_steps(self.at(self.weight), self.factor)

    def accepts(self, iteration: int) -> bool:
        """Whether the step that was just tried is safe. If not, the next try is shorter."""
        return True

    def undo_shortening(self, factor: float) -> None:
        """The point that made the steps fall from this factor has been given up."""

    def measure(self, scaling: Scaling) -> None:
        """Take the scaling at another point."""

    def reset(self) -> None:
        """After `measure`, in a run: drop the factor that was learnt under the earlier scaling."""

    def rescale(self, move: Vector) -> bool:
        """Adapt the scale factors to how far each unknown has moved. True if the steps changed."""
        return False

    def rows_share(self) -> Vector | None:
        """The share of each variable's 1/step that is due to the rows; None to count all of it."""
        return None

    def start_afresh(self) -> None:
        """The method has been put at a point that no step led to."""

    @property
    def is_stale(self) -> bool:
        """Whether it wants a scaling from the present point."""
        return False

    def unsuitable(self) -> str:
        """Advice for FB and FBHF, where the game may not suit them."""
        if not self._method.needs_cocoercivity:
            return ""
        if self._scaling.units.depends_on_point:
            return "The game may not be cocoercive: try FBF (--method fbf), which does not need it."
        if np.isfinite(asymmetry(self._system, self._scaling.cost_sums)):
            return ""
        return "Note that " + not_cocoercive(type(self._method).__name__)


def not_cocoercive(method: str) -> str:
    return (
        f"this game is not cocoercive, and {method.upper()} needs that to converge. Use FBF "
        "(--method fbf), which needs only a monotone game."
    )
