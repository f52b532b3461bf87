"""The terms of F(x) = q + Mx. A callback shows only their sum, so its terms are found by probes."""

import numpy as np

from mpignep.base.arrays import Vector, ratio
from mpignep.base.records import record
from mpignep.operators.system import System
from mpignep.verify.own_costs import OwnCosts, tried

#: Callbacks are probed by moving this share of a decision: far enough to leave a flat spot, and
#: too near for a steep cost to change by orders of magnitude.
PROBE = 0.1


@record
class LinearModel:
    """q, Mx and M's diagonal. `slope` is |q| and the weight of an `L1` term."""

    constant: Vector
    response: Vector
    curvature: Vector
    slope: Vector


def linear_model(system: System, costs: OwnCosts) -> LinearModel:
    """Where the costs stand. A callback's is its secant towards zero. Collective."""
    gradient, x = system.gradient, costs.x
    constant, response = gradient.linear, costs.at_x - gradient.linear
    curvature = gradient.own_curvature
    if not gradient.is_affine:
        by_callback = costs.by_callback[costs.owner]
        origin = _finite(system.terms.project(0 * x, np.ones(len(x))))
        move = PROBE * _finite(origin - x)
        alone = _finite(np.abs(ratio(tried(costs.gradient, x + move) - costs.at_x, move)))
        secant = _finite((costs.at_x - tried(system.gradient.at, x + move)) / PROBE)
        # Near an answer of zero the secant's constant is round-off, where the true one is nothing.
        fitted, at_origin = _finite(costs.at_x - secant), tried(system.gradient.at, origin)
        fitted = np.where(np.abs(at_origin) < np.abs(fitted), at_origin, fitted)
        constant, response, curvature = np.where(
            by_callback, (fitted, secant, alone), (constant, response, curvature)
        )
    return LinearModel(constant, response, curvature, np.abs(constant) + system.terms.slopes())


def callback_rates(system: System, costs: OwnCosts, size: Vector) -> Vector:
    """(|M|·size)/size for callbacks, from a move of all decisions by uneven shares of `size`."""
    if system.gradient.is_affine:
        return np.zeros(len(size))
    x, noise = costs.x, system.block.noise("verify")
    size = np.where(size > 0, size, 1.0)
    change = np.zeros(len(size))
    # Both ways, since a bound may block one.
    for move in (size * noise, -size * noise):
        move = system.terms.project(x + move, system.terms.equalise_steps(size**2)) - x
        change = np.fmax(
            change, _finite(np.abs(tried(system.gradient.at, x + PROBE * move) - costs.at_x))
        )
    rates: Vector = change / (PROBE * size) * costs.by_callback[costs.owner]
    return rates


def _finite(values: Vector) -> Vector:
    return np.where(np.isfinite(values), values, 0.0)
