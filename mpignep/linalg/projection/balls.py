"""The projection on many Euclidean balls, under unequal steps.

With a ball's multiplier ν, the answer is that for the point (point + ν·step·center)/(1 + ν·step)
and the steps step/(1 + ν·step), without the ball. Its distance from the centre falls in ν.
"""

from collections.abc import Callable

import numpy as np

from mpignep.base.arrays import Index, Vector, add_up, ratio
from mpignep.base.tolerances import ROUND_OFF

#: A search needs a few steps, and more only where an agent's steps differ by many digits.
MOST_STEPS = 200
#: Until the root is bracketed, ν grows by this factor.
GROWTH = 16.0


def on_balls(
    point: Vector,
    step: Vector,
    center: Vector,
    radius: Vector,
    owner: Index,
    prox: Callable[[Vector, Vector], Vector] | None = None,
) -> Vector:
    """`owner` is each variable's ball. With the `prox` of another term, it is that of their sum."""
    if prox is not None:
        return _with_a_prox(point, step, center, radius, owner, prox)
    # Newton's method on 1/‖x − center‖, which is concave in ν, rises to the root from below (Moré
    # and Sorensen, 1983).
    offset, multiplier = point - center, np.zeros(len(radius))
    for _ in range(MOST_STEPS):
        shrink = 1 / (1 + multiplier[owner] * step)
        move = offset * shrink
        square = add_up(owner, move**2, len(radius))
        excess = (ratio(np.sqrt(square), radius) - 1).clip(0)
        if not (excess > ROUND_OFF).any():
            break
        multiplier += excess * ratio(square, add_up(owner, move**2 * step * shrink, len(radius)))
    return center + move * np.minimum(1, ratio(radius, np.sqrt(square)))[owner]


def _with_a_prox(
    point: Vector,
    step: Vector,
    center: Vector,
    radius: Vector,
    owner: Index,
    prox: Callable[[Vector, Vector], Vector],
) -> Vector:
    """By the Illinois form of false position, on radius/‖x − center‖ − 1."""
    count = len(radius)
    first = ratio(add_up(owner, 1 + 0 * step, count), add_up(owner, step, count))
    now, below, at_below, last_side = np.zeros((4, count))
    above, at_above = np.full(count, np.inf), np.zeros(count)
    for _ in range(MOST_STEPS):
        shrink = 1 / (1 + now[owner] * step)
        x = prox(center + (point - center) * shrink, step * shrink)
        distance = np.sqrt(add_up(owner, (x - center) ** 2, count))
        room = np.where(distance > 0, ratio(radius, distance) - 1, 1)
        going = (room < -ROUND_OFF) | ((room > ROUND_OFF) & (now > 0))
        going &= (above - below > ROUND_OFF * below) & (first > 0)
        if not going.any():
            break
        side = np.sign(room) * going
        at_above[(side < 0) & (last_side < 0)] /= 2
        at_below[(side > 0) & (last_side > 0)] /= 2
        below, at_below = np.where(side < 0, (now, room), (below, at_below))
        above, at_above = np.where(side > 0, (now, room), (above, at_above))
        last_side, is_open = side, np.isinf(above)
        between = below + np.where(is_open, 0, above - below) * ratio(at_below, at_below - at_above)
        now = np.where(going, np.where(is_open, np.maximum(GROWTH * below, first), between), now)
    return x
