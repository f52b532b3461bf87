"""Mehrotra's interior-point method for many small problems Ky + c ⟂ a box, side by side.

Each problem has step lengths of its own, so one that has no solution holds up no other.
"""

from collections.abc import Callable, Iterator

import numpy as np

from mpignep.base.arrays import Index, Vector, add_up, ratio
from mpignep.base.deadline import deadline
from mpignep.linalg.bounds import TO_THE_BOUNDARY, Bounds

MOST_STEPS = 80
#: Beyond this fall of μ, round-off decides the steps.
LEAST_GAP = 1e-28

#: From a diagonal to the solver of K plus that diagonal.
Factoring = Callable[[Vector], Callable[[Vector], Vector]]


def interior_path(
    value: Callable[[Vector], Vector],
    factor: Factoring,
    bounds: Bounds,
    owner: Index,
    length: Vector,
    force: Vector,
    variables: int,
) -> Iterator[tuple[Vector, Vector, float]]:
    """Yields y; y with the bounds that seem to hold met exactly; and the largest μ over its first.

    It starts at y = 0. `owner` is each unknown's problem, `length` each problem's distance from
    its solution, and `force` the size of its `value`. One of length zero is left alone. The
    unknowns after the first `variables` are multipliers, for which the two change places.
    """
    count, of_bound = len(length), owner[bounds.at]
    going, y = length > 0, np.zeros(len(owner))
    length, force = np.where(going, length, 1), np.where(going, force, 1)
    # A row with room to spare presses on its multiplier's bound, however near the solution is.
    z_size = np.where(bounds.at < variables, force[of_bound], length[of_bound])
    s_size, pressing = (length * force)[of_bound] / z_size, z_size + bounds.along(value(y)).clip(0)
    s = np.maximum(bounds.distances(y), (length * force)[of_bound] / pressing)
    z, numbers = (length * force)[of_bound] / s, add_up(of_bound, 1 + 0 * s, count)

    def mean(products: Vector) -> Vector:
        return ratio(add_up(of_bound, products, count), numbers)

    def longest(ds: Vector, dz: Vector, share: float) -> Vector:
        np.maximum.at(falls := np.ones(count), of_bound, np.maximum(-ds / s, -dz / z) / share)
        return np.nan_to_num(going / falls)

    for _ in range(MOST_STEPS):
        dual, primal, mu = value(y) - bounds.forces(z), bounds.distances(y) - s, mean(s * z)
        solve, target = factor(bounds.diagonal(z / s)), -s * z
        for is_corrector in (False, True):
            dy = solve(bounds.forces((target - z * primal) / s) - dual)
            ds = bounds.along(dy) + primal
            dz = (target - z * ds) / s
            step = longest(ds, dz, TO_THE_BOUNDARY if is_corrector else 1)
            along = step[of_bound]
            ahead = mean((s + along * ds) * (z + along * dz))
            target = (mu * ratio(ahead, mu) ** 3)[of_bound] - s * z - ds * dz
        going &= (step > 0) & np.isfinite(ahead + add_up(owner, dy, count))
        if not going.any() or deadline.cuts():
            return
        y = np.where(going[owner], y + step[owner] * dy, y)
        s, z = (np.where(going[of_bound], v + along * dv, v) for v, dv in ((s, ds), (z, dz)))
        gaps = ahead / (length * force) * going
        rounded, holds = y.copy(), z / z_size > s / s_size
        rounded[bounds.at[holds]] = bounds.value[holds]
        yield y, rounded, float(gaps.max())
        going &= gaps > LEAST_GAP
