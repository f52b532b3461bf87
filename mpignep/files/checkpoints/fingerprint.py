"""A few sums that tell one game from another, on any number of ranks, and reveal no data."""

from collections.abc import Mapping, Sequence

import numpy as np

from mpignep.base.arrays import Vector, add_up, offsets_of
from mpignep.base.draws import uniform
from mpignep.operators.system import System
from mpignep.problem.assembly import Problem, placed
from mpignep.problem.reading.groups import Group
from mpignep.tuning.cold_start import inner_point

Fingerprint = Mapping[str, Sequence[float]]
#: Round-off as a share of a sum's terms: of stated numbers, and of what users' functions return.
ACCURACY, CALLBACK_ACCURACY = 1e-12, 1e-9
#: Bounds beyond this all stand for none.
NO_BOUND = 1e30
#: Users' functions are asked this near their start, as a share of it, where they are defined.
NEAR = 1e-3
COSTS, TERMS, ROWS = "agents' costs", "agents' local terms", "shared rows"


def fingerprint(problem: Problem, system: System) -> Fingerprint:
    """Collective. It rests on the stated numbers alone, and on no choice of the solver."""
    # Without users' functions, nothing is asked at the projected points.
    system = system.with_whole_terms(projects=not system.is_affine)
    block, rows, terms, gradient = system.block, system.rows, system.terms, system.gradient
    noise, row_noise = block.noise("fingerprint"), uniform(0, "fingerprint", rows.held, -1, 1)
    origin = inner_point(system, 1.0, system.given_start)
    near = origin + NEAR * (np.abs(origin) + NEAR) * block.noise("probe")
    ones, by_prox, stated = np.ones(len(near)), np.zeros(len(near), bool), np.zeros((2, len(near)))
    for group, _, first in placed(problem.groups):
        own = slice(first, first + len(group.cost.linear))
        by_prox[own], stated[:, own] = group.term.function is not None, _stated(group)
    with block.faults.ignored():
        called = np.nan_to_num(gradient.at(terms.project(near, ones)))
        far = origin + block.noise("far") * (np.abs(origin) + 1) / NEAR**0.5
        moved = np.nan_to_num(terms.stepped(far, 0 * far, ones)) * by_prox
        uses = (
            []
            if rows.nonlinear is None
            else [_nonlinear_uses(system, terms.project(near, ones), row_noise)]
        )
    products = gradient.jacobian().at(block.noise("probe"))
    asked = {
        "agents' functions": [(called * (not gradient.is_affine), noise), (moved, noise), *uses]
    }
    return summed(
        system,
        {
            COSTS: [(gradient.linear, noise), (products, noise)],
            TERMS: [(values, noise) for values in (*stated, *squashed_bounds(system))],
            ROWS: [(rows.rmatvec(row_noise), noise), limits_of(system, row_noise)],
        },
        ACCURACY,
    ) | summed(system, asked, CALLBACK_ACCURACY)


def _nonlinear_uses(system: System, x: Vector, row_noise: Vector) -> tuple[Vector, Vector]:
    rows = system.rows.at(x)
    return np.nan_to_num(rows.usage(x) + rows.offset) * rows.owned, row_noise


def _stated(group: Group) -> tuple[Vector, Vector]:
    """For each variable, mixes of its term's numbers: of its own, and of its agent's."""
    term, length = group.term, len(group.cost.linear)

    def mix(fields: Mapping[str, Vector], count: int) -> Vector:
        weights = (uniform(0, name, np.zeros(1), 1, 2) for name in fields)
        return sum(map(np.multiply, map(_squashed, fields.values()), weights), np.zeros(count))

    own, shared = mix(term.each_variable, length), mix(term.each_agent, len(group.ids))
    if term.rows is not None:
        rows, G, owner = term.rows, term.rows.G, term.rows.owner()
        weights = uniform(
            0, "rows of G", np.arange(len(owner)) - offsets_of(rows.counts)[owner], 1, 2
        )
        own = own + add_up(G.columns, weights[G.rows] * G.values, length)
        shared = shared + add_up(owner, (_squashed(rows.h) + rows.equality) * weights, len(shared))
    return own, np.repeat(shared, group.sizes)


def _squashed(values: Vector) -> Vector:
    """So that a huge one does not hide the others."""
    return np.arcsinh(np.clip(values, -NO_BOUND, NO_BOUND))


def squashed_bounds(system: System) -> tuple[Vector, Vector]:
    return _squashed(system.terms.lower), _squashed(system.terms.upper)


def limits_of(system: System, row_noise: Vector) -> tuple[Vector, Vector]:
    rows = system.rows
    return (np.arcsinh(rows.limits) + rows.equality) * rows.owned, row_noise


def summed(
    system: System, parts: dict[str, list[tuple[Vector, Vector]]], accuracy: float
) -> dict[str, list[float]]:
    """For each part, the weighted sums of its (values, weights), each with its round-off."""
    if system.multipliers.network is not None and ROWS in parts:
        graph = system.multipliers.network.graph
        edge_noise = uniform(0, "edges", graph.first * graph.nodes + graph.second, -1, 1)
        parts = parts | {"graph": [(graph.weights * (system.world.rank == 0), edge_noise)]}
    found = {}
    for name in reversed(parts):
        sums = system.world.sum([[v @ w, accuracy * np.abs(v).sum()] for v, w in parts[name]])
        found[name] = sums.ravel().tolist()
    return found


def differing_parts(one: Fingerprint, other: Fingerprint) -> list[str]:
    """Not collective."""

    def differs(name: str) -> bool:
        mine, theirs = np.reshape(one[name], (-1, 2)), np.reshape(other[name], (-1, 2))
        return len(mine) != len(theirs) or bool(
            (np.abs(mine[:, 0] - theirs[:, 0]) > mine[:, 1] + theirs[:, 1]).any()
        )

    return [name for name in one if name not in other or differs(name)]
