"""What `doctor` asks of MPI. The measurements use the solver's own exchanges."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter, sleep
from typing import Any

import numpy as np

from mpignep.base.arrays import Vector, join
from mpignep.parallel.communication.exchange import Exchange
from mpignep.parallel.communication.world import World
from mpignep.parallel.launcher import by_pmix, launched_rank
from mpignep.parallel.library import is_wheel, load_mpi, loaded_library, right_launcher, start_mpi
from mpignep.parallel.shutdown.abort import complain

#: Numbers in the message that measures bandwidth: 1 MiB, beside which the latency is small.
LONG_MESSAGE = 2**17
#: An odd count of batches for a median, each long enough for the clock and short for a user.
BATCHES, BATCH_SECONDS, MOST_ROUNDS = 7, 0.01, 2_000
#: Batches begin short and grow at most so many times, since a busy machine can slow down a
#: thousandfold.
FIRST_ROUNDS, MOST_GROWTH = 3, 10


@dataclass(frozen=True)
class Library:
    """`path` is empty where the system does not tell."""

    name: str
    standard: str
    path: str
    is_wheel: bool
    persistent: bool


@dataclass(frozen=True)
class Speeds:
    """Seconds for a short message and for a sum over all ranks, and bytes a second a rank."""

    latency: float
    reduction: float
    bandwidth: float


def library() -> Library:
    """Starts MPI."""
    mpi = start_mpi(_warn_of_launcher)
    vendor, version = mpi.get_vendor()
    path = loaded_library()
    name = f"{vendor} {'.'.join(map(str, version))}"
    standard = ".".join(map(str, mpi.Get_version()))
    return Library(name, standard, path, is_wheel(path), _has_persistent_collectives())


def _warn_of_launcher(mpi: Any) -> None:
    """Under another's launcher some libraries end the process, so the cure is given beforehand.

    It cannot be a refusal, since other builds of the same libraries do start there.
    """
    vendor = mpi.get_vendor()[0]
    if by_pmix() != (vendor == "Open MPI"):
        if launched_rank() == 0:
            complain(
                f"warning: this launcher may not match {vendor}. If MPI fails to start, use "
                f"{right_launcher(vendor)}."
            )
        else:
            sleep(1)  # Another rank's failure would end rank 0 before it has spoken.


def _has_persistent_collectives() -> bool:
    graph = load_mpi().COMM_SELF.Create_dist_graph_adjacent([0], [0], reorder=False)
    try:
        graph.Neighbor_alltoallv_init([np.zeros(1), [1]], [np.zeros(1), [1]]).Free()
    except NotImplementedError:
        return False
    finally:
        graph.Free()
    return True


def garbled_senders(world: World, long: bool) -> list[int]:
    """The ranks whose numbers arrived wrong here, on a ring and on one-way edges. Collective."""
    rank, ranks = world.rank, set(range(world.size))
    ring = {(rank - 1) % world.size, (rank + 1) % world.size} - {rank}

    def payload(sender: int, receiver: int, turn: int) -> Vector:
        """It names its ends, and differs in length from those of the sender's neighbours."""
        return np.tile([sender, receiver, turn], LONG_MESSAGE // 3 * long + 1 + sender % 3)

    wrong = set()
    for targets, sources in ((ring, ring), ({rank + 1} & ranks, {rank - 1} & ranks)):
        sends = {target: len(payload(rank, target, 0)) for target in targets}
        receives = {source: len(payload(source, rank, 0)) for source in sources}
        exchange = Exchange(world, "check", sends, receives, tried=False)
        # Twice, because a persistent request must pick up new numbers.
        for turn in (1, 2):
            exchange.outgoing[:] = join([payload(rank, to, turn) for to in exchange.sends])
            _swap(exchange)
            for source, came in exchange.by_sender().items():
                if not np.array_equal(came, payload(source, rank, turn)):
                    wrong.add(source)
    return sorted(wrong)


def speeds(world: World) -> Speeds:
    """Every rank sends to the next at once, so the slowest link sets the pace. Collective."""
    before, after = (world.rank - 1) % world.size, (world.rank + 1) % world.size
    short = Exchange(world, "latency", {after: 1}, {before: 1}, tried=False)
    long = Exchange(world, "bandwidth", {after: LONG_MESSAGE}, {before: LONG_MESSAGE}, tried=False)
    # Untouched pages are all one page of zeros, which would be read from the cache.
    long.outgoing[:] = 1
    return Speeds(
        latency=_seconds(world, lambda: _swap(short)),
        reduction=_seconds(world, lambda: world.sum([1.0])),
        bandwidth=long.outgoing.nbytes / _seconds(world, lambda: _swap(long)),
    )


def _swap(exchange: Exchange) -> None:
    exchange.start()
    exchange.finish()


def _seconds(world: World, operation: Callable[[], object]) -> float:
    """The median over some batches of the slowest rank's time for one operation."""

    def batch(rounds: int) -> float:
        began = perf_counter()
        for _ in range(rounds):
            operation()
        return float(world.max([perf_counter() - began])[0]) / rounds

    batch(2)  # Opens the connections.
    times = [batch(rounds := FIRST_ROUNDS)]
    for _ in range(BATCHES):
        rounds = int(np.clip(BATCH_SECONDS / times[-1], 2, min(MOST_GROWTH * rounds, MOST_ROUNDS)))
        times.append(batch(rounds))
    return float(np.median(times[1:]))
