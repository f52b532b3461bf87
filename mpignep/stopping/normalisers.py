"""Residual normalisers: the floors and caps on what errors are measured against.

They come from the data, so that a point which has run away cannot excuse its errors. Only the
slopes of callbacks are taken at the point.

Sizes are scaled: a variable's is x·√curvature, and a slope's is slope/√curvature. The product of
two is a cost.
"""

import numpy as np

from mpignep.base.arrays import Vector, ratio
from mpignep.base.records import record
from mpignep.operators.system import System
from mpignep.tuning.equilibration import Scaling
from mpignep.tuning.round_off import real_limits, real_slopes

#: Where a variable has no slope of its own, and a row no limit, these shares of the game's size
#: stand in. The second is smaller, since users see a row's error as it is.
LEAST, LEAST_OF_ROWS = 1e-3, 1e-5
#: No term counts for more than this many times the largest of the data.
MOST = 30
#: Where the answer is zero the costs are too, and this share of the size's square stands in.
LEAST_OBJECTIVE = 0.1
#: Callbacks show no data but their start, which may be far off. So a smaller point sets the size,
#: down to this share of the start's.
FAR_START = 1e-2


@record
class Normalisers:
    """`size` is the game's, and `most` caps every scaled term.

    `slopes`, up to their signs, and `limits` are the least normaliser of each variable's and row's
    condition.
    """

    scaling: Scaling
    size: float
    most: float
    slopes: Vector
    limits: Vector
    objective_scale: float


class Data:
    """What a game asks for, as seen from its cold start `origin`. Collective."""

    def __init__(self, system: System, origin: Vector, scaling: Scaling) -> None:
        self._system, rows, terms = system, system.rows.at(origin), system.terms
        gradient, self._slopes = system.gradient.at(origin), scaling.slopes
        if scaling.depends_on_point:
            gradient = np.nan_to_num(gradient, posinf=0, neginf=0)
            self._slopes = real_slopes(system, gradient)
        self._limits, self._needs = real_limits(system), rows.excess(rows.usage(origin))
        self._has_rows_without_limit = system.world.any(not self._limits.all())
        if self._has_rows_without_limit:
            self._needs[self._limits + rows.magnitude(origin) == 0] = 0
        # A slope that only presses on a bound, as an unused penalty does, moves nothing.
        self._ends = origin, terms.stepped(origin, gradient, scaling.step)
        self._first_size, self._first_steepest = self._size(scaling)
        if not scaling.depends_on_point:
            del self._ends, self._needs

    def under(self, scaling: Scaling, x: Vector) -> Normalisers:
        size, slopes, limits = self._first_size, self._slopes, self._limits
        if scaling.depends_on_point:
            largest = self._system.kernels.largest_product
            sizes = (
                largest(scaling.slopes, scaling.sqrt_curvature, -1),
                largest(x, scaling.sqrt_curvature),
            )
            steepest, here = self._system.world.max(sizes)
            # A callback may be any number of times steeper at the cold start, or at this point.
            size = min(size, self._size(scaling)[0])
            least = LEAST * np.clip(here, FAR_START * size, size) * scaling.sqrt_curvature
            slopes = np.where(slopes != 0, np.minimum(np.abs(slopes), least), least)
            most = max(min(size, here), steepest)
        else:
            if not slopes.all():
                slopes = np.where(slopes != 0, slopes, LEAST * size * scaling.sqrt_curvature)
            most = max(size, self._first_steepest)
        if self._has_rows_without_limit:
            limits = np.where(limits > 0, limits, LEAST_OF_ROWS * size * self._finest(scaling))
        return Normalisers(scaling, size, MOST * most, slopes, limits, LEAST_OBJECTIVE * size**2)

    def _finest(self, scaling: Scaling) -> Vector:
        """The harmonic mean of each row's terms, but not so far below the largest as round-off."""
        rows, sizes = self._system.rows, scaling.abs_rows
        count, inverse = (
            rows.total(sizes.mapped(function).matvec(function(scaling.scale)))
            for function in (np.sign, lambda values: ratio(1.0, values))
        )
        return np.maximum(ratio(count, inverse), LEAST * np.sqrt(scaling.row_squares))

    def _size(self, scaling: Scaling) -> tuple[float, float]:
        """The game's size, and its largest scaled slope."""
        largest, root = self._system.kernels.largest_product, scaling.sqrt_curvature
        sizes = [largest(end, root) for end in self._ends]
        need, steepest = (
            largest(self._needs, scaling.row_norms, -1),
            largest(self._slopes, root, -1),
        )
        *sizes, steepest = self._system.world.max([*sizes, need, steepest]).tolist()
        return max(sizes) or self._idle_size(root, steepest), steepest

    def _idle_size(self, root: Vector, steepest: float) -> float:
        """Where zero is an equilibrium: the least that the starts, bounds and slopes suggest."""
        system, given = self._system, self._system.given_start
        starts = 0.0 if given is None else np.nan_to_num(np.abs(given) * root).max(initial=0)
        widths = (system.terms.widths() * root)[root > 0]
        start, width = system.world.max([starts, -widths.min(initial=np.inf)])
        sizes = [size for size in (start, -width, steepest) if 0 < size < np.inf]
        return float(min(sizes, default=1.0))
