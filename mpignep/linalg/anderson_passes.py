"""Anderson acceleration's two passes over the state. fused.pyx has the same as loops.

`moves` and `changes` are rings of differences: of successive states u, and of their residuals
u − origin. But their `slot` holds the last state and residual themselves.
"""

import numpy as np

from mpignep.base.arrays import Vector


def anderson_sums(
    u: Vector, origin: Vector, metric: Vector, changes: Vector, slot: int, known: int
) -> Vector:
    """The squares of the residual and of u; and the products of the `known` changes, first with
    the residual and then with the newest change. It alters nothing."""
    residual = u - origin
    weighed = residual * metric
    sums = np.empty(2 + 2 * known)
    sums[:2] = residual @ weighed, np.einsum("k,k,k->", u, u, metric)
    if known:
        change = np.subtract(residual, changes[slot], out=residual)
        for first, other in ((2, weighed), (2 + known, change * metric)):
            sums[first : first + known] = changes[:known] @ other
            sums[first + slot] = change @ other
    return sums


def anderson_step(
    u: Vector, origin: Vector, moves: Vector, changes: Vector, slot: int, weights: Vector
) -> None:
    """Complete `slot`, put u in the next one, and move u and `origin` to the extrapolated point."""
    following, leap = (slot + 1) % len(moves), 0.0
    np.subtract(u, origin, out=changes[following])
    if known := len(weights):
        np.subtract(changes[following], changes[slot], out=changes[slot])
        np.subtract(u, moves[slot], out=moves[slot])
        leap = np.dot(weights, moves[:known])
    moves[following] = u
    u -= leap
    origin[:] = u
