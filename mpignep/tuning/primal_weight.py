"""The primal-dual weight, as in PDLP: λ should travel as far as x and z together."""

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.operators.space import Space

#: The weight follows its estimate only when that is this many times off, and by no more than
#: the second at once: each change costs Anderson acceleration its memory.
SLACK, LEAP = 1.5, 8.0
#: Its change where λ alone has moved, and so there is no estimate.
BLIND_LEAP = 4.0
#: Beyond this, one side's steps would be lost in round-off.
RANGE = 1e12
#: A move whose square is this share of the state's is round-off.
NO_MOVE = 1e-26


def reweighed(
    weight: float, space: Space, start: Vector, end: Vector, share: Vector | None = None
) -> float:
    """The weight after a move from `start` to `end`, in the metric of its steps. Collective.

    Only the `share` of each variable's part counts, if one is given.
    """

    def travel(part: slice, metric: Vector) -> float:
        return space.kernels.product_of_moves(
            end[part], start[part], end[part], start[part], metric
        )

    metric = space.metric[space.x]
    primal = travel(space.x, metric if share is None else metric * share)
    primal += travel(space.auxiliaries, space.metric[space.auxiliaries])
    dual = travel(space.multipliers, space.metric[space.multipliers])
    primal, dual, size = space.total([primal, dual, space.square(start)])
    if not np.isfinite(primal + dual) or dual == 0 or primal + dual < NO_MOVE * size:
        return weight
    # The fourth root goes half of the way, in logarithms, from a ratio of squares.
    change = min(max((dual / primal) ** 0.25, 1 / LEAP), LEAP) if primal else BLIND_LEAP
    if 1 / SLACK < change < SLACK:
        return weight
    return float(np.clip(weight * change, 1 / RANGE, RANGE))
