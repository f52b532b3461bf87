"""Time one PGLib case with `dispatch` and with Clarabel, and print the figures as JSON.

    python benchmarks/pglib_timing.py CASE.m TIME_LIMIT

benchmarks/pglib.py starts it once for each case, so that the peak memory is that case's own.
"""

import json
import re
import resource
import sys
from pathlib import Path
from time import perf_counter

import clarabel
import numpy as np
from scipy import sparse

import mpignep as mg
from mpignep.files.matpower.case import read_case
from mpignep.games import dispatch

#: Both sides solve it first, so that neither is charged for loading its modules.
WARM_UP = Path(__file__).resolve().parents[1] / "examples/data/valley.m"
#: Each side's time is its best of so many runs, or of those that begin within so many seconds.
REPEATS, PATIENCE = 5, 2.0


def ours(path, time_limit):
    began = perf_counter()
    game = dispatch.build(path, convention="pglib")
    result = mg.solve(game, time_limit=time_limit)
    cost = game.report(result.gather()).figures["total_cost"]
    seconds = perf_counter() - began
    return {"status": result.status, "cost": cost, "seconds": seconds}


def dc_program(case, with_flows):
    """Clarabel's arguments, in per unit. The variables are outputs, angles and, if asked, flows."""
    units, buses, lines, base = case.generators, case.buses, case.branches, case.base_mva
    live = lines.reactance != 0
    b = (lines.reactance / (lines.resistance**2 + lines.reactance**2))[live]
    G, N, L = len(units.bus), len(buses.number), len(b)
    width = G + N + L * with_flows

    def picking(columns, values=1.0):
        places = np.arange(len(columns))
        return sparse.csr_array((values + 0.0 * places, (places, columns)), (len(columns), width))

    start, end = lines.start[live], lines.end[live]
    output, across = picking(np.arange(G)), picking(G + start) - picking(G + end)
    flow = picking(G + N + np.arange(L)) if with_flows else sparse.diags_array(b) @ across
    at_bus = sparse.eye_array(N, format="csc")
    balance = at_bus[:, units.bus] @ output + (at_bus[:, end] - at_bus[:, start]) @ flow
    by_angle = np.sort(b * np.array([lines.least_angle, lines.most_angle])[:, live], axis=0)
    rating, fixed = lines.rating[live] / base, units.lower == units.upper
    equal = [
        (balance, (buses.demand + buses.shunt) / base),
        (picking(G + buses.reference.nonzero()[0]), np.zeros(buses.reference.sum())),
        (output[fixed], units.lower[fixed] / base),
        *([(sparse.diags_array(1 / b) @ flow - across, np.zeros(L))] if with_flows else []),
    ]
    at_most = [
        (output[~fixed], units.upper[~fixed] / base),
        (-output[~fixed], -units.lower[~fixed] / base),
        (flow, np.minimum(rating, by_angle[1])),
        (-flow, np.minimum(rating, -by_angle[0])),
    ]
    rows, limits = zip(*equal, *at_most, strict=True)
    counts = [sum(len(limit) for _, limit in part) for part in (equal, at_most)]
    rest = np.zeros(width - G)
    return (
        sparse.diags_array(np.append(2 * units.cost.quadratic * base**2, rest), format="csc"),
        np.append(units.cost.slopes[:, 0] * base, rest),
        sparse.vstack(rows, format="csc"),
        np.concatenate(limits),
        [clarabel.ZeroConeT(counts[0]), clarabel.NonnegativeConeT(counts[1])],
    )


def clarabels(path, with_flows):
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    began = perf_counter()
    case = read_case(path)
    program = dc_program(case, with_flows)
    built = perf_counter()
    found = clarabel.DefaultSolver(*program, settings).solve()
    ended = perf_counter()
    return {
        "status": str(found.status),
        "cost": found.obj_val + case.generators.cost.intercepts[:, 0].sum(),
        "seconds": ended - began,
        "solver_seconds": ended - built,
    }


def best(run, *arguments):
    began, runs = perf_counter(), []
    while len(runs) < REPEATS and perf_counter() - began < PATIENCE:
        runs.append(run(*arguments))
    return min(runs, key=lambda figures: figures["seconds"])


def peak_bytes():
    """On Linux, ru_maxrss would count the parent's memory too. On macOS it is in bytes."""
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main():
    path, time_limit = Path(sys.argv[1]), float(sys.argv[2])
    ours(WARM_UP, time_limit)
    mine = best(ours, path, time_limit) | {"peak_bytes": peak_bytes()}
    clarabels(WARM_UP, True)
    theirs = [best(clarabels, path, with_flows) for with_flows in (False, True)]
    print(json.dumps({"ours": mine, "clarabel": theirs}))


if __name__ == "__main__":
    main()
