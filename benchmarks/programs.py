"""Solve a folder of convex quadratic programs as games, beside PIQP and OSQP.

    python benchmarks/programs.py FOLDER [--ranks 2 4] [--no-page]

FOLDER holds .mat files in the layout of github.com/qpsolvers/maros_meszaros_qpbenchmark. The
optimal values come from PIQP at a tolerance of 1e-9. Each program's variables are dealt to four
agents; bounds stay local and the other rows are shared. Every mpignep setting is the default.
Rewrites the table in docs/performance.md, and exits with 1 if one of our answers is wrong.
"""

import argparse
import json
import sys
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

import numpy as np
import pages
from scipy import io, sparse

import mpignep as mg

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/support"))
from running import python

AGENTS = 4
#: An answer is right if its value and its rows are this close, relatively.
RIGHT = 1e-4
#: The rivals' tolerance, which is our default, and that of the reference.
TOLERANCE, EXACT = 1e-6, 1e-9
#: Seconds added to every time in the geometric mean, so that tiny programs do not decide it.
SHIFT = 0.01
#: The files write an absent bound as 1e20.
NO_BOUND = 1e19
REPEATS, RIVALS_SECONDS = 3, 10.0


@dataclass
class Program:
    """min ½ xᵀPx + qᵀx + r, with least ≤ Cx ≤ most and lower ≤ x ≤ upper."""

    P: sparse.csc_array
    q: np.ndarray
    r: float
    C: sparse.csr_array
    least: np.ndarray
    most: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def read(cls, path):
        stored = io.loadmat(path)
        q, r, low, high = (np.ravel(stored[name]).astype(float) for name in ("q", "r", "l", "u"))
        low, high = (np.where(abs(v) > NO_BOUND, np.copysign(np.inf, v), v) for v in (low, high))
        # The last rows are the identity, and hold the bounds.
        rows = len(low) - len(q)
        C = sparse.csr_array(stored["A"], dtype=float)[:rows]
        P = sparse.csc_array(stored["P"], dtype=float)
        return cls(P, q, r[0], C, low[:rows], high[:rows], low[rows:], high[rows:])

    @property
    def is_equality(self):
        return np.isclose(self.least, self.most, rtol=0, atol=1e-10)

    def value(self, x):
        return x @ (self.P @ x / 2 + self.q) + self.r

    def error(self, x, optimum):
        if not np.isfinite(x).all():
            return np.inf
        used, terms = self.C @ x, abs(self.C) @ abs(x)
        nearest = used.clip(self.least, self.most)
        return max(
            abs(self.value(x) - optimum) / max(1, abs(optimum), abs(self.r)),
            (abs(used - nearest) / (1 + abs(nearest) + terms)).max(initial=0),
            abs(x - x.clip(self.lower, self.upper)).max(),
        )


def game_of(p):
    fixed = p.is_equality
    capped, floored = ~fixed & (p.most < np.inf), ~fixed & (p.least > -np.inf)
    A = sparse.vstack([p.C[fixed], p.C[capped], -p.C[floored]], format="csc")
    limit = np.concatenate([p.most[fixed], p.most[capped], -p.least[floored]])
    parts = np.array_split(np.arange(len(p.q)), min(AGENTS, len(p.q)))
    agents = []
    for i, own in enumerate(parts):
        blocks = [p.P[:, other][own] for other in parts]
        cross = {j: block for j, block in enumerate(blocks) if j != i and block.nnz}
        cost, box = mg.Quadratic(blocks[i], p.q[own], cross), mg.Box(p.lower[own], p.upper[own])
        agents.append(mg.Agent(len(own), cost, box, A=A[:, own]))
    return mg.Game(len(parts), agents.__getitem__, limit=limit, equalities=range(fixed.sum()))


def ours(p):
    """Each solver's function takes the stated program, and returns the part that is timed."""
    game = game_of(p)

    def solve():
        result = mg.solve(game)
        whole = result.gather()
        return whole.x if whole is not None and result.status == "converged" else np.nan * p.q

    return solve


