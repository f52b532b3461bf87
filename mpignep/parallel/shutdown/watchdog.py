"""Ends a job that has stopped making progress, and says which rank held it up."""

import faulthandler
import signal
import sys
import threading
import time
import traceback
from collections.abc import Sequence
from typing import Protocol

from mpignep.parallel.launcher import may_have_peers
from mpignep.parallel.shutdown.abort import (
    INTERRUPTED,
    LAST_RESORT,
    RANK_FAILED,
    Ended,
    abort,
    complain,
    process,
)
from mpignep.parallel.shutdown.signals import stop_request

#: Seconds without progress after which a signal to stop is obeyed without saving: time for a slow
#: iteration to end, but not for a user to give up.
SIGNAL_PATIENCE = 8.0
#: The same for a script's set-up, which has no point to lose yet.
SET_UP_SIGNAL_PATIENCE = 1.0
#: Our own set-up may take this long however short the timeout: imports can be slow.
SETUP_PATIENCE = 120.0
#: A rank that only waits gives the rank that is stuck this long to speak first.
WAITING_GRACE = 1.0
#: It looks this many times a second, and within a shorter timeout, so that it is never far late.
LOOKS = 4
#: A message names no more ranks, so that it stays readable.
MOST_NAMED = 8

#: The user's function that each thread is in. A thread in the solver's own code has no entry.
activities: dict[int, object] = {}


class Watched(Protocol):
    """What the watchdog reads of a `World`."""

    rank: int
    size: int
    hosts: list[str]
    beats: int
    waiting_for: Sequence[int] | None


class Watchdog:
    """A thread that watches the world's beats while the `with` block runs."""

    def __init__(self, world: Watched, timeout: float | None) -> None:
        self._world, self._timeout = world, timeout
        #: While this is set, the timeout holds for our own work too.
        self.is_solving = False
        self._watched = threading.get_ident()
        #: A user's own interpreter, with no ranks to wait for it, gets an exception instead.
        self._may_kill = process.is_ours or world.size > 1 or may_have_peers()
        self._can_raise = not self._may_kill and self._watched == threading.main_thread().ident
        self._ending: BaseException | None = None
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="mpignep watchdog", daemon=True)

    def __enter__(self) -> "Watchdog":
        if self._can_raise:
            self._earlier = signal.signal(signal.SIGURG, self._raise)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._thread.join()
        if self._can_raise:
            signal.signal(signal.SIGURG, self._earlier or signal.SIG_DFL)
        if self._timeout is not None and self._may_kill:
            faulthandler.cancel_dump_traceback_later()

    def _raise(self, *_: object) -> None:
        if self._ending is not None and not self._over.is_set():
            raise self._ending

    def _watch(self) -> None:
        beats, since = -1, 0.0
        while self._ending is None and not self._over.wait(min(1, self._timeout or 1) / LOOKS):
            now = time.monotonic()
            if beats != self._world.beats:
                beats, since = self._world.beats, now
            signalled = stop_request.number in (signal.SIGINT, signal.SIGTERM)
            patience = (
                SIGNAL_PATIENCE if self.is_solving or self._may_kill else SET_UP_SIGNAL_PATIENCE
            )
            if signalled and now - max(since, stop_request.since) > patience:
                return self._fire(
                    now - since, "It was told to stop, and leaves unsaved.", INTERRUPTED
                )
            if self._timeout is None:
                continue
            limit = self._timeout
            if not self.is_solving and self._watched not in activities:
                limit = max(limit, SETUP_PATIENCE)
            if self._may_kill:
                # Compiled code that keeps the interpreter's lock would freeze this thread too.
                faulthandler.dump_traceback_later(limit + LAST_RESORT, exit=True, file=2)
            if now - since > limit + WAITING_GRACE * bool(self._waiting_for()):
                self._fire(now - since, "If it is only slow, raise --stall-timeout.", RANK_FAILED)

    def _waiting_for(self) -> str:
        """Whom the watched thread waits for; empty if it is working."""
        if (ranks := self._world.waiting_for) is None:
            return ""
        named = (f"rank {rank} on {self._world.hosts[rank]}" for rank in ranks[:MOST_NAMED])
        return ", ".join(named) or "the other ranks"

    def _fire(self, seconds: float, advice: str, code: int) -> None:
        who = f"rank {self._world.rank} on {self._world.hosts[self._world.rank]}"
        if others := self._waiting_for():
            abort(
                f"error: stalled: {who} has waited {seconds:.0f} s for {others}. A rank is stuck, "
                f"or a host or link is down. {advice}",
                code,
            )
        frame = sys._current_frames()[self._watched]
        where = "".join(traceback.format_stack(frame, limit=2)).rstrip()
        message = (
            f"error: stalled: {who} has been stuck for {seconds:.0f} s in "
            f"{activities.get(self._watched, 'its own work')}. {advice}\n{where}"
        )
        if self._may_kill:
            abort(message, code, at_once=True)
        complain(message)
        by_ctrl_c = code == INTERRUPTED and stop_request.number == signal.SIGINT
        self._ending = KeyboardInterrupt() if by_ctrl_c else Ended(code)
        if self._can_raise:
            # A signal wakes the thread from a sleep too. This one is harmless if it comes late.
            signal.pthread_kill(self._watched, signal.SIGURG)
