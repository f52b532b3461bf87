"""Ruiz equilibration: the solver's scale factor for each variable.

The factors start at those of the game's units. Ruiz's sweeps then shrink those whose row of the
scaled Jacobian is heavy.
"""

import numpy as np

from mpignep.base.arrays import Vector, ratio
from mpignep.operators.units import Metric, Units

#: The sweeps go on until no row of the scaled Jacobian adds up to more than this.
BALANCED = 8.0
#: The cap on Ruiz's sweeps. Each takes about the square root of an imbalance.
MOST_SWEEPS = 25
#: A curvature is at least this share of all its terms, since round-off in a gradient grows with
#: them.
LEAST_OF_TERMS = 1e-3


class Scaling(Metric):
    """With v the `scale` factor of each variable, which the rows' sizes use too. Collective.

    `cost_sums` is max(|J|v, |J|ᵀv)/v for the quadratic costs, and `probed` an estimate of it for
    the callbacks.
    """

    def __init__(self, units: Units) -> None:
        self.units, self._system = units, units.system
        self._scale: Vector | None = units.scale
        self.cost_sums = self.probed = np.zeros(0)
        self.row_norms, self.row_squares = units.row_norms, units.row_squares
        total = self._ruiz_sweeps()
        self.probed = self.probed + units.probed
        total *= LEAST_OF_TERMS
        curvature = np.maximum(units.least, total, out=total)
        curvature[units.unknown] = self.scale[units.unknown] ** -2.0
        self._system.terms.equalise_steps(curvature, np.maximum)
        is_same = np.array_equal(curvature, units.curvature)
        self.curvature = units.curvature if is_same else curvature
        if np.array_equal(self.scale, self.sqrt_step):
            self._scale = None

    def _ruiz_sweeps(self) -> Vector:
        """It returns the Jacobian's row sums, or the least curvature where that is more."""
        units, system = self.units, self._system
        for sweep in range(MOST_SWEEPS + 1):
            exact, probed = units.jacobian_sums(self.scale)
            self.cost_sums = total = ratio(exact, self.scale)
            if units.depends_on_point:
                self.probed = ratio(probed, self.scale)
                total = total + self.probed
            total = np.maximum(total, units.least, out=exact)
            heaviest = system.world.max([system.kernels.largest_product(total, self.scale, 2)])[0]
            if sweep == MOST_SWEEPS or (heaviest <= BALANCED and not units.is_guessed):
                break
            self._scale = np.where(total > 0, ratio(1.0, np.sqrt(total)), self.scale)
        if sweep:
            self.row_norms, self.row_squares = units.row_sizes(self.scale)
        return total

    @property
    def scale(self) -> Vector:
        return self.sqrt_step if self._scale is None else self._scale

    def at(self, x: Vector, multipliers: Vector | None = None) -> "Scaling":
        return Scaling(self.units.at(x, multipliers)) if self.units.depends_on_point else self
