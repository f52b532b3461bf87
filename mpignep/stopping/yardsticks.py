"""The sizes that errors are measured against. They come from the data, and never from a point.

Sizes are in the root of money: a variable's is x·√curvature, and a slope's is slope/√curvature.
"""

from dataclasses import dataclass

import numpy as np

from mpignep.model.arrays import Vector
from mpignep.operators.system import System
from mpignep.tuning.round_off import real_limits, real_slopes
from mpignep.tuning.scaling import Scaling

#: A condition's yardstick is no less than this share of the game's size, or than its own data.
LEAST = 1e-4
#: Nor do its terms count for more than this many times the largest of the data.
MOST = 1e3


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

    def under(self, scaling: Scaling) -> Yardsticks:
        system, root = self._system, scaling.root
        pulls, row_root = self._slopes * np.sqrt(scaling.step), np.sqrt(scaling.stiffness)
        sizes = self._reach * root, self._needs / scaling.breadth, pulls
        reach, need, pull = system.world.max([each.max(initial=0) for each in sizes])
        size = float(max(reach, need)) or self._idle_size(root, pull)
        if not scaling.is_local:
            slopes = np.where(self._slopes > 0, self._slopes, LEAST * size * root)
        else:
            # A callback's slope at the cold start may be any number of times that at the answer.
            slopes = np.minimum(
                np.where(self._slopes > 0, self._slopes, np.inf), LEAST * size * root
            )
        limits = np.where(self._limits > 0, self._limits, LEAST * size * row_root)
        return Yardsticks(scaling, size, MOST * max(size, pull), slopes, limits, LEAST * size**2)

    def _idle_size(self, root: Vector, pull: float) -> float:
        """Where zero is an equilibrium: the least that the starts, bounds and slopes suggest."""
        system, given = self._system, self._system.given_start
        starts = 0.0 if given is None else np.nan_to_num(np.abs(given) * root).max(initial=0)
        widths = (system.terms.widths() * root)[root > 0]
        start, width = system.world.max([starts, -widths.min(initial=np.inf)])
        sizes = [size for size in (start, -width, pull) if 0 < size < np.inf]
        return float(min(sizes, default=1.0))
