"""The shared rows, and the two ways to keep their multipliers."""

import os
from functools import cached_property

import numpy as np

from mpignep.block.assembly import Block, placed, stack
from mpignep.block.gradient import renumbered, renumbering
from mpignep.block.groups import Group
from mpignep.block.kernels import Kernels
from mpignep.block.matrix import Matrix
from mpignep.block.partition import by_owner, places_in
from mpignep.model.arrays import Entries, Index, Mask, Vector, add_up, join, join_entries
from mpignep.model.graphs import Graph
from mpignep.model.spectrum import laplacian_spectrum
from mpignep.parallel.exchange import Halo
from mpignep.parallel.shared_sum import plan_shared_sum

#: The methods and the stop test hold about this many numbers for each copy of a multiplier.
NUMBERS_A_COPY = 24


def _shares(block: Block, groups: list[Group]) -> Entries:
    """b, with a row for each of the block's agents."""
    parts = [(g.shares, agent, 0) for g, agent, _ in placed(groups) if g.shares is not None]
    return join_entries(parts, (len(block.ids), block.rows))


class Pooled:
    """One multiplier a row, on each rank whose agents touch the row. Methods are collective.

    Vectors over rows have an entry for each row in `held`. `usage` is Aᵀ on those rows, and
    `copy_usage` is Aᵀ on the copies of the multipliers, which here are the same.
    """

    auxiliaries = 0

    def __init__(self, block: Block, groups: list[Group], kernels: Kernels) -> None:
        self._block, self._kernels = block, kernels
        usage, shares = stack(groups, lambda g: g.usage, block.rows), _shares(block, groups)
        touched = np.zeros(block.rows, bool)
        touched[usage.columns] = touched[shares.columns] = True
        self.held, self._shared = plan_shared_sum(block.world, "rows", touched, may_reduce=True)
        slot = renumbering(self.held, block.rows)
        self.copies = len(self.held)
        self.usage = self.copy_usage = Matrix(renumbered(usage, slot, self.copies))
        self.owned = self.copy_owned = self._shared.owned
        self.total = self.copy_total = self._shared.total
        own_shares = add_up(slot[shares.columns], shares.values, self.copies)
        self.limits = self.total(own_shares) + block.limit[self.held]
        self.equality: Mask = block.equality[self.held]

    def spread(self, by_row: Vector) -> Vector:
        """A value for each copy of each row's multiplier."""
        return by_row

    def mean(self, multipliers: Vector) -> Vector:
        return multipliers

    def unify(self, multipliers: Vector) -> None:
        """Give each holder of a row its owner's bits: copies that differ would never meet."""
        if self._block.world.size > 1:
            multipliers *= self.owned
            self.total(multipliers)

    def disagreement(self, multipliers: Vector, mean: Vector) -> Vector:
        """How far this rank's copies are from each row's mean. Not collective."""
        return np.zeros(len(mean))

    def start(self, x: Vector, dual: Vector, out: Vector, known: Vector | None = None) -> None:
        """`known` is this rank's part of Ax, if that is at hand."""
        if known is None:
            self._kernels.transposed_product(self.usage, x, out)
        else:
            out[:] = known
        self._shared.start(out)

    def finish(self, dual: Vector, out: Vector, whole: bool) -> None:
        """out = −Ax, plus b if `whole`."""
        self._shared.finish(out)
        np.subtract(self.limits if whole else 0.0, out, out=out)


