"""The time since a job began, and the time limit's hold on its set-up."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

from mpignep.base.deadline import GRACE
from mpignep.parallel.shutdown.abort import abort
from mpignep.parallel.shutdown.watchdog import activities

#: Set-up gets this many seconds under any limit, so that a tiny one still ends with a saved point.
LEAST_FOR_SET_UP = 4.0
#: The exit code of a run that has not converged.
UNFINISHED = 1


class Clock:
    def __init__(self, began: float | None = None) -> None:
        self.began = perf_counter() if began is None else began
        self._alarm: threading.Timer | None = None

    @contextmanager
    def limiting_set_up(self, limit: float | None) -> Iterator[None]:
        """End the whole job if `set_up_is_over` comes too late. Only a command may ask for that.

        A user's `build` cannot be asked to stop, and there is no point to report yet.
        """
        if limit is not None and limit < threading.TIMEOUT_MAX:
            self._alarm = threading.Timer(
                max(limit + 2 * GRACE, LEAST_FOR_SET_UP), _give_up, [limit]
            )
            self._alarm.daemon = True
            self._alarm.start()
        try:
            yield
        finally:
            self.set_up_is_over()

    def set_up_is_over(self) -> None:
        if self._alarm is not None:
            self._alarm.cancel()


def _give_up(limit: float) -> None:
    doing = activities.get(threading.main_thread().ident or 0)
    where = f", in {doing}" if doing else ""
    abort(
        f"time_limit: the {limit:g} s are up, and the game is still being set up{where}. "
        "Nothing was solved or written. Raise --time-limit.",
        UNFINISHED,
    )
