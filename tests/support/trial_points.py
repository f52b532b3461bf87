"""Points to put before a stop test: the planted one all but exactly, and clearly wrong ones."""

import numpy as np
from plain_error import error, stakes
from plain_terms import Box
from scipy.linalg import null_space


def right_point(rng, game):
    """Off by 1e-12, in money too: a huge penalty's slack and a huge limit's λ move less."""
    dx, dy = (1e-12 * rng.uniform(-1, 1, len(each)) for each in (game.x, game.b))
    dy /= np.maximum(game.b - game.A @ game.x, 1)
    return game.x + dx * game.reach / stakes(game), game.multipliers + dy * game.price


def wrong_points(rng, game, tol):
    """Yields (name, x, multipliers), each off by over 200·tol. Runaway multipliers come first."""
    x, multipliers = game.x, game.multipliers
    size = rng.choice([-1, 1]) * rng.choice([1, 1e3 * tol])
    one_variable = game.reach * (np.arange(len(x)) == rng.integers(len(x)))
    one_row = game.price * (np.arange(len(game.b)) == rng.integers(max(len(game.b), 1)))
    astray, far = x + size * _along_the_rows(rng, game), 10.0 ** rng.choice([8, 12, 16, 16])
    first = [("multipliers run off along dependent rows", astray, multipliers + far * game.ray)]
    others = [
        ("one variable off", x + size * one_variable, multipliers),
        ("one multiplier off", x, multipliers + size * one_row),
        ("x off along the rows", astray, multipliers),
        ("one variable run off", x + np.sign(size) * far * one_variable, multipliers),
        ("one multiplier run off", astray, multipliers + far * one_row),
        ("everything at 0", 0 * x, 0 * multipliers),
    ]
    rng.shuffle(others)
    for name, *point in (first if game.ray.any() else []) + others:
        if 200 * tol < error(game, *point) < np.inf:
            yield name, *point


def _along_the_rows(rng, game):
    """A direction that keeps to the tight rows and bounds if it can, so only costs show it up."""
    free = np.ones(len(game.x), bool)
    for term, own in zip(game.terms, game.parts, strict=True):
        if isinstance(term, Box):
            free[own] = (term.lower < game.x[own]) & (game.x[own] < term.upper)
    basis = null_space(np.vstack([game.A[game.tight] * game.reach, np.diag(1.0 * ~free)]))
    direction = rng.normal(size=len(game.x))
    if basis.size:
        direction = basis @ (direction @ basis)
    return game.reach * direction / np.abs(direction).max()
