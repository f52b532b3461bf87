"""Draws local terms around a point. Each function returns the term and a subgradient there.

`room(rng, shape)` draws how far away a constraint is that does not bind.
"""

import numpy as np
from plain_terms import Ball, Box, Budget, Distance, Polyhedron


def near(rng, shape):
    return rng.uniform(0.2, 2, shape)


def near_or_none(rng, shape):
    return np.where(rng.random(shape) < 0.25, np.inf, near(rng, shape))


def huge(rng, shape):
    """As people write for no bound at all, mostly with one number throughout."""
    return np.full(shape, 10.0 ** rng.integers(3, 21, shape if rng.random() < 0.3 else ()))


def _finite(distance):
    return np.where(np.isinf(distance), 3, distance)


def _push(rng, shape):
    """How hard a constraint that binds is pressed: now and then not at all."""
    return rng.uniform(0.1, 1, shape) * (rng.random(shape) < 0.85)


def box(rng, x, room=near_or_none):
    side = rng.choice([-1, 0, 0, 1], len(x))
    below, above = room(rng, (2, len(x)))
    bounds = x - np.where(side < 0, 0, below), x + np.where(side > 0, 0, above)
    return Box(*bounds), side * _push(rng, len(x))


def l1(rng, x, room=near_or_none):
    (bounds, normal), n = box(rng, x, room), len(x)
    weight, center = rng.uniform(0.1, 1, n), x + rng.normal(size=n) * (rng.random(n) < 0.6)
    slope = np.where(center == x, rng.uniform(-1, 1, n), np.sign(x - center))
    return Box(bounds.lower, bounds.upper, weight, center), normal + weight * slope


def _direction(rng, n):
    vector = rng.normal(size=n)
    return vector / np.linalg.norm(vector)


def ball(rng, x, room=near_or_none):
    outward, radius, binds = _direction(rng, len(x)), rng.uniform(0.5, 2), rng.random() < 0.6
    spare = 0 if binds else float(_finite(room(rng, ())))
    return Ball(radius + spare, x - radius * outward), binds * _push(rng, ()) * outward


def distance(rng, x, room=None):
    outward, weight = _direction(rng, len(x)), rng.uniform(0.2, 1)
    if rng.random() < 0.4:
        return Distance(weight, x), rng.random() * weight * outward
    return Distance(weight, x - near(rng, ()) * outward), weight * outward


def budget(rng, x, room=near_or_none):
    (bounds, normal), ones = box(rng, x, room), np.ones((1, len(x)))
    if rng.random() < 0.5:
        term = Budget(ones, ones @ x, np.array([True]), bounds.lower, bounds.upper)
        return term, normal + rng.normal()
    G, binds = np.vstack([ones, -ones]), np.arange(2) == rng.integers(3)
    h = G @ x + ~binds * _finite(room(rng, 2))
    term = Budget(G, h, np.zeros(2, bool), bounds.lower, bounds.upper)
    return term, normal + (binds * _push(rng, 2)) @ G


def polyhedron(rng, x, room=near_or_none):
    (bounds, normal), m = box(rng, x, room), rng.integers(1, 4)
    G, equality = rng.normal(size=(m, len(x))), rng.random(m) < 0.25
    binds = equality | (rng.random(m) < 0.5)
    h = G @ x + ~binds * _finite(room(rng, m))
    term = Polyhedron(G, h, equality, bounds.lower, bounds.upper)
    return term, normal + (binds * _push(rng, m)) @ G


def positive(rng, x, room=near_or_none):
    """For x ≥ 0, whose entries at 0 press on that bound."""
    return Box(np.zeros(len(x)), x + room(rng, len(x))), -_push(rng, len(x)) * (x == 0)
