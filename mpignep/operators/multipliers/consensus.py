"""Shared rows whose multipliers the agents agree on over a graph."""

import numpy as np

from mpignep.linalg.kernels import Kernels
from mpignep.linalg.krylov import conjugate_gradients
from mpignep.linalg.matrix import Matrix
from mpignep.model.arrays import Entries, Index, Vector, add_up
from mpignep.operators.multipliers.multipliers import GraphSums, Multipliers
from mpignep.operators.multipliers.plan import CopyPlan
from mpignep.operators.rows import Rows
from mpignep.parallel.exchange import Halo
from mpignep.parallel.memory import tightest_host
from mpignep.problem.assembly import Problem, stack
from mpignep.problem.block import Block
from mpignep.problem.partition import places_in

#: The methods and the stop test hold about this many numbers for each dual entry.
NUMBERS_AN_ENTRY = 16
#: Conjugate gradients end within one step a node, or a few with round-off. On a huge graph a
#: rough z is a good enough start.
STEPS_A_NODE, MOST_STEPS = 3, 2_000
#: They stop when the squared residual is down to this share: round-off.
BALANCED = 1e-26
#: A share beyond this stands for no limit. Any split gives the same equilibria, so its row is
#: split evenly, or z would have to carry that much.
HUGE_SHARE = 1e9


