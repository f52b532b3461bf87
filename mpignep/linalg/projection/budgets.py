"""The projection on a box with bounds on its sum, for many agents at once.

It is x = clip(point − ν·step), for the multiplier ν that makes the sum fit. The sum falls in ν
and is piecewise linear, so Newton's method, kept within a bracket, ends in a few passes.
"""

import numpy as np

from mpignep.base.arrays import Index, Vector, add_up, ratio
from mpignep.base.tolerances import ROUND_OFF

#: Enough for bisection alone to close a bracket, after strides have found one.
MOST_PASSES = 200
#: On a plateau each stride is this many times the last, so that a long one takes few passes.
STRIDE_GROWTH = 8


def project_on_budgets(
    point: Vector,
    step: Vector,
    lower: Vector,
    upper: Vector,
    least: Vector,
    most: Vector,
    offsets: Index,
    multiplier: Vector,
    out: Vector,
) -> None:
    """Agents that are done drop out of the arrays. fused.pyx has the same as a loop."""
    agents, sizes = np.arange(len(least)), np.diff(offsets)
    where: slice | Index = slice(None)
    owner = np.repeat(agents, sizes)
    now, stride = multiplier.copy(), np.ones(len(agents))
    below, above = np.full(len(agents), -np.inf), np.full(len(agents), np.inf)
    for _ in range(MOST_PASSES):
        moved = point - now[owner] * step
        out[where] = x = np.minimum(np.maximum(moved, lower), upper)
        multiplier[agents] = now
        total, slope = add_up(owner, x, len(now)), add_up(owner, step * (x == moved), len(now))
        gap = total - np.where(now > 0, most, np.where(now < 0, least, total.clip(least, most)))
        going = np.abs(gap) > ROUND_OFF * (np.abs(total) + np.abs(now) * slope)
        below, above = np.where(gap > 0, now, below), np.where(gap > 0, above, now)
        proposed = now + ratio(gap, slope)
        if (flat := going & (slope == 0)).any():
            # On a plateau, stride on until it ends.
            proposed[flat] += (stride * ratio(gap, add_up(owner, step, len(now))))[flat]
            stride[flat] *= STRIDE_GROWTH
        # Where the sum has a range, its target jumps at ν = 0. And a plateau on the way there may
        # be endless, if ν is left from a point of another size.
        to_zero = ((least < most) & (proposed * now < 0)) | (flat & (gap * now < 0))
        proposed[to_zero & (below < 0) & (above > 0)] = 0
        going &= proposed != now
        outside = going & ~((below < proposed) & (proposed < above))
        proposed[outside] = (below[outside] + above[outside]) / 2
        going &= (below < proposed) & (proposed < above)
        if not going.any():
            return
        now = proposed
        if not going.all():
            keep = np.flatnonzero(going[owner])
            where = keep if isinstance(where, slice) else where[keep]
            point, step, lower, upper = point[keep], step[keep], lower[keep], upper[keep]
            agents, sizes, least, most = agents[going], sizes[going], least[going], most[going]
            now, stride, below, above = now[going], stride[going], below[going], above[going]
            owner = np.repeat(np.arange(len(agents)), sizes)
