"""mpignep on 2 ranks beside centralised solvers, on the same games to the same true error.

    pip install --group benchmark ".[mpich]"
    python benchmarks/rivals.py

Rewrites the table and the plot of docs/performance.md. Run it on a quiet machine.
"""

import json
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path
from time import perf_counter

import numpy as np
import pages
from instances import game_of, kkt_error

import mpignep as mg
from mpignep.studies.plots.figures import figure

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from running import python, python_words, started

QP = ("PIQP", "OSQP", "Clarabel")
SOLVERS = ("mpignep", *QP, "NashOpt", "SciPy FBF")
INSTANCES = {
    "cournot": dict.fromkeys((20, 1_000, 10_000, 100_000), (*QP, "SciPy FBF")),
    "charging": dict.fromkeys((30, 300, 3_000, 30_000), QP),
    # NashOpt keeps a dense n × n matrix for each agent: 1 GB at 200 agents, and 8 GB at 400.
    "network": {n: ("NashOpt", "SciPy FBF")[n > 200 :] for n in (10, 50, 200, 10_000, 100_000)},
}
#: Seconds for all of one solver's tries on one instance.
PATIENCE = 100


def reference(name, agents, folder):
    """A tight solution, which must pass a KKT check that uses nothing of the solver."""
    result = mg.solve(game_of(name, agents), tol=1e-11, kernels="numba")
    error = kkt_error(name, agents, result.x.stacked, result.multipliers)
    assert error < 1e-9, (name, agents, error)
    np.save(folder / "reference.npy", result.x.stacked)
    return folder / "reference.npy"


def contend(solver, *instance):
    """The solver's best figures; no "seconds" if it did not reach the error in time."""
    script, found = Path(__file__).with_name("contenders.py"), {}
    words = python_words(script, solver, *instance, ranks=2 if solver == "mpignep" else None)
    with tempfile.TemporaryFile("w+") as out:
        threads = {"OMP_NUM_THREADS": "1" if solver == "mpignep" else "2"}
        with started(words, stdout=out, env=threads) as process:
            try:
                errors = process.communicate(timeout=PATIENCE)[1]
                assert process.returncode == 0, errors
            except subprocess.TimeoutExpired:
                pass
        out.seek(0)
        for line in out.read().replace("}{", "}\n{").splitlines():
            found |= json.loads(line) if line.startswith("{") else {}
    print(solver, *instance[:2], found, flush=True)
    return found


def start_up(imports, ranks=None):
    def once():
        began = perf_counter()
        assert python("-c", f"import {imports}", ranks=ranks).returncode == 0
        return perf_counter() - began

    return f"{min(once() for _ in range(3)):.2f} s"


def row(name, agents, found):
    times = {solver: figures.get("seconds") for solver, figures in found.items()}
    cells = ["" if s not in times else f"{times[s]:.3g}" if times[s] else "missed" for s in SOLVERS]
    ratios = []
    for group in ((*QP, "NashOpt"), ("SciPy FBF",)):
        best = min(filter(None, map(times.get, group)), default=None)
        ratios.append(f"{best / times['mpignep']:.3g}×" if best else "")
    return f"`{name}`", f"{agents:,}", found["mpignep"]["iterations"], *cells, *ratios


def draw(results):
    with figure(pages.DOCS / "images" / "rivals.png", columns=len(results)) as panels:
        for panel, (name, by_size) in zip(panels, results.items(), strict=True):
            for number, solver in enumerate(SOLVERS):
                points = [
                    (n, s)
                    for n, found in by_size.items()
                    if (s := found.get(solver, {}).get("seconds"))
                ]
                if points:
                    style = {"color": f"C{number}", "marker": "os^vDx"[number], "label": solver}
                    panel.loglog(
                        *zip(*points, strict=True), linewidth=1 if number else 2.5, **style
                    )
            panel.set(title=name, xlabel="agents", ylabel="seconds to an error of 1e-6")
            panel.legend()


def main():
    results = {name: {} for name in INSTANCES}
    with tempfile.TemporaryDirectory() as scratch:
        for name, sizes in INSTANCES.items():
            for agents, rivals in sizes.items():
                instance = name, agents, reference(name, agents, Path(scratch))
                results[name][agents] = {s: contend(s, *instance) for s in ("mpignep", *rivals)}
    draw(results)
    rows = [row(name, n, found) for name in results for n, found in results[name].items()]
    headings = ("Game", "Agents", "Our iterations", *SOLVERS, "Best rival / ours", "SciPy / ours")
    loading = max(found["mpignep"]["kernels"] for r in results.values() for found in r.values())
    alone = results["network"][200]["NashOpt"]["solve_alone"]
    versions = ", ".join(f"{name} {version(name.lower())}" for name in (*QP, "NashOpt"))
    ours = start_up("mpi4py.MPI, mpignep.solver.solve, scipy.sparse", ranks=2)
    piqp, nashopt = start_up("piqp, scipy.sparse"), start_up("nashopt")
    notes = [
        f"Without its set-up, NashOpt's solve at 200 agents takes {alone:.2g} s.",
        f"Not in the table: starting 2 ranks takes {ours},",
        f"and loading the compiled kernels from their cache up to {loading:.2f} s. A process with",
        f"PIQP starts in {piqp}, and one with NashOpt in {nashopt}.",
        f"({pages.machine()}; {versions}.)",
    ]
    pages.rewrite("performance.md", "rivals", [*pages.table(headings, rows), "", *notes])


if __name__ == "__main__":
    main()
