"""What watches a run. An observer can stop it, but never changes its iterates."""

import signal
from time import perf_counter

from mpignep.methods.algorithm import Algorithm
from mpignep.parallel.shutdown.signals import stop_request
from mpignep.solver.settings import Settings
from mpignep.stopping.diagnosis import Ending
from mpignep.stopping.termination import Residuals


class Observer:
    """All ranks make each call at the same iteration, so any but `reading` may be collective."""

    def after_step(self, algorithm: Algorithm) -> None:
        """After every iteration."""

    def after_check(self, algorithm: Algorithm, now: Residuals) -> None:
        """After a stop test that has not ended the run."""

    def reading(self) -> float:
        """Something on which the ranks may differ, such as a clock. See `at_poll`."""
        return 0.0

    def at_poll(self, algorithm: Algorithm, reading: float) -> Ending | None:
        """The ranks meet about twice a second, and take the largest `reading`. It may stop them."""
        return None

    def at_end(self, algorithm: Algorithm, ending: Ending) -> None:
        """Once the run is over, for whatever reason."""


def _how_to_resume(settings: Settings) -> str:
    if settings.checkpoint is None:
        return "With --checkpoint it could resume."
    return "Run it again with --resume."


class Signals(Observer):
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def reading(self) -> float:
        return stop_request.number

    def at_poll(self, algorithm: Algorithm, reading: float) -> Ending | None:
        if not reading:
            return None
        stop_request.note(int(reading))
        name = signal.Signals(int(reading)).name
        cause = "its output was closed" if name == "SIGPIPE" else f"it received {name}"
        cure = _how_to_resume(self._settings)
        return Ending("interrupted", f"the run stopped because {cause}. {cure}")


class TimeLimit(Observer):
    """The limit counts from `began`, which is on the clock of `perf_counter`."""

    def __init__(self, settings: Settings, began: float) -> None:
        self._settings, self._began = settings, began

    def reading(self) -> float:
        return perf_counter() - self._began

    def at_poll(self, algorithm: Algorithm, reading: float) -> Ending | None:
        settings = self._settings
        if settings.time_limit is None or reading < settings.time_limit:
            return None
        cure = "Raise --time-limit, or add --checkpoint to resume."
        cure = cure if settings.checkpoint is None else _how_to_resume(settings)
        message = f"the {settings.time_limit:g} s are up. {cure} {settings.quicker_way}"
        return Ending("time_limit", message.rstrip())
