"""The 20-rank job against bare start-up, and an exchange against a bare collective.

    python benchmarks/main_job.py

Rewrites its table in docs/performance.md. Run it on a quiet machine.
"""

import json
import sys
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np
import pages

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from running import python

#: The paper's λ and z for one agent, and a large block's border.
SIZES = (14, 10_000)


def wall_seconds(*words):
    began = perf_counter()
    assert python(*words, ranks=20).returncode == 0
    return perf_counter() - began


def time_exchanges():
    """On each rank of a ring: microseconds for ours, packing included, and for mpi4py's."""
    from mpi4py import MPI

    from mpignep.parallel.communication.exchange import Halo
    from mpignep.parallel.communication.world import World

    def microseconds(work, rounds=2_000 if MPI.COMM_WORLD.size == 2 else 100):
        MPI.COMM_WORLD.Barrier()
        began = perf_counter()
        for _ in range(rounds):
            work()
        return (perf_counter() - began) / rounds * 1e6

    def compare(world, size):
        ring = sorted({(world.rank + side) % world.size for side in (-1, 1)})
        halo = Halo(world, "timed", dict.fromkeys(ring, np.arange(size)), dict.fromkeys(ring, size))
        graph = MPI.COMM_WORLD.Create_dist_graph_adjacent(ring, ring, reorder=False)
        owned, counts = np.ones(size), [size] * len(ring)
        out, into = ([np.ones(sum(counts)), counts] for _ in range(2))
        ours, bare = (
            lambda: (halo.start(owned), halo.finish()),
            lambda: graph.Neighbor_alltoallv(out, into),
        )
        return np.median(
            [[microseconds(ours), microseconds(bare)] for _ in range(7)], axis=0
        ).tolist()

    with World() as world:
        found = [compare(world, size) for size in SIZES]
        if world.rank == 0:
            print(json.dumps(found))


def main():
    pairs = [
        (wall_seconds("-m", "mpignep"), wall_seconds("-c", "import numpy, mpi4py.MPI"))
        for _ in range(5)
    ]
    job, bare = map(median, zip(*pairs, strict=True))
    name = "`mpirun -n 20 python -m mpignep`, against 20 ranks that import NumPy and mpi4py"
    rows = [(name, f"{job:.2f} s", f"{bare:.2f} s", f"{job / bare:.2f}×")]
    for ranks in (2, 20):
        found = json.loads(python(__file__, "exchanges", ranks=ranks).stdout)
        for size, (ours, bare) in zip(SIZES, found, strict=True):
            name = f"{size:,} numbers round a ring of {ranks} ranks, against `Neighbor_alltoallv`"
            rows.append((name, f"{ours:,.1f} µs", f"{bare:,.1f} µs", f"{ours / bare:.2f}×"))
    lines = pages.table(("Median time", "Ours", "Bare", "Ratio"), rows)
    pages.rewrite("performance.md", "main job", [*lines, "", f"({pages.machine()}.)"])


if __name__ == "__main__":
    time_exchanges() if sys.argv[1:] == ["exchanges"] else main()
