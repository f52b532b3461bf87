"""The multipliers that fit a point best, which tell wrong decisions from wrong multipliers."""

import numpy as np

from mpignep.base.arrays import Vector, ratio
from mpignep.operators.system import System
from mpignep.verify.own_costs import OwnCosts
from mpignep.verify.sizes import FLOOR, Sizes


def common_multipliers(
    system: System, costs: OwnCosts, sizes: Sizes, slack: Vector, tol: float, iterations: int
) -> tuple[Vector, bool]:
    """Those of the projection of x − step·F(x) on all the constraints, and whether they converged.

    x is a v-GNE exactly if that projection is x, and then they fit. They maximise a smooth
    concave function, here by accelerated ascent. Collective.
    """
    rows, world, x = system.rows, system.world, costs.x
    squares = rows.absolute.mapped(np.square)
    length = np.sqrt(rows.total(squares.matvec(sizes.step)))
    step = ratio(
        1.0, rows.magnitude(rows.absolute.rmatvec(ratio(1.0, length)) * sizes.step) * length
    )
    floor = np.where(rows.equality, -np.inf, 0.0)
    best = ahead = np.zeros(len(slack))
    age, enough = 0, tol * FLOOR * rows.magnitude(sizes.amount)
    for _ in range(iterations):
        move = system.terms.stepped(x, costs.at_x + rows.rmatvec(ahead), sizes.step) - x
        new = np.maximum(ahead + step * (rows.usage(move) - slack), floor)
        rise = ratio(new - ahead, step) * rows.owned
        onward, open_rows = world.sum([rise @ (new - best), (~(np.abs(rise) <= enough)).sum()])
        if not open_rows:
            return new, True
        age = age + 1 if onward > 0 else 0
        best, ahead = new, new + age / (age + 3) * (new - best)
    return best, False
