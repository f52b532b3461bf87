"""Check `dispatch` on a folder of PGLib-OPF cases, against HiGHS and the published DC costs.

    python benchmarks/pglib.py FOLDER [--buses 500] [--ranks 4]

FOLDER is a copy of github.com/power-grid-lib/pglib-opf; its BASELINE.md has the published costs.
Prices need not be unique, so they are judged by their duality gap. Exits with 1 if a case fails.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from dc_reference import matrices, optimal_power_flow

TOLERANCE = 1e-4


def solve(path, ranks):
    """The summary and the nodal prices of a run with the solver's default settings."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "run"
        command = ["dispatch", "--data", path, "--set", "convention=pglib", "--out", out]
        run = subprocess.run(
            [*launcher, sys.executable, "-m", "mpignep", *command], capture_output=True, timeout=900
        )
        if run.returncode > 1:
            sys.exit(run.stderr.decode())
        summary = json.loads((out / "summary.json").read_text())
        if summary["status"] != "converged":
            return summary, None
        return summary, np.genfromtxt(out / "buses.csv", delimiter=",", names=True)["price"]


def check(path, published, ranks):
    """Prints the case's line, and returns whether it passed."""
    case = matrices(path.read_text())
    optimum = optimal_power_flow(case, "pglib")
    summary, prices = solve(path, ranks)
    passed = summary["status"] == ("converged" if optimum else "infeasible")
    errors = []
    if passed and optimum:
        cost, bound = (
            summary["report"]["total_cost"],
            optimal_power_flow(case, "pglib", prices).cost,
        )
        errors = [bound / optimum.cost - 1, cost / optimum.cost - 1]
        errors += [cost / float(published) - 1] if published else []
        passed = max(map(abs, errors)) <= TOLERANCE
    print(
        f"{path.stem:36}{summary['status']:16}{summary['iterations']:>10,}",
        *(f"{abs(error):10.1e}" for error in errors),
        "" if passed else "FAILED",
        flush=True,
    )
    return passed


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--buses", type=int, default=500, help="leave out larger cases")
    parser.add_argument("--ranks", type=int, default=1)
    options = parser.parse_args()
    baseline = options.folder / "BASELINE.md"
    text = baseline.read_text() if baseline.exists() else ""
    published = dict(re.findall(r"\| (pglib\w+) \| \d+ \| \d+ \| (\d\S+)", text))
    cases = sorted(
        (int(re.search(r"case(\d+)", path.name)[1]), path.stem, path)
        for path in options.folder.rglob("pglib_opf_case*.m")
    )
    print(f"{'case':36}{'status':16}iterations  price gap   vs HiGHS  vs published")
    passed = [
        check(path, published.get(name), options.ranks)
        for buses, name, path in cases
        if buses <= options.buses
    ]
    print(f"{sum(passed)} of {len(passed)} cases passed.")
    return 0 if passed and all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
