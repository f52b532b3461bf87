"""Signals as requests to stop, which the ranks then agree on."""

import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import inf

from mpignep.base.deadline import deadline
from mpignep.parallel.launcher import launched_rank, may_have_peers
from mpignep.parallel.shutdown.abort import complain

_STOPPING = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, n)]
#: Seconds within which a Ctrl-C counts as the second, though the first one's solve is over.
INSISTING = 5
#: Seconds within which it is only the first again, passed on by a wrapper or by a launcher.
ECHO, LAUNCHERS_ECHO = 0.05, 1.0


class StopRequest:
    """The signal that asked this process to stop; 0 for none."""

    def __init__(self) -> None:
        self.number = 0
        self.since = 0.0
        self.listeners = 0
        self._last_ctrl_c = -inf

    def note(self, number: int) -> None:
        if number != self.number:
            self.number, self.since = number, time.monotonic()
            self.hasten()

    def hasten(self) -> None:
        """USR1 is a warning well ahead, so the step that is under way may end."""
        if self.number in (signal.SIGINT, signal.SIGTERM):
            deadline.stop_by(time.perf_counter())

    def _receive(self, number: int, _: object) -> None:
        if number == signal.SIGINT:
            gap = time.monotonic() - self._last_ctrl_c
            if gap < (LAUNCHERS_ECHO if may_have_peers() else ECHO):
                return
            if gap < INSISTING or (self.number == number and gap < inf):
                self._last_ctrl_c = -inf
                raise KeyboardInterrupt
            self._last_ctrl_c = time.monotonic()
        self.note(number)

    @contextmanager
    def listening(self, numbers: Sequence[int] | None = None, tell: bool = False) -> Iterator[None]:
        """Catch the signals within the block. It nests, and does nothing off the main thread.

        With `tell`, the outermost block reports one that came, since the program goes on.
        """
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        earlier = {number: signal.signal(number, self._receive) for number in numbers or _STOPPING}
        self.listeners += 1
        try:
            yield
        except (KeyboardInterrupt, SystemExit):
            tell, self._last_ctrl_c = False, -inf
            raise
        finally:
            self.listeners -= 1
            for number, handler in earlier.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
            if not self.listeners:
                number, self.number = self.number, 0
                deadline.clear()
                if number and tell and launched_rank() == 0:
                    complain(_report(number))


def _report(number: int) -> str:
    again = f" Another Ctrl-C within {INSISTING} s stops the program." * (number == signal.SIGINT)
    return f"interrupted: the solve received {signal.Signals(number).name}, and has ended.{again}"


stop_request = StopRequest()