class Consensus:
    """Each agent keeps its own λ and z, and swaps them with its neighbours on the graph.

    The dual vector is all of the block's λ, agent by agent, and then its z. Only `total` and
    `mean` are global. The attributes are those of `Pooled`, with every row held.
    """

    def __init__(self, block: Block, groups: list[Group], kernels: Kernels, graph: Graph) -> None:
        _check_memory(block)
        self._block, self._kernels, self.graph = block, kernels, graph
        self.shape = agents, rows = len(block.ids), block.rows
        self.copies = self.auxiliaries = agents * rows
        self.held = np.arange(rows)
        self.owned = np.full(rows, block.world.rank == 0)
        self.copy_owned = np.ones(self.copies, bool)
        self.equality: Mask = block.equality
        usage, shares = stack(groups, lambda g: g.usage, rows), _shares(block, groups).dense()
        self.usage = Matrix(usage)
        copy = block.owner()[usage.rows] * rows + usage.columns
        self.copy_usage = Matrix(
            Entries(usage.rows, copy, usage.values, (usage.shape[0], self.copies))
        )
        self.limits = self.total(shares.sum(axis=0)) + block.limit
        self.copy_limits = (shares + block.limit / block.game.agents).ravel()
        #: The weight on Lλ in λ's own update. Any positive weight gives the same equilibria.
        self.damping: Vector | None = None
        self.degrees = graph.degrees()[block.ids]
        self._plan_laplacian(graph)
        self._pulls = np.zeros((2, agents, rows))

    def _plan_laplacian(self, graph: Graph) -> None:
        block, (agents, rows), adjacency = self._block, self.shape, graph.adjacency()
        edges = adjacency.where(places_in(block.ids, adjacency.rows) >= 0)
        own, other = places_in(block.ids, edges.rows), places_in(block.ids, edges.columns)
        near, far = other >= 0, other < 0
        diagonal = np.arange(agents)
        self._inner = Matrix(
            Entries(
                np.concatenate([diagonal, own[near]]),
                np.concatenate([diagonal, other[near]]),
                np.concatenate([self.degrees, -edges.values[near]]),
                (agents, agents),
            )
        )
        wanted = by_owner(edges.columns[far], block.partition)
        ghost_ids = join(list(wanted.values()), np.int64)
        order = np.argsort(ghost_ids)
        ghost = order[np.searchsorted(ghost_ids[order], edges.columns[far])]
        # A ghost is an agent's λ followed by its z, so ghost g's are the rows 2g and 2g + 1.
        self._border = Matrix(
            Entries(
                np.concatenate([own[far], own[far] + agents]),
                np.concatenate([2 * ghost, 2 * ghost + 1]),
                -np.tile(edges.values[far], 2),
                (2 * agents, 2 * len(ghost_ids)),
            )
        )
        within = np.concatenate([np.arange(rows), self.copies + np.arange(rows)])
        owners = block.partition.owner(edges.columns[far])
        offers: dict[int, Index] = {
            rank: (np.unique(own[far][owners == rank])[:, None] * rows + within).ravel()
            for rank in wanted
        }
        wants = {rank: 2 * rows * len(ids) for rank, ids in wanted.items()}
        self._halo = Halo(block.world, "multipliers", offers, wants)
        self._ghosts = self._halo.ghosts.reshape(2 * len(ghost_ids), rows)

    def total(self, by_row: Vector) -> Vector:
        return self._block.world.sum(by_row)

    def copy_total(self, by_copy: Vector) -> Vector:
        """Each copy has one holder, so there is nothing to add."""
        return by_copy

    def unify(self, multipliers: Vector) -> None:
        """Here the method itself brings the copies together."""

    @cached_property
    def connectivity(self) -> float:
        return laplacian_spectrum(self.graph)[0]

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
        """out = (−Ax − Lz, Lλ), with b + damping·Lλ added to the first if `whole`."""
        on_multipliers, on_auxiliaries = self._laplacian(dual)
        first, second = out.reshape(2, *self.shape)
        second[:] = on_multipliers
        first += on_auxiliaries
        if whole:
            if self.damping is not None:
                on_multipliers *= self.damping
            np.subtract(on_multipliers, first, out=first)
            out[: self.copies] += self.copy_limits
        else:
            np.negative(first, out=first)

    def _laplacian(self, dual: Vector) -> Vector:
        """Lλ and Lz, once the exchange has been started."""
        pulls, (multipliers, auxiliaries) = self._pulls, dual.reshape(2, *self.shape)
        pulls.fill(0)
        self._inner.add_product(multipliers, pulls[0])
        self._inner.add_product(auxiliaries, pulls[1])
        self._halo.finish()
        self._border.add_product(self._ghosts, pulls.reshape(2 * self.shape[0], self.shape[1]))
        return pulls

    def balancing_auxiliaries(self, x: Vector) -> Vector:
        """The z that leaves every agent the same slack at x, as at an equilibrium.

        Without it a warm start would first move away. Solves Lz = each agent's excess slack by
        conjugate gradients, row by row.
        """
        slack = self.copy_limits - self.copy_usage.transposed_times(x)
        rest = slack.reshape(self.shape) - self.mean(slack)
        z, direction, dual = np.zeros(self.shape), rest.copy(), np.zeros(2 * self.copies)
        size = self.total((rest**2).sum(axis=0))
        enough = 1e-26 * self.total((slack.reshape(self.shape) ** 2).sum(axis=0))
        for _ in range(min(3 * self.graph.nodes, 2_000)):
            if not (open_rows := size > enough).any():
                break
            dual[: self.copies] = direction.ravel()
            self._halo.start(dual)
            pulled = self._laplacian(dual)[0]
            curvature = self.total((direction * pulled).sum(axis=0))
            length = np.divide(size, curvature, out=np.zeros_like(size), where=open_rows)
            z += length * direction
            rest -= length * pulled
            earlier, size = size, self.total((rest**2).sum(axis=0))
            turn = np.divide(size, earlier, out=np.zeros_like(size), where=open_rows)
            direction = rest + turn * direction
        return z.ravel()


Rows = Pooled | Consensus


def _check_memory(block: Block) -> None:
    world = block.world
    shares = world.everyones(len(block.ids))
    here = sum(
        n for n, host in zip(shares, world.hosts, strict=True) if host == world.hosts[world.rank]
    )
    needed, available = max(
        world.everyones((8 * NUMBERS_A_COPY * here * block.rows, _memory())),
        key=lambda pair: pair[0] / pair[1],
    )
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
