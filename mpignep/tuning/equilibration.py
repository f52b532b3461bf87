"""Ruiz equilibration: a scale factor for each variable, so that the user's units do not matter.

The factors start at 1/√curvature. Ruiz's sweeps then shrink those whose row of the scaled Jacobian
is heavy. A variable with a flat cost has no curvature, and gets a stand-in from its slope and
range.

Every formula here is equivariant: rescaling a variable, a row or all costs rescales its result
in step. Only a variable that nothing gives a size falls back on the user's unit.
"""

import numpy as np

from mpignep.base.arrays import Mask, Vector, ratio
from mpignep.linalg.matrix import ColumnMatrix
from mpignep.operators.probing import probe_curvature, probe_slopes, probe_sums
from mpignep.operators.system import System
from mpignep.tuning.round_off import real_limits, real_slopes

#: A cost counts as flat where its gradient changes by less than this share across its range.
FLAT = 0.1
#: The sweeps go on until no row of the scaled Jacobian adds up to more than this.
BALANCED = 8.0
#: The cap on Ruiz's sweeps. Each takes about the square root of an imbalance.
MOST_SWEEPS = 25
#: A variable with no size of its own takes one from at most so many neighbours away.
MOST_HOPS = 25
#: A curvature is at least this share of all its terms, since round-off in a gradient grows with
#: them and must stay below the tolerance.
LEAST_OF_TERMS = 1e-3


