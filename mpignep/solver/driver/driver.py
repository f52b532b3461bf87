"""The only loop: step, check for termination, tell the observers, stop."""

from collections.abc import Sequence
from time import perf_counter

from mpignep.base.deadline import deadline
from mpignep.solver.driver import endings
from mpignep.solver.driver.meter import Meter
from mpignep.solver.driver.observers import Observer
from mpignep.solver.driver.run import Run
from mpignep.stopping.diagnosis import Ending

#: Where stop tests are further apart than this many seconds, the ranks also meet between
#: them, to agree on signals and limits.
POLL_SECONDS = 0.5


def drive(run: Run, observers: Sequence[Observer], meter: Meter) -> endings.Ended:
    """Collective. A stop for any reason leaves the state as an uninterrupted run would have it."""
    algorithm, world, max_iter = run.algorithm, run.system.world, run.settings.max_iter
    observers, ended, pace = [run.history, meter, *observers], None, 0.0
    while ended is None:
        stop, pace = _poll(run, observers, pace)
        if stop is not None or algorithm.iteration >= max_iter:
            # What is left to do is short, and must not give up.
            was_cut = _was_cut(run)
            deadline.clear()
            ended = endings.at_limit(run, stop, was_cut)
            break
        if algorithm.iteration >= run.next_check:
            began = perf_counter()
            if (ended := _check(run, observers)) or run.next_check <= algorithm.iteration:
                continue
            pace = pace or world.max([perf_counter() - began])[0]
        first, began = algorithm.iteration, perf_counter()
        until = min(run.next_check, max_iter, first + (int(POLL_SECONDS / pace) if pace else 1))
        with meter.iterating():
            while has_stepped := algorithm.step():
                world.beats += 1
                for observer in observers:
                    observer.after_step(algorithm)
                if algorithm.iteration >= until:
                    break
        if has_stepped:
            pace = (perf_counter() - began) / (algorithm.iteration - first)
        elif not _was_cut(run):
            ended = endings.after_failure(run)
    deadline.clear()
    for observer in observers:
        observer.at_end(algorithm, ended[0])
    return ended


def _poll(run: Run, observers: Sequence[Observer], pace: float) -> tuple[Ending | None, float]:
    """The first observer's reason to stop, and the slowest rank's seconds an iteration."""
    pace, *readings = run.system.world.max([pace, *(each.reading() for each in observers)]).tolist()
    for observer, reading in zip(observers, readings, strict=True):
        if stop := observer.at_poll(run.algorithm, reading):
            return stop, pace
    return None, pace


def _was_cut(run: Run) -> bool:
    """Whether work has given up, so that its outcome means nothing. The next poll ends the run."""
    return run.system.world.any(deadline.was_cut)


def _check(run: Run, observers: Sequence[Observer]) -> endings.Ended | None:
    now = run.check()
    if _was_cut(run):
        return None
    if ended := endings.after_check(run, now):
        return ended
    for observer in observers:
        observer.after_check(run.algorithm, now)
    run.algorithm.after_check(run.history)
    run.plan_check()
    return None
