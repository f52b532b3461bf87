"""Whether a run is over, with which status, and at which point. Every function is collective."""

import numpy as np

from mpignep.base.tolerances import LONG_ROUND_OFF
from mpignep.methods.algorithm import Point
from mpignep.solver.driver.history import FIRST_INTERVAL
from mpignep.solver.driver.run import Run
from mpignep.stopping.diagnosis import Ending
from mpignep.stopping.termination import Residuals

AT_ROUND_OFF = "The residual is down to round-off, so loosen --tol."

#: The ending, and the residuals of the point to report.
Ended = tuple[Ending, Residuals]


def after_check(run: Run, now: Residuals) -> Ended | None:
    """An ending that more iterations would not change."""
    if ended := _converged_or_blown_up(run, now):
        return ended
    if not run.algorithm.is_first_order:
        ending = run.diagnosis.examine_interior(now)
    else:
        ending = run.diagnosis.examine(now, run.has_stalled) if run.settings.tol else None
    if ending is None:
        return None
    return ending, now if ending.status == "infeasible" else run.best(now)


def after_failure(run: Run) -> Ended | None:
    """The algorithm can go no further. None if another one has taken over."""
    now, diagnosis = run.check(), run.diagnosis
    if ended := _converged_or_blown_up(run, now):
        return ended
    if run.algorithm.is_first_order:
        return diagnosis.blown_up(), run.best(now)
    best = run.best(now)
    if ending := diagnosis.certified(now, run.criteria):
        return ending, best
    if run.algorithm.fall_back(Point(best.x, best.multipliers)):
        run.plan_check(FIRST_INTERVAL)
        return None
    if diagnosis.not_monotone_at:
        return diagnosis.not_monotone(), best
    cure = "Leave out --method, so that FBF goes on from here."
    cure = AT_ROUND_OFF if best.residual < LONG_ROUND_OFF else cure
    return Ending("iteration_limit", f"{run.algorithm.advice().failure} {cure}"), best


def at_limit(run: Run, stop: Ending | None, was_cut: bool) -> Ended:
    """An observer has asked to `stop`, or else the iterations are used up.

    If work `was_cut`, the last point may be spoilt.
    """
    if stop is not None and stop.status == "time_limit" and run.quicker_domain:
        stop = Ending(stop.status, f"{stop.message} {run.quicker_domain}")
    if stop is not None and was_cut and run.history.rows:
        return stop, run.criteria.check(*run.history.best)
    now, settings = run.check(), run.settings
    if ended := _converged_or_blown_up(run, now):
        return ended
    if stop is not None:
        return stop, run.best(now)
    if settings.tol == 0:
        message = "a tolerance of 0 runs exactly --max-iter iterations."
        return Ending("iteration_limit", message), now
    if run.diagnosis.not_monotone_at and run.has_stalled():
        return run.diagnosis.not_monotone(), now
    advice = run.algorithm.advice()
    cure = advice.unsuitable or "Raise --max-iter, or loosen --tol."
    cure = " ".join(filter(None, [cure, advice.if_slow, settings.quicker_way, run.quicker_domain]))
    cure = AT_ROUND_OFF if run.history.best_residual < LONG_ROUND_OFF else cure
    ending = Ending("iteration_limit", f"the residual is still above {settings.tol:g}. {cure}")
    return ending, now if settings.has_plain_steps else run.best(now)


def _converged_or_blown_up(run: Run, now: Residuals) -> Ended | None:
    if 0 < (tol := run.settings.tol) >= now.residual:
        return Ending("converged", f"the KKT conditions hold to {tol:g}."), now
    if np.isfinite(now.residual) or not run.algorithm.is_first_order:
        return None
    return run.diagnosis.blown_up(), run.best(now)
