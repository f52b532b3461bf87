"""Global constants of a game, from products with its distributed operators. All are collective."""

import numpy as np

from mpignep.base.arrays import Vector, ratio
from mpignep.base.tolerances import LONG_ROUND_OFF, SOLVED_ROUND_OFF
from mpignep.linalg.krylov import MAX_LANCZOS_STEPS, extreme_eigenvalues
from mpignep.operators.system import System
from mpignep.tuning.equilibration import Scaling

#: A game that needs steps this many times shorter than a symmetric one counts as not cocoercive.
MOST_ASYMMETRY = 4.0**8
#: On more variables than this, searches are cut short or left out.
MOST_SEARCHED = 5_000
#: Lanczos' steps in a search that is cut short, and in one for a negative direction.
SHORT_SEARCH, QUICK_LOOK = 40, 20
#: Beyond this factor a game is so slow under FB that coarser tries will do.
FINELY_TRIED = 16
#: A warning rests only on an eigenvalue below minus this. The scaled Jacobian's norm is about 1.
CLEARLY_NEGATIVE = 1e-8


class ScaledJacobian:
    """U J U, for the Jacobian J of the quadratic costs and a diagonal U."""

    def __init__(self, system: System, scale: Vector | float = 1.0) -> None:
        self._jacobian, self._scale = system.gradient.jacobian(), scale
        self._dot, self._start = system.block.dot, system.block.noise("jacobian")

    def _matvec(self, v: Vector) -> Vector:
        return self._scale * self._jacobian.at(self._scale * v)

    def _rmatvec(self, v: Vector) -> Vector:
        return self._scale * self._jacobian.rmatvec(self._scale * v)

    def extremes(
        self, symmetric: float, square: float, most_steps: int = MAX_LANCZOS_STEPS
    ) -> tuple[float, float]:
        """The least and greatest eigenvalue of symmetric · (J + Jᵀ)/2 + square · JᵀJ."""

        def apply(v: Vector) -> Vector:
            image = self._matvec(v)
            return symmetric / 2 * image + self._rmatvec(symmetric / 2 * v + square * image)

        return extreme_eigenvalues(apply, self._dot, self._start, most_steps)

    def is_symmetric(self) -> bool:
        image = self._matvec(self._start)
        skew = image - self._rmatvec(self._start)
        return self._dot(skew, skew) <= LONG_ROUND_OFF**2 * self._dot(image, image)


def asymmetry(system: System, cost_sums: Vector) -> float:
    """A κ with ‖ΔF‖² ≤ κ⟨ΔF, Δx⟩ in the metric of `cost_sums`; infinite if F is not cocoercive.

    Row sums bound a symmetric Jacobian's cocoercivity, but say nothing of any other's.
    """
    jacobian = ScaledJacobian(system, ratio(1.0, np.sqrt(cost_sums)))
    if jacobian.is_symmetric():
        return 1.0
    factor = 1.0
    steps = MAX_LANCZOS_STEPS if system.block.all_variables <= MOST_SEARCHED else SHORT_SEARCH
    while jacobian.extremes(factor, -1, steps)[0] < -SOLVED_ROUND_OFF * factor:
        if factor >= MOST_ASYMMETRY:
            return np.inf
        factor *= 2 if factor < FINELY_TRIED else 4
    return factor


def shows_a_negative_direction(system: System, scaling: Scaling) -> bool:
    """Whether a short search finds a v with ⟨Jv, v⟩ < 0. It is made only where it costs little."""
    if not system.gradient.is_affine or system.block.all_variables > MOST_SEARCHED:
        return False
    # A diagonal that outweighs the rest of its row and column rules one out (Gershgorin).
    if not system.world.any((scaling.cost_sums > 2 * scaling.units.diagonal).any()):
        return False
    return ScaledJacobian(system, scaling.scale).extremes(1, 0, QUICK_LOOK)[0] < -CLEARLY_NEGATIVE


def rows_norm(system: System) -> float:
    """‖A‖, where A is block diagonal under consensus."""
    copies, block = system.multipliers, system.block

    def apply(v: Vector) -> Vector:
        return copies.coefficients.rmatvec(copies.total(copies.coefficients.matvec(v)))

    return float(np.sqrt(extreme_eigenvalues(apply, block.dot, block.noise("usage"))[1]))
