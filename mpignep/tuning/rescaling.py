"""How the steps of x and λ share the rows, in units that follow the run.

FBF's bound grows with the distance to the answer in the metric of the steps. Among all steps that
pass Schur's test, that is least where each unit is its unknown's own distance. The travel between
restarts stands in for it. So unknowns that rest leave their share of a row to those that move.
"""

from typing import ClassVar

import numpy as np

from mpignep.base.arrays import Vector, ratio
from mpignep.base.stateful import Stateful
from mpignep.operators.space import Space
from mpignep.operators.system import System
from mpignep.tuning.equilibration import Scaling

#: One travel counts as at most this many times more or less than its unit leads one to expect:
#: an unknown that rests now may have to move later.
MOST_SURPRISE = 10.0
#: A variable answers a price as its curvature says, unless its rows weigh this many times more.
CURVATURE_FIRST = 100.0


class AdaptiveRescaling(Stateful):
    """The sums of |A| in Schur's test: `on_x` for each variable, and `on_copies` for each λ.

    `stiffness` is how strongly each row answers its multiplier. Every method is collective.
    """

    STORED: ClassVar = {f"balance.{name}": name for name in ("follows", "x_units", "row_units")}

    def __init__(self, system: System) -> None:
        self._rows, self._copies = system.rows, system.multipliers
        #: Whether the units have begun to follow the run; then those of x and of each multiplier.
        self.follows = False
        self.x_units = self.row_units = np.zeros(0)

    def _units(self) -> tuple[Vector, Vector]:
        if self.follows:
            return self.x_units, self.row_units
        return self._scaling.scale, self._scaling.row_norms / self._scaling.row_squares

    def measure(self, scaling: Scaling, cost_sums: Vector) -> None:
        self._scaling = scaling
        copies, rows, (x_units, row_units) = self._copies, self._rows, self._units()
        sizes, copy_units = scaling.abs_rows_by_copy, copies.spread(row_units)
        self.on_x = ratio(sizes.rmatvec(copy_units), x_units)
        self.on_copies = copies.total(sizes.matvec(x_units)) / copy_units
        self.stiffness = scaling.row_squares
        if self.follows and copies.network is not None:
            squares = scaling.abs_rows.mapped(np.square)
            first = ratio(
                scaling.abs_rows.rmatvec(scaling.row_norms / scaling.row_squares), scaling.scale
            )
            now, then = (
                rows.total(squares.matvec(ratio(1.0, CURVATURE_FIRST * cost_sums + sums)))
                for sums in (self.on_x, first)
            )
            self.stiffness = scaling.row_squares * np.where(then > 0, ratio(now, then), 1)

    def follow(self, space: Space, move: Vector) -> None:
        """Move the units toward how far each unknown has gone. Call `measure` afterwards."""
        x_units, row_units = self._units()
        units = space.joined(x_units, self._copies.spread(row_units), 0.0)
        # Variables in no row have no say, and nothing to gain.
        weights = space.metric * space.joined(np.sign(self.on_x), np.sign(self.on_copies), 0.0)
        x_travel, x_size, row_travel, row_size = space.total(
            [
                float(v[at] ** 2 @ weights[at])
                for at in (space.x, space.multipliers)
                for v in (move, units)
            ]
        )
        self.x_units = followed(x_units, np.abs(move[space.x]), np.sqrt(x_travel / x_size))
        by_row = np.sqrt(self._copies.mean(move[space.multipliers] ** 2))
        self.row_units = followed(row_units, by_row, np.sqrt(row_travel / row_size))
        self.follows = True


def followed(units: Vector, travel: Vector, typical: float) -> Vector:
    """Units half of the way, in logarithms, to `travel`. `typical` is the mean travel a unit."""
    if not 0 < typical < np.inf:
        return units
    surprise = np.clip(ratio(travel, typical * units), 1 / MOST_SURPRISE, MOST_SURPRISE)
    return units * np.sqrt(surprise)
