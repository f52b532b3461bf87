"""Holds a solve's status against an independent check, on a seeded random game."""

from contextlib import redirect_stderr
from dataclasses import dataclass
from io import StringIO

import numpy as np
from dense_games import KINDS, made_not_monotone, random_game, random_units, with_opposed_row

import mpignep as mg

FAMILIES = ("feasible", "opposed", "not monotone", "tight")


@dataclass
class Judgement:
    family: str
    status: str
    iterations: int
    fault: str | None


def judge(seed, max_iter):
    rng = np.random.default_rng([seed, 1])
    family, dense = FAMILIES[seed % 4], random_game(seed, KINDS[seed % 5])
    if family == "opposed":
        dense = with_opposed_row(dense, seed, -(10 ** rng.uniform(-3, 0)))
    elif family == "tight":
        dense = with_opposed_row(dense, seed, rng.choice([0, 1e-7, 1e-2]))
    elif family == "not monotone":
        dense = made_not_monotone(dense, seed)
    cost, rows, variables = units = random_units(dense, seed) if rng.random() < 0.5 else (1, 1, 1)
    game = dense.in_units(*units).game(callbacks=rng.random() < 0.15)
    with redirect_stderr(StringIO()):
        result = mg.solve(
            game, multipliers=str(rng.choice(["consensus", "pooled"])), max_iter=max_iter
        )

    feasible, fault = dense.is_feasible(), None
    monotone = np.linalg.eigvalsh(dense.J + dense.J.T)[0] > -1e-12
    error = dense.kkt_error(result.x.stacked / variables, result.multipliers * rows / cost)
    if result.status == "converged" and not (error < 1e-4 and feasible):
        fault = f"converged with a KKT error of {error:.1e}"
    elif result.status == "infeasible" and feasible:
        fault = "infeasible, but HiGHS finds a feasible point"
    elif monotone and (result.status == "not_monotone" or "not monotone" in str(result.warnings)):
        fault = "called not monotone, but its Jacobian is"
    elif family == "feasible" and result.status == "diverged":
        fault = "diverged, but it has an equilibrium"
    kind = (
        f"{'monotone' if monotone else 'not monotone'}, {'feasible' if feasible else 'infeasible'}"
    )
    return Judgement(kind, result.status, result.iterations, fault)
