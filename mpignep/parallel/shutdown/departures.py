"""A rank that leaves a user's script while the others go on, and would wait for it for ever.

One that exits with an error ends the job, unless the others leave too. One that exits with 0 may
just have finished, so it only says farewell, which a rank that waits for a new solve listens for.
Farewells need a private channel, which exists once all ranks have solved together.
"""

import atexit
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import Any

from mpignep.base.errors import GameError
from mpignep.parallel.launcher import launched_rank, may_have_peers
from mpignep.parallel.library import communicator
from mpignep.parallel.shutdown.abort import abort, connected_world
from mpignep.parallel.shutdown.exit_status import on_exit

#: Seconds that a failing rank has for its own clean-up, and gives the others to leave as well.
GRACE = 4.0
#: Seconds in which a failing rank's message gets out, before another ends the job.
LAST_WORDS = 0.3
#: Seconds that a failing rank gives the others to start MPI, before it ends the job by dying. If
#: they never do, its own start would wait for ever.
START_PATIENCE = 6
#: Seconds of sleep between polls, which frees the core: short where every solve waits, and longer
#: where the job is ending.
JOINING_POLL, LEAVING_POLL = 5e-5, 1e-3
#: Seconds for a request's last messages, which a farewell may have overtaken.
OVERTAKEN_PATIENCE = 2


class Departures:
    def __init__(self) -> None:
        #: Whether an exit with an error ends the job. The command's ranks agree on theirs.
        self.guarding = True
        self._channel: Any = None
        self._failing: threading.Thread | None = None
        self._has_solved = False
        self._has_cleaned_up = threading.Event()

    def guard_exits(self) -> None:
        atexit.register(self._leave)
        os.register_at_fork(after_in_child=self._forget)
        if may_have_peers():
            on_exit(self._exiting)

    def _forget(self) -> None:
        self.guarding, self._channel, self._failing = False, None, None

    def _exiting(self, code: int) -> None:
        """A thread keeps the time, since the script's threads or its clean-up may never end."""
        if code and self.guarding and self._failing is None:
            self._failing = threading.Thread(target=self._fail, args=[code], daemon=True)
            self._failing.start()

    def _fail(self, code: int) -> None:
        if self._channel is not None:
            if self._all_leave_within(GRACE):
                return
        elif self._has_solved:
            time.sleep(GRACE * (connected_world() is not None))
        else:
            self._has_cleaned_up.wait(GRACE)
            time.sleep(LAST_WORDS)
        if "mpi4py.MPI" not in sys.modules:
            # Only through MPI can the job end with this code.
            signal.alarm(START_PATIENCE)
            with suppress(GameError):
                communicator()
            signal.alarm(0)
        if connected_world() is not None:
            abort(f"rank {launched_rank()} exited with code {code}, so the job ends.", code)

    def _leave(self) -> None:
        if self._failing is not None:
            self._has_cleaned_up.set()
            self._failing.join()
        elif self._channel is not None:
            self._all_leave_within(inf)

    def _all_leave_within(self, seconds: float) -> bool:
        channel, self._channel = self._channel, None
        rank, size = channel.Get_rank(), channel.Get_size()
        sent = channel.Isend(b"", (rank + 1) % size)
        requests = [sent, channel.Irecv(bytearray(), (rank - 1) % size), channel.Ibarrier()]
        if have_left := _soon(lambda: sent.Testall(requests), seconds):
            channel.Free()
        return have_left

    def join(self, comm: Any, mpi: Any, request: Any) -> bool:
        """Wait for `request`, which all ranks of `comm` must make. Collective.

        Returns whether this rank could open the channel on `comm`. Only the main thread does, since
        other threads may come in any order.
        """
        self._has_solved = True
        everyone = comm.Compare(mpi.COMM_WORLD) != mpi.UNEQUAL
        while not request.Test():
            time.sleep(JOINING_POLL)
            if everyone and (channel := self._channel) is not None:
                before = (channel.Get_rank() - 1) % channel.Get_size()
                if channel.Iprobe(before) and not _soon(request.Test, OVERTAKEN_PATIENCE):
                    abort(
                        f"error: rank {before} left the program while the others wait for it. "
                        "Every rank must call mg.solve, and result.gather.",
                        at_once=True,
                    )
        is_main = threading.current_thread() is threading.main_thread()
        return everyone and is_main and self._channel is None

    def open_channel(self, channel: Any, mpi: Any) -> None:
        self._channel = channel
        # MPI deletes COMM_SELF's attributes first thing in Finalize, whoever calls that.
        mpi.COMM_SELF.Set_attr(mpi.Comm.Create_keyval(delete_fn=lambda *_: self._leave()), None)


def _soon(has_happened: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not (done := has_happened()) and time.monotonic() < deadline:
        time.sleep(LEAVING_POLL)
    return done


departures = Departures()
