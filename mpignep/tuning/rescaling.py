"""Adaptive rescaling: the scale factors of the diagonal preconditioner change at each restart.

FBF's bound grows with the distance to the answer in the metric of the steps. Among all steps that
pass Schur's test, that is least where each scale factor is its unknown's own distance. The travel
between restarts stands in for it. So unknowns that rest leave their share of a row to those that
move, which speeds up nearly linear games.
"""

from typing import ClassVar

import numpy as np

from mpignep.base.arrays import Vector, ratio
from mpignep.base.stateful import Stateful
from mpignep.operators.space import Space
from mpignep.operators.system import System
from mpignep.tuning.equilibration import Scaling

#: One travel counts as at most this many times more or less than its scale factor leads one to
#: expect: an unknown that rests now may have to move later.
MOST_TRAVEL_RATIO = 10.0


class AdaptiveRescaling(Stateful):
    """The sums of |A| in Schur's test: `on_x` for each variable, and `on_copies` for each λ.

    Every method is collective.
    """

    STORED: ClassVar = {
        "balance.follows": "has_adapted",
        "balance.x_units": "x_scale",
        "balance.row_units": "row_scale",
    }

    def __init__(self, system: System) -> None:
        self._copies = system.multipliers
        #: Until it has adapted, the scale factors of x and of each row are the equilibration's.
        self.has_adapted = False
        self.x_scale = self.row_scale = np.zeros(0)

    def _scale_factors(self) -> tuple[Vector, Vector]:
        if self.has_adapted:
            return self.x_scale, self.row_scale
        return self._scaling.scale, self._scaling.row_norms / self._scaling.row_squares

    def measure(self, scaling: Scaling) -> None:
        self._scaling = scaling
        x_scale, row_scale = self._scale_factors()
        matrix, copy_scale = scaling.units.abs_rows_by_copy, self._copies.spread(row_scale)
        self.on_x = ratio(matrix.rmatvec(copy_scale), x_scale)
        self.on_copies = self._copies.total(matrix.matvec(x_scale)) / copy_scale

    def adapt(self, space: Space, move: Vector) -> None:
        """Move the scale factors toward how far each unknown has gone."""
        x_scale, row_scale = self._scale_factors()
        scale = space.joined(x_scale, self._copies.spread(row_scale), 0.0)
        # Variables in no row have no say, and nothing to gain.
        weights = space.metric * space.joined(np.sign(self.on_x), np.sign(self.on_copies), 0.0)
        x_travel, x_size, row_travel, row_size = space.total(
            [
                float(v[at] ** 2 @ weights[at])
                for at in (space.x, space.multipliers)
                for v in (move, scale)
            ]
        )
        self.x_scale = _adapted(x_scale, np.abs(move[space.x]), np.sqrt(x_travel / x_size))
        by_row = np.sqrt(self._copies.mean(move[space.multipliers] ** 2))
        self.row_scale = _adapted(row_scale, by_row, np.sqrt(row_travel / row_size))
        self.has_adapted = True
        self.measure(self._scaling)


def _adapted(scale: Vector, travel: Vector, typical: float) -> Vector:
    """Half of the way, in logarithms, to `travel`. `typical` is the mean of travel / scale."""
    if not 0 < typical < np.inf:
        return scale
    change = np.clip(ratio(travel, typical * scale), 1 / MOST_TRAVEL_RATIO, MOST_TRAVEL_RATIO)
    return scale * np.sqrt(change)
