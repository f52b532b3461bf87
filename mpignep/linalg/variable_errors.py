"""The stop test's pass over the variables. `fused_kernels` has the same as a loop."""

from typing import NamedTuple

import numpy as np

from mpignep.model.arrays import Vector, ratio

#: A sum is uncertain by this share of its terms.
ROUND_OFF = 2e-16
#: In the gap, an agent with a flat cost may move this many reference steps: so a bound such as
#: 1e20 stands for none, and a wide one that is real still counts.
LONG_WAY = 1e6
#: This many variables at a time keep all the passes in the processor's cache.
IN_CACHE = 8_000


class Variables(NamedTuple):
    """For each variable. `moved` is prox(x − step·direction), and `direction` is F + Aᵀλ.

    `charged` is |A|ᵀ|λ|, `own` the cost's true curvature, and `root` is 1/√step, or 0 where x is
    fixed. `slopes` are the local term's, and `least` is the least yardstick.
    """

    x: Vector
    moved: Vector
    direction: Vector
    gradient: Vector
    charged: Vector
    linear: Vector
    slopes: Vector
    lower: Vector
    upper: Vector
    own: Vector
    root: Vector
    least: Vector


def variable_errors(at: Variables, most: float) -> tuple[float, float, float, float]:
    """The largest relative error and scaled x; what the agents could gain; and their money.

    No scaled term counts for more than `most`.
    """
    pieces = range(0, max(len(at.x), 1), IN_CACHE)
    found = np.array(
        [_errors(Variables(*(v[first : first + IN_CACHE] for v in at)), most) for first in pieces]
    )
    (error, size), (gain, money) = found[:, :2].max(axis=0), found[:, 2:].sum(axis=0)
    return error, size, gain, money


def _errors(at: Variables, most: float) -> tuple[float, float, float, float]:
    curvature, amount, move = at.root**2, np.abs(at.x), at.x - at.moved
    room = np.where(move > 0, at.x - at.lower, at.upper - at.x)
    unexplained, pull = np.abs(move, out=move) * curvature, np.abs(at.gradient)
    terms = np.maximum(np.maximum(pull, at.own * amount), at.charged)
    # A slope can be lost in huge multipliers, and its step in a huge x.
    lost = ROUND_OFF * np.maximum(terms, amount * curvature)
    error = ratio(unexplained + lost, np.maximum(np.minimum(terms, most * at.root), at.least))
    further = np.minimum(room, ratio(unexplained, np.maximum(at.own, curvature / LONG_WAY)))
    gain = (np.abs(at.direction) + at.slopes) @ move + unexplained @ np.abs(further)
    size = amount * at.root
    counted = np.where(size > most, ratio(most, at.root), amount)
    money = counted @ (pull + np.abs(at.linear) + at.slopes + at.own * counted)
    return error.max(initial=0, where=at.root > 0), size.max(initial=0), float(gain), money
