"""Each variable's and row's natural unit, so that the units that a user chose do not matter.

Every formula here is equivariant: rescaling a variable, a row or all costs rescales its result
in step. Only a variable that nothing gives a size falls back on the user's unit.
"""

import numpy as np

from mpignep.model.arrays import Mask, Vector, ratio
from mpignep.operators.system import System
from mpignep.tuning.probing import inner_point, probe_coupling, probe_curvature

#: A cost counts as flat where its gradient changes by less than this share across the domain.
FLAT = 0.1
#: Units are evened out until no row of the scaled Jacobian adds up to more than this.
BALANCED = 8.0
#: Each sweep halves the digits of an imbalance, or passes a unit on to the next neighbour.
MOST_SWEEPS = 25
#: A curvature is at least this share of all its terms, since round-off in a gradient grows with
#: them and must stay below the tolerance.
LEAST_OF_TERMS = 1e-3


class Scaling:
    """The sizes of a game's Jacobian J and rows A. Callbacks are measured at `x`. Collective.

    With v the `unit` of each variable (zero if it is fixed):

    - `cost_sums` is max(|J|v, |J|ᵀv)/v for the quadratic costs, and `probed` the callbacks'
      own curvature;
    - `breadth` is |A|v and `stiffness` is A²v², which is how strongly a row's use answers its
      multiplier;
    - `curvature` is each variable's own, as the stop test measures by.
    """

    def __init__(self, system: System, x: Vector) -> None:
        self._system, self._rows, self._world = system, system.rows, system.world
        gradient, terms = system.gradient, system.terms
        #: Whether it holds only near `x`, as the curvature of callbacks does.
        self.is_local = not gradient.is_affine
        self._jacobian = gradient.jacobian(absolute=True)
        self._sizes = self._rows.absolute
        self._squares = self._sizes.with_values(self._sizes.values**2)
        width, slope = terms.widths(), np.abs(gradient.linear) + terms.slopes()
        self.probed = np.zeros(len(x) if self.is_local else 0)
        own = gradient.own_curvature
        if self.is_local:
            value, self.probed = probe_curvature(system, x)
            if self._world.any((self.probed == 0).any()):
                self.probed = np.where(self.probed > 0, self.probed, probe_coupling(system, x))
            own, slope = own + self.probed, np.maximum(slope, np.abs(value))
        least = np.maximum(own, FLAT * ratio(slope, width))
        if self._world.any(((own < least) | (own == 0))[width > 0].any()):
            least = np.maximum(own, self._flat_curvature(own, slope, width))
        least *= width > 0
        unknown = (least == 0) & (width > 0)
        self.unit = ratio(1.0, np.sqrt(least))
        guessed = self._world.any(unknown.any()) and self._propagate(unknown, slope, width, least)
        for sweep in range(MOST_SWEEPS + 1):
            self.cost_sums = ratio(self._sums(), self.unit)
            total = np.maximum(self.cost_sums, least)
            heaviest = self._world.max([(total * self.unit**2).max(initial=0)])[0]
            if sweep == MOST_SWEEPS or (heaviest <= BALANCED and not guessed):
                break
            self.unit = np.where(total > 0, ratio(1.0, np.sqrt(total)), self.unit)
        self.curvature = np.maximum(least, LEAST_OF_TERMS * total)
        self.curvature[unknown] = self.unit[unknown] ** -2.0
        self.breadth, self.stiffness = self._row_sizes(self.unit)
        empty = self.stiffness == 0
        self.breadth[empty] = self.stiffness[empty] = 1
        #: The reference step 1/curvature, and the root of that curvature, which scales x.
        self.step = terms.even_out(ratio(1.0, self.curvature))
        self.root = ratio(1.0, np.sqrt(self.step))

    def at(self, x: Vector) -> "Scaling":
        return Scaling(self._system, x) if self.is_local else self

    def _sums(self) -> Vector:
        return np.maximum(self._jacobian.at(self.unit), self._jacobian.transposed_at(self.unit))

    def _row_sizes(self, unit: Vector) -> tuple[Vector, Vector]:
        return (
            self._rows.total(self._sizes.transposed_times(unit)),
            self._rows.total(self._squares.transposed_times(unit**2)),
        )

    def _flat_curvature(self, own: Vector, slope: Vector, width: Vector) -> Vector:
        """A curvature for flat costs: the slope that a variable meets, over how far it ranges."""
        present = self._sizes.with_values((self._sizes.values != 0).astype(np.float64))
        limits = np.abs(self._rows.limits)
        # Bounds such as 1e9 stand for none, so the rows that a variable is in have a say too.
        allowed = ratio(present.times(np.sign(limits)), self._sizes.times(ratio(1.0, limits)))
        reach = np.where(allowed > 0, np.minimum(width, allowed), width)
        extent = np.where(own == 0, reach, width)
        reach[np.isinf(reach)] = extent[np.isinf(extent)] = 0
        # A row's price is a harmonic mean, so that a huge penalty cannot make the others look flat.
        breadth = self._rows.total(self._sizes.transposed_times(reach * (slope > 0)))
        price = ratio(
            breadth, self._rows.total(self._squares.transposed_times(ratio(reach, slope)))
        )
        priced = ratio(
            self._squares.times(ratio(price, breadth)), self._sizes.times(ratio(1.0, breadth))
        )
        return FLAT * ratio(np.maximum(slope, priced), extent)

    def _propagate(self, unknown: Mask, slope: Vector, width: Vector, least: Vector) -> bool:
        """Give variables the units of those they are coupled to. True if some had to be guessed."""
        left = unknown.copy()
        for _ in range(MOST_SWEEPS):
            pull = self._sums() + self._sizes.times(ratio(*self._row_sizes(self.unit)))
            reached = left & (pull > 0)
            self.unit[reached] = 1 / pull[reached]
            least[reached] = FLAT * pull[reached] ** 2
            left &= ~reached
            if not self._world.any(reached.any()):
                break
        self.unit[left] = np.where(np.isinf(width), 1 / np.sqrt(slope + (slope == 0)), width)[left]
        return self._world.any(left.any())


def cold_start(system: System) -> tuple[Vector, Scaling]:
    """The point of the domains from which the data's size is measured, and the scaling there."""
    terms, given = system.terms, system.given_start
    if system.gradient.is_affine:
        scaling = Scaling(system, np.zeros(0))
        return terms.project(np.zeros(len(scaling.step)), scaling.step), scaling
    inner = inner_point(system)
    inner = inner if given is None else np.where(np.isnan(given), inner, given)
    origin = terms.project(inner, terms.even_out(np.ones(len(inner))))
    return origin, Scaling(system, origin)
