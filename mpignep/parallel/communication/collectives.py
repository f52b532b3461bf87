"""The global operations among the ranks of a solve. Long messages are checked on arrival."""

import os
import pickle
import time
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mpignep.base.arrays import Index, Vector, parts_of
from mpignep.base.tolerances import DATA_ROUND_OFF
from mpignep.parallel.library import load_mpi
from mpignep.parallel.shutdown.abort import abort

Item = TypeVar("Item")

#: A rank with a core of its own polls this often before it offers the core to other programs, so
#: that a short wait costs no system call.
SPINS = 300
#: Bytes that travel with a message's header, and so arrive if anything does.
SHORT_MESSAGE = 1024
CURE_FOR_LOSS = (
    "MPICH loses long messages between ranks in separate user namespaces, as under Apptainer: set "
    "MPIR_CVAR_CH4_CMA_ENABLE=0. Otherwise load another MPI library."
)


class Collectives:
    """Every method is collective. They run on `comm`, a private copy that `World` makes."""

    def __init__(self, comm: Any) -> None:
        self.size: int = 1 if comm is None else comm.Get_size()
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.mpi: Any = None if comm is None else load_mpi()
        self.comm: Any = None
        #: For the watchdog: a count of signs of life, and the ranks that this one is waiting for.
        #: Those are empty in a global collective, and None while this rank works.
        self.beats = 0
        self.waiting_for: Sequence[int] | None = None
        self.reductions, self.reducing_seconds = 0, 0.0
        #: The rounds of messages between neighbours so far, and this rank's messages and numbers.
        self.rounds = self.messages = self.numbers_sent = 0
        #: Whether this host has more ranks than cores. Assumed until it is known.
        self.crowded = True

    def expect(self, is_intact: bool) -> None:
        """Not collective. Some libraries lose long messages without an error."""
        if not is_intact:
            what = f"MPI delivered wrong numbers to rank {self.rank}, so nothing more is written."
            abort(f"error: {what} {CURE_FOR_LOSS}")

    def wait(self, request: Any, neighbours: Sequence[int] = ()) -> None:
        """Not collective. Some libraries spin in a blocking wait, which starves a crowded host."""
        spins, self.waiting_for = 0 if self.crowded else SPINS, neighbours
        while not request.Test():
            if (spins := spins - 1) < 0:
                os.sched_yield()
        self.waiting_for = None
        self.beats += 1

    def send(self, values: Vector, rank: int) -> Any:
        """Not collective. It returns the request."""
        self.messages, self.numbers_sent = self.messages + 1, self.numbers_sent + len(values)
        return self.comm.Isend(values, rank)

    def sum(self, values: ArrayLike | Sequence[Any]) -> Vector:
        return self._reduce(np.array(values, np.float64), "SUM")

    def max(self, values: ArrayLike) -> Vector:
        """NaN counts as infinity, because MPI's maximum of a NaN is not defined."""
        array = np.array(values, np.float64)
        array[np.isnan(array)] = np.inf
        return self._reduce(array, "MAX")

    def any(self, flag: object) -> bool:
        return bool(self.max([bool(flag)])[0])

    def count(self, values: NDArray[Any]) -> NDArray[Any]:
        """The sum of whole numbers, in their own type and in place."""
        return self._reduce(values, "SUM")

    def _reduce(self, array: NDArray[Any], operation: str) -> NDArray[Any]:
        self.reductions += 1
        self.beats += 1
        if self.comm is not None and array.size:
            began = time.perf_counter()
            self._reduce_in_place(array, getattr(self.mpi, operation))
            self.reducing_seconds += time.perf_counter() - began
        return array

    def _reduce_in_place(self, array: NDArray[Any], operation: Any) -> None:
        if array.nbytes <= SHORT_MESSAGE:
            return self.wait(self.comm.Iallreduce(self.mpi.IN_PLACE, array, operation))
        # A further number, whose outcome is known, shows whether the others' parts came.
        is_sum = operation == self.mpi.SUM
        sealed = np.append(array, array.dtype.type(1 if is_sum else self.rank + 1))
        self.wait(self.comm.Iallreduce(self.mpi.IN_PLACE, sealed, operation))
        self.expect(sealed[-1] == np.array(self.size).astype(array.dtype))
        array[...] = sealed[:-1].reshape(array.shape)

    def allgather(self, item: Item) -> list[Item]:
        """Each rank's small object, on every rank. It is pickled, so it is not for the loop."""
        if self.comm is None:
            return [item]
        joined, sizes = self._gather(np.frombuffer(pickle.dumps(item), np.uint8), everywhere=True)
        return [pickle.loads(part.data) for part in parts_of(joined, sizes)]

    def gather(self, array: NDArray[Any], everywhere: bool = False) -> NDArray[Any]:
        """The ranks' vectors, one after another, on rank 0 (empty elsewhere) or on every rank."""
        if self.comm is None:
            return array
        return self._gather(np.ascontiguousarray(array), everywhere)[0]

    def _gather(self, array: NDArray[Any], everywhere: bool) -> tuple[NDArray[Any], Index]:
        labels, own = np.zeros((self.size, 2), np.int64), _labels([array])
        self.wait(self.comm.Iallgather(own, labels))
        sizes, receives = labels[:, 0].copy(), everywhere or self.rank == 0
        joined = np.empty(sizes.sum() * receives, array.dtype)
        if everywhere:
            self.wait(self.comm.Iallgatherv(array, [joined, sizes]))
        else:
            self.wait(self.comm.Igatherv(array, [joined, sizes] if receives else None))
        self.expect(not receives or np.array_equal(_labels(parts_of(joined, sizes)), labels))
        return joined, sizes

    def _common(self, values: Vector) -> Vector | None:
        """Rank 0's numbers, if all ranks have those but for round-off, which differs among CPUs."""
        if self.comm is None:
            return values
        label = _labels([values := np.ascontiguousarray(values)])[0]
        lengths_differ, bits_differ = self.max([label, -label]).sum(axis=0)
        if lengths_differ or not bits_differ:
            return None if lengths_differ else values
        first = self.gather(values[: len(values) * (self.rank == 0)], everywhere=True)
        typical = np.median(np.abs(first[first != 0])) if first.any() else 0.0
        is_close = np.isclose(
            values, first, rtol=DATA_ROUND_OFF, atol=DATA_ROUND_OFF * typical
        ).all()
        return None if self.any(not is_close) else first

    def deliver(self, parcels: Mapping[int, Index]) -> dict[int, Index]:
        """Send whole numbers to ranks that do not expect them. Returns what came, by sender."""
        counts = np.zeros(self.size, np.int64)
        counts[list(parcels)] = [len(parcel) for parcel in parcels.values()]
        out = np.concatenate([np.zeros(0, np.int64), *(parcels[r] for r in sorted(parcels))])
        came = parts_of(*self._swap(out, counts))
        return {rank: parcel for rank, parcel in enumerate(came) if len(parcel)}

    def route(self, ranks: Index, lines: NDArray[Any]) -> NDArray[Any]:
        """Send each line of an array to its rank. What came is in order, by sender and line."""
        if self.comm is None:
            return lines
        if (ranks[1:] < ranks[:-1]).any():
            lines = lines[np.argsort(ranks, kind="stable")]
        width = lines.shape[1] if lines.ndim > 1 else 1
        came, _ = self._swap(lines.ravel(), np.bincount(ranks, minlength=self.size) * width)
        return came.reshape(-1, *lines.shape[1:])

    def _swap(self, out: NDArray[Any], counts: Index) -> tuple[NDArray[Any], Index]:
        """Each rank gets its `counts` of `out`. Returns what came, and how much from each."""
        if self.comm is None:
            return out, counts
        labels, own = np.zeros((self.size, 2), np.int64), _labels(parts_of(out, counts))
        self.wait(self.comm.Ialltoall(own, labels))
        came = np.empty((counts_in := labels[:, 0].copy()).sum(), out.dtype)
        self.wait(self.comm.Ialltoallv([out, counts], [came, counts_in]))
        self.expect(np.array_equal(_labels(parts_of(came, counts_in)), labels))
        return came, counts_in


def _labels(parts: Sequence[NDArray[Any]]) -> Index:
    """The length and the checksum of each."""
    return np.array([(len(part), zlib.crc32(part.data)) for part in parts], np.int64)
