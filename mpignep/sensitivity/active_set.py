"""Which bounds and rows hold at an equilibrium, and whether they would go on holding."""

import numpy as np

from mpignep.base.arrays import Mask, Vector, add_up, ratio
from mpignep.base.records import record
from mpignep.model.game import row_label
from mpignep.operators.system import System
from mpignep.stopping.termination import Residuals

#: A point's error may be this many times its residual. Below the second, it is round-off.
AMPLIFIED, LEAST_MARGIN = 30, 1e-8
#: Shares of the margin: what a projection leaves of a zero, and the least that a kink bends a line.
TIGHT, KINKED = 1e-3, 2e-2


@record
class ActiveSet:
    """`x` meets exactly what holds. The masks mark the variables that are off their bounds, and the
    shared and local rows that hold. `local` is right for those of the latter that are curved.

    `kink` names something that is about to hold or to let go; it is empty if nothing is.
    """

    x: Vector
    free: Mask
    binding: Mask
    local_binding: Mask
    local: Vector
    kink: str


def active_set_at(system: System, now: Residuals) -> ActiveSet:
    """Collective."""
    terms, rows, units, step = system.terms, now.rows, now.units, now.units.step
    margin = max(AMPLIFIED * now.residual, LEAST_MARGIN)
    direction = now.gradient + rows.rmatvec(now.multipliers)
    slopes = (
        now.normalisers.slopes,
        now.gradient,
        units.curvature * now.x,
        direction - now.gradient,
    )
    doubt = margin * step * np.abs(slopes).max(axis=0)
    x = terms.stepped(now.x, direction, step)
    # Away from a kink, the prox takes a short line to a line.
    way = doubt * np.sign(noise := system.block.noise("kinks")) * (1 + np.abs(noise)) / 2
    second_difference = sum(
        terms.stepped(now.x + move, direction, step) - x for move in (way, -way)
    )
    kinked = np.abs(second_difference) > KINKED * doubt
    kinked &= step > 0

    size = np.maximum(rows.magnitude(now.x), now.normalisers.limits)
    slack, push = (rows.limits - now.usage) / size, now.multipliers * units.row_squares / size
    weak = ~rows.equality & (np.maximum(slack, push) < margin)
    kink = ""
    if weak[: rows.local].any():
        owner = np.repeat(np.arange(len(system.local_counts)), system.local_counts)
        kink = f"a limit of {system.block.label(int(owner[weak.argmax()]))}"
    elif weak.any():
        kink = row_label(system.block.game, int(rows.held[weak.argmax()]))
    elif kinked.any():
        kink = f"a limit of {system.block.label_of_variable(int(kinked.argmax()))}"

    local = terms.as_rows(x)
    G, free = local.G, (x - terms.lower > TIGHT * doubt) & (terms.upper - x > TIGHT * doubt)

    def matvec(values: Vector, vector: Vector) -> Vector:
        return add_up(G.rows, values * vector[G.columns], len(local.h))

    holds = np.abs(matvec(G.values, x) - local.h) <= TIGHT * matvec(np.abs(G.values), doubt)
    prices = ratio(matvec(G.values, -direction), matvec(G.values**2, np.ones(len(x)))) * holds
    if local.hessians is not None:
        # The box round a ball is no constraint of its own.
        free[local.hessians.columns] = True
    kink = next(filter(None, system.world.allgather(kink)), "")
    x = x if system.domains is terms else system.domains.project(x, step)
    return ActiveSet(x, free, rows.equality | (push > slack), holds, prices, kink)
