"""Evidence that a game has no equilibrium, because its decisions can gain without end.

Let T be the whole KKT operator, and u* any equilibrium. For a monotone game ⟨T(u), u − u*⟩ ≥ 0 at
every u (Minty). So a point very far out, at which T still points outward, rules out every
equilibrium that is not about as far. A drift only suggests where to look.
"""

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.base.deadline import deadline
from mpignep.base.tolerances import ROUND_OFF
from mpignep.linalg.krylov import conjugate_gradients
from mpignep.operators.system import System
from mpignep.stopping.normalisers import MOST
from mpignep.stopping.termination import Residuals

#: The far point, in the largest of the data: as far as round-off leaves T a few digits. Equilibria
#: must be ruled out up to the second share of that.
FAR, RULED_OUT = 1e10, 1e-2
#: Variables that drift by less than this share of the fastest are taken to be settling, and so
#: is a row's use.
SETTLING = 1e-3
#: A polish is tried at many stop tests, so it is kept short. It ends early at round-off.
MOST_POLISH_STEPS, POLISHED = 100, 1e-28


def is_recession_direction(system: System, now: Residuals, drift: Vector) -> bool:
    """Whether some direction near `drift` rules out an equilibrium. Collective."""
    units, terms, rows, world = now.units, system.domains, now.rows, system.world
    fastest = world.max([np.abs(drift * units.sqrt_curvature).max(initial=0)])[0]
    if not 0 < fastest < np.inf:
        return False
    running = np.abs(drift) * units.sqrt_curvature > SETTLING * fastest
    running &= np.isinf(np.where(drift > 0, terms.upper, terms.lower))
    way = drift * running / fastest
    binds = rows.equality | (rows.usage(way) > -SETTLING * units.row_norms)

    def normal_product(v: Vector) -> Vector:
        """The normal equations of Jv = 0 and of Av = 0 on the rows that bind, scaled."""
        image = jacobian.rmatvec(step * jacobian.at(scale * v))
        image += rows.rmatvec(rows.usage(scale * v) * binds / units.row_squares)
        image *= scale
        return image

    jacobian, scale, step = system.gradient.jacobian(), units.sqrt_step * running, units.step
    target = normal_product(way * units.sqrt_curvature)

    def dot(one: Vector, other: Vector) -> float:
        return float(world.sum([one @ other + deadline.poison()])[0])

    polish = conjugate_gradients(normal_product, dot, target, POLISHED, MOST_POLISH_STEPS)
    length, multipliers = (
        max(FAR * max(now.data_size, now.normalisers.most / MOST), now.size / RULED_OUT),
        now.multipliers * binds,
    )
    with system.block.faults.ignored():
        far = terms.project(now.x + length * (way - scale * polish), step)
        # The prox gives a point, and a subgradient of the local terms there.
        before = far - step * (system.gradient.at(far) + system.rows.at(far).rmatvec(multipliers))
        far = terms.stepped(before, np.zeros(len(far)), step)
        rows = system.rows.at(far)
        direction = system.gradient.at(far) + rows.rmatvec(multipliers)
    on_x = direction * units.sqrt_step + (before - far) * units.sqrt_curvature
    usage = rows.usage(far)
    on_rows = np.where(multipliers != 0, rows.limits - usage, rows.excess(usage)) * rows.owned
    inward, square = world.sum(
        [
            on_x @ (far * units.sqrt_curvature) + on_rows @ multipliers,
            on_x @ on_x + on_rows @ (on_rows / units.row_squares),
        ]
    )
    reached = world.max([np.abs(far * units.sqrt_curvature).max(initial=0)])[0]
    return bool(-inward > RULED_OUT * length * np.sqrt(square) + ROUND_OFF * reached**2)
