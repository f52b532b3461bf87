"""Ending every rank when one fails. Left alone, the others would wait for it for ever."""

import os
import signal
import sys
import time
from contextlib import suppress
from types import TracebackType
from typing import Any, NoReturn

from mpignep.base.errors import GameError
from mpignep.parallel.launcher import launched_rank, may_have_peers
from mpignep.parallel.library import running_mpi

BAD_INPUT, RANK_FAILED = 2, 3
#: EX_TEMPFAIL of sysexits.h: the job may be started again.
INTERRUPTED = 75
#: When many ranks fail alike, the lowest ends the job before the others repeat its message. They
#: wait the first seconds, and the second for each rank, but a lone failure at most the third.
HEAD_START, STAGGER, LONGEST_WAIT = 0.6, 0.3, 3.0
#: Seconds for output to leave a launcher's pipes, since it is dropped when the job aborts.
DRAINING = 0.1
#: Seconds after a timeout at which faulthandler ends a rank, so that our own message comes first.
LAST_RESORT = 5


class Process:
    #: Whether the command runs here, and no program of a user's.
    is_ours = False


process = Process()


class Ended(SystemExit):
    """Stands for an abort in a user's own interpreter, which may be a notebook's."""


def complain(message: str) -> None:
    """Write a whole message to standard error, which may be closed."""
    with suppress(OSError, ValueError):
        sys.stderr.write(f"mpignep: {message}\n")
        sys.stderr.flush()


def connected_world() -> Any:
    """COMM_WORLD, if MPI is running and has other ranks."""
    mpi = running_mpi()
    return mpi.COMM_WORLD if mpi is not None and mpi.COMM_WORLD.Get_size() > 1 else None


def abort(message: str, code: int = RANK_FAILED, at_once: bool = False) -> NoReturn:
    """Print the message and end the whole job."""
    with suppress(OSError, ValueError):
        sys.stdout.flush()
    if (rank := launched_rank()) and not at_once:
        time.sleep(min(HEAD_START + STAGGER * rank, LONGEST_WAIT))
    complain(message)
    time.sleep(DRAINING)
    if (everyone := connected_world()) is not None:
        # The library's own notice would only repeat ours.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        everyone.Abort(code)
    elif may_have_peers():
        # Hydra ends the other ranks for a signal, but not for an exit before MPI has started.
        os.kill(os.getpid(), signal.SIGKILL)
    os._exit(code)


def describe(error: BaseException) -> str:
    """An exception with the user's own part of its traceback, or all of it if that is ours."""
    import traceback

    if isinstance(error, GameError):
        return f"error: {error}"
    if isinstance(error, KeyboardInterrupt):
        return "interrupted: leaving at once, without saving."
    summary = traceback.TracebackException.from_exception(error)
    package = __file__.rsplit(os.sep, __name__.count("."))[0] + os.sep
    ours = (package, "<frozen ")
    # Our stand-in for sys.exit lies below the user's own call of it.
    summary.stack[:] = [frame for frame in summary.stack if frame.name != "exit_with_an_instance"]
    inside = [n for n, frame in enumerate(summary.stack) if frame.filename.startswith(ours)]
    theirs = summary.stack[inside[-1] + 1 :] if inside else []
    notes = getattr(error, "__notes__", [])
    if notes and (theirs or isinstance(error, SyntaxError)):
        summary.stack[:] = theirs
    heading = notes[-1] if notes else f"rank {launched_rank()} failed."
    body = "".join(summary.format()).removesuffix(heading + "\n")
    return f"error: {heading}\n{body.rstrip()}"


def exit_code(error: BaseException) -> int:
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED
    return BAD_INPUT if isinstance(error, GameError) else RANK_FAILED


def leave_together(error: GameError) -> int:
    """Give an error that every rank has, once. Returns the exit code."""
    if error.speaker:
        complain(describe(error))
    elif connected_world() is None:
        # With no MPI to hold it back, this exit could end the speaker before it has spoken.
        time.sleep(2)
    return BAD_INPUT


def end_job_on_uncaught_errors() -> None:
    """Under a launcher, make an exception that nobody catches end every rank."""
    if not may_have_peers():
        return

    earlier = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        if not may_have_peers():  # A forked child.
            earlier(kind, error, trace)
        elif isinstance(error, GameError) and error.agreed:
            raise SystemExit(leave_together(error))
        else:
            abort(describe(error), exit_code(error))

    sys.excepthook = hook