class Scaling:
    """The sizes of a game's Jacobian J and rows A. Callbacks are measured at `x`. Collective.

    With v the `scale` factor of each variable (zero if it is fixed):

    - `slopes` are those of the costs up to their signs, at zero or for callbacks at `x`;
    - `diagonal` is J's, and `curvature` the same with a stand-in where the cost is flat;
    - `cost_sums` is max(|J|v, |J|ᵀv)/v for the quadratic costs, and `probed` an estimate of it
      for the callbacks;
    - `row_norms` is |A|v and `row_squares` is A²v²: each scaled row's 1-norm and squared 2-norm.
    """

    def __init__(self, system: System, x: Vector, multipliers: Vector | None = None) -> None:
        """With `multipliers`, the curvature of nonlinear rows at those prices counts too."""
        self._system, self._rows, self._world = system, system.rows, system.world
        gradient, terms = system.gradient, system.terms
        #: Whether it holds only near `x`, as the curvature of callbacks does.
        self.depends_on_point = not system.is_affine
        self._jacobian, self._x = gradient.jacobian(absolute=True), x
        #: |Aᵀ|, with a column for each row, and with one for each copy.
        self.abs_rows, self.abs_rows_by_copy, curvatures = _sizes_of_rows(system, x, multipliers)
        self._squares = self.abs_rows.mapped(np.square)
        self.diagonal, own_probed = gradient.own_curvature, np.zeros(0)
        if self.depends_on_point:
            self._value, own_probed = probe_curvature(system, x)
            own_probed += curvatures
            self.diagonal = self.diagonal + own_probed
        #: Whether any cost is flat; and the ranges, which are kept once numbers have changed.
        self._is_flat = False
        self._ranges: Vector | None = None
        self.slopes, moves = self._slopes(), terms.widths() > 0
        least = self._least_curvature(moves)
        unknown = (least == 0) & moves
        self._scale: Vector | None = ratio(1.0, np.sqrt(least))
        guessed = self._world.any(unknown.any()) and self._propagate(unknown, least)
        self.cost_sums = self.probed = np.zeros(0)
        total = self._ruiz_sweeps(least, guessed)
        self.probed = self.probed + own_probed if self.depends_on_point else own_probed
        self.row_norms, self.row_squares = self._row_sizes(self.scale)
        empty = self.row_squares == 0
        self.row_norms[empty] = self.row_squares[empty] = 1
        total *= LEAST_OF_TERMS
        curvature = np.maximum(least, total, out=total)
        curvature[unknown] = self.scale[unknown] ** -2.0
        terms.equalise_steps(curvature, np.maximum)
        self.curvature = self.diagonal if np.array_equal(curvature, self.diagonal) else curvature
        if np.array_equal(self.scale, self.sqrt_step):
            self._scale = None

    def _ruiz_sweeps(self, least: Vector, guessed: bool) -> Vector:
        """It returns the Jacobian's row sums, or the `least` curvature where that is more."""
        largest_product = self._system.kernels.largest_product
        for sweep in range(MOST_SWEEPS + 1):
            exact, probed = self._sums()
            self.cost_sums = total = ratio(exact, self.scale)
            if self.depends_on_point:
                self.probed = ratio(probed, self.scale)
                total = total + self.probed
            total = np.maximum(total, least, out=exact)
            heaviest = self._world.max([largest_product(total, self.scale, 2)])[0]
            if sweep == MOST_SWEEPS or (heaviest <= BALANCED and not guessed):
                break
            self._scale = np.where(total > 0, ratio(1.0, np.sqrt(total)), self.scale)
        return total

    # These are found when they are needed, since a huge game has no room to keep them.
    @property
    def step(self) -> Vector:
        """The reference step."""
        return ratio(1.0, self.curvature)

    @property
    def sqrt_curvature(self) -> Vector:
        """What scales x."""
        return np.sqrt(self.curvature)

    @property
    def sqrt_step(self) -> Vector:
        return ratio(1.0, self.sqrt_curvature)

    @property
    def scale(self) -> Vector:
        return self.sqrt_step if self._scale is None else self._scale

    def at(self, x: Vector, multipliers: Vector | None = None) -> "Scaling":
        return Scaling(self._system, x, multipliers) if self.depends_on_point else self

    def try_update(self, of_rows: bool) -> bool:
        """Take a new c and limits. False if they call for a new equilibration."""
        if self.depends_on_point or self._is_flat:
            return False
        self.slopes = self._slopes()
        if of_rows or self._ranges is None:
            self._ranges = self._typical_ranges()
        return not self._has_flat_costs(self._ranges, self.curvature > 0)

    def _slopes(self) -> Vector:
        stated = self._system.gradient.linear
        if self.depends_on_point:
            stated = np.maximum(np.abs(stated), np.abs(self._value))
            for cost in self._system.gradient.callbacks:
                stated[cost.own] = self._value[cost.own]
        return real_slopes(self._system, stated)

    def _sums(self) -> tuple[Vector, Vector]:
        """|J|v, of the quadratic costs and of the callbacks."""
        exact = self._jacobian.at(self.scale)
        np.maximum(exact, self._jacobian.rmatvec(self.scale), out=exact)
        if not self.depends_on_point:
            return exact, np.zeros(1)
        return exact, probe_sums(self._system, self._x, self._value, self.scale)

    def _row_sizes(self, scale: Vector) -> tuple[Vector, Vector]:
        sizes = self.abs_rows.matvec(scale), self._squares.matvec(scale**2)
        self._rows.add_parts(*sizes)
        return sizes

    def _typical_ranges(self) -> Vector:
        """How far each variable is likely to range; zero where nothing says."""
        # Bounds such as 1e9 stand for none, so the rows that a variable is in have a say too.
        allowed, ranges = self._allowed_by_rows(), self._system.terms.typical_ranges()
        np.minimum(ranges, allowed, out=ranges, where=allowed > 0)
        ranges[np.isinf(ranges)] = 0
        return ranges

    def _has_flat_costs(self, ranges: Vector, moves: Mask) -> bool:
        flat = ratio(self.slopes, ranges)
        np.abs(flat, out=flat)
        flat *= FLAT
        return self._world.any(((self.diagonal <= flat) & moves).any())

    def _least_curvature(self, moves: Mask) -> Vector:
        """For flat costs it is the slope that a variable meets, over how far it ranges."""
        rows, sizes, ranges = self._rows, self.abs_rows, self._typical_ranges()
        self._is_flat = self._has_flat_costs(ranges, moves)
        if not self._is_flat:
            return self.diagonal if moves.all() else np.where(moves, self.diagonal, 0)
        slope = np.abs(self.slopes)
        # A row's price is a harmonic mean, so that a huge penalty cannot make the others look flat.
        norms = rows.total(sizes.matvec(ranges * (slope > 0)))
        price = ratio(norms, rows.total(self._squares.matvec(ratio(ranges, slope))))
        priced = ratio(self._squares.rmatvec(ratio(price, norms)), sizes.rmatvec(ratio(1.0, norms)))
        least: Vector = (
            np.maximum(self.diagonal, FLAT * ratio(np.maximum(slope, priced), ranges)) * moves
        )
        return least

    def _allowed_by_rows(self) -> Vector:
        """How far its rows let each variable range; zero if they do not say.

        A row with no limit, such as a balance of flows, takes one from the variables in it.
        """
        rows, sizes, limits = self._rows, self.abs_rows, real_limits(self._system)
        present = sizes.mapped(np.sign)
        for _ in range(MOST_HOPS):
            allowed = ratio(present.rmatvec(np.sign(limits)), sizes.rmatvec(ratio(1.0, limits)))
            if not self._world.any((limits == 0).any()):
                break
            # A mean that is weighted by |A|, since a tiny coefficient says little of its row.
            weights = rows.total(sizes.matvec(ratio(1.0, allowed)))
            taken = ratio(rows.total(self._squares.matvec(np.sign(allowed))), weights)
            if not self._world.any((reached := (limits == 0) & (taken > 0)).any()):
                break
            limits = np.where(reached, taken, limits)
        return allowed

    def _propagate(self, unknown: Mask, least: Vector) -> bool:
        """Scale variables as those that they are coupled to. True if some had to be guessed."""
        left, slope, width = unknown.copy(), np.abs(self.slopes), self._system.terms.widths()
        for _ in range(MOST_HOPS):
            exact, probed = self._sums()
            coupling = exact + probed + self.abs_rows.rmatvec(ratio(*self._row_sizes(self.scale)))
            reached = left & (coupling > 0)
            self.scale[reached] = 1 / coupling[reached]
            least[reached] = FLAT * coupling[reached] ** 2
            left &= ~reached
            if not self._world.any(reached.any()):
                break
        if not self._world.any(left.any()):
            return False
        # A part of the game that costs nothing borrows the objective scale from the rest.
        spanned = width / (self._world.max([(slope * self.scale).max(initial=0)])[0] or 1)
        guess = np.where(np.isinf(width), 1 / np.sqrt(slope + (slope == 0)), spanned)
        self.scale[left] = guess[left]
        return True


def _sizes_of_rows(
    system: System, x: Vector, multipliers: Vector | None
) -> tuple[ColumnMatrix, ColumnMatrix, Vector | float]:
    """|Aᵀ| in both forms, and the curvature that the rows add."""
    rows, copies = system.rows, system.multipliers
    if (nonlinear := rows.nonlinear) is None or copies.nonlinear is None:
        is_same = copies.coefficients is rows.coefficients
        return rows.absolute, rows.absolute if is_same else copies.coefficients.absolute(), 0.0
    slopes, curvatures = probe_slopes(system, nonlinear, x)
    added = 0.0 if multipliers is None else nonlinear.priced(curvatures, np.abs(multipliers))
    return nonlinear.matrix(slopes, True), copies.nonlinear.matrix(slopes, True), added
