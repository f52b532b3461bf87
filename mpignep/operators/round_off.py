"""Data that is only what round-off left of a zero, such as a limit of 0.1 + 0.2 − 0.3.

The solver keeps it in the game, but takes no size from it: a row with such a limit would make its
variables look 10¹⁶ times too small. Round-off is tiny both in the user's unit and beside the
largest of its kind. By the largest alone, a bound such as 1e20 would make all else round-off.

Every function is collective.
"""

from math import ceil, log2

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.base.tolerances import DATA_ROUND_OFF
from mpignep.operators.system import System


def real_slopes(system: System, gradient: Vector) -> Vector:
    """Of the costs and the local terms together, up to their signs. Often `gradient` itself."""
    slopes = gradient if system.terms.are_boxes else np.abs(gradient) + system.terms.slopes()
    sizes = np.abs(slopes)
    is_real = sizes > DATA_ROUND_OFF * _largest(system, sizes)
    return slopes if is_real.all() else np.where(is_real, slopes, 0.0)


def real_limits(system: System) -> Vector:
    """|b|, with zero for round-off. A limit is judged by the x that it asks for."""
    rows, terms, gradient = system.rows, system.terms, system.gradient
    limits = rows.limits if rows.limits.min(initial=0) >= 0 else np.abs(rows.limits)
    sums = rows.absolute_sums
    asked = limits / np.where(sums > 0, sums, 1)
    if not system.world.any(((asked > 0) & (asked <= DATA_ROUND_OFF)).any()):
        return limits
    sizes = [asked, terms.lower, terms.upper, gradient.linear / gradient.own_curvature]
    largest = _largest(system, np.concatenate([np.abs(s[np.isfinite(s)]) for s in sizes]))
    return np.where(asked > DATA_ROUND_OFF * (largest or 1), limits, 0.0)


def _largest(system: System, sizes: Vector) -> float:
    """At most 1. Costs and bounds are private, so a rank tells only the next power of two."""
    own = min(1.0, float(sizes.max(initial=0)))
    return float(system.world.max([own and 2.0 ** ceil(log2(own))])[0])
