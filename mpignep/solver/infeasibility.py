"""A certificate that no decisions meet the shared rows. Every function is collective.

By Farkas' lemma they cannot be met if some weights y, positive on inequality rows, have
yᵀ(Ax − b) > 0 on all of the agents' domains. The multipliers of such a game drift along y.
"""

import numpy as np

from mpignep.block.operators import Operators
from mpignep.model.arrays import Index, Vector
from mpignep.solver.kkt import Judge, Verdict

#: Where a domain is unbounded, feasible points are ruled out this many times the game's size away.
RULED_OUT = 1e8
#: The shortfall must exceed this share of the terms that it is the sum of.
ROUND_OFF = 1e-10
#: Up to this many rows are each tried without, to name only those that matter.
MOST_TRIMMED = 24


def rows_in_conflict(operators: Operators, judge: Judge, now: Verdict, drift: Vector) -> Index:
    """The rows of a certificate made from `drift`; none if it makes none."""
    rows, world = operators.rows, operators.block.world
    weights = np.where(rows.equality, drift, drift.clip(0))
    share = np.abs(weights) * np.sqrt(judge.scaling.stiffness)
    largest = world.max([share.max(initial=0)])[0]
    if not 0 < largest < np.inf:
        return np.zeros(0, np.int64)

    def named(chosen: Vector) -> Index:
        return np.sort(world.gather(rows.held[(chosen != 0) & rows.owned], everywhere=True))

    trials = (weights * (share >= least * largest) for least in (1e-2, 1e-9))
    found = next((trial for trial in trials if _certifies(operators, judge, now, trial)), None)
    if found is None:
        return np.zeros(0, np.int64)
    for least in (0.9, 0.3):
        if _certifies(operators, judge, now, fewer := found * (share >= least * largest)):
            found = fewer
            break
    if 1 < len(suspects := named(found)) <= MOST_TRIMMED:
        for row in suspects:
            if _certifies(operators, judge, now, fewer := found * (rows.held != row)):
                found = fewer
    return named(found)


def _certifies(operators: Operators, judge: Judge, now: Verdict, weights: Vector) -> bool:
    """Minimise yᵀAx over the domains by long projected steps.

    A step of length t from x⁻ to x proves yᵀAz ≥ yᵀAx − ‖x − x⁻‖‖z − x‖/t for every z there.
    """
    rows, world, terms = operators.rows, operators.block.world, operators.terms
    pull = rows.usage.times(weights) * judge.step
    steepest = world.max([np.abs(pull * judge.root).max(initial=0)])[0]
    size, x = max(now.size, now.data_size), now.x
    moved = length = 0.0
    with operators.block.faults.ignored():
        for reach in (1e4, 1e6, 1e6, 1e6) if steepest > 0 else ():
            length = reach * size / steepest
            x, earlier = terms.project(x - length * pull, judge.step), x
            # What round-off leaves of a projection is no move.
            move = np.abs(x - earlier) - 1e-14 * length * np.abs(pull)
            moved = float(np.square(move.clip(0) * judge.root).sum())
    counted = weights * rows.owned
    shortfall, noise, moved, variables = world.sum(
        [
            counted @ (judge.usage_at(x) - rows.limits),
            np.abs(counted) @ (judge.magnitude_at(x) + np.abs(rows.limits)),
            moved,
            len(x),
        ]
    )
    slope = np.sqrt(moved) / length if length else 0.0
    return bool(shortfall > ROUND_OFF * noise + slope * RULED_OUT * size * np.sqrt(variables))
