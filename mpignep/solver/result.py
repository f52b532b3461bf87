"""What a solve returns."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np

from mpignep.base.arrays import Index, Vector, offsets_of, ranges
from mpignep.base.caching import cached_property
from mpignep.base.errors import GameError
from mpignep.model.report import Solution
from mpignep.operators.system import System
from mpignep.parallel.communication.world import World
from mpignep.parallel.library import ALONE
from mpignep.parallel.shutdown.signals import stop_request
from mpignep.solver.duals import Duals, OwnDuals, duals_at, place_of
from mpignep.stopping.diagnosis import Ending
from mpignep.stopping.termination import Residuals


class OwnDecisions(Mapping[int, Vector]):
    """The decisions of this rank's agents, by agent. `stacked` has them one after another."""

    def __init__(self, agents: Index, sizes: Index, stacked: Vector) -> None:
        self.agents, self.sizes, self.stacked = agents, sizes, stacked

    @cached_property
    def _offsets(self) -> Index:
        return offsets_of(self.sizes)

    def __getitem__(self, agent: int) -> Vector:
        place = place_of(agent, self.agents)
        return self.stacked[self._offsets[place] : self._offsets[place + 1]]

    def __array__(self, *_: object, **__: object) -> NoReturn:
        """NumPy would otherwise take the agents' numbers for the decisions."""
        raise TypeError("result.x maps agents to decisions. For one array, use result.gather().x")

    def __iter__(self) -> Iterator[int]:
        return map(int, self.agents)

    def __len__(self) -> int:
        return len(self.agents)

    def __repr__(self) -> str:
        return repr(dict(self)) if len(self) <= 20 else f"<decisions of {len(self):,} agents>"


@dataclass(frozen=True, eq=False)
class Result:
    """The reported point. `x[i]` and `duals[i]` are there for this rank's agents.

    All else is the same everywhere.

    `message` gives the status's cause and remedy. For each shared row, `usage` is its left and
    `limits` its right-hand side. `history` has a column for each figure of the stop tests.
    """

    status: str
    message: str
    iterations: int
    residual: float
    x: OwnDecisions
    multipliers: Vector
    usage: Vector = field(repr=False)
    limits: Vector = field(repr=False)
    warnings: tuple[str, ...]
    seconds: Mapping[str, float] = field(repr=False)
    history: Mapping[str, Vector] = field(repr=False)
    _comm: Any = field(repr=False)
    duals: Mapping[int, Duals] = field(default_factory=dict, repr=False)

    def gather(self) -> Solution:
        """The whole point, on every rank. Collective."""
        if not self._comm:
            raise GameError(
                "this result holds one rank's agents, and its communicator is gone. Call gather() "
                "before you pickle the result or free that."
            )
        with World(self._comm) as world:
            return gathered(world, self, everywhere=True)

    def __getstate__(self) -> dict[str, Any]:
        """A communicator means nothing in another process."""
        return vars(self) | {"_comm": ALONE if self._comm == ALONE else None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Results that older versions have pickled have no duals."""
        vars(self).update({"duals": {}} | state)

    def __deepcopy__(self, seen: dict[int, Any]) -> "Result":
        return Result(**deepcopy(self.__getstate__(), seen) | {"_comm": self._comm})

    def __copy__(self) -> "Result":
        return replace(self)


def result_of(
    system: System,
    ending: Ending,
    last: Residuals,
    seconds: tuple[float, float],
    history: Mapping[str, Vector],
) -> Result:
    """`seconds` are those of the set-up and of the solve. Collective."""
    block, world, usage = system.block, system.world, last.usage + last.rows.offset
    by_row = on_all_rows(system, last.multipliers, usage, system.rows.limits)
    agents, sizes = block.ids.copy(), np.array(block.stated_sizes)
    setup, solve = world.max(seconds).tolist()
    return Result(
        ending.status,
        ending.message,
        int(history["iteration"][-1]),
        last.residual,
        OwnDecisions(agents, sizes, block.as_stated(last.x)),
        by_row[0],
        by_row[1],
        by_row[2],
        (),
        {"setup": setup, "solve": solve, "kernels": 0.0},
        history,
        world.given,
        duals_at(system, last, agents, sizes),
    )


def on_all_rows(system: System, *on_held_rows: Vector) -> Vector:
    """A line for each of the vectors, with all of the game's rows. Collective."""
    rows, world = system.shared.rows, system.world
    lines = np.array([vector[system.rows.local :] for vector in on_held_rows])
    if world.size == 1:
        return lines
    order = world.gather(rows.held[rows.owned], everywhere=True)
    owned = world.gather(lines.T[rows.owned].ravel(), everywhere=True)
    whole = np.empty((len(lines), system.block.rows))
    whole[:, order] = owned.reshape(-1, len(lines)).T
    return whole


def gathered(world: World, result: Result, everywhere: bool) -> Solution:
    """All agents' decisions in their order; with no agents, on ranks that do not get them."""
    own = result.x
    sizes, x = _in_order(world, own.agents, own.sizes, own.stacked, everywhere)
    return Solution(x, offsets_of(sizes), result.multipliers, result.usage, result.limits)


def gathered_duals(world: World, own: OwnDuals) -> OwnDuals:
    """All agents', on rank 0."""
    counts, rows = _in_order(world, own.agents, own.counts, own.rows, everywhere=False)
    sizes, bounds = _in_order(world, own.agents, own.sizes, own.bounds, everywhere=False)
    return OwnDuals(np.arange(len(sizes)), sizes, counts, rows, bounds)


def _in_order(
    world: World, agents: Index, sizes: Index, values: Vector, everywhere: bool
) -> tuple[Index, Vector]:
    agents, sizes, values = (world.gather(each, everywhere) for each in (agents, sizes, values))
    if (np.diff(agents) < 0).any():
        order = np.argsort(agents)
        return sizes[order], values[ranges(offsets_of(sizes)[order], sizes[order])]
    return sizes, values


def result_without_a_point(world: World, seconds: float) -> Result:
    """Of a solve that a signal or its time limit has ended during set-up. Collective."""
    is_signal, seconds = world.max([stop_request.number, seconds]).tolist()
    status, cause = (
        ("interrupted", "a signal came") if is_signal else ("time_limit", "the time was up")
    )
    message = f"{cause} while the game was still being set up, so there is no point to report."
    nobody, nothing = np.zeros(0, np.int64), np.zeros(0)
    times = {"setup": seconds, "solve": 0.0, "kernels": 0.0}
    x = OwnDecisions(nobody, nobody, nothing)
    return Result(
        status, message, 0, np.inf, x, nothing, nothing, nothing, (), times, {}, world.given
    )
