"""Global constants of a game, from products with its distributed operators. All are collective."""

import numpy as np

from mpignep.block.operators import Operators
from mpignep.model.arrays import Vector, ratio
from mpignep.model.spectrum import MAX_LANCZOS_STEPS, extreme_eigenvalues

#: A game that needs steps this many times shorter than a symmetric one counts as not cocoercive.
MOST_ASYMMETRY = 4.0**8
#: On more variables than this, searches are cut short or left out.
MOST_SEARCHED = 5_000


class ScaledJacobian:
    """U J U, for the Jacobian J of the quadratic costs and a diagonal U."""

    def __init__(self, operators: Operators, unit: Vector | float = 1.0) -> None:
        self._jacobian, self._unit = operators.gradient.jacobian(), unit
        self._dot, self._start = operators.block.dot, operators.block.noise("jacobian")

    def _times(self, v: Vector) -> Vector:
        return self._unit * self._jacobian.at(self._unit * v)

    def _transposed_times(self, v: Vector) -> Vector:
        return self._unit * self._jacobian.transposed_at(self._unit * v)

    def extremes(
        self, symmetric: float, square: float, most_steps: int = MAX_LANCZOS_STEPS
    ) -> tuple[float, float]:
        """The least and greatest eigenvalue of symmetric · (J + Jᵀ)/2 + square · JᵀJ."""

        def apply(v: Vector) -> Vector:
            image = self._times(v)
            return symmetric / 2 * image + self._transposed_times(
                symmetric / 2 * v + square * image
            )

        return extreme_eigenvalues(apply, self._dot, self._start, most_steps)

    def is_symmetric(self) -> bool:
        image = self._times(self._start)
        skew = image - self._transposed_times(self._start)
        return self._dot(skew, skew) <= 1e-24 * self._dot(image, image)


def asymmetry(operators: Operators, cost_sums: Vector) -> float:
    """A κ with ‖ΔF‖² ≤ κ⟨ΔF, Δx⟩ in the metric of `cost_sums`; infinite if F is not cocoercive.

    Row sums bound a symmetric Jacobian's cocoercivity, but say nothing of any other's.
    """
    jacobian = ScaledJacobian(operators, ratio(1.0, np.sqrt(cost_sums)))
    if jacobian.is_symmetric():
        return 1.0
    factor, steps = 1.0, MAX_LANCZOS_STEPS if operators.block.all_variables <= MOST_SEARCHED else 40
    while jacobian.extremes(factor, -1, steps)[0] < -1e-10 * factor:
        if factor >= MOST_ASYMMETRY:
            return np.inf
        factor *= 2 if factor < 16 else 4
    return factor


def shows_a_negative_direction(operators: Operators, unit: Vector) -> bool:
    """Whether a short search finds a v with ⟨Jv, v⟩ < 0. It is made only where it costs little."""
    if not operators.gradient.is_affine or operators.block.all_variables > MOST_SEARCHED:
        return False
    return ScaledJacobian(operators, unit).extremes(1, 0, most_steps=20)[0] < -1e-8


def usage_norm(operators: Operators) -> float:
    """‖A‖, where A is block diagonal under consensus."""
    rows, block = operators.rows, operators.block

    def apply(v: Vector) -> Vector:
        return rows.copy_usage.times(rows.copy_total(rows.copy_usage.transposed_times(v)))

    return float(np.sqrt(extreme_eigenvalues(apply, block.dot, block.noise("usage"))[1]))
