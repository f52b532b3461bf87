"""How far a point is from an equilibrium of a planted game, in units where the data is of size 1.

Every yardstick comes with the game. None comes from the point, or from a bound that does not bind.
"""

import numpy as np

EPS = np.finfo(float).eps


@np.errstate(all="ignore")
def errors(game, x, multipliers):
    """The natural residual with a unit step, for each variable and for each row."""
    F = game.gradient(x)
    # Runaway multipliers cancel among themselves first, so they cannot absorb F.
    d = F + (multipliers.astype(np.longdouble) @ game.A).astype(float)
    if not np.isfinite(d).all():
        return np.full(len(x), np.inf), np.full(len(multipliers), np.inf)
    step = game.reach / game.force
    moves = [
        term.residual(x[own], d[own], step[own])
        for term, own in zip(game.terms, game.parts, strict=True)
    ]
    # A slope can be lost below the last digit of x.
    lost = EPS * np.abs(x) * (d != 0)
    variables = (np.abs(np.concatenate(moves)) * stakes(game) + lost) / game.reach
    slack = (game.b - game.A @ x) / (np.abs(game.A) * game.reach).max(axis=1, initial=1)
    rows = np.where(game.equality, slack, np.minimum(multipliers / game.price, slack))
    return variables, np.abs(rows)


def error(game, x, multipliers):
    return np.concatenate(errors(game, x, multipliers)).max()


def stakes(game):
    """1, but for a penalty that need not be paid: there a tiny slack is a large loss."""
    penalty = np.abs(game.c) / game.force
    return np.where(penalty > 100, penalty, 1)


def is_right(game, x, multipliers, tol):
    """Whether a stop test has no excuse: the point is right to 1e-4·tol, or to round-off.

    Multipliers that have run off so far that their round-off nears `tol` are an excuse.
    """
    round_off = 100 * EPS * max(1, np.abs(game.x / game.reach).max())
    noise = EPS * (np.abs(multipliers) @ np.abs(game.A) / game.force).max()
    return noise < tol / 100 and error(game, x, multipliers) <= max(1e-4 * tol, round_off)
