"""A rank's share of the copies, in either form. Every function is collective.

Sparse copies are planned row by row. Each row has one rank as its planner, which learns who is in
the row, finds its subgraph, and tells each rank of its own part.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpignep.base.arrays import Index, Mask, Vector, add_up, distinct, run_starts
from mpignep.base.errors import GameError
from mpignep.base.records import record
from mpignep.linalg.graphs.hops import depths
from mpignep.linalg.graphs.spectrum import laplacian_spectrum
from mpignep.model.graphs import Graph
from mpignep.operators.multipliers.consensus.plan import CopyPlan
from mpignep.operators.multipliers.consensus.search import TooManyCopies
from mpignep.operators.multipliers.consensus.subgraphs import Subgraphs, find_subgraphs
from mpignep.parallel.communication.memory import host_memory, tightest_host
from mpignep.parallel.communication.tree_sum import TreeSum
from mpignep.problem.assembly import Problem, stack
from mpignep.problem.block import Block
from mpignep.problem.partition import places_in

#: The methods and the stop test hold about this many bytes for each λ and z, and the matrices of
#: sparse copies the second number more.
BYTES_AN_ENTRY, BYTES_OF_TIES = 128, 80
#: A share beyond this stands for no limit. Any split gives the same equilibria, so its row is
#: split evenly, or z would have to carry that much.
HUGE_SHARE = 1e9


@record
class Holding:
    """`plan` covers at least this rank's copies and their ties. `shares` is b for each own copy.

    The rest is by `held` row: the limit, and the subgraph's copies, mean degree and algebraic
    connectivity. `owned` and `add_parts` are as in `Rows`.
    """

    plan: CopyPlan
    shares: Vector
    held: Index
    owned: Mask
    add_parts: Callable[..., None]
    limits: Vector
    sizes: Vector
    degrees: Vector
    connectivities: Vector


def all_copies(problem: Problem, graph: Graph, papers_form: bool) -> Holding:
    block, world, rows = problem.block, problem.block.world, problem.block.rows
    plan = CopyPlan.of_all(graph, rows, papers_form)
    own = np.count_nonzero(block.partition.owner(plan.keepers()) == world.rank)
    cure = "Use --copies sparse with the default steps, --multipliers pooled, or more hosts."
    what = f"a copy of {rows:,} multipliers for each of {graph.nodes:,} agents"
    _check_memory(block, BYTES_AN_ENTRY * float(own) * rows, what, cure)
    stated, limit = problem.numbers.shares.toarray(), problem.numbers.limit
    total, shares = world.sum(stated.sum(axis=0)) + limit, stated + limit / graph.nodes
    if plan.on_edges and world.any((np.abs(stated) > HUGE_SHARE).any()):
        huge = world.max(np.abs(stated).max(axis=0, initial=0)) > HUGE_SHARE
        shares[:, huge] = total[huge] / graph.nodes
    shape = graph.nodes, graph.degrees().mean(), laplacian_spectrum(graph)[0]

    def add_parts(*vectors: Vector) -> None:
        for values, sums in zip(vectors, world.sum(vectors), strict=True):
            values[:] = sums

    by_row = np.arange(rows), np.full(rows, world.rank == 0), add_parts, total
    return Holding(plan, shares.ravel(), *by_row, *np.outer(shape, np.ones(rows)))


def sparse_copies(problem: Problem, graph: Graph) -> Holding:
    block, world = problem.block, problem.block.world
    bounds = np.arange(world.size + 1) * block.rows // world.size
    planned = range(bounds[world.rank], bounds[world.rank + 1])

    def to_planners(rows: Index, values: NDArray[Any]) -> NDArray[Any]:
        return world.route(np.searchsorted(bounds, rows, side="right") - 1, values)

    entries = stack(problem.groups, lambda group: group.coefficients, block.rows)
    members = block.ids[block.owner()[entries.rows]] + graph.nodes * entries.columns.astype(
        np.int64
    )
    members = distinct(members)
    found = _subgraphs(block, graph, to_planners(members // graph.nodes, members), planned)
    shares = problem.numbers.shares
    sums = add_up(shares.columns, shares.values, block.rows)
    stated = np.flatnonzero(sums)
    rows, parts = to_planners(stated, np.column_stack([stated, sums[stated]])).T
    limits = add_up(rows.astype(np.int64) - planned.start, parts, len(planned))
    limits += problem.numbers.limit[planned.start : planned.stop]

    plan = _own_plan(block, graph, found)
    held, tree, figures = _own_rows(block, graph, found, limits, planned.start)
    own = plan.keys[: plan.ties.nodes]
    own = own[block.partition.owner(own // plan.rows) == world.rank]
    needed = (BYTES_AN_ENTRY + BYTES_OF_TIES) * len(plan.keys)
    _check_memory(block, needed, "the multipliers' copies on this graph", _CURE)
    split = (figures[0] / figures[1])[places_in(held, own % plan.rows)]
    return Holding(plan, split, held, tree.owned, tree.add_parts, *figures)


_CURE = (
    "Use a graph on which the agents of each row are near each other, --graph expander, "
    "--multipliers pooled, or more hosts."
)


def _subgraphs(block: Block, graph: Graph, members: Index, planned: range) -> Subgraphs:
    world = block.world
    room = host_memory() / world.hosts.count(world.hosts[world.rank])
    with world.together():
        try:
            # A copy has about one z beside it.
            most = room / (2 * (BYTES_AN_ENTRY + BYTES_OF_TIES))
            return find_subgraphs(graph, members, planned, most)
        except TooManyCopies as error:
            raise GameError(
                f"on this graph the multipliers need more than {error.args[0]:,} copies, which do "
                f"not fit in memory. {_CURE}"
            ) from None


def _own_plan(block: Block, graph: Graph, found: Subgraphs) -> CopyPlan:
    """Of this rank's copies, the ties at them, and those ties' other ends."""
    route, owner, width = block.world.route, block.partition.owner, max(block.rows, 1)
    copies, ties = found.keys(graph, width)
    copies = route(owner(copies // width), copies)
    one, other = owner(graph.first[ties // width]), owner(graph.second[ties // width])
    crossing = one != other
    ties = np.sort(route(np.append(one, other[crossing]), np.append(ties, ties[crossing])))
    edges, rows = np.divmod(ties, width)
    ends = [copies]
    for agents in (graph.first[edges], graph.second[edges]):
        far = owner(agents) != block.world.rank
        ends.append(agents[far] * width + rows[far])
    return CopyPlan.of_some(graph, width, distinct(np.concatenate(ends)), ties)


def _own_rows(
    block: Block, graph: Graph, found: Subgraphs, limits: Vector, first: int
) -> tuple[Index, TreeSum, Vector]:
    """The rows that this rank holds, the sum along their trees, and the figures of `Holding`."""
    world, owner = block.world, block.partition.owner
    rows, agents = np.divmod(found.copies, graph.nodes)
    sizes = np.bincount(rows - first)
    holders, parents, depth = _trees_of_ranks(found, rows, agents, owner, world.size)
    rows, ranks = np.divmod(holders, world.size)
    by_row = np.column_stack([limits, sizes, found.degrees, found.connectivities])
    # Planners' rows rise with their ranks, so the rows arrive in order.
    held, above = world.route(ranks, np.column_stack([rows, parents])).T
    below = parents != ranks
    rows_below, children = world.route(parents[below], np.column_stack([rows, ranks])[below]).T
    tree = TreeSum(world, "rows", above, places_in(held, rows_below), children, depth)
    return held.copy(), tree, world.route(ranks, by_row[rows - first]).T.copy()


def _trees_of_ranks(
    found: Subgraphs, rows: Index, agents: Index, owner: Callable[[Index], Index], ranks: int
) -> tuple[Index, Index, int]:
    """Each row's holders as row · ranks + rank, their parent ranks, and the greatest depth.

    A rank hangs from the owner of its highest copy's parent, which has a higher copy still.
    """
    here, above = owner(agents), owner(found.parents)
    parent = places_in(found.copies, found.copies - agents + found.parents)
    tops = np.flatnonzero((here != above) | (found.parents == agents))
    holders = rows[tops] * ranks + here[tops]
    order = np.lexsort((depths(parent)[tops], holders))
    highest = order[run_starts(holders[order])]
    holders, above = holders[highest], above[tops[highest]]
    depth = depths(places_in(holders, holders - holders % ranks + above))
    return holders, above, int(depth.max(initial=0))


def _check_memory(block: Block, needed: float, what: str, cure: str) -> None:
    needed, available = tightest_host(block.world, needed)
    if needed > available:
        raise block.world.refusal(
            f"consensus needs about {needed / 2**30:,.1f} GiB for {what}, on a host that has "
            f"{available / 2**30:,.1f} GiB. {cure}"
        )
