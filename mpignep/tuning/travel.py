"""Units that follow the run: each variable and multiplier is measured by how far it travels.

FBF's bound grows with the distance to the answer in the metric of the steps. Among all steps that
pass Schur's test, that is least where each unit is its unknown's own distance, for which the
travel between restarts stands in. So unknowns that rest give their share of a row to those that move.
"""

import numpy as np

from mpignep.model.arrays import Vector, ratio

#: One travel counts as at most this many times more or less than its unit leads one to expect:
#: an unknown that rests now may have to move later.
MOST_SURPRISE = 10.0


def followed(units: Vector, travel: Vector, typical: float) -> Vector:
    """Units half of the way, in logarithms, to `travel`. `typical` is the mean travel a unit."""
    if not 0 < typical < np.inf:
        return units
    surprise = np.clip(ratio(travel, typical * units), 1 / MOST_SURPRISE, MOST_SURPRISE)
    return units * np.sqrt(surprise)
