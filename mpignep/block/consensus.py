"""Shared rows whose multipliers the agents agree on over a graph."""

import os

import numpy as np

from mpignep.block.assembly import Block, shares_of, stack
from mpignep.block.groups import Group
from mpignep.block.kernels import Kernels
from mpignep.block.links import Links
from mpignep.block.matrix import Matrix
from mpignep.block.partition import places_in
from mpignep.model.arrays import Entries, Index, Mask, Vector
from mpignep.parallel.exchange import Halo

#: The methods and the stop test hold about this many numbers for each dual entry.
NUMBERS_AN_ENTRY = 16


class Consensus:
    """Each agent keeps its own λ and some z, and swaps them with its neighbours on the graph.

    The dual vector is all of the block's λ, agent by agent, and then its z. Only `total` and
    `mean` are global. The attributes are those of `Pooled`, with every row held.
    """

    def __init__(self, block: Block, groups: list[Group], kernels: Kernels, links: Links) -> None:
        self._block, self._kernels, self.links, self.graph = block, kernels, links, links.graph
        self.shape = agents, rows = len(block.ids), block.rows
        owners = block.partition.owner(links.keepers())
        self.dual_keys, self.width = np.flatnonzero(owners == block.world.rank), rows
        _check_memory(block, len(self.dual_keys) * rows)
        self.own_links = self.dual_keys[agents:] - self.graph.nodes
        self.copies, self.auxiliaries = agents * rows, len(self.own_links) * rows
        self.held = np.arange(rows)
        self.owned = np.full(rows, block.world.rank == 0)
        self.copy_owned = np.ones(self.copies, bool)
        self.equality: Mask = block.equality
        usage, shares = stack(groups, lambda g: g.usage, rows), shares_of(block, groups).dense()
        self.usage = Matrix(usage)
        copy = block.owner()[usage.rows] * rows + usage.columns
        self.copy_usage = Matrix(
            Entries(usage.rows, copy, usage.values, (usage.shape[0], self.copies))
        )
        self.limits = self.total(shares.sum(axis=0)) + block.limit
        self.copy_limits = (shares + block.limit / block.game.agents).ravel()
        #: The weight on Lλ in λ's own update. Any positive weight gives the same equilibria.
        self.damping: Vector | None = None
        self.degrees = self.graph.degrees()[block.ids]
        self._plan_products(owners)
        self._products = np.zeros((agents + len(self.dual_keys), rows))
        self._on_multipliers, self._on_auxiliaries, self._on_links = (
            part.reshape(-1) for part in np.split(self._products, [agents, 2 * agents])
        )

    def _plan_products(self, owners: Index) -> None:
        """`owners` is the rank that keeps each dual entry."""
        block, rank, count = self._block, self._block.world.rank, len(self.dual_keys)
        whole, readers = self.links.products()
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
            int(to): (np.unique(places[receivers == to])[:, None] * block.rows + self.held).ravel()
            for to in np.unique(receivers)
        }
        self._halo = Halo(block.world, "multipliers", offers, wants)
        self._ghosts = self._halo.ghosts.reshape(len(ghosts), block.rows)

    def total(self, by_row: Vector) -> Vector:
        return self._block.world.sum(by_row)

    def copy_total(self, by_copy: Vector) -> Vector:
        """Each copy has one holder, so there is nothing to add."""
        return by_copy

    def unify(self, multipliers: Vector) -> None:
        """Here the method itself brings the copies together."""

    def spread(self, by_row: Vector) -> Vector:
        return np.tile(by_row, self.shape[0])

    def mean(self, multipliers: Vector) -> Vector:
        return self.total(multipliers.reshape(self.shape).sum(axis=0)) / self._block.game.agents

    def disagreement(self, multipliers: Vector, mean: Vector) -> Vector:
        copies = multipliers.reshape(self.shape)
        above, below = copies.max(axis=0, initial=-np.inf), copies.min(axis=0, initial=np.inf)
        largest: Vector = np.maximum(above - mean, mean - below).clip(0)
        return largest

    def start(self, x: Vector, dual: Vector, out: Vector, known: Vector | None = None) -> None:
        self._halo.start(dual)
        self._kernels.transposed_product(self.copy_usage, x, out[: self.copies])

    def finish(self, dual: Vector, out: Vector, whole: bool) -> None:
        """out = (−Ax − Kᵀz, Kλ), with b + damping·Lλ added to the first if `whole`."""
        self._multiply(dual)
        first = out[: self.copies]
        out[self.copies :] = self._on_links
        first += self._on_auxiliaries
        if whole:
            if self.damping is not None:
                self._on_multipliers *= self.damping
            np.subtract(self._on_multipliers, first, out=first)
            first += self.copy_limits
        else:
            np.negative(first, out=first)

    def _multiply(self, dual: Vector) -> None:
        """Find Lλ, Kᵀz and Kλ, once the exchange has been started."""
        self._inner.product(dual.reshape(len(self.dual_keys), self.width), self._products)
        self._halo.finish()
        self._border.add_product(self._ghosts, self._products)

    def _apply_to(self, multipliers: Vector) -> None:
        self._halo.start(dual := np.concatenate([multipliers.ravel(), np.zeros(self.auxiliaries)]))
        self._multiply(dual)

    def balancing_auxiliaries(self, x: Vector) -> Vector:
        """The z that leaves every agent the same slack at x, as at an equilibrium.

        Without it a warm start would first move away. Solves Lp = each agent's excess slack by
        conjugate gradients, row by row; then z is p, or on edges Kp.
        """
        slack = self.copy_limits - self.copy_usage.transposed_times(x)
        rest = slack.reshape(self.shape) - self.mean(slack)
        potential, direction = np.zeros(self.shape), rest.copy()
        size = self.total((rest**2).sum(axis=0))
        enough = 1e-26 * self.total((slack.reshape(self.shape) ** 2).sum(axis=0))
        for _ in range(min(3 * self.graph.nodes, 2_000)):
            if not (open_rows := size > enough).any():
                break
            self._apply_to(direction)
            pulled = self._on_multipliers.reshape(self.shape)
            curvature = self.total((direction * pulled).sum(axis=0))
            length = np.divide(size, curvature, out=np.zeros_like(size), where=open_rows)
            potential += length * direction
            rest -= length * pulled
            earlier, size = size, self.total((rest**2).sum(axis=0))
            turn = np.divide(size, earlier, out=np.zeros_like(size), where=open_rows)
            direction = rest + turn * direction
        self._apply_to(potential)
        return self._on_links.copy() if self.links.on_edges else potential.ravel()


