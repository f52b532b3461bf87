"""Where a rank's time and messages go."""

import resource
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.methods.algorithm import Algorithm
from mpignep.operators.system import System
from mpignep.solver.driver.observers import Observer
from mpignep.stopping.diagnosis import Ending


class Meter(Observer):
    """Adds up what happens within iterations. All else in the loop counts as stop tests."""

    def __init__(self, system: System) -> None:
        self._block, self._world, self._held = system.block, system.world, system.shared
        self._system = system
        self._began, self._totals, self._seconds = perf_counter(), np.zeros(7), 0.0

    def _counters(self) -> Vector:
        world, exchanges = self._world, self._world.exchanges
        return np.array(
            [
                perf_counter(),
                sum(e.starting_seconds for e in exchanges),
                sum(e.waiting_seconds for e in exchanges) + world.reducing_seconds,
                sum(e.rounds for e in exchanges if e.sends or e.receives),
                sum(e.rounds * len(e.sends) for e in exchanges),
                sum(e.rounds * e.outgoing.nbytes for e in exchanges),
                world.reductions,
            ]
        )

    @contextmanager
    def iterating(self) -> Iterator[None]:
        self._system.unmetered = partial(self._counting, -1)
        try:
            with self._counting(1):
                yield
        finally:
            self._system.unmetered = nullcontext

    @contextmanager
    def _counting(self, sign: int) -> Iterator[None]:
        before = self._counters()
        yield
        self._totals += sign * (self._counters() - before)

    def at_end(self, algorithm: Algorithm, ending: Ending) -> None:
        self._seconds = perf_counter() - self._began

    def account(self, iterations: int) -> dict[str, Any]:
        """This rank's entry in a summary. Counts are for one iteration. Not collective."""
        world, block = self._world, self._block
        iterating, exchanging, waiting, *counts = self._totals.tolist()
        entry: dict[str, Any] = {
            "host": world.hosts[world.rank],
            "crowded": world.crowded,
            "agents": len(block.ids),
            "variables": block.variables,
            "peak_bytes": _peak_bytes(),
        }
        if (network := self._held.network) is not None:
            tied = network.connectivities[network.sizes > 1]
            entry["copies"] = self._held.copies
            entry["row_connectivity"] = float(tied.min()) if len(tied) else None
        for name, count in zip(
            ("exchanges", "messages", "bytes", "reductions"), counts, strict=True
        ):
            entry[name] = count / max(iterations, 1)
        if world.timed:
            entry["seconds"] = {
                "computing": iterating - exchanging - waiting,
                "exchanging": exchanging,
                "waiting": waiting,
                "stop_tests": self._seconds - iterating,
            }
        return entry


def _peak_bytes() -> int:
    # getrusage would count the launcher that this process was forked from.
    with suppress(OSError, StopIteration), open("/proc/self/status") as status:
        return 1024 * int(next(line for line in status if line.startswith("VmHWM")).split()[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
