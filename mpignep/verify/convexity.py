"""Looks for a callback whose cost is not convex. A stationary point of one may be its maximum."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from mpignep.model.arrays import Vector
from mpignep.model.game import agent_label
from mpignep.operators.system import System
from mpignep.verify.own_costs import OwnCosts
from mpignep.verify.sizes import Sizes

#: An agent's variables are moved in at most this many sets, to limit the calls of its gradient.
MOST_SETS = 16
#: A slope must fall by this share of its terms: a hundred round-offs in single precision.
CLEAR_FALL = 1e-5


def agent_not_convex(system: System, costs: OwnCosts, sizes: Sizes) -> str:
    """The first agent whose slope falls along a line from the point, if any does. Collective."""
    block, x = system.block, costs.x
    falls = np.zeros(len(block.ids), bool)
    with block.faults.ignored():
        for line, sign in product(_lines(system, sizes), (1, -1)):
            # Only half way, since many costs are undefined on their bounds.
            move = (system.terms.project(x + sign * line, sizes.step) - x) / 2
            if np.isfinite(move).all():
                slope = costs.gradient(x + move)
                noise = CLEAR_FALL * costs.each((sizes.price + np.abs(slope)) * sizes.amount)
                falls |= costs.each((slope - costs.at_x) * move) < -noise
    found = block.ids[falls & costs.by_callback].min(initial=block.game.agents)
    first = min(system.world.allgather(int(found)))
    return agent_label(block.game, first) if first < block.game.agents else ""


def _lines(system: System, sizes: Sizes) -> Iterator[Vector]:
    """Along single variables, and along all of them with like and with alternating signs."""
    block, callbacks = system.block, system.gradient.callbacks
    if callbacks:
        place = np.arange(block.variables) - np.repeat(block.offsets[:-1], block.sizes)
        for number in range(min(max(cost.size for cost in callbacks), MOST_SETS)):
            yield sizes.amount * (place % MOST_SETS == number)
        yield sizes.reach
        yield sizes.reach * (-1.0) ** place
