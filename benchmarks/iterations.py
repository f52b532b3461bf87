"""Iteration counts, which are the same on any machine up to round-off.

    python benchmarks/iterations.py

Rewrites its tables in docs/performance.md.
"""

import sys
from pathlib import Path

import numpy as np
import pages
from instances import affine_game

import mpignep as mg
from mpignep.games import cournot
from mpignep.games.cournot.market import draw_offers

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from dense_games import KINDS, Dense, random_game, random_units
from potentials import cournot_equilibrium

SETTINGS = {
    "The paper's steps, on its graph": {"steps": "paper"},
    "Default, on its graph": {},
    "The same, with `--acceleration anderson`": {"acceleration": "anderson"},
    "Pooled, with `--acceleration none`": {"multipliers": "pooled", "acceleration": "none"},
    "Pooled": {"multipliers": "pooled"},
}


def papers_case():
    x, rows = cournot_equilibrium()[0], []
    for name, settings in SETTINGS.items():
        result = mg.solve(cournot.build(), "fbf", **settings)
        assert result.status == "converged"
        error = np.linalg.norm(result.gather().x - x) / np.linalg.norm(x)
        rows.append((name, f"{result.iterations:,}", f"{error:.0e}"))
    return pages.table(("FBF on the paper's case", "Iterations", "Error against Clarabel"), rows)


def as_dense(name, agents, sizes):
    game, ring = affine_game(name, agents), [(i, (i + 1) % agents, 1) for i in range(agents)]
    shares, zeros = np.tile(game.b / agents, (agents, 1)), 0 * game.c
    J, A = game.J.toarray(), game.A.toarray()
    return Dense(sizes, J, game.c, zeros, game.upper, zeros, A, shares, game.b < 0, ring)


def rescaled(multipliers):
    """The worst ratio of iterations, and the worst KKT error in the first units."""
    games = [random_game(seed, kind) for seed in range(2) for kind in KINDS]
    games += [
        as_dense("cournot", 20, draw_offers(np.arange(20), 20, 7, 0).sizes),
        as_dense("network", 9, np.full(9, 4)),
    ]
    ratios, errors = [], []
    for dense in games:
        plain = mg.solve(dense.game(), "fbf", multipliers=multipliers)
        one_each = [np.roll([factor, 1, 1], place) for factor in (1e-4, 1e4) for place in range(3)]
        for cost, rows, variables in [*one_each, random_units(dense, 0)]:
            result = mg.solve(
                dense.in_units(cost, rows, variables).game(), "fbf", multipliers=multipliers
            )
            assert result.status == "converged"
            ratios.append(result.iterations / plain.iterations)
            errors.append(
                dense.kkt_error(result.gather().x / variables, result.multipliers * rows / cost)
            )
    return multipliers, len(ratios), f"{max(ratios):.2f}×", f"{max(errors):.0e}"


if __name__ == "__main__":
    headings = (
        "Costs, rows or variables rescaled by 1e-4 to 1e4",
        "Runs",
        "Most iterations",
        "Largest KKT error",
    )
    units = pages.table(headings, [rescaled("pooled"), rescaled("consensus")])
    pages.rewrite("performance.md", "iterations", [*papers_case(), "", *units])
