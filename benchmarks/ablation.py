"""What each heuristic earns: the same games with it and without it.

    python benchmarks/ablation.py FOLDER
    python benchmarks/ablation.py FOLDER --only "Long steps"

FOLDER holds quadratic programs, as for programs.py. A full run takes about six minutes on two
cores, and rewrites its table in docs/methods.md. It counts iterations, so the machine need not be
quiet.
"""

import argparse
import re
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, redirect_stderr
from functools import cache
from io import StringIO
from pathlib import Path
from statistics import geometric_mean
from unittest.mock import patch

import pages
from ablation_suites import MOST_ITERATIONS, status_wanted, suites, tolerance_of

import mpignep as mg

NEVER, PDLP = 1e300, "PDLP (Applegate et al., 2021)"
FIRST_ORDER = "pooled", "graph"


def nothing(*_):
    return None


#: For each heuristic: its source, the suites that it acts on, and what turns it off.
HEURISTICS = {
    "Ruiz equilibration": ("Ruiz (2001)", ["pooled"], {"tuning.equilibration.MOST_SWEEPS": 0}),
    "Restarts to the average": (PDLP, FIRST_ORDER, {"tuning.restarts.Restarts.add": nothing}),
    "The primal weight": (
        PDLP,
        FIRST_ORDER,
        {"methods.accelerated.updated_weight": lambda weight, *_: weight},
    ),
    "Only the rows' share of x in that weight": (
        "Ours",
        ["pooled"],
        {"tuning.steps.local.LocalSteps.rows_share": nothing},
    ),
    "Adaptive rescaling": ("Ours", FIRST_ORDER, {"tuning.steps.local.LocalSteps.rescale": nothing}),
    "Anderson acceleration": (
        "Anderson (1965)",
        FIRST_ORDER,
        {"tuning.anderson.Anderson.before_step": nothing},
    ),
    "Its ridge against steady drifts": ("Ours", ["pooled"], {"tuning.anderson.DRIFT_RIDGE": 0}),
    "Long steps": ("Tseng's (2000) test", ["pooled"], {"tuning.steps.long.LongSteps.factor": 1}),
    "The line search's wait after a failure": (
        "Ours",
        ["callbacks"],
        {"tuning.steps.adaptive.PATIENCE_GAIN": 0},
    ),
    "Its cap on a step's growth": (
        "Ours",
        ["callbacks"],
        {"tuning.steps.adaptive.MOST_GROWTH": NEVER},
    ),
    "Its call for a new equilibration": (
        "Ours",
        ["callbacks"],
        {"tuning.steps.adaptive.STALE_FACTOR": 0},
    ),
    "Its veto on Anderson steps": (
        "Ours",
        ["callbacks"],
        {"methods.accelerated.Accelerated._veto": nothing},
    ),
    "The switch to Newton's method": ("Ours", ["auto"], {"methods.auto.EARLIEST": NEVER}),
    "Its start ignores huge bounds": ("Ours", ["newton"], {"methods.newton.start.HUGE": NEVER}),
    "Its start ignores huge penalties": (
        "Ours",
        ["newton"],
        {"methods.newton.start.PRESSING": NEVER},
    ),
}
games_in = cache(suites)


def iterations(job):
    """Those to the right ending, or None if the run has another."""
    folder, heuristic, suite, place = job
    name, build, settings = games_in(folder)[suite][place]
    with ExitStack() as switches, redirect_stderr(StringIO()):
        for target, value in HEURISTICS[heuristic][2].items() if heuristic else ():
            switches.enter_context(patch(f"mpignep.{target}", value))
        limits = {"tol": tolerance_of(name), "max_iter": MOST_ITERATIONS[suite]}
        try:
            result = mg.solve(build(), **limits, **settings)
        except mg.GameError:  # Newton's method refuses a Prox.
            return None
    return max(result.iterations, 1) if result.status == status_wanted(name) else None


def family_of(name):
    return "programs" if name[0].isupper() else re.sub(r",? (seed |capacity )?\d.*", "", name)


def row(heuristic, names, on, off):
    ratios = defaultdict(list)
    for name, with_it, without in zip(names, on, off, strict=True):
        if with_it and without:
            ratios[family_of(name)].append(without / with_it)
    overall = geometric_mean(ratio for family in ratios.values() for ratio in family)
    most, family = max((geometric_mean(v), name) for name, v in ratios.items() if len(v) > 2)
    solved = " → ".join(str(sum(map(bool, counts))) for counts in (on, off))
    source, acts_on, _ = HEURISTICS[heuristic]
    gains = f"{overall:.2f}×", f"{most:.2f}× (`{family}`)"
    return heuristic, source, ", ".join(acts_on), *gains, f"{solved} of {len(names)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=HEURISTICS, nargs="+", help="print only these rows")
    given = parser.parse_args()
    games, rows = games_in(given.folder), []
    with ProcessPoolExecutor() as pool:

        @cache
        def run(heuristic, suite):
            jobs = [(given.folder, heuristic, suite, place) for place in range(len(games[suite]))]
            return list(pool.map(iterations, jobs))

        for heuristic in given.only or HEURISTICS:
            acts_on = HEURISTICS[heuristic][1]
            names = [game[0] for suite in acts_on for game in games[suite]]
            on, off = ([n for s in acts_on for n in run(each, s)] for each in (None, heuristic))
            rows.append(row(heuristic, names, on, off))
            print(*rows[-1], sep=" | ", flush=True)
    if not given.only:
        headings = "Heuristic", "Source", "Suites", "Gain", "Most in one family", "Solved"
        pages.rewrite("methods.md", "ablation", pages.table(headings, rows, text_columns=3))


if __name__ == "__main__":
    main()
