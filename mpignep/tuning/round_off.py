"""Data that is only what round-off left of a zero, such as a limit of 0.1 + 0.2 − 0.3.

The solver keeps it in the game, but takes no size from it: a row with such a limit would make its
variables look 10¹⁶ times too small. Every function is collective.
"""

import numpy as np

from mpignep.model.arrays import Vector
from mpignep.operators.system import System

#: Round-off is below this share both of the user's unit and of the largest of its kind. Against
#: the largest alone, a bound such as 1e20 would make all else round-off.
ROUND_OFF = 1e-9


def real_slopes(system: System, slopes: Vector) -> Vector:
    return np.where(slopes > ROUND_OFF * _largest(system, slopes), slopes, 0.0)


def real_limits(system: System) -> Vector:
    """|b|, with zero for round-off. A limit is judged by the x that it asks for."""
    rows, terms, gradient = system.rows, system.terms, system.gradient
    limits, sums = np.abs(rows.limits), rows.magnitude(np.ones(system.block.variables))
    asked = limits / np.where(sums > 0, sums, 1)
    if not system.world.any(((asked > 0) & (asked <= ROUND_OFF)).any()):
        return limits
    sizes = [asked, terms.lower, terms.upper, gradient.linear / gradient.own_curvature]
    largest = _largest(system, np.concatenate([np.abs(s[np.isfinite(s)]) for s in sizes]))
    return np.where(asked > ROUND_OFF * (largest or 1), limits, 0.0)


def _largest(system: System, sizes: Vector) -> float:
    """At most 1. Costs and bounds are private, so a rank tells only the next power of two."""
    own = np.fmin(sizes.max(initial=0), 1)
    return float(system.world.max([own and 2 ** np.ceil(np.log2(own))])[0])
