"""Points written by hand, and what `verify` finds of them."""

import numpy as np

from mpignep.parallel.communication.world import World
from mpignep.verify.examination import examine


def store(folder, x, multipliers=(), size=1):
    folder.mkdir(exist_ok=True)
    offsets = np.arange(0, len(x) + 1, size)
    np.savez(folder / "solution.npz", x=x, offsets=offsets, multipliers=multipliers)
    return folder


def examined(game, folder, iterations=None):
    with World() as world, np.errstate(all="ignore"):
        return examine(world, game, folder, 1e-5, {}, iterations)
