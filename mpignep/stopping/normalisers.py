"""Residual normalisers: the floors and caps on what errors are measured against.

They come from the data, so that a point which has run away cannot excuse its errors. Only the
slopes of callbacks are taken at the point.

Sizes are in the game's units: a variable's is x·√curvature, and a slope's is slope/√curvature. The
product of two is a cost.
"""

import numpy as np

from mpignep.base.arrays import Vector, ratio
from mpignep.base.caching import cached_property
from mpignep.operators.round_off import real_limits, real_slopes
from mpignep.operators.system import System
from mpignep.operators.units import Metric, Units

#: Where a variable has no slope of its own, or a row no limit, this share of the game's size
#: stands in. The second is for a game that has only the least of its data for a size.
LEAST, LEAST_IF_IDLE = 1e-2, 1.0
#: A row's stand-in is that of its finest terms, down to this share of its largest.
FINEST = 1e-3
#: No term counts for more than this many times the largest of the data.
MOST = 30
#: Where the answer is zero the costs are too, and this share of the first step's gain stands in.
LEAST_OBJECTIVE = 0.1
#: Where no cost asks for a step, the second share of the size's square does. It is tiny, since the
#: size that the rows ask for may cost next to nothing when it is spread along a chain.
NO_OBJECTIVE = 1e-14
#: Callbacks show no data but their start, which may be far off. So a smaller point sets the size,
#: down to this share of the start's.
FAR_START = 1e-2


class Data:
    """What a game asks for, as seen from its cold start `origin`. Collective."""

    def __init__(self, system: System, origin: Vector, units: Units) -> None:
        self.system, rows, terms = system, system.rows.at(origin), system.terms
        gradient, self.slopes = system.gradient.at(origin), units.slopes
        if units.depends_on_point:
            gradient = np.nan_to_num(gradient, posinf=0, neginf=0)
            self.slopes = real_slopes(system, gradient)
        self.limits, self.needs = real_limits(system), rows.excess(rows.usage(origin))
        self.has_rows_without_limit = system.world.any(not self.limits.all())
        if self.has_rows_without_limit:
            self.needs[self.limits + rows.magnitude(origin) == 0] = 0
        # A slope that only presses on a bound, as an unused penalty does, moves nothing.
        self._ends = origin, terms.stepped(origin, gradient, units.step)
        self.share, self._units = LEAST, units
        #: The game's size, the part of that which its costs ask for, and its largest slope.
        self.size, self.cost_size, self.steepest = self.sizes_in(units)
        if not units.depends_on_point:
            del self._ends

    def sizes_in(self, metric: Metric) -> tuple[float, float, float]:
        largest, root = self.system.kernels.largest_product, metric.sqrt_curvature
        first, second = self._ends
        sizes = largest(first, root), largest(second, root), largest(second - first, root)
        need, steepest = largest(self.needs, metric.row_norms, -1), largest(self.slopes, root, -1)
        *ends, move, steepest = self.system.world.max([need, *sizes, steepest]).tolist()
        if size := max(ends):
            return size, move if ends[0] else size, steepest
        self.share = LEAST_IF_IDLE
        return (idle := self._idle_size(root, steepest)), idle, steepest

    def _idle_size(self, root: Vector, steepest: float) -> float:
        """Where zero is an equilibrium: the least that the starts, bounds and slopes suggest."""
        system, given = self.system, self.system.given_start
        starts = 0.0 if given is None else np.nan_to_num(np.abs(given) * root).max(initial=0)
        widths = (system.terms.widths() * root)[root > 0]
        start, width = system.world.max([starts, -widths.min(initial=np.inf)])
        sizes = [size for size in (start, -width, steepest) if 0 < size < np.inf]
        return float(min(sizes, default=1.0))

    @cached_property
    def stakes(self) -> tuple[float, float]:
        """The least and the most that an agent in the shared rows can gain at typical prices."""
        system, units = self.system, self._units
        rows, sizes, force = system.rows, units.abs_rows, np.abs(units.slopes)
        is_shared, starts = (rows.held >= 0).astype(float), system.block.offsets[:-1]
        wanted = np.maximum(rows.total(sizes.matvec(ratio(force, units.curvature))), self.needs)
        np.maximum(force, sizes.rmatvec(is_shared * wanted / units.row_squares), out=force)
        force *= np.minimum(system.terms.widths(), ratio(force, units.curvature))
        stakes = np.add.reduceat(force, starts)
        stakes = stakes[(np.add.reduceat(sizes.rmatvec(is_shared), starts) > 0) & (stakes > 0)]
        least, most = system.world.max([-stakes.min(initial=np.inf), stakes.max(initial=0)])
        return (float(-least), float(most)) if most else (np.inf, np.inf)


class Normalisers:
    """Those at x, in the `units` there. `size` is the game's, and `most` caps every scaled term.

    `slopes`, up to their signs, and `limits` are the least normaliser of each variable's and row's
    condition, and `objective` is that of the gap. Collective.
    """

    def __init__(self, data: Data, units: Units, x: Vector) -> None:
        self.units, self.data, system = units, data, data.system
        size, cost_size, slopes = data.size, data.cost_size, data.slopes
        if units.depends_on_point:
            largest, root = system.kernels.largest_product, units.sqrt_curvature
            steepest, here = system.world.max([largest(units.slopes, root, -1), largest(x, root)])
            # A callback may be any number of times steeper at the cold start, or at this point.
            size, cost_size = np.minimum((size, cost_size), data.sizes_in(units)[:2]).tolist()
            least = data.share * np.clip(here, FAR_START * size, size) * root
            slopes = np.where(slopes != 0, np.minimum(np.abs(slopes), least), least)
            slopes = np.maximum(slopes, units.coupled)
            most = max(min(size, here), steepest)
        else:
            if not slopes.all():
                slopes = np.where(slopes != 0, slopes, data.share * size * units.sqrt_curvature)
            most = max(size, data.steepest)
        self.size, self.most, self.slopes, self.limits = size, MOST * most, slopes, data.limits
        #: The least scaled size that counts.
        self.least = data.share * size
        if data.has_rows_without_limit:
            self.limits = np.where(data.limits > 0, data.limits, self.least * self._finest())
        self.objective = LEAST_OBJECTIVE * cost_size**2 + NO_OBJECTIVE * size**2

    def _finest(self) -> Vector:
        """The harmonic mean of each row's terms, but not so far below the largest as round-off."""
        rows, units = self.data.system.rows, self.units
        count, inverse = (
            rows.total(units.abs_rows.mapped(function).matvec(function(units.scale)))
            for function in (np.sign, lambda values: ratio(1.0, values))
        )
        return np.maximum(ratio(count, inverse), FINEST * np.sqrt(units.row_squares))
