"""Ten million firms, an iteration against the memory's bandwidth, and one rank against two.

    python benchmarks/large.py

Rewrites its table in docs/performance.md. Run it on a quiet machine.
"""

import json
import resource
import sys
from importlib import import_module
from pathlib import Path
from time import perf_counter

import numpy as np
import pages

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from running import python

REPEATS = 3


def time_solve(name, agents):
    """On each rank: the seconds of a process's first solve, all ranks' GiB, and the iterations."""
    from mpi4py import MPI

    began = perf_counter()
    import mpignep as mg

    result = mg.solve(import_module(f"mpignep.games.{name}").build(agents=int(agents)))
    assert result.status == "converged"
    seconds = max(MPI.COMM_WORLD.allgather(perf_counter() - began))
    memory = MPI.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)
    if 0 in result.x:
        print(json.dumps([seconds, memory, result.iterations]))


def in_worker(*words, ranks):
    done = python(__file__, *words, ranks=ranks, env={"OMP_NUM_THREADS": "1"}, timeout=600)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def side_by_side(name, *cases):
    """A row with the medians of some runs that are taken in turns."""
    runs = [[in_worker(*case, ranks=ranks) for *case, ranks in cases] for _ in range(REPEATS)]
    medians = np.median(runs, axis=0)
    found = ", against ".join(
        f"{t:.2f} s ({gib:.2f} GiB, {n:.0f} iterations)" for t, gib, n in medians
    )
    return name, found, f"{medians[0, 0] / medians[1, 0]:.2f}×"


def bytes_of(algorithm):
    """Of every array that an FBF iteration on Cournot reads or writes."""
    method = getattr(algorithm, "inner", algorithm).method
    anderson = getattr(algorithm, "_anderson", None)
    gradient, terms = method.operators._gradient, method.operators._terms
    arrays = [method.u, method.u_next, method.u_half, method.Du, method.space.steps]
    arrays += [gradient.linear, gradient.diagonal, gradient.sums, terms.lower, terms.upper]
    arrays += [gradient.weights.values, gradient.weights.columns]
    if anderson is not None:
        arrays += [anderson.origin, anderson.moves, anderson.changes, method.space.metric]
    return sum(array.nbytes for array in arrays)


def time_iterations():
    """On each rank: a plain and a default iteration's seconds and bytes, and the bandwidth."""
    from mpignep.games import cournot
    from mpignep.parallel.communication.world import World
    from mpignep.solver.driver.observers import Observer
    from mpignep.solver.settings import Settings
    from mpignep.solver.workspace import Workspace

    def run(acceleration):
        clocks, sizes = [], []

        class Watch(Observer):
            def after_step(self, algorithm):
                clocks.append(perf_counter())
                sizes.append(bytes_of(algorithm))

        settings = Settings(tol=0, max_iter=68, acceleration=acceleration)
        workspace = Workspace(world, cournot.build(agents=10**6), settings)
        result = workspace.solve(observers=[Watch()]).result
        # Stop tests are left out, and so are the first iterations, which touch fresh memory.
        times = np.diff(clocks)
        times[result.history["iteration"][1:-1].astype(int) - 1] = np.nan
        return np.nanmean(times[10:]), world.sum(sizes[-1:])[0]

    def bandwidth():
        (a, b, c), times = np.ones((3, 2**25)), []
        for _ in range(10):
            world.any(False)
            began = perf_counter()
            np.add(a, b, out=c)
            times.append(world.max([perf_counter() - began])[0])
        return 3 * a.nbytes * world.size / np.median(times)

    with World() as world:
        found = [*run("none"), *run(None), bandwidth()]
        if world.rank == 0:
            print(json.dumps(found))


def iteration_rows():
    runs = [[in_worker("iterations", ranks=ranks) for ranks in (1, 2)] for _ in range(REPEATS)]
    alone, (plain, few, default, many, bandwidth) = np.median(runs, axis=0)
    for label, seconds, size in (
        ("A plain iteration on 1,000,000 firms, against streaming its", plain, few),
        ("One with the default acceleration, against streaming its", default, many),
        ("The same, against streaming only the plain one's", default, few),
    ):
        found = f"{1e3 * seconds:.1f} ms, against {1e3 * size / bandwidth:.1f} ms"
        yield f"{label} {size / 1e6:.0f} MB", found, f"{seconds * bandwidth / size:.1f}×"
    found = f"{1e3 * alone[2]:.1f} ms, against {1e3 * default:.1f} ms"
    yield "A default iteration: 1 rank against 2", found, f"{alone[2] / default:.2f}×"
    found = f"{bandwidth / 1e9:.0f} GB/s, against {alone[4] / 1e9:.0f} GB/s"
    yield "Streaming itself: 2 ranks against 1", found, f"{bandwidth / alone[4]:.2f}×"


def main():
    name = "`cournot` on 2 ranks: 10,000,000 firms against 1,000,000"
    rows = [side_by_side(name, ("cournot", 10**7, 2), ("cournot", 10**6, 2))]
    rows += iteration_rows()
    for game, agents in (("cournot", 10**6), ("network", 200_000), ("charging", 100_000)):
        name = f"`{game}`, {agents:,} agents: 1 rank against 2"
        rows.append(side_by_side(name, (game, agents, 1), (game, agents, 2)))
    note = (
        f"Times are medians of {REPEATS} first solves with default settings, with imports and the "
        "drawing of the game. Memory is the peak, added over the ranks. Streaming is c = a + b on "
        f"all ranks at once, with arrays of 256 MiB. ({pages.machine()}.)"
    )
    lines = pages.table(("Measure", "Found", "Ratio"), rows, text_columns=2)
    pages.rewrite("performance.md", "large", [*lines, "", note])


if __name__ == "__main__":
    {1: main, 2: time_iterations, 3: lambda: time_solve(*sys.argv[1:])}[len(sys.argv)]()
