"""The primal weight, as in PDLP (Applegate et al., 2021).

It trades the steps on x and z for those on λ, so that both sides travel about as far.
"""

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.base.tolerances import ROUND_OFF
from mpignep.operators.space import Space

#: The weight changes by at most this factor at once.
MOST_CHANGE = 8.0
#: Beyond this, one side's steps would be lost in round-off.
RANGE = 1e12


def updated_weight(
    weight: float, space: Space, start: Vector, end: Vector, rows_share: Vector | None = None
) -> float:
    """The weight after a move from `start` to `end`, in the metric of its steps. Collective.

    If `rows_share` is given, only that share of each variable's travel counts. The weight cannot
    lengthen a step that the cost limits.
    """

    def travel(part: slice, share: Vector | None = None) -> float:
        ends, metric = (end[part], start[part]), space.metric[part]
        metric = metric if share is None else metric * share
        return space.kernels.product_of_moves(*ends, *ends, metric)

    primal = travel(space.x, rows_share) + travel(space.auxiliaries)
    dual = travel(space.multipliers)
    primal, dual, size = space.total([primal, dual, space.square(start)])
    if not np.isfinite(primal + dual) or dual == 0 or primal + dual < ROUND_OFF**2 * size:
        return weight
    # The fourth root goes half of the way, in logarithms, from a ratio of squares.
    change = np.clip((dual / primal) ** 0.25 if primal else np.inf, 1 / MOST_CHANGE, MOST_CHANGE)
    return float(np.clip(weight * change, 1 / RANGE, RANGE))
