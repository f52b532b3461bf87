"""The time after which long work on one rank should give up, so that a run can stop promptly.

The driver looks at signals and the time limit between steps. Work that gives up within a step
returns NaN or nothing, and never leaves a collective call early, so no rank is left waiting.
"""

import threading
from collections.abc import Callable
from math import inf, nan
from time import perf_counter
from typing import TypeVar

from mpignep.base.errors import GameError

#: Seconds that work may go on after a request to stop. Most steps end within them, and the run can
#: then be resumed exactly.
GRACE = 0.5

Found = TypeVar("Found")


class Overdue(GameError):
    """The set-up of a game has given up, on every rank."""


class Deadline(threading.local):
    """Each thread has its own, since each may run a solve."""

    at = inf
    #: Whether some work has given up.
    was_cut = False

    def clear(self) -> None:
        self.at, self.was_cut = inf, False

    def stop_by(self, time: float) -> None:
        """`time` is on the clock of `perf_counter`."""
        self.at = min(self.at, time + GRACE)

    def cuts(self) -> bool:
        """Whether the caller must give up now."""
        self.was_cut = self.was_cut or perf_counter() > self.at
        return self.was_cut

    def poison(self) -> float:
        """NaN if the caller must give up, and else 0. In a global sum it stops all ranks."""
        return nan if self.cuts() else 0.0

    def awaited(self, work: Callable[[], Found]) -> Found | None:
        """For a long call of compiled code. If the deadline cuts it, it ends unheeded."""
        found: list[Found] = []
        errors: list[Exception] = []

        def run() -> None:
            try:
                found.append(work())
            except Exception as error:
                errors.append(error)

        (thread := threading.Thread(target=run, name="mpignep factor", daemon=True)).start()
        while thread.is_alive():
            if self.cuts():
                return None
            thread.join(GRACE / 10)
        if errors:
            raise errors[0]
        return found[0]


deadline = Deadline()
