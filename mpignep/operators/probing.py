"""Finite differences of users' gradients, taken inside the agents' domains."""

import numpy as np

from mpignep.base.arrays import Vector, ratio
from mpignep.base.tolerances import ROUND_OFF
from mpignep.operators.nonlinear_rows import NonlinearJacobian
from mpignep.operators.system import System

#: An agent's variables are moved in at most this many sets, one call of its gradient each.
MOST_PROBES = 16
#: A move is this share of the variable: far above round-off, and small enough to be local. A
#: variable at zero counts as the second share of its range, or of 1.
PROBE_STEP, NEAR_ZERO = 1e-4, 1e-3
#: When all variables move at once, each moves this share as far.
SHARED_STEP = 0.1
#: A move that the domain has cut to this share is undone.
UNDONE = 1e-3


def _probe_steps(system: System, x: Vector) -> Vector:
    """A small move for each variable, away from its nearer bound."""
    terms = system.terms
    width = terms.widths()
    size = PROBE_STEP * np.minimum(np.maximum(np.abs(x), NEAR_ZERO * np.minimum(width, 1.0)), width)
    return np.where(terms.upper - x >= x - terms.lower, size, -size)


def _finite(values: Vector) -> Vector:
    return np.where(np.isfinite(values), values, 0.0)


def probe_curvature(system: System, x: Vector) -> tuple[Vector, Vector]:
    """F(x), and how each callback's gradient answers its own variables. Collective.

    That includes its answer to their effect on the aggregates.
    """
    gradient, block = system.gradient, system.block
    value, steps, curvature = gradient.at(x), _probe_steps(system, x), np.zeros(len(x))
    probe = (np.arange(len(x)) - np.repeat(block.offsets[:-1], block.sizes)) % MOST_PROBES
    with block.faults.ignored():
        here = [gradient.alone(cost, x[cost.own]) for cost in gradient.callbacks]
        within = system.domains.moves_at(x, np.abs(steps))
        for number in range(min(max((c.size for c in gradient.callbacks), default=0), MOST_PROBES)):
            move = within(wish := steps * (probe == number))
            # A move that the domain undid is round-off, and says nothing.
            counts = (np.abs(move) > UNDONE * np.abs(wish)) & (wish != 0)
            for cost, first in zip(gradient.callbacks, here, strict=True):
                if counts[own := cost.own].any() and np.isfinite(first).all():
                    change = gradient.alone(cost, x[own] + move[own], move[own]) - first
                    curvature[own] += np.where(counts[own], np.abs(ratio(change, move[own])), 0)
    return _finite(value), _finite(curvature)


def probe_slopes(system: System, nonlinear: NonlinearJacobian, x: Vector) -> tuple[Vector, Vector]:
    """A size for each slope of the nonlinear rows near x, and its rate of change. Collective.

    A slope may be zero at x itself, so the one at a pair's share of the limit counts too.
    """
    rows, functions = system.rows, nonlinear.functions
    probe_steps = _probe_steps(system, x) * (1 + system.block.noise("bends") / 2)
    curvatures = nonlinear.curvatures(
        x, x + system.domains.moves_at(x, np.abs(probe_steps))(probe_steps)
    )
    with system.block.faults.ignored():
        values, slopes = _finite(functions.values(x)), _finite(functions.slopes(x))
    members = rows.total(nonlinear.by_column(functions.sizes.astype(float)))
    room = ratio(np.abs(rows.limits), members)[nonlinear.columns] + np.abs(values) / functions.sizes
    return np.maximum(np.abs(slopes), np.sqrt(curvatures * room[functions.pair])), curvatures


def probe_sums(system: System, x: Vector, value: Vector, scale: Vector) -> Vector:
    """About |J|·scale, for the callbacks' Jacobian J at x, where F is `value`. Collective.

    In the first draw all variables rise, as those of an aggregate must to add up.
    """
    gradient, block, terms = system.gradient, system.block, system.terms
    # As far as the longest of the own probes goes, once scaled.
    length = system.world.max([ratio(np.abs(_probe_steps(system, x)), scale).max(initial=0)])[0]
    move, change = SHARED_STEP * length * scale, np.zeros(len(x))
    within = system.domains.moves_at(x, move)
    with block.faults.ignored():
        for way in (1.0, np.sign(block.noise("signs"))) if 0 < length < np.inf else ():
            fits = (terms.lower < x + way * move) & (x + way * move < terms.upper)
            moved = x + within(np.where(fits, way, -way) * move)
            change = np.maximum(change, _finite(np.abs(gradient.at(moved) - value)))
    change[change <= ROUND_OFF * np.abs(value)] = 0
    sums = np.zeros(len(x))
    for cost in gradient.callbacks:
        sums[cost.own] = change[cost.own] / (SHARED_STEP * length or 1)
    return sums
