"""Finite differences of users' gradients, taken inside the agents' domains."""

import numpy as np

from mpignep.model.arrays import Vector, ratio
from mpignep.operators.system import System

#: An agent's variables are moved in at most this many sets, one call of its gradient each.
MOST_PROBES = 16
#: A move is this share of the variable: far above round-off, and small enough to be local. A
#: variable at zero counts as the second share of its range, or of 1.
NUDGE, NEAR_ZERO = 1e-4, 1e-3
#: Round-off: in the square of a move that the domain undid, and in a gradient's change.
UNDONE, UNCHANGED = 1e-6, 1e-14


def inner_point(system: System) -> Vector:
    """A point near zero that keeps off the bounds, where many costs are undefined."""
    terms = system.terms
    margin = np.minimum((terms.upper - terms.lower) / 2, 1.0)
    point: Vector = np.clip(0.0, terms.lower + margin, terms.upper - margin)
    return point


def _nudges(system: System, x: Vector) -> Vector:
    """A small move for each variable, away from its nearer bound."""
    terms = system.terms
    width = terms.widths()
    size = NUDGE * np.minimum(np.maximum(np.abs(x), NEAR_ZERO * np.minimum(width, 1.0)), width)
    return np.where(terms.upper - x >= x - terms.lower, size, -size)


def _finite(values: Vector) -> Vector:
    return np.where(np.isfinite(values), values, 0.0)


def probe_curvature(system: System, x: Vector) -> tuple[Vector, Vector]:
    """F(x), and how each callback's gradient answers its own variables. Collective."""
    gradient, block, ones = system.gradient, system.block, np.ones(len(x))
    value, nudges = gradient.at(x), _nudges(system, x)
    curvature = np.zeros(len(x))
    probe = (np.arange(len(x)) - np.repeat(block.offsets[:-1], block.sizes)) % MOST_PROBES
    with block.faults.ignored():
        for number in range(min(max((c.size for c in gradient.callbacks), default=0), MOST_PROBES)):
            moved = system.terms.project(x + nudges * (probe == number), ones)
            for cost in gradient.callbacks:
                own = cost.own
                if number < cost.size and np.isfinite(value[own]).all():
                    move = (moved[own] - x[own]).reshape(-1, cost.size)
                    change = (gradient.alone(cost, moved[own]) - value[own]).reshape(move.shape)
                    length = (move**2).sum(axis=1)
                    # A move that the domain undid is round-off, and says nothing.
                    wanted = (nudges[own].reshape(move.shape)[:, number::MOST_PROBES] ** 2).sum(1)
                    rate = ratio(np.abs((change * move).sum(axis=1)), length)
                    rate *= length > UNDONE * wanted
                    curvature[own].reshape(move.shape)[:, number::MOST_PROBES] = rate[:, None]
    return _finite(value), _finite(curvature)


def probe_coupling(system: System, x: Vector) -> Vector:
    """How each callback's gradient answers a move of all that it reads. Collective."""
    gradient, block, ones = system.gradient, system.block, np.ones(len(x))
    nudges, largest, rate = _nudges(system, x), np.zeros(len(x)), np.zeros(len(x))
    with block.faults.ignored():
        value = gradient.at(x)
        for draw in ("first", "second"):
            moved = system.terms.project(x + nudges * np.abs(block.noise(draw)), ones)
            largest = np.maximum(largest, _finite(np.abs(gradient.at(moved) - value)))
    largest[largest <= UNCHANGED * np.abs(_finite(value))] = 0
    for cost in gradient.callbacks:
        rate[cost.own] = ratio(largest, np.abs(nudges))[cost.own]
    return rate
