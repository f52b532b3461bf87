"""Holds what the solver says of a seeded random game against what is known of that game."""

import warnings
from contextlib import redirect_stderr
from dataclasses import dataclass
from io import StringIO
from itertools import count, islice

import numpy as np
from game_families import FAMILIES
from plain_error import error, is_right
from plain_terms import Distance
from stated_games import Statement, random_statement
from trial_points import right_point, wrong_points

import mpignep as mg

MAX_ITER = 1_500
TOLERANCES = (1e-3, 1e-6, 1e-6, 1e-8)
WRONG_STARTS = 2
COLD, RIGHT = "cold start", "planted point"
FALSE, REFUSED, WARNED, RAISED = "false status", "right point not accepted", "warning", "exception"


@dataclass(frozen=True)
class Case:
    family: str
    statement: Statement
    tol: float
    sharing: str
    starts: list
    method: str


@dataclass(frozen=True)
class Run:
    """One solve. Its point is in the planted game's units, and `start` names where it began."""

    start: str
    status: str
    message: str = ""
    iterations: int = 0
    warnings: tuple = ()
    point: tuple | None = None


@dataclass(frozen=True)
class Judgement:
    """`runs[0]` is from the cold start. Each fault is (kind, reason)."""

    seed: int
    family: str
    runs: list
    faults: list

    @property
    def status(self):
        return self.runs[0].status


def family_of(seed):
    return list(FAMILIES)[seed % len(FAMILIES)]


def seeds_of(family=None, first=0):
    return (seed for seed in count(first) if family in (None, family_of(seed)))


def case_of(seed, method="fbf"):
    rng, family = np.random.default_rng([seed, 1]), family_of(seed)
    game = FAMILIES[family](rng)
    statement, tol = random_statement(rng, game), float(rng.choice(TOLERANCES))
    sharing, starts = str(rng.choice(["consensus", "pooled"])), []
    if game.lacks is None:
        starts.append((RIGHT, *right_point(rng, game)))
    starts += islice(wrong_points(rng, game, tol), WRONG_STARTS)
    if method in ("auto", "newton"):
        # Newton's method runs only with pooled multipliers, and refuses a Prox.
        has_prox = any(isinstance(term, Distance) for term in game.terms)
        sharing, method = "pooled", "auto" if has_prox else method
    return Case(family, statement, tol, sharing, starts, method)


def judge(seed, max_iter=MAX_ITER, method="fbf"):
    case = case_of(seed, method)
    statement = case.statement
    runs = [_run(case, COLD, max_iter=max_iter)]
    for name, *point in case.starts:
        runs.append(_run(case, name, max_iter=0, start=statement.solution(*point)))
    faults = [
        (kind, f"{run.start}: {reason}")
        for run in runs
        for kind, reason in faults_of(statement.planted, case.tol, run)
    ]
    return Judgement(seed, case.family, runs, faults)


def _run(case, name, **settings):
    game = case.statement.game()
    with redirect_stderr(StringIO()), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        try:
            result = mg.solve(game, case.method, tol=case.tol, multipliers=case.sharing, **settings)
        except Exception as raised:  # One game's failure must not end a campaign.
            return Run(name, RAISED, f"{type(raised).__name__}: {raised}")
    said = (*result.warnings, *{str(each.message) for each in caught})
    point = case.statement.point(result)
    return Run(name, result.status, result.message, result.iterations, said, point)


def faults_of(game, tol, run):
    """Yields (kind, reason) for everything that is wrong with a run."""
    if run.status == RAISED:
        yield RAISED, run.message
        return
    off = error(game, *run.point)
    # The reported point counts, not the start: the solver may project a wrong start to a right one.
    if run.status == "converged" and not off <= 100 * tol:
        yield FALSE, f"converged at tol {tol:g}, but is off by {off:.1e}"
    if run.start not in (COLD, RIGHT):
        return
    if truth := _contradiction(game, run.status):
        yield FALSE, f"{run.status}, but {truth}"
    if run.status != "converged" and (
        run.start == RIGHT or (run.status == "iteration_limit" and is_right(game, *run.point, tol))
    ):
        yield REFUSED, f"{run.status} at tol {tol:g}, and the point reported is off by {off:.1e}"
    for warning in run.warnings:
        if "not monotone" in warning:
            if game.is_monotone:
                yield FALSE, "warned that the game is not monotone, but it is"
        elif game.lacks is None and game.is_monotone:
            yield WARNED, warning


def _contradiction(game, status):
    if status == "infeasible" and game.lacks != "feasible point":
        return "the planted point is feasible"
    if status == "not_monotone" and game.is_monotone:
        return "the game is monotone"
    if status == "diverged" and game.is_monotone and game.lacks is None:
        return "the game is monotone and has an equilibrium"
    return None
