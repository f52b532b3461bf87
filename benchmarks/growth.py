"""Grows one dimension of a sparse game at a time by 10 times, for each kind of cost and term.

    python benchmarks/growth.py
    python benchmarks/growth.py --kind Ball --dimension variables

It exits with 1 if a solve fails, or takes over 15 times the time or memory. A full run rewrites
its table in docs/real-agents.md.
"""

import argparse
import resource
import sys
from itertools import product
from multiprocessing import get_context
from time import process_time

import numpy as np
import pages
import scipy.sparse as sp

import mpignep as mg

BASE = {"agents": 60, "variables": 200, "local rows": 15, "shared rows": 40, "neighbours": 2}
GROWTH, ALLOWED = 10, 15
TERMS = {
    "Box": lambda n: mg.Box(0, 1),
    "Budget": lambda n: mg.Budget(upper=1, at_most=n / 3),
    "Ball": lambda n: mg.Ball(np.sqrt(n) / 3),
    "L1": lambda n: mg.L1(0.2, lower=0, upper=1),
    "Polyhedron": lambda n: mg.Box(0, 1),
    "Prox": lambda n: mg.Prox(lambda point, step: point.clip(0, 1)),
}
COSTS = ("Smooth", "Quadratic + Smooth")


def game_of(kind, sizes, has_local_rows):
    agents, n, local, shared, neighbours = sizes.values()
    Q = sp.diags_array([-0.4, 2, -0.4], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    ramps = sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(local, n), format="csr")
    weight, every = 0.5 / neighbours, np.arange(n)
    coupling = weight * sp.eye_array(n, format="csr")

    def agent(i):
        c = -np.random.default_rng(i).uniform(0, 2, n)
        reads = [(i + 1 + k) % agents for k in range(neighbours)]
        cost = mg.Quadratic(Q, c, dict.fromkeys(reads, coupling))
        if kind == "Smooth":
            cost = mg.Smooth(lambda x, others: Q @ x + c + weight * sum(others.values()), reads)
        elif kind in COSTS:
            cost += mg.Smooth(lambda x, others: np.tanh(x))
        term = TERMS.get(kind, TERMS["Box"])(n)
        if has_local_rows:
            term += mg.Polyhedron(ramps, np.full(local, 0.1))
        A = sp.coo_array((np.ones(n), ((i * n + every) % shared, every)), shape=(shared, n))
        return mg.Agent(n, cost, term, A)

    return mg.Game(agents, agent, limit=np.full(shared, 0.25 * agents * n / shared))


def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(kind, dimension):
    """In a new process: the ratios of the time and of the memory that the solve adds."""
    has_local_rows = kind == "Polyhedron" or dimension == "local rows"
    small = BASE | {"agents": 4, "variables": 20}
    mg.solve(game_of(kind, small, has_local_rows))
    before, found = peak(), []
    for sizes in (BASE, BASE | {dimension: GROWTH * BASE[dimension]}):
        game, began = game_of(kind, sizes, has_local_rows), process_time()
        if mg.solve(game, time_limit=60).status != "converged":
            return np.inf, np.inf
        found.append((process_time() - began, peak() - before))
    return tuple(np.divide(found[1], found[0]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--kind", choices=[*TERMS, *COSTS])
    parser.add_argument("--dimension", choices=BASE)
    given = parser.parse_args()
    kinds = [given.kind] if given.kind else [*TERMS, *COSTS]
    dimensions = [given.dimension] if given.dimension else list(BASE)
    cases = [case for case in product(kinds, dimensions) if case != ("Prox", "local rows")]
    with get_context("spawn").Pool(2, maxtasksperchild=1) as pool:
        found = dict(zip(cases, pool.starmap(measure, cases, chunksize=1), strict=True))
    cells = {case: "{:.1f}, {:.1f}".format(*ratios) for case, ratios in found.items()}
    rows = [(f"`{kind}`", *(cells.get((kind, d), "–") for d in dimensions)) for kind in kinds]
    lines = pages.table(("Kind", *(name.capitalize() for name in dimensions)), rows)
    if given.kind or given.dimension:
        print(*lines, sep="\n")
    else:
        pages.rewrite("real-agents.md", "growth", lines)
    return bool(np.max(list(found.values())) > ALLOWED)


if __name__ == "__main__":
    sys.exit(main())
