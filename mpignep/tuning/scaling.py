"""Each variable's and row's natural unit, so that the units that a user chose do not matter.

Every formula here is equivariant: rescaling a variable, a row or all costs rescales its result
in step. Only a variable that nothing gives a size falls back on the user's unit.
"""

import numpy as np

from mpignep.model.arrays import Mask, Vector, ratio
from mpignep.operators.system import System
from mpignep.tuning.probing import probe_curvature, probe_sums
from mpignep.tuning.round_off import real_limits, real_slopes

#: A cost counts as flat where its gradient changes by less than this share across its range.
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

    - `slopes` are those of the costs, at zero or for callbacks at `x`;
    - `own` is J's diagonal, and `curvature` the same with a stand-in where the cost is flat;
    - `cost_sums` is max(|J|v, |J|ᵀv)/v for the quadratic costs, and `probed` an estimate of it
      for the callbacks;
    - `breadth` is |A|v and `stiffness` is A²v², which is how strongly a row's use answers its
      multiplier.
    """

    def __init__(self, system: System, x: Vector) -> None:
        self._system, self._rows, self._world = system, system.rows, system.world
        gradient, terms = system.gradient, system.terms
        #: Whether it holds only near `x`, as the curvature of callbacks does.
        self.is_local = not gradient.is_affine
        self._jacobian, self._x = gradient.jacobian(absolute=True), x
        self._sizes = self._rows.absolute
        self._squares = self._sizes.with_values(self._sizes.values**2)
        width, slope = terms.widths(), np.abs(gradient.linear) + terms.slopes()
        self.own, own_probed = gradient.own_curvature, np.zeros(0)
        if self.is_local:
            self._value, own_probed = probe_curvature(system, x)
            self.own, slope = self.own + own_probed, np.maximum(slope, np.abs(self._value))
        self.slopes = slope = real_slopes(system, slope)
        least = np.maximum(self.own, self._flat_curvature(slope, width)) * (width > 0)
        unknown = (least == 0) & (width > 0)
        self.unit = ratio(1.0, np.sqrt(least))
        guessed = self._world.any(unknown.any()) and self._propagate(unknown, slope, width, least)
        for sweep in range(MOST_SWEEPS + 1):
            self.cost_sums, self.probed = (ratio(sums, self.unit) for sums in self._sums())
            total = np.maximum(self.cost_sums + self.probed, least)
            heaviest = self._world.max([(total * self.unit**2).max(initial=0)])[0]
            if sweep == MOST_SWEEPS or (heaviest <= BALANCED and not guessed):
                break
            self.unit = np.where(total > 0, ratio(1.0, np.sqrt(total)), self.unit)
        self.probed = self.probed + own_probed if self.is_local else own_probed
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

    def _sums(self) -> tuple[Vector, Vector | float]:
        """|J|v, of the quadratic costs and of the callbacks."""
        exact = np.maximum(self._jacobian.at(self.unit), self._jacobian.transposed_at(self.unit))
        if not self.is_local:
            return exact, 0.0
        return exact, probe_sums(self._system, self._x, self._value, self.unit)

    def _row_sizes(self, unit: Vector) -> tuple[Vector, Vector]:
        return (
            self._rows.total(self._sizes.transposed_times(unit)),
            self._rows.total(self._squares.transposed_times(unit**2)),
        )

    def _flat_curvature(self, slope: Vector, width: Vector) -> Vector:
        """A curvature for flat costs: the slope that a variable meets, over how far it ranges."""
        rows, sizes = self._rows, self._sizes
        # Bounds such as 1e9 stand for none, so the rows that a variable is in have a say too.
        allowed = self._allowed_by_rows()
        reach = self._system.terms.reaches()
        reach = np.where(allowed > 0, np.minimum(reach, allowed), reach)
        reach[np.isinf(reach)] = 0
        least = FLAT * ratio(slope, reach)
        if not self._world.any(((self.own <= least) & (width > 0)).any()):
            return least
        # A row's price is a harmonic mean, so that a huge penalty cannot make the others look flat.
        breadth = rows.total(sizes.transposed_times(reach * (slope > 0)))
        price = ratio(breadth, rows.total(self._squares.transposed_times(ratio(reach, slope))))
        priced = ratio(self._squares.times(ratio(price, breadth)), sizes.times(ratio(1.0, breadth)))
        return FLAT * ratio(np.maximum(slope, priced), reach)

    def _allowed_by_rows(self) -> Vector:
        """How far its rows let each variable range; zero if they do not say.

        A row with no limit, such as a balance of flows, takes one from the variables in it.
        """
        rows, sizes, limits = self._rows, self._sizes, real_limits(self._system)
        present = sizes if sizes.selects else sizes.with_values(np.sign(sizes.values))
        for _ in range(MOST_SWEEPS):
            allowed = ratio(present.times(np.sign(limits)), sizes.times(ratio(1.0, limits)))
            if not self._world.any((limits == 0).any()):
                break
            # A mean that is weighted by |A|, since a tiny coefficient says little of its row.
            weights = rows.total(sizes.transposed_times(ratio(1.0, allowed)))
            taken = ratio(rows.total(self._squares.transposed_times(np.sign(allowed))), weights)
            if not self._world.any((reached := (limits == 0) & (taken > 0)).any()):
                break
            limits = np.where(reached, taken, limits)
        return allowed

    def _propagate(self, unknown: Mask, slope: Vector, width: Vector, least: Vector) -> bool:
        """Give variables the units of those they are coupled to. True if some had to be guessed."""
        left = unknown.copy()
        for _ in range(MOST_SWEEPS):
            exact, probed = self._sums()
            pull = exact + probed + self._sizes.times(ratio(*self._row_sizes(self.unit)))
            reached = left & (pull > 0)
            self.unit[reached] = 1 / pull[reached]
            least[reached] = FLAT * pull[reached] ** 2
            left &= ~reached
            if not self._world.any(reached.any()):
                break
        if not self._world.any(left.any()):
            return False
        # A part of the game that costs nothing borrows the unit of money from the rest.
        spanned = width / (self._world.max([(slope * self.unit).max(initial=0)])[0] or 1)
        guess = np.where(np.isinf(width), 1 / np.sqrt(slope + (slope == 0)), spanned)
        self.unit[left] = guess[left]
        return True
