"""Converts a stored point of a built-in game's other form."""

import numpy as np

from mpignep.base.arrays import join, offsets_of, ranges
from mpignep.files.run_folder import Decisions
from mpignep.model.forms import other_form
from mpignep.problem.block import Block


def in_own_form(block: Block, found: Decisions) -> Decisions:
    """What a rank `found`, converted if it is of the other form and left alone if not.

    Collective.
    """
    if other_form(block.game) is None:
        return found
    agents = int(block.world.max([found.agents.max(initial=-1)])[0]) + 1
    if (other := other_form(block.game, agents)) is None:
        return found
    # Per-rank files may be spread over hosts, and a conversion needs the whole point.
    parts = block.world.allgather(found)
    if any(part.x.shape != (part.sizes.sum(),) for part in parts):
        return found
    first = np.unique(join([part.agents for part in parts]), return_index=True)[1]
    sizes, x = join([part.sizes for part in parts]), join([part.x for part in parts])
    if not np.array_equal(sizes[first], other.sizes):
        return found
    with block.world.together():
        point = other.convert(x[ranges(offsets_of(sizes)[first], other.sizes)], found.multipliers)
    if point is None:
        return found
    return Decisions(np.arange(block.game.agents), other.own_sizes, *point)
