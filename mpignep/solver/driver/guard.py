"""Keeps a solve from hanging: it listens for signals, and starts the watchdog."""

import signal
from contextlib import AbstractContextManager, ExitStack
from time import perf_counter

from mpignep.base.deadline import deadline
from mpignep.methods.algorithm import Algorithm
from mpignep.parallel.communication.world import World
from mpignep.parallel.shutdown.signals import stop_request
from mpignep.parallel.shutdown.watchdog import Watchdog
from mpignep.solver.driver.observers import Observer
from mpignep.solver.settings import Settings
from mpignep.stopping.diagnosis import Ending
from mpignep.stopping.termination import Residuals


def set_deadline(settings: Settings, began: float) -> None:
    """For work that begins now, under a time limit that counts from `began`."""
    deadline.clear()
    stop_request.hasten()
    if settings.time_limit is not None:
        deadline.stop_by(max(began + settings.time_limit, perf_counter()))


def listening(checkpoint: object) -> AbstractContextManager[None]:
    """Without a checkpoint, TERM and USR1 keep the meaning that the user's program gave them."""
    return stop_request.listening(None if checkpoint is not None else [signal.SIGINT], tell=True)


class Guard(Observer, ExitStack):
    """It holds from `arm`, or at the latest from the first stop test that fails, to the end of its
    `with` block. Arming takes longer than a whole solve by the active-set warm start."""

    def __init__(self, world: World, settings: Settings) -> None:
        super().__init__()
        self._world, self._settings = world, settings
        self._watchdog: Watchdog | None = None
        self.callback(deadline.clear)

    def arm(self) -> Watchdog:
        if self._watchdog is None:
            self.enter_context(listening(self._settings.checkpoint))
            self._watchdog = self.enter_context(Watchdog(self._world, self._settings.stall_timeout))
        return self._watchdog

    def at_poll(self, algorithm: Algorithm, reading: float) -> None:
        if self._watchdog is not None:
            self._watchdog.is_solving = True

    def after_check(self, algorithm: Algorithm, now: Residuals) -> None:
        self.arm().is_solving = True

    def at_end(self, algorithm: Algorithm, ending: Ending) -> None:
        if self._watchdog is not None:
            self._watchdog.is_solving = False
