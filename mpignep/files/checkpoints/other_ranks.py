"""Going on from a save of other ranks, or of an older layout. Nothing here is collective."""

import numpy as np

from mpignep.base.arrays import Vector, offsets_of, ranges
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
TRIAL = "method.trial"
NEEDED = ("agents", "sizes", "local_rows", "dual_keys", ITERATE, *CARRIED)


def own_state(system: System, files: list[Arrays]) -> Arrays | None:
    """Pick this block's u from the files of another partition. None if a part of it is lacking.

    Before format 4 the local rows had no multipliers, and those are then left at zero.
    """
    if not files or (u := _picked(system, files, ITERATE)) is None:
        return None
    carried = {name: files[0][name] for name in CARRIED if name in files[0]}
    if TRIAL in files[0] and (reported := _picked(system, files, TRIAL)) is not None:
        return carried | {ITERATE: u, TRIAL: reported}
    # FBF's iterate may lie outside the domains, but the point that it reports may not.
    x, held = u[: system.block.variables], system.multipliers
    floor = held.spread(np.where(system.rows.equality, -np.inf, 0.0))
    dual = np.maximum(u[len(x) :], np.append(floor, np.full(held.auxiliaries, -np.inf)))
    return carried | {ITERATE: u, TRIAL: np.append(system.domains.project(x, 1 + 0 * x), dual)}


def _picked(system: System, files: list[Arrays], name: str) -> Vector | None:
    block, held, counts = system.block, system.shared, system.local_counts
    x, local = np.full(block.variables, np.nan), np.zeros(system.rows.local)
    dual = np.full((len(held.dual_keys), held.width), np.nan)
    for arrays in files:
        theirs, places = arrays[name], places_in(arrays["agents"], block.ids)
        mine, places = np.flatnonzero(places >= 0), places[places >= 0]
        for own, sizes, key in ((x, block.sizes, "sizes"), (local, counts, "local_rows")):
            if key in arrays:
                offsets, starts = offsets_of(arrays[key]), offsets_of(sizes)[mine]
                own[ranges(starts, sizes[mine])] = theirs[ranges(offsets[places], sizes[mine])]
                theirs = theirs[offsets[-1] :]
        places = places_in(arrays["dual_keys"], held.dual_keys)
        dual[places >= 0] = theirs.reshape(len(arrays["dual_keys"]), held.width)[
            places[places >= 0]
        ]
    u = np.concatenate([x, local, dual.ravel()])
    return None if np.isnan(u).any() else u
