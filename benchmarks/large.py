"""A million firms, an iteration against the memory's bandwidth, and one rank against two.

    python benchmarks/large.py

Rewrites its table in docs/performance.md. Run it on a quiet machine.
"""

import json
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
import pages

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from running import mpignep, python, summary_of

REPEATS = 5


def solved(game, agents, ranks):
    """The seconds of set-up and solve, with the game's drawing; and the run's summary."""
    with tempfile.TemporaryDirectory() as folder:
        words = [game, "--agents", agents, "--kernels", "numba", "--quiet", "--out", folder]
        assert mpignep(*words, ranks=ranks).returncode == 0
        summary = summary_of(folder)
    return summary["seconds"]["setup"] + summary["seconds"]["solve"], summary


def side_by_side(one, other):
    """The best run of each, taken in turns."""
    runs = [(solved(*one), solved(*other)) for _ in range(REPEATS)]
    return [min(each, key=lambda run: run[0]) for each in zip(*runs, strict=True)]


def arrays_of(method):
    """Every array that a plain FBF iteration on Cournot reads or writes."""
    operators = method.operators
    gradient, terms = operators.gradient, operators.terms
    arrays = [method.u, method.following, method.trial, method.Du, method.Dtrial, operators.steps]
    arrays += [gradient.linear, gradient.diagonal, gradient.sums, terms.lower, terms.upper]
    for matrix in (gradient.weights, gradient.contribution, operators.rows.usage):
        arrays += [matrix.values, matrix.columns]
    return list({array.ctypes.data: array for array in arrays}.values())


def time_iterations():
    """On each rank: an iteration's seconds, and those of streaming as many bytes."""
    from mpignep.games import cournot
    from mpignep.parallel.world import World
    from mpignep.solver.job import Job
    from mpignep.solver.settings import Settings

    def run(acceleration):
        clocks, seen = [], []

        def observe(iteration):
            clocks.append(perf_counter())
            seen[:] = [iteration.method]

        settings = Settings(tol=0, max_iter=48, acceleration=acceleration, kernels="numba")
        Job(world, cournot.build(agents=1_000_000), settings, observe=observe).run()
        # Three in a row hold one extrapolation; the median leaves out those with a stop test.
        return np.median(np.subtract(clocks[3:], clocks[:-3])) / 3, seen[0]

    with World() as world:
        (default, _), (plain, method) = run(None), run("none")
        size = world.sum([sum(array.nbytes for array in arrays_of(method))])[0]
        source, target, copies = np.ones(2**25), np.zeros(2**25), []
        for _ in range(10):
            world.any(False)
            began = perf_counter()
            np.copyto(target, source)
            copies.append(world.max([perf_counter() - began])[0])
        bandwidth = 2 * source.nbytes * world.size / min(copies)
        if world.rank == 0:
            print(json.dumps([plain, default, size, bandwidth]))


def main():
    (large, summary), (small, _) = side_by_side(("cournot", 10**6, 2), ("cournot", 10**5, 2))
    memory = sum(rank["peak_bytes"] for rank in summary["ranks"]) / 2**30
    timed = python(__file__, "iterations", ranks=2, env={"OMP_NUM_THREADS": "1"})
    plain, default, size, bandwidth = json.loads(timed.stdout)
    stream = size / bandwidth
    rows = [
        (
            "`cournot` on 2 ranks: 1,000,000 firms against 100,000",
            f"{large:.2f} s for {summary['iterations']} iterations, against {small:.3f} s",
            f"{large / small:.1f}×",
        ),
        ("Its peak memory over both ranks, with the run folder's writing", f"{memory:.2f} GiB", ""),
        (
            f"Its plain iteration, against streaming its {size / 1e6:.0f} MB once",
            f"{1e3 * plain:.1f} ms, against {1e3 * stream:.1f} ms at {bandwidth / 1e9:.0f} GB/s",
            f"{plain / stream:.1f}×",
        ),
        (
            "The same with the default acceleration",
            f"{1e3 * default:.1f} ms",
            f"{default / stream:.1f}×",
        ),
    ]
    for game, agents in (("network", 200_000), ("charging", 100_000)):
        (one, _), (two, _) = side_by_side((game, agents, 1), (game, agents, 2))
        name = f"`{game}`, {agents:,} agents: 1 rank against 2"
        rows.append((name, f"{one:.2f} s, against {two:.2f} s", f"{one / two:.2f}×"))
    note = (
        f"Times are set-up and solve to the default tolerance, the best of {REPEATS}, with "
        "`--kernels numba` and without its loading. The bandwidth is that of both ranks copying "
        f"256 MiB at once. ({pages.machine()}.)"
    )
    lines = pages.table(("Measure", "Found", "Ratio"), rows, text_columns=2)
    pages.rewrite("performance.md", "large", [*lines, "", note])


if __name__ == "__main__":
    time_iterations() if sys.argv[1:] == ["iterations"] else main()
