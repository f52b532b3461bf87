"""The only loop: step, check for termination, tell the observers, stop."""

from collections.abc import Sequence
from time import perf_counter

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
            ended = endings.at_limit(run, stop)
            break
        if algorithm.iteration >= run.next_check:
            began = perf_counter()
            if ended := _check(run, observers):
                break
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
        else:
            ended = endings.after_failure(run)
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


def _check(run: Run, observers: Sequence[Observer]) -> endings.Ended | None:
    now = run.check()
    if ended := endings.after_check(run, now):
        return ended
    for observer in observers:
        observer.after_check(run.algorithm, now)
    run.algorithm.after_check(run.history)
    run.plan_check()
    return None
