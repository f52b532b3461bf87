"""Partitions that need a first look at the agents: by measured work, and by METIS.

For that look each agent is built once on the rank of an even split, which may not be its owner
afterwards. Only counts and who touches what are sent, never values.
"""

import numpy as np

from mpignep.base.arrays import Index, Vector, join
from mpignep.base.errors import missing_extra
from mpignep.model.game import Game
from mpignep.model.graphs import Graph
from mpignep.parallel.communication.world import World
from mpignep.problem.partition import Partition, consecutive
from mpignep.problem.reading.groups import Group, build_groups
from mpignep.problem.reading.public import read_work

#: Rough costs in matrix entries: of a variable, and of one call into Python.
VARIABLE_WORK, CALL_WORK = 8, 5_000
#: A sum that more agents share is cut by any partition, so it has no say.
MOST_SHARERS = 200
#: METIS takes whole weights, so the mean work is cut into this many steps.
WEIGHT_STEPS = 16


def partition_for(
    world: World, game: Game, graph: Graph | None, kind: str, ranks: int
) -> Partition:
    """The partition on `ranks` ranks, which need not be the world's. Collective."""
    if kind == "even":
        return consecutive(game.agents, ranks, read_work(game))
    if not 1 < ranks < game.agents:
        return consecutive(game.agents, ranks)
    with world.together():
        groups = build_groups(game, consecutive(game.agents, world.size).block(world.rank))
    work = world.gather(join([_work(group) for group in groups]), everywhere=True)
    if kind == "work":
        return consecutive(game.agents, ranks, work)
    pairs = [_pairs(group) for group in groups]
    reads, rows, sums = (
        world.gather(join([pair[topic] for pair in pairs]).ravel()).reshape(-1, 2)
        for topic in range(3)
    )
    owners = np.zeros(0, np.int32)
    with world.together():
        if world.rank == 0:
            talks = _chains(rows) if graph is None else np.column_stack([graph.first, graph.second])
            owners = _metis(np.concatenate([reads, talks, _chains(sums)]), work, ranks)
    return Partition(owners=world.gather(owners, everywhere=True))


def _work(group: Group) -> Vector:
    cost, owner = group.cost, np.repeat(np.arange(len(group.ids)), group.sizes)
    work = (group.sizes * VARIABLE_WORK * group.term.kind.passes).astype(np.float64)
    for entries in (
        cost.off_diagonal,
        cost.cross.entries,
        cost.aggregate,
        group.coefficients,
        group.contribution,
        group.term.rows.G.transposed if group.term.rows else None,
    ):
        if entries is not None:
            work += np.bincount(owner[entries.rows], minlength=len(work))
    calls = (cost.callback is not None) + (group.term.function is not None) + bool(group.uses)
    # A stack's one call is shared by however many agents a rank has, so it is left out.
    calls *= not (group.term.stacked or (cost.callback is not None and cost.callback.stacked))
    return work + CALL_WORK * calls


def _pairs(group: Group) -> tuple[Index, Index, Index]:
    """(agent, cost neighbour), (agent, row) and (agent, aggregate), each once."""
    cost, agent = group.cost, np.repeat(group.ids, group.sizes)
    reads = [np.column_stack([group.ids[cost.cross.readers], cost.cross.neighbours])]
    rows, sums = (
        [np.column_stack([agent[e.rows], e.columns]) for e in matrices if e is not None]
        for matrices in ([group.coefficients], [group.contribution, cost.aggregate])
    )
    if cost.callback is not None:
        for found, read in ((reads, cost.callback.reads), (sums, cost.callback.aggregates)):
            found.append(np.column_stack([np.repeat(group.ids, read.shape[1]), read.ravel()]))
    none = np.zeros((0, 2), np.int64)
    one, two, three = (
        np.unique(np.vstack([none, *found]), axis=0) for found in (reads, rows, sums)
    )
    return one, two, three


def _chains(pairs: Index) -> Index:
    """Edges that join the agents of each shared sum in a chain."""
    pairs = pairs[np.bincount(pairs[:, 1])[pairs[:, 1]] <= MOST_SHARERS]
    agents, sums = pairs[np.lexsort(pairs.T)].T
    edges: Index = np.column_stack([agents[:-1], agents[1:]])[sums[:-1] == sums[1:]]
    return edges


def _metis(edges: Index, work: Vector, ranks: int) -> Index:
    try:
        import pymetis
    except ImportError:
        raise missing_extra("--partition metis", "metis") from None
    from scipy.sparse import csr_array

    matrix = csr_array((np.ones(len(edges), np.int64), tuple(edges.T)), (len(work), len(work)))
    matrix = (matrix + matrix.T).tocsr()
    cut = pymetis.part_graph(
        ranks,
        pymetis.CSRAdjacency(matrix.indptr, matrix.indices),
        vweights=np.ceil(work / work.mean() * WEIGHT_STEPS).astype(np.int64),
        eweights=matrix.data if matrix.nnz else None,
    )
    return np.array(cut.vertex_part, np.int32)
