"""The multipliers of the agents' own constraints, at a reported point."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from mpignep.base.arrays import Index, Vector, offsets_of
from mpignep.base.caching import cached_property
from mpignep.operators.system import System
from mpignep.stopping.termination import Residuals


@dataclass(frozen=True, eq=False)
class Duals:
    """One agent's local multipliers: F + Aᵀλ + Gᵀ·rows − lower + upper = 0.

    `rows` has a number for each row of a `Polyhedron`, and one for a `Budget` or a `Ball`.
    """

    rows: Vector
    lower: Vector
    upper: Vector


class OwnDuals(Mapping[int, Duals]):
    """Those of this rank's agents, by agent. `counts` has each one's number of `rows`.

    `bounds` is lower − upper.
    """

    def __init__(
        self, agents: Index, sizes: Index, counts: Index, rows: Vector, bounds: Vector
    ) -> None:
        self.agents, self.sizes, self.counts = agents, sizes, counts
        self.rows, self.bounds = rows, bounds

    @cached_property
    def _offsets(self) -> tuple[Index, Index]:
        return offsets_of(self.counts), offsets_of(self.sizes)

    def __getitem__(self, agent: int) -> Duals:
        at = place_of(agent, self.agents)
        rows, variables = (slice(*offsets[at : at + 2]) for offsets in self._offsets)
        return _split(self.rows[rows], self.bounds[variables])

    @property
    def stacked(self) -> Duals:
        """All of them, agent after agent."""
        return _split(self.rows, self.bounds)

    def __iter__(self) -> Iterator[int]:
        return map(int, self.agents)

    def __len__(self) -> int:
        return len(self.agents)

    def __repr__(self) -> str:
        return f"<local multipliers of {len(self):,} agents>"


def _split(rows: Vector, bounds: Vector) -> Duals:
    return Duals(rows, bounds.clip(0) + 0.0, (-bounds).clip(0) + 0.0)


def place_of(agent: object, agents: Index) -> int:
    if isinstance(agent, int | np.integer):
        place = int(np.searchsorted(agents, agent))
        if place < len(agents) and agents[place] == agent:
            return place
    raise KeyError(f"agent {agent!r} is unknown or not on this rank. See result.gather()")


def duals_at(system: System, now: Residuals, agents: Index, sizes: Index) -> OwnDuals:
    """In each agent's own cost units, also in a game with weights. Not collective."""
    block, terms, counts = system.block, system.terms, system.local_counts
    rows, slope = now.multipliers[: now.rows.local].copy(), now.gradient.copy()
    now.rows.coefficients.add_rmatvec(now.multipliers, slope)
    with block.faults.ignored():
        x = terms.stepped(now.x, slope, now.units.step)
    at_lower, at_upper = x <= terms.lower, x >= terms.upper
    sums = np.zeros(0)
    if not terms.are_boxes:
        sums, force = terms.row_forces(x, slope, ~(at_lower | at_upper))
        slope += force
        is_row = ~np.isnan(sums)
        rows = np.insert(rows, offsets_of(counts)[1:][is_row], sums[is_row])
        counts = counts + is_row
    slope *= np.where(slope > 0, at_lower, at_upper)
    if (idle := block.idle) is not None:
        shared = np.zeros(block.rows), np.zeros(block.aggregates)
        shared[0][system.shared.rows.held] = now.multipliers[now.rows.local :]
        shared[1][system.gradient.held_sums] = system.gradient.sums
        slope = idle.with_slopes(slope, block.as_stated(now.x), *shared, np.nan_to_num(sums))
    if block.weights is not None:
        rows, slope = (
            rows / np.repeat(block.weights, counts),
            slope / np.repeat(block.weights, sizes),
        )
    return OwnDuals(agents, sizes, counts, rows, slope)