class Consensus(Multipliers):
    """Each agent keeps its own λ and some z, and swaps them with its neighbours on the graph.

    Every rank holds every row, and the copies lie agent by agent. Only sums by row are global.
    """

    def __init__(self, problem: Problem, kernels: Kernels, plan: CopyPlan) -> None:
        self._block = block = problem.block
        self.plan = self._plan = plan
        self._kernels, self._world = kernels, block.world
        self._shape = agents, rows = len(block.ids), block.rows
        owners = block.partition.owner(plan.keepers())
        self.dual_keys, self.width = np.flatnonzero(owners == block.world.rank), rows
        _check_memory(block, len(self.dual_keys) * rows)
        self.copies, self.auxiliaries = agents * rows, (len(self.dual_keys) - agents) * rows
        self.counted = np.ones(self.copies, bool)
        entries = stack(problem.groups, lambda group: group.coefficients, rows)
        copy = block.owner()[entries.rows] * rows + entries.columns
        self.coefficients = Matrix(
            Entries(entries.rows, copy, entries.values, (entries.shape[0], self.copies))
        )
        shares, limit = problem.numbers.shares.dense(), problem.numbers.limit
        total = block.world.sum(shares.sum(axis=0)) + limit
        self._limits = (shares + limit / block.game.agents).ravel()
        if plan.on_edges and block.world.any((np.abs(shares) > HUGE_SHARE).any()):
            huge = block.world.max(np.abs(shares).max(axis=0, initial=0)) > HUGE_SHARE
            self._limits.reshape(self._shape)[:, huge] = total[huge] / block.game.agents
        self.rows = Rows(
            np.arange(rows),
            np.full(rows, block.world.rank == 0),
            block.equality,
            total,
            Matrix(entries),
            block.world.sum,
            kernels,
        )
        self._plan_products(owners)
        self._products = np.zeros((agents + len(self.dual_keys), rows))
        #: Lλ, Kᵀz and Kλ.
        self._laplacian, self._from_auxiliaries, self._differences = (
            part.reshape(-1) for part in np.split(self._products, [agents, 2 * agents])
        )

    def _plan_products(self, owners: Index) -> None:
        """`owners` is the rank that keeps each dual entry."""
        block, rank, count = self._block, self._block.world.rank, len(self.dual_keys)
        whole, readers = self._plan.products()
        needing = block.partition.owner(readers)
        own = whole.where(needing[whole.rows] == rank)
        rows = places_in(own_rows := np.flatnonzero(needing == rank), own.rows)
        far = owners[own.columns] != rank
        columns = places_in(self.dual_keys, own.columns[~far])
        self._inner = Matrix(Entries(rows[~far], columns, own.values[~far], (len(own_rows), count)))
        # Ghosts lie in the order of their owners, and then of their numbers.
        ghosts, columns = np.unique(
            owners[own.columns[far]] * len(owners) + own.columns[far], return_inverse=True
        )
        self._border = Matrix(
            Entries(rows[far], columns, own.values[far], (len(own_rows), len(ghosts)))
        )
        senders, counts = np.unique(ghosts // len(owners), return_counts=True)
        wants = dict(zip(senders.tolist(), (counts * block.rows).tolist(), strict=True))
        sent = whole.where((owners[whole.columns] == rank) & (needing[whole.rows] != rank))
        receivers, places = needing[sent.rows], places_in(self.dual_keys, sent.columns)
        offers = {
            int(to): (
                np.unique(places[receivers == to])[:, None] * block.rows + self.rows.held
            ).ravel()
            for to in np.unique(receivers)
        }
        self._halo = Halo(block.world, "multipliers", offers, wants)
        self._ghosts = self._halo.ghosts.reshape(len(ghosts), block.rows)

    def total(self, by_copy: Vector) -> Vector:
        """Each copy has one holder, so there is nothing to add."""
        return by_copy

    def spread(self, by_row: Vector) -> Vector:
        return np.tile(by_row, self._shape[0])

    def mean(self, copies: Vector) -> Vector:
        return self._world.sum(copies.reshape(self._shape).sum(axis=0)) / self._block.game.agents

    def disagreement(self, copies: Vector, mean: Vector) -> Vector:
        copies = copies.reshape(self._shape)
        above, below = copies.max(axis=0, initial=-np.inf), copies.min(axis=0, initial=np.inf)
        largest: Vector = np.maximum(above - mean, mean - below).clip(0)
        return largest

    def unify(self, copies: Vector) -> None:
        """Here the method itself brings the copies together."""

    def largest_of_keeper(self, by_copy: Vector) -> Vector:
        return np.repeat(by_copy.reshape(self._shape).max(axis=1, initial=0), self.width)

    def graph_sums(self) -> GraphSums | None:
        graph, ids = self._plan.graph, self._block.ids
        if graph.nodes == 1:
            return None
        matrix, units = self._plan.matrix(), self._plan.units()
        sizes, own = np.abs(matrix.values), self.dual_keys[len(ids) :] - graph.nodes
        return GraphSums(
            add_up(matrix.columns, sizes * units[matrix.rows], graph.nodes)[ids],
            graph.degrees()[ids],
            (add_up(matrix.rows, sizes, len(units)) / units)[own],
        )

    def start(self, x: Vector, dual: Vector, out: Vector, known: Vector | None = None) -> None:
        self._halo.start(dual)
        self._kernels.transposed_product(self.coefficients, x, out[: self.copies])

    def finish(self, dual: Vector, out: Vector, damping: Vector | None) -> None:
        first = self._add_products(dual, out)
        if damping is not None:
            self._laplacian *= damping
        np.subtract(self._laplacian, first, out=first)
        first += self._limits

    def finish_skew(self, dual: Vector, out: Vector) -> None:
        np.negative(first := self._add_products(dual, out), out=first)

    def _add_products(self, dual: Vector, out: Vector) -> Vector:
        """out = (Ax + Kᵀz, Kλ), once `start` has put Ax there. Returns its first part."""
        self._multiply(dual)
        out[self.copies :] = self._differences
        first = out[: self.copies]
        first += self._from_auxiliaries
        return first

    def _multiply(self, dual: Vector) -> None:
        """Find Lλ, Kᵀz and Kλ, once the exchange has been started."""
        self._inner.product(dual.reshape(len(self.dual_keys), self.width), self._products)
        self._halo.finish()
        self._border.add_product(self._ghosts, self._products)

    def _laplacian_of(self, copies: Vector) -> Vector:
        self._halo.start(dual := np.concatenate([copies.ravel(), np.zeros(self.auxiliaries)]))
        self._multiply(dual)
        return self._laplacian.reshape(self._shape)

    def balancing_auxiliaries(self, x: Vector) -> Vector:
        """It leaves every agent the same slack. Without it a warm start would first move away.

        With Lp = each agent's excess slack, row by row, z is p, or on edges Kp.
        """

        def by_row(one: Vector, other: Vector) -> Vector:
            return self._world.sum((one * other).sum(axis=0))

        slack = (self._limits - self.coefficients.transposed_times(x)).reshape(self._shape)
        potential = conjugate_gradients(
            self._laplacian_of,
            by_row,
            slack - self.mean(slack),
            BALANCED * by_row(slack, slack),
            min(STEPS_A_NODE * self._plan.graph.nodes, MOST_STEPS),
        )
        self._laplacian_of(potential)
        return self._differences.copy() if self._plan.on_edges else potential.ravel()


def _check_memory(block: Block, entries: int) -> None:
    needed, available = tightest_host(block.world, 8 * NUMBERS_AN_ENTRY * entries)
    if needed > available:
        raise block.world.refusal(
            f"consensus gives each of {block.game.agents:,} agents a copy of {block.rows:,} "
            f"multipliers, which needs about {needed / 2**30:,.1f} GiB on a host that has "
            f"{available / 2**30:,.1f} GiB. Use --multipliers pooled, or more hosts."
        )
