"""Looks for a callback whose cost is not convex. A stationary point of one may be its maximum."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from mpignep.base.arrays import Mask, Vector
from mpignep.model.game import agent_label
from mpignep.operators.nonlinear_rows import NOT_CONVEX
from mpignep.operators.system import System
from mpignep.verify.own_costs import OwnCosts, tried
from mpignep.verify.sizes import Sizes

#: An agent's variables are moved in at most this many sets, to limit the calls of its gradient.
MOST_SETS = 16
#: A slope must fall by this share of its terms: a hundred round-offs in single precision.
CLEAR_FALL = 1e-5
#: A line is this share of the variables' amounts. Longer ones find a weaker fall, but more often
#: leave the region for which a cost was written.
LENGTH = 0.1
#: The slope must not rise on this first share of the line. A convex cost's does, even if the line
#: then crosses a pole, as that of a queue's delay at its capacity.
OUTSET = 1e-3


def why_not_convex(system: System, costs: OwnCosts, sizes: Sizes) -> str:
    """A message, or nothing. Collective."""
    if label := _agent_not_convex(system, costs, sizes):
        return (
            f"the cost of {label} is not convex in its own decision: its slope falls along a line "
            "from the point. Check the gradient's sign: agents minimise, so a profit is stated "
            "with its sign changed."
        )
    if (nonlinear := system.multipliers.nonlinear) is None:
        return ""
    for sign in (1, -1):
        line = sign * OUTSET * LENGTH * sizes.amount * system.block.noise("verify")
        nonlinear.curvatures(costs.x, system.terms.project(costs.x + line, sizes.step))
    doubts = system.world.allgather(system.block.faults.doubts.get(NOT_CONVEX))
    return min(filter(None, doubts), default=(0, ""))[1]


def _agent_not_convex(system: System, costs: OwnCosts, sizes: Sizes) -> str:
    """The first agent whose slope falls along a line from the point, if any does. Collective."""
    block, x = system.block, costs.x
    falls = np.zeros(len(block.ids), bool)
    with block.faults.ignored():
        for line, sign in product(_lines(system, sizes), (1, -1)):
            # Only half way, since many costs are undefined on their bounds.
            move = (system.terms.project(x + sign * LENGTH * line, sizes.step) - x) / 2
            if np.isfinite(move).all():
                falls |= _falls(costs, sizes, move)
    found = block.ids[falls & costs.by_callback].min(initial=block.game.agents)
    first = min(system.world.allgather(int(found)))
    return agent_label(block.game, first) if first < block.game.agents else ""


def _falls(costs: OwnCosts, sizes: Sizes, move: Vector) -> Mask:
    slope = tried(costs.gradient, costs.x + move)
    noise = CLEAR_FALL * costs.each((sizes.price + np.abs(slope)) * np.abs(move))
    falls = costs.each((slope - costs.at_x) * move) < -noise
    if falls.any():
        slope = tried(costs.gradient, costs.x + OUTSET * move)
        falls &= costs.each((slope - costs.at_x) * move) <= 0
    return falls


def _lines(system: System, sizes: Sizes) -> Iterator[Vector]:
    """Along single variables, and along all of them with like and with alternating signs."""
    block, callbacks = system.block, system.gradient.callbacks
    if callbacks:
        place = np.arange(block.variables) - np.repeat(block.offsets[:-1], block.sizes)
        for number in range(min(max(cost.size for cost in callbacks), MOST_SETS)):
            yield sizes.amount * (place % MOST_SETS == number)
        yield sizes.amount
        yield sizes.amount * (-1.0) ** place
