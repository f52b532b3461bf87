"""Signals as requests to stop, which the ranks then agree on."""

import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from mpignep.parallel.abort import abort

#: EX_TEMPFAIL of sysexits.h: the job may be started again.
INTERRUPTED = 75
_STOPPING = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, n)]


class StopRequest:
    """The signal that asked this process to stop; 0 for none."""

    def __init__(self) -> None:
        self.number = 0
        self.since = 0.0
        self.listeners = 0

    def _receive(self, number: int, _: object) -> None:
        # Launchers repeat a signal at once, so only a later Ctrl-C means "now".
        if number == self.number == signal.SIGINT and time.monotonic() > self.since + 1:
            abort("interrupted a second time: leaving without saving.", INTERRUPTED)
        if number != self.number:
            self.number, self.since = number, time.monotonic()

    @contextmanager
    def listening(self, numbers: Sequence[int] | None = None) -> Iterator[None]:
        """Catch the signals within the block. It nests, and does nothing off the main thread."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        earlier = {number: signal.signal(number, self._receive) for number in numbers or _STOPPING}
        self.listeners += 1
        try:
            yield
        finally:
            self.listeners -= 1
            for number, handler in earlier.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
            if not self.listeners:
                self.number = 0


stop_request = StopRequest()
