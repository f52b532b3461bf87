"""Anderson acceleration's two passes over the state. fused.pyx has the same as loops.

`moves` and `changes` are rings of differences: of successive states u, and of their residuals
u − origin. But their `slot` holds the last state and residual themselves.
"""

import numpy as np

from mpignep.base.arrays import Vector


def anderson_sums(
    u: Vector, origin: Vector, metric: Vector, changes: Vector, slot: int, known: int
) -> Vector:
    """The residual's square; and the products of the `known` changes, first with
    the residual and then with the newest change. It alters nothing."""
    residual = u - origin
    weighed = residual * metric
    sums = np.empty(1 + 2 * known)
    sums[0] = residual @ weighed
    if known:
        change = np.subtract(residual, changes[slot], out=residual)
        for first, other in ((1, weighed), (1 + known, change * metric)):
            sums[first : first + known] = changes[:known] @ other
            sums[first + slot] = change @ other
    return sums


def anderson_step(
    u: Vector, origin: Vector, moves: Vector, changes: Vector, slot: int, weights: Vector
) -> None:
    """Complete `slot`, put u in the next one, and move u and `origin` to the extrapolated point."""
    next_slot, correction = (slot + 1) % len(moves), 0.0
    np.subtract(u, origin, out=changes[next_slot])
    if known := len(weights):
        np.subtract(changes[next_slot], changes[slot], out=changes[slot])
        np.subtract(u, moves[slot], out=moves[slot])
        correction = np.dot(weights, moves[:known])
    moves[next_slot] = u
    u -= correction
    origin[:] = u
