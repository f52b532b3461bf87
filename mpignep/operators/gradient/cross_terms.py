"""Where the x that a block's costs read is, and the quadratic terms that read it."""

import numpy as np

from mpignep.base.arrays import (
    Entries,
    Index,
    Vector,
    index_type,
    join,
    join_entries,
    offsets_of,
    ranges,
)
from mpignep.base.errors import GameError
from mpignep.linalg import compiled
from mpignep.linalg.block_matrix import LARGEST_BLOCK, BlockMatrix
from mpignep.linalg.matrix import MOST_PACKED
from mpignep.model.game import agent_label
from mpignep.parallel.communication.exchange import Halo
from mpignep.problem.assembly import placed
from mpignep.problem.block import Block
from mpignep.problem.partition import by_owner, places_in
from mpignep.problem.reading.groups import Group

#: Blocks with this share of nonzeros take fewer bytes whole than as entries with indices.
FULL_ENOUGH = 0.6
#: That share is judged from so many of them, to spare a pass over all.
SAMPLED_BLOCKS = 1_000


class CostNeighbours:
    """Where the x of each agent that this block reads is: in its own x, or among its ghosts."""

    def __init__(self, block: Block, read: Index) -> None:
        self._block = block
        wanted = by_owner(read[places_in(block.ids, read) < 0], block.partition)
        asked = {r: places_in(block.ids, ids) for r, ids in block.world.deliver(wanted).items()}
        sizes = block.world.deliver({rank: block.sizes[places] for rank, places in asked.items()})
        self.halo = Halo(
            block.world,
            "x",
            {rank: ranges(block.offsets[at], block.sizes[at]) for rank, at in asked.items()},
            {rank: int(theirs.sum()) for rank, theirs in sizes.items()},
        )
        self._ghost_ids = join(list(wanted.values()), np.int64)
        self._order = np.argsort(self._ghost_ids)
        self._ghost_sizes = join(list(sizes.values()), np.int64)

    def locate(self, agents: Index) -> tuple[Index, Index]:
        """Each agent's first place in x followed by the ghosts, and its size."""
        block = self._block
        places = places_in(block.ids, agents)
        starts, sizes = block.offsets[places], block.sizes[places]
        far = places < 0
        ghosts = self._order[np.searchsorted(self._ghost_ids[self._order], agents[far])]
        starts[far] = block.variables + offsets_of(self._ghost_sizes)[ghosts]
        sizes[far] = self._ghost_sizes[ghosts]
        return starts, sizes


def cross_terms(
    block: Block, groups: list[Group], neighbours: CostNeighbours
) -> tuple[Entries, BlockMatrix | None]:
    """The cross terms, with a column for each of the block's variables and then each ghost.

    A stack's links within the block are left out, and kept as the dense blocks they are.
    """
    shape = (block.variables, block.variables + len(neighbours.halo.ghosts))
    links = [
        (g.cost.cross, agent, at) for g, agent, at in placed(groups) if len(g.cost.cross.widths)
    ]
    if not links:
        return Entries.empty(shape), None
    read = join([cross.neighbours for cross, _, _ in links])
    widths = join([cross.widths for cross, _, _ in links])
    starts, sizes = neighbours.locate(read)
    if (wrong := widths != sizes).any():
        link = wrong.argmax()
        reader = join([cross.readers + agent for cross, agent, _ in links])[link]
        raise GameError(
            f"{block.label(reader)}: cross[{read[link]}] has {widths[link]} columns, but "
            f"{agent_label(block.game, read[link])} has size {sizes[link]}."
        )
    if len(groups) == 1 and _suits_blocks(blocks := links[0][0].blocks):
        assert blocks is not None
        size, readers, far = blocks.shape[1], links[0][0].readers, starts >= block.variables
        inner = BlockMatrix(readers, np.where(far, -1, starts // size), blocks, len(block.ids))
        return Entries.of_blocks(blocks[far], readers[far] * size, starts[far], shape), inner
    lefts = offsets_of(np.array([cross.entries.shape[1] for cross, _, _ in links])).tolist()
    parts = [(cross.entries, at, left) for (cross, _, at), left in zip(links, lefts, strict=False)]
    side_by_side = join_entries(parts, (block.variables, lefts[-1]))
    columns, ends = side_by_side.columns, offsets_of(sizes)
    if ends[-1] <= len(columns):
        columns = ranges(starts, sizes).astype(index_type(shape[1]))[columns]
    else:
        # Many agents may each read a little of one that is large.
        columns = columns + (starts - ends[:-1])[np.searchsorted(ends, columns, "right") - 1]
    columns = columns.astype(index_type(shape[1]), copy=False)
    return Entries(side_by_side.rows, columns, side_by_side.values, shape), None


def _suits_blocks(blocks: Vector | None) -> bool:
    if (
        blocks is None
        or compiled.fused is None
        or not 0 < len(blocks) <= MOST_PACKED
        or not 1 < blocks.shape[1] == blocks.shape[2] <= LARGEST_BLOCK
    ):
        return False
    sample = blocks[:: max(len(blocks) // SAMPLED_BLOCKS, 1)]
    return bool(np.count_nonzero(sample) > FULL_ENOUGH * sample.size)
