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
from instances import game_of

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from running import mpignep, python, summary_of

REPEATS = 3


def time_solves(name, agents):
    """On each rank: the seconds of a process's first solve, and of its second."""
    import mpignep as mg

    runs = [mg.solve(game_of(name, int(agents)), kernels="numba") for _ in range(2)]
    assert all(run.status == "converged" for run in runs)
    if 0 in runs[0].x:
        print(json.dumps([run.seconds["setup"] + run.seconds["solve"] for run in runs]))


def in_worker(*words, ranks):
    return json.loads(python(__file__, *words, ranks=ranks, env={"OMP_NUM_THREADS": "1"}).stdout)


def side_by_side(name, *cases):
    """A row for the first solves and one for the second, each the best of some taken in turns."""
    runs = [[in_worker(*case, ranks=ranks) for *case, ranks in cases] for _ in range(REPEATS)]
    return [
        (label, f"{one:.2f} s, against {other:.2f} s", f"{one / other:.2f}×")
        for label, (one, other) in zip(
            (name, "The same, solved again"), np.min(runs, 0).T, strict=True
        )
    ]


def peak_memory():
    with tempfile.TemporaryDirectory() as folder:
        assert mpignep("cournot", "--agents", 10**6, "--out", folder, ranks=2).returncode == 0
        summary = summary_of(folder)
    memory = sum(rank["peak_bytes"] for rank in summary["ranks"]) / 2**30
    name = "`cournot --agents 1000000 --out DIR`: peak memory over both ranks"
    return name, f"{memory:.2f} GiB, converged in {summary['iterations']} iterations", ""


def arrays_of(method):
    """Every array that a plain FBF iteration on Cournot reads or writes."""
    operators = method.operators
    gradient, terms = operators._gradient, operators._terms
    arrays = [
        method.u,
        method.following,
        method.trial,
        method.Du,
        method.Dtrial,
        method.space.steps,
    ]
    arrays += [gradient.linear, gradient.diagonal, gradient.sums, terms.lower, terms.upper]
    for matrix in (gradient.weights, gradient.contribution, operators._multipliers.coefficients):
        arrays += [matrix.values, matrix.columns]
    return list({array.ctypes.data: array for array in arrays}.values())


def time_iterations():
    """On each rank: an iteration's seconds, and those of streaming as many bytes."""
    from mpignep.games import cournot
    from mpignep.parallel.world import World
    from mpignep.solver.job import run_job
    from mpignep.solver.settings import Settings

    def run(acceleration):
        clocks, seen = [], []

        def observe(iteration):
            clocks.append(perf_counter())
            seen[:] = [iteration.method]

        settings = Settings(tol=0, max_iter=48, acceleration=acceleration, kernels="numba")
        run_job(world, cournot.build(agents=1_000_000), settings, observe=observe)
        # Three in a row hold one extrapolation; the median leaves out those with a stop test.
        return np.median(np.subtract(clocks[3:], clocks[:-3])) / 3, seen[0]

    def bandwidth(work, moved):
        times = []
        for _ in range(10):
            world.any(False)
            began = perf_counter()
            work()
            times.append(world.max([perf_counter() - began])[0])
        return moved * world.size / min(times)

    with World() as world:
        (default, _), (plain, method) = run(None), run("none")
        size = world.sum([sum(array.nbytes for array in arrays_of(method))])[0]
        a, b, c = np.ones((3, 2**25))
        copying = bandwidth(lambda: np.copyto(c, a), 2 * a.nbytes)
        adding = bandwidth(lambda: np.add(a, b, out=c), 3 * a.nbytes)
        if world.rank == 0:
            print(json.dumps([plain, default, size, copying, adding]))


def main():
    name = "`cournot` on 2 ranks: 1,000,000 firms against 100,000"
    rows = [*side_by_side(name, ("cournot", 10**6, 2), ("cournot", 10**5, 2)), peak_memory()]
    plain, default, size, copying, adding = in_worker("iterations", ranks=2)
    for label, seconds, bandwidth in (
        (
            f"Its plain iteration, against streaming its {size / 1e6:.0f} MB as in c = a + b",
            plain,
            adding,
        ),
        ("The same, as in a bare copy", plain, copying),
        ("With the default acceleration, as in c = a + b", default, adding),
    ):
        found = f"{1e3 * seconds:.1f} ms, against {1e3 * size / bandwidth:.1f} ms"
        found += f" at {bandwidth / 1e9:.0f} GB/s"
        rows.append((label, found, f"{seconds * bandwidth / size:.1f}×"))
    for game, agents in (("network", 200_000), ("charging", 100_000)):
        rows += side_by_side(
            f"`{game}`, {agents:,} agents: 1 rank against 2", (game, agents, 1), (game, agents, 2)
        )
    note = (
        "Times are for drawing the game, set-up and a solve to the default tolerance, the best of "
        f"{REPEATS}, with `--kernels numba` and without its loading. A process's first solve also "
        "touches its memory for the first time. Bandwidths are those of both "
        f"ranks at once, on arrays of 256 MiB. ({pages.machine()}.)"
    )
    lines = pages.table(("Measure", "Found", "Ratio"), rows, text_columns=2)
    pages.rewrite("performance.md", "large", [*lines, "", note])


if __name__ == "__main__":
    {1: main, 2: time_iterations, 3: lambda: time_solves(*sys.argv[1:])}[len(sys.argv)]()
