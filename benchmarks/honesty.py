"""Holds the statuses of 1,000 seeded random games against independent checks.

    python benchmarks/honesty.py

Rewrites its table in docs/statuses.md, and exits with 1 if any status is false.
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median

import pages

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from honesty_check import judge

GAMES, MAX_ITER = 1_000, 20_000
STATUSES = ("converged", "infeasible", "not_monotone", "diverged", "iteration_limit")


def main():
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(partial(judge, max_iter=MAX_ITER), range(GAMES), chunksize=10))
    counts = Counter((each.family, each.status) for each in found)
    families = sorted({each.family for each in found})
    rows = [(family, *(counts[family, status] for status in STATUSES)) for family in families]
    faults = {seed: each.fault for seed, each in enumerate(found) if each.fault}
    detected = median(each.iterations for each in found if each.status == "infeasible")
    note = (
        f"Of {GAMES:,} games, {len(faults)} got a false status. The limit was {MAX_ITER:,} "
        f"iterations, and `infeasible` came after a median of {detected:,.0f}."
    )
    headings = ("The game is", *(f"`{status}`" for status in STATUSES))
    pages.rewrite("statuses.md", "honesty", [*pages.table(headings, rows), "", note])
    for seed, each in enumerate(found):
        if each.fault or each.status == "iteration_limit":
            print(f"seed {seed}: {each.family}: {each.fault or each.status}")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
