"""A small game solved again after each 1 % change of c, in one process.

    pip install --group benchmark ".[mpich]"
    python benchmarks/again.py

Rewrites its table in docs/performance.md. Run it on a quiet machine.
"""

from dataclasses import replace
from time import perf_counter

import numpy as np
import pages
from contenders import nashopt_problem
from instances import affine_game, game_of

import mpignep as mg

AGENTS, ROUNDS, CHANGES = 10, 10, 50


def main():
    game, plain = game_of("network", AGENTS), affine_game("network", AGENTS)
    stack, rng = game.build(np.arange(AGENTS)), np.random.default_rng(0)
    solver, named = mg.Solver(game), mg.Solver(game, "fbf")

    def again(kept):
        kept.solve()
        return lambda c: lambda: (kept.update(c=c), kept.solve())[1].x.stacked

    def anew(c):
        changed = replace(stack, cost=replace(stack.cost, c=c))
        return lambda: mg.solve(replace(game, build=lambda _: changed)).x.stacked

    def nashopt(c):
        problem = nashopt_problem(replace(plain, c=c))()
        return lambda: problem.solve().x

    #: From a c to the call that is timed.
    ways = {
        "`Solver`: `update` and `solve`": again(solver),
        "NashOpt's `dr_daqp`, without its set-up": nashopt,
        '`Solver` with `method="fbf"`, which has no active-set warm start': again(named),
        "`mg.solve`": anew,
    }
    times = {name: [] for name in ways}
    for _ in range(ROUNDS):
        changes, answers = plain.c * rng.uniform(0.99, 1.01, (CHANGES, len(plain.c))), []
        for name, way in ways.items():
            for call in [way(c) for c in changes]:
                began, x = perf_counter(), call()
                times[name].append(perf_counter() - began)
                answers.append(x)
        answers = np.reshape(answers, (len(ways), CHANGES, -1))
        assert np.abs(answers - answers[0]).max() < 1e-5
    medians = {name: np.median(each) for name, each in times.items()}
    ours = next(iter(medians.values()))
    rows = [(name, f"{1e3 * t:.2f} ms", f"{t / ours:.2f}×") for name, t in medians.items()]
    heading = f"`network` with {AGENTS} agents, after a 1 % change of c"
    lines = pages.table((heading, "Median time", "Against the first"), rows)
    pages.rewrite("performance.md", "again", [*lines, "", f"({pages.machine()}.)"])


if __name__ == "__main__":
    main()