def piqp(p, tol=TOLERANCE):
    import piqp

    fixed = p.is_equality
    P, E, G = (sparse.csc_matrix(matrix) for matrix in (p.P, p.C[fixed], p.C[~fixed]))
    rows = E, p.most[fixed], G, p.least[~fixed], p.most[~fixed]

    def solve():
        solver = piqp.SparseSolver()
        solver.settings.eps_abs = solver.settings.eps_rel = tol
        solver.settings.eps_duality_gap_abs = solver.settings.eps_duality_gap_rel = tol
        solver.setup(P, p.q, *rows, p.lower, p.upper)
        solver.solve()
        return np.array(solver.result.x)

    return solve


def osqp(p):
    import osqp
    from contenders import short_indices

    P, rows = sparse.triu(p.P), sparse.vstack([p.C, sparse.eye_array(len(p.q))])
    P, rows = short_indices(P), short_indices(rows)
    least, most = np.append(p.least, p.lower), np.append(p.most, p.upper)
    limits = {"max_iter": 10**9, "time_limit": RIVALS_SECONDS}

    def solve():
        solver = osqp.OSQP()
        accuracy = {"eps_abs": TOLERANCE, "eps_rel": TOLERANCE}
        solver.setup(P, p.q, rows, least, most, verbose=False, **accuracy, **limits)
        return np.array(solver.solve(raise_error=False).x, float)

    return solve


def timed(solve):
    """The answer and the best time. A solve of more than a second is not repeated."""
    times = []
    while len(times) < REPEATS and sum(times) < 1:
        began, x = perf_counter(), solve()
        times.append(perf_counter() - began)
    return x, min(times)


def print_answers(programs):
    from mpi4py import MPI

    answers = {name: ours(p)() for name, p in programs.items()}
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps({name: x.tolist() for name, x in answers.items()}))


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--ranks", type=int, nargs="*", default=[2, 4], help="checked, not timed")
    parser.add_argument("--no-page", action="store_true", help="only print the table")
    parser.add_argument("--as-rank", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    programs = {path.stem: Program.read(path) for path in sorted(options.folder.glob("*.mat"))}
    if not programs:
        parser.error(f"{options.folder} has no .mat file")
    if options.as_rank:
        return print_answers(programs)
    # Before this process starts MPI, whose settings a launcher would inherit.
    launched = {
        n: python(__file__, options.folder, "--as-rank", ranks=n, timeout=3600)
        for n in options.ranks
    }
    optima = {name: p.value(piqp(p, EXACT)()) for name, p in programs.items()}

    def wrong(answers):
        return [
            n for n, x in answers.items() if not programs[n].error(np.array(x), optima[n]) <= RIGHT
        ]

    def row(label, answers, *figures):
        missed = wrong(answers)
        return [
            label,
            ", ".join(missed),
            f"{len(programs) - len(missed)} of {len(programs)}",
            *figures,
        ]

    solvers = {"PIQP": piqp, "OSQP": osqp, "mpignep, one process": ours}
    found = {label: {} for label in solvers}
    for name, p in programs.items():
        for label, solver in solvers.items():
            found[label][name] = timed(solver(p))
        print(f"{name:10}", *(f"{label} {each[name][1]:.4f} s;" for label, each in found.items()))
    times = {label: np.array([s for _, s in each.values()]) for label, each in found.items()}
    means = {label: np.exp(np.log(t + SHIFT).mean()) - SHIFT for label, t in times.items()}
    rows = [
        row(
            label,
            {name: x for name, (x, _) in found[label].items()},
            f"{1e3 * mean:.3g}",
            f"{mean / means['PIQP']:.1f}×",
            f"{(mean + SHIFT) / (means['PIQP'] + SHIFT):.1f}×",
        )
        for label, mean in means.items()
    ]
    for ranks, run in launched.items():
        if run.returncode:
            sys.exit(run.stderr)
        rows.append(row(f"mpignep, {ranks} ranks", json.loads(run.stdout), "", "", ""))
    headings = ["Solver", "Wrong", "Right", "Mean, ms", "Against PIQP", "The same, shift left in"]
    lines = [*pages.table(headings, rows, text_columns=2), "", f"({pages.machine()}.)"]
    if options.no_page:
        print(*lines, sep="\n")
    else:
        pages.rewrite("performance.md", "programs", lines)
    return int(any(each[1] for each in rows if each[0].startswith("mpignep")))


if __name__ == "__main__":
    sys.exit(main())
