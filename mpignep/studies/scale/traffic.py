"""What each rank would send under any partition, counted in one process.

It reads the solver's own plan of copies and routes of sums. The tests compare it with real runs.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from mpignep.base.arrays import Entries, Index, Vector, add_up, join
from mpignep.base.records import record
from mpignep.model.game import Game
from mpignep.model.graphs import Graph
from mpignep.operators.multipliers.consensus.plan import CopyPlan
from mpignep.operators.multipliers.consensus.subgraphs import find_subgraphs
from mpignep.parallel.communication.shared_sum import routes
from mpignep.problem.partition import Partition
from mpignep.problem.reading.groups import Group, build_groups
from mpignep.problem.reading.public import read_public

#: Agents are built this many at a time, so that their data never fill the memory.
AGENTS_AT_ONCE = 50_000
NUMBER_BYTES = 8

Pattern = Any  # A SciPy sparse array of truth values.


@record
class Couplings:
    """Whom each agent reads, and which rows and aggregates it touches: a line an agent.

    `members` are the rows that its A touches, and `rows` also has those of its b.
    """

    sizes: Index
    reads: Pattern
    members: Pattern
    rows: Pattern
    aggregates: Pattern

    def plan(self, graph: Graph | None, copies: str, papers_form: bool) -> CopyPlan | None:
        """Of all ranks together; None for pooled multipliers."""
        if graph is None:
            return None
        if copies == "all":
            return CopyPlan.of_all(graph, self.rows.shape[1], papers_form)
        (agents, rows), count = self.members.nonzero(), self.rows.shape[1]
        found = find_subgraphs(graph, rows.astype(np.int64) * graph.nodes + agents, range(count))
        return CopyPlan.of_some(graph, count or 1, *map(np.sort, found.keys(graph, count)))


@dataclass(eq=False)
class Traffic:
    """For each rank, the messages and bytes that it sends; and what all reduce together."""

    messages: Vector
    bytes: Vector
    reductions: float = 0
    reduced_bytes: float = 0

    def add(self, numbers: Any, rounds: float) -> None:
        """`numbers` is a sparse matrix of what each rank sends to each, itself included."""
        sent = numbers.tocsr().tocoo()
        real = (sent.row != sent.col) & (sent.data > 0)
        ranks = len(self.messages)
        self.messages += rounds * np.bincount(sent.row[real], minlength=ranks)
        self.bytes += rounds * NUMBER_BYTES * add_up(sent.row[real], sent.data[real], ranks)


def find_couplings(game: Game) -> Couplings:
    """Builds every agent once, and keeps no value of theirs."""
    rows = read_public(game).rows or 0
    sizes, patterns = [], []
    for first in range(0, game.agents, AGENTS_AT_ONCE):
        groups = build_groups(game, np.arange(first, min(first + AGENTS_AT_ONCE, game.agents)))
        sizes.append(join([group.sizes for group in groups], np.int64))
        pairs = [_pairs(group) for group in groups]
        patterns.append(
            [
                _pattern([p for found in pairs for p in found[kind]], first, len(sizes[-1]))
                for kind in range(4)
            ]
        )
    couplings = (
        _stacked([chunk[kind] for chunk in patterns], width)
        for kind, width in enumerate((game.agents, rows, rows, 0))
    )
    return Couplings(join(sizes, np.int64), *couplings)


#: Agents, what each is paired with, and how many of those there are at least.
_Pairs = tuple[Index, Index, int]


def _pairs(group: Group) -> tuple[list[_Pairs], ...]:
    cost, by_variable = group.cost, np.repeat(group.ids, group.sizes)

    def of(agents: Index, *matrices: Entries | None) -> list[_Pairs]:
        return [(agents[m.rows], m.columns, m.shape[1]) for m in matrices if m is not None]

    reads = [(group.ids[cost.cross.readers], cost.cross.neighbours, 0)]
    members = of(by_variable, group.coefficients)
    aggregates = of(by_variable, group.contribution, cost.aggregate)
    if cost.callback is not None:
        for found, read in ((reads, cost.callback.reads), (aggregates, cost.callback.aggregates)):
            found.append((np.repeat(group.ids, read.shape[1]), read.ravel(), 0))
    return reads, members, members + of(group.ids, group.shares), aggregates


def _pattern(pairs: list[_Pairs], first: int, count: int) -> Pattern:
    agents = join([pair[0] for pair in pairs], np.int64)
    others = join([pair[1] for pair in pairs], np.int64)
    width = max([int(others.max(initial=-1)) + 1, *(least for _, _, least in pairs)])
    return csr_array((np.ones(len(agents), bool), (agents - first, others)), (count, width))


def _stacked(chunks: list[Pattern], least_width: int) -> Pattern:
    width = max(least_width, *(chunk.shape[1] for chunk in chunks))
    for chunk in chunks:
        chunk.resize((chunk.shape[0], width))
    return vstack(chunks, format="csr")


def count_traffic(
    couplings: Couplings,
    plan: CopyPlan | None,
    partition: Partition,
    ranks: int,
    rounds: tuple[float, float],
) -> Traffic:
    """An iteration with `rounds` of (x and aggregates, multipliers). No plan means pooled."""
    owns = _ownership(partition, ranks, len(couplings.sizes))
    traffic = Traffic(np.zeros(ranks), np.zeros(ranks))
    of_x, of_multipliers = rounds
    traffic.add(_halo(owns, owns @ couplings.reads, couplings.sizes), of_x)
    _add_shared_sum(traffic, owns @ couplings.aggregates, of_x, may_reduce=plan is None)
    if plan is None:
        _add_shared_sum(traffic, owns @ couplings.rows, of_multipliers, may_reduce=True)
    else:
        keepers, (one, other) = plan.keepers(), plan.reads()
        places = keepers[np.append(one, other)], np.append(other, one)
        reads = csr_array((np.ones(2 * len(one), bool), places), (owns.shape[1], len(keepers)))
        widths = np.full(len(keepers), plan.width)
        traffic.add(_halo(owns[:, keepers], owns @ reads, widths), of_multipliers)
    return traffic


def count_unknowns(
    couplings: Couplings, plan: CopyPlan | None, partition: Partition, ranks: int
) -> Vector:
    """For each rank, its variables and its copies of λ and z."""
    owns = _ownership(partition, ranks, len(couplings.sizes))
    if plan is None:
        copies = np.diff((owns @ couplings.rows).indptr)
    else:
        copies = plan.width * np.bincount(partition.owner(plan.keepers()), minlength=ranks)
    unknowns: Vector = owns @ couplings.sizes.astype(np.float64) + copies
    return unknowns


def _ownership(partition: Partition, ranks: int, agents: int) -> Pattern:
    everyone = np.arange(agents)
    return csr_array(
        (np.ones(agents, bool), (partition.owner(everyone), everyone)), (ranks, agents)
    )


def _halo(owns: Pattern, reads: Pattern, sizes: Index) -> Any:
    """What a rank owns goes once to each rank that reads it."""
    return owns @ diags_array(sizes.astype(np.float64)) @ reads.T


def _add_shared_sum(traffic: Traffic, holds: Pattern, rounds: float, may_reduce: bool) -> None:
    ranks = holds.shape[0]
    holds = holds.tocsc().astype(np.float64)
    holds.sort_indices()
    sharers = np.diff(holds.indptr)
    way = routes(np.arange(len(sharers)), sharers, ranks, may_reduce)
    relayed, reduced = np.flatnonzero(way.relayed), way.reduced
    home = holds.indices[holds.indptr[relayed] + way.home[relayed]]
    homes = csr_array((np.ones(len(home)), (np.arange(len(home)), home)), (len(home), ranks))
    direct, to_home = holds[:, np.flatnonzero(way.direct)], holds[:, relayed] @ homes
    traffic.add(direct @ direct.T + to_home, rounds)
    traffic.add(to_home.T, rounds)
    if reduced.any():
        traffic.reductions += rounds
        traffic.reduced_bytes += rounds * NUMBER_BYTES * int(reduced.sum())