def _check_memory(block: Block, entries: int) -> None:
    world = block.world
    needs: dict[str, list[float]] = {}
    for host, (count, memory) in zip(
        world.hosts, world.everyones((entries, _memory())), strict=True
    ):
        needs.setdefault(host, [0, memory])[0] += 8 * NUMBERS_AN_ENTRY * count
    needed, available = max(needs.values(), key=lambda pair: pair[0] / pair[1])
    if needed > available:
        raise world.refusal(
            f"consensus gives each of {block.game.agents:,} agents a copy of {block.rows:,} "
            f"multipliers, which needs about {needed / 2**30:,.1f} GiB on a host that has "
            f"{available / 2**30:,.1f} GiB. Use --multipliers pooled, or more hosts."
        )


def _memory() -> float:
    """This host's memory in bytes, or the job's share where a control group limits it."""
    most = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    try:
        with open("/proc/self/cgroup") as listing:
            folder = listing.readlines()[-1].strip().rpartition(":")[2]
    except (OSError, IndexError):
        return most
    while True:
        try:
            with open(f"/sys/fs/cgroup{folder}/memory.max") as limit:
                most = min(most, float(limit.read()))
        except (OSError, ValueError):
            pass  # No limit at this level.
        if not folder:
            return most
        folder = folder.rpartition("/")[0]
