"""Remake the figure and the table of docs/experiment.md. Run it on a quiet machine.

    python benchmarks/experiment.py

Exits with 1 if a comparison fails, or if FBF does not take the fewest iterations on every draw.
"""

import csv
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import mean

import numpy as np
import pages
from PIL import Image  # Matplotlib requires it.

SETUPS = {
    "The paper's": [],
    "Default, same graph": ["--steps", "default"],
    "Default, pooled": ["--steps", "default", "--multipliers", "pooled"],
}
HEADINGS = (
    "Steps",
    "Method",
    "Iterations",
    "Range",
    "Rounds",
    "Rounds with x",
    "CPU (s)",
    "CPU an iteration (µs)",
)


def compare(options, folder):
    """For each method, the last row of each draw's run; and the command's wall time."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "mpignep", "compare", *options, "--out", folder]
    if subprocess.run(command, timeout=1800).returncode:
        sys.exit(1)
    seconds, ends = time.perf_counter() - began, {}
    with (folder / "compare.csv").open() as file:
        for row in csv.DictReader(file):
            ends.setdefault(row["method"].upper(), {})[row["draw"]] = row
    return {method: list(draws.values()) for method, draws in ends.items()}, seconds


def column(rows, heading):
    return [float(row[heading]) for row in rows]


def microseconds(rows):
    """A run's clock starts after its first iteration."""
    return 1e6 * sum(column(rows, "cpu_seconds")) / (sum(column(rows, "iteration")) - len(rows))


def table_row(setup, method, rows):
    counts = column(rows, "iteration")
    return (
        setup,
        method,
        f"{mean(counts):,.0f}",
        f"{min(counts):,.0f}–{max(counts):,.0f}",
        f"{mean(column(rows, 'rounds')):,.0f}",
        f"{mean(column(rows, 'x_rounds')):,.0f}",
        f"{mean(column(rows, 'cpu_seconds')):.2g}",
        f"{microseconds(rows):.0f}",
    )


def claims(ends):
    """The lines that judge the paper's claims, and whether the first claim holds."""
    counts = {method: np.array(column(rows, "iteration")) for method, rows in ends.items()}
    fewest = counts["FBF"] < np.minimum(counts["FB"], counts["FBHF"])
    cost = {method: microseconds(rows) for method, rows in ends.items()}
    ratios = [cost["FBF"] / cost[other] for other in ("FB", "FBHF")]
    # Times are noisy, so the verdict asks that nearly all draws agree.
    by_draw = {m: np.array([microseconds([row]) for row in rows]) for m, rows in ends.items()}
    dearest = by_draw["FBF"] > np.maximum(by_draw["FB"], by_draw["FBHF"])
    verdict = "Too close to call"
    if abs(dearest.mean() - 0.5) > 0.35:
        verdict = "Holds" if dearest.mean() > 0.5 else "Does not hold"
    return [
        "| The paper's claim | Here, at the paper's steps |",
        "|---|---|",
        f"| FBF takes the fewest iterations | {'Holds' if fewest.all() else 'Does not hold'}: "
        f"it does on {fewest.sum()} of {len(fewest)} draws |",
        f"| FBF costs the most an iteration | {verdict}: it does on {dearest.sum()} of "
        f"{len(dearest)} draws. On average it takes "
        f"{ratios[0]:.2f} times FB's CPU time, and {ratios[1]:.2f} times FBHF's |",
    ], fewest.all()


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch) / str(number) for number in range(len(SETUPS))]
        found = [compare(*pair) for pair in zip(SETUPS.values(), folders, strict=True)]
        with Image.open(folders[0] / "compare.png") as figure:
            small = figure.convert("RGB").quantize(64, Image.Quantize.FASTOCTREE)
        small.save(pages.DOCS / "images" / "experiment.png", optimize=True)
    rows = [
        table_row(setup, method, runs)
        for setup, (ends, _) in zip(SETUPS, found, strict=True)
        for method, runs in ends.items()
    ]
    papers, seconds = found[0]
    judged, holds = claims(papers)
    residual = max(column(papers["FBF"], "reference_residual"))
    lines = [
        *judged,
        "",
        *pages.table(HEADINGS, rows, text_columns=2),
        "",
        f"The references' KKT residuals are at most {residual:.0e}. `compare` took {seconds:.0f} s "
        "in one process",
        f"({pages.machine()}).",
    ]
    pages.rewrite("experiment.md", "experiment", lines)
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())
