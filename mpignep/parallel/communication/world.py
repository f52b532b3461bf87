"""The ranks of one solve: how they meet, agree on errors and part."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mpignep.base.arrays import Index, Vector
from mpignep.base.deadline import Overdue, deadline
from mpignep.base.errors import GameError, OutOfMemory
from mpignep.parallel.communication.collectives import Collectives
from mpignep.parallel.library import ALONE, communicator
from mpignep.parallel.shutdown.abort import BAD_INPUT, Ended, abort, describe, exit_code
from mpignep.parallel.shutdown.departures import departures
from mpignep.parallel.threads import limit_blas

#: Seconds that a rank with bad input waits for the others before it ends the job alone. They may
#: be waiting for it elsewhere, and then never come.
AGREEMENT_PATIENCE = 4.0
#: Seconds of sleep between the polls of a rank with bad input, which leaves its core to the others.
AGREEMENT_POLL = 0.001
CURE_FOR_MEMORY = (
    "Ask for more memory (srun --mem), or spread the ranks over more hosts. Sparse matrices, "
    "--method fbf and --per-rank need less."
)


class World(Collectives):
    """A private copy of a communicator, or one process without MPI. Every method is collective.

    Use it in a `with` block, which frees the communicators that it and its exchanges made.
    """

    def __init__(self, comm: Any = None) -> None:
        super().__init__(comm := communicator(comm))
        #: The communicator that this is a copy of.
        self.given = comm if self.size > 1 else ALONE
        self.exchanges: list[Any] = []
        #: Whether exchanges measure their time.
        self.timed = False
        #: How large the work in hand is, for a message when the memory runs out.
        self.load = "the game"
        lacks_channel = False
        if comm is not None and self.size > 1:
            self.comm, request = comm.Idup()
            lacks_channel = departures.join(comm, self.mpi, request)
        host = os.uname().nodename
        places = self.allgather((host, _usable_cores(), lacks_channel))
        if all(lacks for *_, lacks in places):
            channel, request = self.comm.Idup()
            self.wait(request)
            departures.open_channel(channel, self.mpi)
        self.hosts = [name for name, *_ in places]
        self.cores = len(set().union(*(cores for name, cores, _ in places if name == host)))
        ranks_here = self.hosts.count(host)
        self.crowded = ranks_here > self.cores
        if ranks_here > 1:
            limit_blas(max(1, self.cores // ranks_here))

    def __enter__(self) -> "World":
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if error is not None:
            self.share_fate(error)
        self.close()

    def share_fate(self, error: BaseException) -> None:
        """End the job, unless all ranks have this error: the others would wait for this one."""
        explained = self._explained(error)
        if self.size > 1 and not getattr(error, "agreed", False):
            abort(describe(explained), exit_code(explained))
        if explained is not error:
            raise explained from None

    def _explained(self, error: BaseException) -> BaseException:
        if not isinstance(error, MemoryError) or isinstance(error, GameError):
            return error
        where = f"rank {self.rank} of {self.size}" if self.size > 1 else "this process"
        details = " ".join([*getattr(error, "__notes__", ()), str(error)]).strip(" .")
        return OutOfMemory(
            f"{where} ran out of memory on {self.load}{f' ({details})' if details else ''}. "
            f"{CURE_FOR_MEMORY}"
        )

    def close(self) -> None:
        while self.exchanges:
            self.exchanges.pop().free()
        if self.comm is not None:
            self.comm.Free()
            self.comm = None

    def _sizes(self, size: int, wait: Callable[[Any], None]) -> Index:
        sizes = np.zeros(self.size, np.int64)
        own = np.array([size], np.int64)
        wait(self.comm.Iallgather(own, sizes))
        return sizes

    def roll_call(self, word: int, error: BaseException | None = None) -> list[int]:
        """Each rank's word. One that comes with an error ends the job if the others are late."""
        if self.comm is None:
            return [word]
        words: list[int] = self._sizes(word, self._waiting(error)).tolist()
        return words

    def _waiting(self, error: BaseException | None, code: int = 0) -> Callable[[Any], None]:
        if error is None:
            return self.wait
        return lambda request: _wait_or_abort(request, describe(error), code or exit_code(error))

    @contextmanager
    def together(self) -> Iterator[None]:
        """Run local work that may meet bad input; if it does on any rank, all raise one GameError.

        The block must make no collective call.
        """
        failure: BaseException | None = None
        try:
            yield
        except Ended:
            raise
        except (Exception, SystemExit) as error:
            failure = self._explained(error)
        message = "" if failure is None else describe(failure).removeprefix("error: ")
        waiting = self._waiting(failure, BAD_INPUT)
        lacks_memory = isinstance(failure, OutOfMemory)
        if self.comm is not None and self._sizes(len(message), waiting).any():
            reports = self.allgather((message, lacks_memory))
            message, lacks_memory = next(report for report in reports if report[0])
        if message:
            refusal = self.refusal(message, OutOfMemory if lacks_memory else GameError)
            raise refusal from (None if isinstance(failure, GameError) else failure)

    def end_if_overdue(self) -> None:
        """For the set-up, which has no point to report if some of its work has given up."""
        if self.any(deadline.was_cut):
            raise self.refusal("the set-up was stopped.", Overdue)

    def agreed(self, values: Vector, topic: str, cure: str) -> Vector:
        """Numbers that every rank was given, with the same bits on all."""
        if (common := self._common(values)) is None:
            raise self.refusal(f"the ranks disagree on {topic}. {cure}")
        return common

    def refusal(self, message: str, kind: type[GameError] = GameError) -> GameError:
        """The error for bad input that every rank has seen."""
        error = kind(message)
        error.agreed, error.speaker = True, self.rank == 0
        return error


def _wait_or_abort(request: Any, message: str, code: int) -> None:
    deadline = time.monotonic() + AGREEMENT_PATIENCE
    while not request.Test():
        if time.monotonic() > deadline:
            abort(message, code)
        time.sleep(AGREEMENT_POLL)


def _usable_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))
