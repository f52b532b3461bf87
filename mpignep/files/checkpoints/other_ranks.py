"""Going on from a save that was made on other ranks. Nothing here is collective."""

import numpy as np

from mpignep.base.arrays import offsets_of, ranges
from mpignep.files.checkpoints.parts import Arrays
from mpignep.methods.algorithm import ITERATE
from mpignep.operators.system import System
from mpignep.problem.partition import places_in

#: What goes on beside the iterate. All else depends on the partition, and starts anew.
CARRIED = (
    "iteration.count",
    "restarts.weight",
    "loop.history",
    "loop.seconds",
    "diagnosis.witnessed",
)
NEEDED = ("agents", "sizes", "dual_keys", ITERATE, *CARRIED)


def own_state(system: System, files: list[Arrays]) -> Arrays | None:
    """Pick this block's x, λ and z from the files of another partition. None if some lack."""
    block, held = system.block, system.multipliers
    u = np.full(block.variables + held.copies + held.auxiliaries, np.nan)
    x, dual = u[: block.variables], u[block.variables :].reshape(len(held.dual_keys), held.width)
    for arrays in files:
        theirs, offsets = arrays[ITERATE], offsets_of(arrays["sizes"])
        places = places_in(arrays["agents"], block.ids)
        mine, places = np.flatnonzero(places >= 0), places[places >= 0]
        sizes = block.sizes[mine]
        x[ranges(block.offsets[mine], sizes)] = theirs[ranges(offsets[places], sizes)]
        places = places_in(arrays["dual_keys"], held.dual_keys)
        their_dual = theirs[offsets[-1] :].reshape(len(arrays["dual_keys"]), held.width)
        dual[places >= 0] = their_dual[places[places >= 0]]
    if np.isnan(u).any() or not files:
        return None
    # FBF's iterate may lie outside the domains, but the point that it reports may not.
    reported, copies = u.copy(), slice(block.variables, block.variables + held.copies)
    reported[: block.variables] = system.terms.project(x, np.ones(len(x)))
    floor = held.spread(np.where(system.rows.equality, -np.inf, 0.0))
    reported[copies] = np.maximum(u[copies], floor)
    carried = {name: files[0][name] for name in CARRIED if name in files[0]}
    return carried | {ITERATE: u, "method.trial": reported}
