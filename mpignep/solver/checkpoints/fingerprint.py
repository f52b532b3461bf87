"""A few sums that tell one game from another, on any number of ranks, and reveal no data."""

from collections.abc import Mapping, Sequence

import numpy as np

from mpignep.model.arrays import Vector, ratio
from mpignep.model.draws import uniform
from mpignep.operators.system import System
from mpignep.tuning.scaling import Scaling

Fingerprint = Mapping[str, Sequence[float]]


def fingerprint(system: System, origin: Vector, scaling: Scaling) -> Fingerprint:
    """For each part of the game, a randomly weighted sum and its round-off. Collective."""
    block, rows, terms = system.block, system.rows, system.terms
    noise, unit = block.noise("fingerprint"), np.sqrt(scaling.step)
    row_noise = uniform(0, "fingerprint", rows.held, -1, 1)
    bounds = (np.clip(bound, -1e30, 1e30) for bound in (terms.lower, terms.upper))
    # Callbacks are asked only near their start, and their units come from finite differences.
    reach, accuracy = (1.0, 1e-12) if not scaling.is_local else (0.0, 1e-9)
    unit = unit if reach else 1e-3 * (np.abs(origin) + 1e-3)
    point = terms.project(origin + unit * block.noise("probe"), unit**2)
    far = origin + 10 * unit * block.noise("far")
    terms.backward(
        far, np.zeros(len(far)), terms.even_out(unit**2), near := np.empty(len(far)), False
    )
    with block.faults.ignored():
        gradient = np.nan_to_num(system.gradient.at(point))
    parts: dict[str, list[tuple[Vector, Vector]]] = {
        "agents' costs": [(gradient * unit, noise), (np.log(unit + (unit == 0)), noise)],
        "agents' local terms": [
            (ratio(near, unit), noise),
            *((np.arcsinh(b), noise) for b in bounds),
        ],
        "shared rows": [
            (rows.charges(row_noise) * unit, noise),
            ((np.arcsinh(rows.limits) + rows.equality) * rows.owned, row_noise),
        ],
    }
    if system.multipliers.plan is not None:
        graph = system.multipliers.plan.graph
        edge_noise = uniform(0, "edges", graph.first * graph.nodes + graph.second, -1, 1)
        parts["graph"] = [(graph.weights * (block.world.rank == 0), edge_noise)]
    found = {}
    for name in reversed(parts):
        sums = block.world.sum([[v @ w, accuracy * np.abs(v).sum()] for v, w in parts[name]])
        found[name] = sums.ravel().tolist()
    return found


def differing_parts(one: Fingerprint, other: Fingerprint) -> list[str]:
    """Not collective."""

    def differs(name: str) -> bool:
        mine, theirs = np.reshape(one[name], (-1, 2)), np.reshape(other[name], (-1, 2))
        return bool((np.abs(mine[:, 0] - theirs[:, 0]) > mine[:, 1] + theirs[:, 1]).any())

    return [name for name in one if name not in other or differs(name)]
