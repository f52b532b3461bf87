"""The multipliers of local rows, for a point that comes without them."""

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.operators.system import System


def with_local_multipliers(system: System, x: Vector, shared: Vector, step: Vector) -> Vector:
    """μ and then the `shared` multipliers. μ is that of one prox step from x. Collective."""
    multipliers = np.append(np.zeros(system.rows.local), shared)
    if not system.world.any(system.rows.local):
        return multipliers
    x = system.domains.project(x, step)
    with system.block.faults.ignored():
        slope = system.gradient.at(x) + system.rows.at(x).rmatvec(system.rows.signed(multipliers))
        if (exact := system.with_whole_terms().terms.exact) is not None:
            at = exact.variables
            exact.prox((x - step * slope)[at], step[at], multipliers[: system.rows.local], True)
    return np.nan_to_num(multipliers)
