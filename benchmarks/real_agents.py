"""Markets of sites with ramps and storage, against Clarabel on the potential, in one process.

    python benchmarks/real_agents.py

Rewrites its table in docs/real-agents.md. Run it on a quiet machine.
"""

import sys
from pathlib import Path
from time import perf_counter

import clarabel
import numpy as np
import pages
import scipy.sparse as sp

import mpignep as mg

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from storage_markets import sites

MARKETS = {
    "3 sites over a week": sites(3, 168).with_limit(8.5),
    "200 sites over two days": sites(200, 48),
    "The same, with too small a grid": sites(200, 48).with_limit(260.0),
    "1,000 sites over two days": sites(1000, 48),
}


def by_clarabel(market):
    P, q, G, h, equalities = market.program()
    P, G, settings = sp.triu(P, format="csc"), sp.csc_matrix(G), clarabel.DefaultSettings()
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(h) - equalities)]
    settings.verbose, began = False, perf_counter()
    return clarabel.DefaultSolver(P, q, G, h, cones, settings).solve(), perf_counter() - began


def row(name, market):
    game, began = market.game(), perf_counter()
    result = mg.solve(game)
    ours, (found, theirs) = perf_counter() - began, by_clarabel(market)
    if result.status == "converged":
        assert np.abs(result.x.stacked - found.x[: len(result.x.stacked)]).max() < 0.02
    else:
        assert (result.status, str(found.status)) == ("infeasible", "PrimalInfeasible")
    figures = f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.1f}×"
    return name, f"`{result.status}`", f"{len(market.joined('h')):,}", *figures


if __name__ == "__main__":
    headings = "Market", "Status", "Local rows", "mpignep", "Clarabel", "Ratio"
    lines = pages.table(headings, [row(*each) for each in MARKETS.items()], text_columns=2)
    pages.rewrite("real-agents.md", "real agents", [*lines, "", f"{pages.machine()}."])
