"""A weighted equilibrium is the variational one of the costs times their weights (Rosen, 1965)."""

from dataclasses import replace

import numpy as np

from mpignep.base.arrays import Entries, Vector
from mpignep.problem.reading.groups import Group


def weighted(group: Group, weights: Vector) -> Group:
    """`weights` are those of the group's agents."""
    cost, by_variable = group.cost, np.repeat(weights, group.sizes)

    def scaled(entries: Entries) -> Entries:
        return replace(entries, values=entries.values * by_variable[entries.rows])

    cross, callback = replace(cost.cross, stated=scaled(cost.cross.stated)), cost.callback
    if cross.blocks is not None:
        cross = replace(cross, blocks=cross.blocks * weights[cross.readers, None, None])
    if callback is not None:
        lipschitz = None if callback.lipschitz is None else callback.lipschitz * weights
        callback = replace(callback, factor=by_variable, lipschitz=lipschitz)
    cost = replace(
        cost,
        linear=cost.linear * by_variable,
        diagonal=cost.diagonal * by_variable,
        off_diagonal=scaled(cost.off_diagonal),
        cross=cross,
        aggregate=cost.aggregate and scaled(cost.aggregate),
        callback=callback,
    )
    return replace(
        group, cost=cost, term=group.term.kind.weighted(group.term, weights, group.sizes)
    )
