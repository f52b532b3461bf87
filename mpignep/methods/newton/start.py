"""Where the interior-point method starts: y, the slacks s and their multipliers z. Collective."""

import numpy as np

from mpignep.base.arrays import Mask, Vector
from mpignep.linalg.bounds import Bounds
from mpignep.operators.linearisation.kkt_solver import KKTSolver
from mpignep.parallel.communication.rank_tree import RankTree
from mpignep.parallel.communication.world import World

#: A bound, limit or penalty this many times the game's size must not set the size of the start.
HUGE = 1e3
#: A force on a bound moves the start by at most this much. Where the solutions form a ray, a far
#: start ends far out on it, and there the tolerance allows an error that is large beside the data.
PRESSING = 20
#: Unknowns with no bound near get this much curvature, so that the first system is regular.
LOOSE = 1e-6
#: No slack or multiplier starts below this share of the game's size.
LEAST = 1e-2
#: A nonlinear game starts with a μ in this range, and a bound is near below this share of its root.
FIRST_MU, NEAREST = (1e-5, 0.1), 0.3


def mehrotras_start(
    world: World | RankTree, solver: KKTSolver, constant: Vector, bounds: Bounds, origin: Vector
) -> tuple[Vector, Vector, Vector]:
    """Solve with proximal regularisation for the bounds, and move inside (Mehrotra, 1992)."""
    near = (bounds.distances(origin) < HUGE).astype(float)
    # What only presses on a bound changes nothing else, however large it is.
    excess = (bounds.along(solver.matvec(origin) + constant) - PRESSING).clip(0) * near
    constant = constant - bounds.forces(excess)
    proximal = np.minimum(bounds.diagonal(near), 1) + LOOSE
    solver.factor(proximal)
    y = solver.solve(proximal * origin - constant)
    s, z = bounds.distances(y), bounds.along(solver.matvec(y) + constant)
    # Between two bounds, each takes the part of the force that presses on it.
    z = np.where(bounds.diagonal(near)[bounds.at] > 1, z.clip(0), z) * near
    shifts = np.maximum(1.5 * world.max([-v.min(initial=0) for v in (s, z)]), LEAST)
    s, z, counted = s + shifts[0], z + shifts[1], bounds.counted * near
    product, s_total, z_total, count = world.sum(
        [(s * z) @ counted, s @ counted, z @ counted, counted.sum()]
    )
    if not count:
        return y, s, 1 / s
    s, z = s + product / z_total / 2, z + product / s_total / 2
    mean = world.sum([(s * z) @ counted])[0] / count
    z = np.where(near > 0, z + excess, mean / s)
    return y, np.where(excess > 0, np.minimum(s, mean / z), s), z


def interior_start(
    world: World | RankTree, value: Vector, bounds: Bounds, y: Vector, owned: Mask
) -> tuple[Vector, Vector, Vector]:
    """At y itself, where Φ is `value`. A callback is no guide to points far from there."""
    s, slope = bounds.distances(y), bounds.along(value)
    force = slope.clip(0) * (s < HUGE)
    # Every bound pushes with μ, so among many idle variables a large one would flood the game.
    left = value - bounds.forces(force * (s <= 0))
    total, count = world.sum([owned @ (np.abs(y * value) + left**2), bounds.counted.sum()])
    mu = np.clip(total / max(count, 1), *FIRST_MU)
    # On a bound the slack is free to choose, and a huge force there must not set the size of μ.
    s = np.where(s > 0, s, mu / (force + np.sqrt(mu)))
    # A bound that is very near pushes no harder for it, since nothing would balance that force.
    return y, s, force + mu / (s + NEAREST * np.sqrt(mu))
