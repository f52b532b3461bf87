"""A rank that leaves a user's script while the others go on to a solve, where they would hang.

Ranks that have solved together say farewell when they exit, and one that waits for a new solve
listens for it. Before the first solve there is no private channel, so there a `sys.exit` with
an error ends the job.
"""

import atexit
import signal
import sys
import time
from contextlib import suppress
from importlib import import_module
from types import FrameType
from typing import Any, NoReturn

from mpignep.parallel.abort import abort
from mpignep.parallel.launcher import launched_rank, may_have_peers

#: Seconds that a leaving rank gives the others to start MPI, before it ends the job by dying. If
#: they never do, its own start would wait for ever.
START_PATIENCE = 6
#: Seconds of sleep between polls, which frees the core: short where every solve waits, and longer
#: where the job is ending.
JOINING_POLL, LEAVING_POLL = 5e-5, 1e-3
#: Seconds for a request's last messages, which a farewell may have overtaken.
OVERTAKEN_PATIENCE = 2


class Departures:
    def __init__(self) -> None:
        #: Whether an exit with an error still has to end the job.
        self.guarding = False
        self._exit: tuple[Any, FrameType, int] | None = None
        self._channel: Any = None

    def guard_early_exits(self) -> None:
        """Python tells no hook of an exit's code, so `sys.exit` has to note it."""
        if not may_have_peers():
            return

        def noted_exit(code: Any = None, /) -> NoReturn:
            outermost = sys._getframe()
            while outermost.f_back is not None:
                outermost = outermost.f_back
            self._exit = code, outermost, outermost.f_lasti
            raise SystemExit(code)

        self.guarding, sys.exit = True, noted_exit
        atexit.register(self._end_job_on_error)

    def _end_job_on_error(self) -> None:
        if not self.guarding or self._exit is None:
            return
        code, outermost, place = self._exit
        # A script that went on from that place has caught the exit.
        if not code or outermost.f_lasti != place:
            return
        code = code if isinstance(code, int) else 1
        signal.alarm(START_PATIENCE)
        with suppress(ImportError, RuntimeError):
            if not import_module("mpi4py.MPI").Is_finalized():
                abort(f"rank {launched_rank()} exited with code {code}, so the job ends.", code)
        signal.alarm(0)

    def join(self, comm: Any, mpi: Any, request: Any) -> None:
        """Wait for `request`, which all ranks of `comm` must make. Collective."""
        everyone = comm.Compare(mpi.COMM_WORLD) != mpi.UNEQUAL
        before = (mpi.COMM_WORLD.Get_rank() - 1) % mpi.COMM_WORLD.Get_size()
        while not request.Test():
            time.sleep(JOINING_POLL)
            # A farewell may overtake the last messages of a request that is all but done.
            if everyone and self._channel and self._channel.Iprobe(before) and not _soon(request):
                abort(
                    f"error: rank {before} left the program while the others wait for it. Every "
                    "rank must call mg.solve, and result.gather.",
                    at_once=True,
                )
        if everyone and self._channel is None:
            self._channel, made = mpi.COMM_WORLD.Idup()
            while not made.Test():
                time.sleep(JOINING_POLL)
            # MPI deletes COMM_SELF's attributes first thing in Finalize, whoever calls that.
            key = mpi.Comm.Create_keyval(delete_fn=lambda *_: self._say_farewell())
            mpi.COMM_SELF.Set_attr(key, None)
            atexit.register(self._say_farewell)

    def _say_farewell(self) -> None:
        channel, self._channel = self._channel, None
        if channel is not None:
            rank, size = channel.Get_rank(), channel.Get_size()
            sent = channel.Isend(b"", (rank + 1) % size)
            heard = channel.Irecv(bytearray(), (rank - 1) % size)
            while not sent.Testall([sent, heard]):
                time.sleep(LEAVING_POLL)
            channel.Free()


def _soon(request: Any) -> bool:
    deadline = time.monotonic() + OVERTAKEN_PATIENCE
    while not (done := request.Test()) and time.monotonic() < deadline:
        time.sleep(LEAVING_POLL)
    return bool(done)


departures = Departures()
