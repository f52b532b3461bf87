"""The game's own units: a curvature for each variable, read from the data.

A variable with a flat cost has none, and gets a stand-in from its slope and range. Nothing here
depends on a method, so both the stop test and the solver's equilibration start from it.

Every formula is equivariant: rescaling a variable, a row or all costs rescales its result in step.
Only a variable that nothing gives a size falls back on the user's unit.
"""

import numpy as np

from mpignep.base.arrays import Mask, Vector, ratio
from mpignep.linalg.matrix import ColumnMatrix
from mpignep.operators.probing import probe_curvature, probe_slopes, probe_sums
from mpignep.operators.round_off import real_limits, real_slopes
from mpignep.operators.system import System

#: A cost counts as flat where its gradient changes by less than this share across its range.
FLAT = 0.1
#: A variable with no size of its own takes one from at most so many neighbours away.
MOST_HOPS = 25
#: For a callback, a variable at zero counts as this share of its range, or of 1.
AT_ZERO = 0.1


class Metric:
    """A `curvature` for each variable, which is 0 where it is fixed.

    With v = 1/√curvature, `row_norms` is |A|v and `row_squares` is A²v².
    """

    curvature: Vector
    row_norms: Vector
    row_squares: Vector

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


class Units(Metric):
    """Callbacks are measured at `x`. With `multipliers`, nonlinear rows add curvature. Collective.

    `slopes` are those of the costs up to their signs, at zero or for callbacks at `x`. `diagonal`
    is the Jacobian's, of which `probed` is the callbacks' part.
    """

    def __init__(self, system: System, x: Vector, multipliers: Vector | None = None) -> None:
        self.system, self._rows, self._world, self._x = system, system.rows, system.world, x
        #: Whether they hold only near `x`, as the curvature of callbacks does.
        self.depends_on_point = not system.is_affine
        #: |Aᵀ|, with a column for each row, and with one for each copy.
        self.abs_rows, self.abs_rows_by_copy, curvatures = _sizes_of_rows(system, x, multipliers)
        self._squares = self.abs_rows.mapped(np.square)
        self.diagonal, self.probed = system.gradient.own_curvature, np.zeros(0)
        if self.depends_on_point:
            self._value, self.probed = probe_curvature(system, x)
            self.probed += curvatures
            self.diagonal = self.diagonal + self.probed
        #: Whether any cost is flat; and the ranges, which are kept once numbers have changed.
        self._is_flat = False
        self._ranges: Vector | None = None
        #: Of callbacks with no curvature: the size of the others' terms, and a variable's range.
        self.coupled: Vector | float = 0.0
        self._reach: Vector | float = 0.0
        self.slopes, moves = self._slopes(), system.terms.widths() > 0
        #: The curvature that a variable's own data shows, and those that move but show none.
        self.least = self._least_curvature(moves)
        self.unknown = (self.least == 0) & moves
        self.curvature, self._scale, self.is_guessed = self.least, None, False
        if self._world.any(self.unknown.any()):
            scale = self.sqrt_step
            self.is_guessed, self._scale = self._propagate(scale), scale
            self.curvature = np.where(self.unknown, ratio(1.0, scale**2), self.least)
        self.row_norms, self.row_squares = self.row_sizes(self.scale)
        if not system.terms.are_boxes:
            equal = system.terms.equalise_steps(self.curvature.copy(), np.maximum)
            if not np.array_equal(equal, self.curvature):
                self._scale, self.curvature = self.scale, equal

    @property
    def scale(self) -> Vector:
        """Each variable's scale factor, before those of a ball are made equal."""
        return self.sqrt_step if self._scale is None else self._scale

    def at(self, x: Vector, multipliers: Vector | None = None) -> "Units":
        return Units(self.system, x, multipliers) if self.depends_on_point else self

    def try_update(self, of_rows: bool) -> bool:
        """Take a new c and limits. False if they call for new units."""
        if self.depends_on_point or self._is_flat:
            return False
        self.slopes = self._slopes()
        if of_rows or self._ranges is None:
            self._ranges = self._typical_ranges()
        return not self._has_flat_costs(self._ranges, self.curvature > 0)

    def _slopes(self) -> Vector:
        stated = self.system.gradient.linear
        if self.depends_on_point:
            stated = np.maximum(np.abs(stated), np.abs(self._value))
            for cost in self.system.gradient.callbacks:
                stated[cost.own] = self._value[cost.own]
            # With no curvature of its own, a gradient vanishes only as the others' terms cancel.
            widths = self.system.terms.widths()
            if self._world.any((is_flat := (self.diagonal == 0) & (widths > 0)).any()):
                reach = np.maximum(np.abs(self._x), AT_ZERO * np.minimum(widths, 1)) * (widths > 0)
                self.coupled = probe_sums(self.system, self._x, self._value, reach) * is_flat
                stated = np.maximum(np.abs(stated), self.coupled)
                self._reach = reach * (self.coupled > 0)
        return real_slopes(self.system, stated)

    def jacobian_sums(self, scale: Vector) -> tuple[Vector, Vector]:
        """max(|J|v, |J|ᵀv) of the quadratic costs, and an estimate of it for the callbacks."""
        jacobian = self.system.gradient.jacobian(absolute=True)
        exact = jacobian.at(scale)
        np.maximum(exact, jacobian.rmatvec(scale), out=exact)
        if not self.depends_on_point:
            return exact, np.zeros(1)
        return exact, probe_sums(self.system, self._x, self._value, scale)

    def row_sizes(self, scale: Vector, empty: float = 1.0) -> tuple[Vector, Vector]:
        """Each scaled row's 1-norm and squared 2-norm."""
        norms, squares = self.abs_rows.matvec(scale), self._squares.matvec(scale**2)
        self._rows.add_parts(norms, squares)
        is_empty = squares == 0
        norms[is_empty] = squares[is_empty] = empty
        return norms, squares

    def _typical_ranges(self) -> Vector:
        """How far each variable is likely to range; zero where nothing says."""
        # Bounds such as 1e9 stand for none, so the rows that a variable is in have a say too.
        allowed, ranges = self._allowed_by_rows(), self.system.terms.typical_ranges()
        np.minimum(ranges, allowed, out=ranges, where=allowed > 0)
        np.copyto(ranges, self._reach, where=np.isinf(ranges))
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
        rows, sizes, limits = self._rows, self.abs_rows, real_limits(self.system)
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

    def _propagate(self, scale: Vector) -> bool:
        """Scale variables as those that they are coupled to. True if some had to be guessed."""
        left, slope, width = self.unknown.copy(), np.abs(self.slopes), self.system.terms.widths()
        for _ in range(MOST_HOPS):
            exact, probed = self.jacobian_sums(scale)
            coupling = exact + probed + self.abs_rows.rmatvec(ratio(*self.row_sizes(scale, 0)))
            reached = left & (coupling > 0)
            scale[reached] = 1 / coupling[reached]
            self.least[reached] = FLAT * coupling[reached] ** 2
            left &= ~reached
            if not self._world.any(reached.any()):
                break
        if not self._world.any(left.any()):
            return False
        # A part of the game that costs nothing borrows the objective scale from the rest.
        spanned = width / (self._world.max([(slope * scale).max(initial=0)])[0] or 1)
        guess = np.where(np.isinf(width), 1 / np.sqrt(slope + (slope == 0)), spanned)
        scale[left] = guess[left]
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
