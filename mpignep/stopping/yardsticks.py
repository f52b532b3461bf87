"""The sizes that errors are measured against. They come from the data: no point can raise them.

Sizes are in the root of money: a variable's is x·√curvature, and a slope's is slope/√curvature.
"""

from dataclasses import dataclass

import numpy as np

from mpignep.model.arrays import Vector, ratio
from mpignep.operators.system import System
from mpignep.tuning.round_off import real_limits, real_slopes
from mpignep.tuning.scaling import Scaling

#: Where a variable has no slope of its own, and a row no limit, these shares of the game's size
#: stand in. The second is smaller, since users see a row's error as it is.
LEAST, LEAST_OF_ROWS = 1e-3, 1e-5
#: No term counts for more than this many times the largest of the data.
MOST = 30
#: Where the answer is zero there is no money, and this share of the size's square stands in.
LEAST_MONEY = 0.1
#: Callbacks show no data but their start, which may be far off. So a smaller point sets the size,
#: down to this share of the start's.
FAR_START = 1e-2


@dataclass(frozen=True, eq=False)
class Yardsticks:
    """`size` is the game's, and `most` caps every scaled term.

    `slopes` and `limits` are the least yardstick of each variable's and row's condition.
    """

    scaling: Scaling
    size: float
    most: float
    slopes: Vector
    limits: Vector
    money: float


class Data:
    """What a game asks for, as seen from its cold start `origin`. Collective."""

    def __init__(self, system: System, origin: Vector, scaling: Scaling) -> None:
        self._system, rows, terms = system, system.rows, system.terms
        gradient = np.nan_to_num(system.gradient.at(origin), posinf=0, neginf=0)
        stated = gradient if scaling.is_local else system.gradient.linear
        self._slopes = real_slopes(system, np.abs(stated) + terms.slopes())
        self._limits, self._needs = real_limits(system), rows.excess(rows.usage(origin))
        self._needs[self._limits + rows.magnitude(origin) == 0] = 0
        # A slope that only presses on a bound, as an unused penalty does, moves nothing.
        moved = terms.stepped(origin, gradient, scaling.step)
        self._reach = np.maximum(np.abs(origin), np.abs(moved))
        self._first_size = self._size(scaling)
        self._has_rows_without_limit = system.world.any((self._limits == 0).any())

    def under(self, scaling: Scaling, x: Vector) -> Yardsticks:
        sizes = scaling.slopes * np.sqrt(scaling.step), np.abs(x) * scaling.root
        pull, here = self._system.world.max([each.max(initial=0) for each in sizes])
        size, own = self._first_size, np.where(self._slopes > 0, self._slopes, np.inf)
        if scaling.is_local:
            # A callback may be any number of times steeper at the cold start, or at this point.
            size = min(size, self._size(scaling))
            least = LEAST * np.clip(here, FAR_START * size, size) * scaling.root
            slopes, most = np.minimum(own, least), max(min(size, here), pull)
        else:
            slopes = np.where(np.isinf(own), LEAST * size * scaling.root, own)
            most = max(size, pull)
        limits = self._limits
        if self._has_rows_without_limit:
            limits = np.where(limits > 0, limits, LEAST_OF_ROWS * size * self._finest(scaling))
        return Yardsticks(scaling, size, MOST * most, slopes, limits, LEAST_MONEY * size**2)

    def _finest(self, scaling: Scaling) -> Vector:
        """The harmonic mean of each row's terms, but not so far below the largest as round-off."""
        rows, sizes = self._system.rows, self._system.rows.absolute
        count, inverse = (
            rows.total(sizes.with_values(values).transposed_times(weights))
            for values, weights in (
                (np.sign(sizes.values), np.sign(scaling.unit)),
                (ratio(1.0, sizes.values), ratio(1.0, scaling.unit)),
            )
        )
        return np.maximum(ratio(count, inverse), LEAST * np.sqrt(scaling.stiffness))

    def _size(self, scaling: Scaling) -> float:
        pulls = self._slopes * np.sqrt(scaling.step)
        sizes = self._reach * scaling.root, self._needs / scaling.breadth, pulls
        reach, need, pull = self._system.world.max([each.max(initial=0) for each in sizes])
        return float(max(reach, need)) or self._idle_size(scaling.root, pull)

    def _idle_size(self, root: Vector, pull: float) -> float:
        """Where zero is an equilibrium: the least that the starts, bounds and slopes suggest."""
        system, given = self._system, self._system.given_start
        starts = 0.0 if given is None else np.nan_to_num(np.abs(given) * root).max(initial=0)
        widths = (system.terms.widths() * root)[root > 0]
        start, width = system.world.max([starts, -widths.min(initial=np.inf)])
        sizes = [size for size in (start, -width, pull) if 0 < size < np.inf]
        return float(min(sizes, default=1.0))
