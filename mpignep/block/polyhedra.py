"""The projection on polyhedra, by the dual active-set solver DAQP (Arnström et al., 2022)."""

import numpy as np

from mpignep.block.groups import Group
from mpignep.block.user_code import Faults
from mpignep.model.arrays import Mask, Vector, offsets_of, ratio
from mpignep.model.errors import GameError
from mpignep.model.game import Game, agent_label

_EQUALITY, _NO_BOUND = 5, 1e30
#: Feasibility tolerances, relative to the point's size. Degenerate corners need the later ones.
_TOLERANCES = (1e-14, 1e-12, 1e-10)


class Polyhedra:
    """Agents whose clipped point already fits are found in one call; the others get a QP each."""

    def __init__(self, groups: list[Group], game: Game, faults: Faults) -> None:
        self._groups, self._game, self._faults = groups, game, faults
        lengths = [len(g.term.lower) + g.term.rows[1].size for g in groups if g.term.rows]
        self._starts = offsets_of(np.array(lengths))
        #: Each agent's last multipliers, whose signs are its active set.
        self.memory = np.zeros(self._starts[-1])
        for group in groups:
            assert group.term.rows is not None
            G, h, equality = group.term.rows
            lower, upper = (b.reshape(len(G), -1) for b in (group.term.lower, group.term.upper))
            for place, agent in enumerate(group.ids.tolist()):
                size = np.abs(G[place]).max(axis=0, initial=0)
                step = np.where(size > 0, ratio(1.0, size**2), 1.0)
                limits = (G[place], h[place], equality, lower[place], upper[place])
                if _project(np.zeros(len(step)), step, *limits, None) is None:
                    raise GameError(
                        f"{agent_label(game, agent)}: its Polyhedron is empty: no x meets Gx ≤ h "
                        "within its bounds. Check the signs of G and h."
                    )

    def prox(self, point: Vector, step: Vector, out: Vector, warm: bool) -> None:
        first = 0
        for group, start, stop in zip(self._groups, self._starts, self._starts[1:], strict=False):
            assert group.term.rows is not None
            G, h, equality = group.term.rows
            own = slice(first, first := first + len(group.term.lower))
            points, steps, x, lower, upper, memory = (
                array.reshape(len(G), -1)
                for array in (
                    point[own],
                    step[own],
                    out[own],
                    group.term.lower,
                    group.term.upper,
                    self.memory[start:stop],
                )
            )
            np.clip(points, lower, upper, out=x)
            excess = np.einsum("irk,ik->ir", G, x) - h
            outside = ((excess > 0) | (equality & (excess < 0))).any(axis=1)
            for i in np.flatnonzero(outside & np.isfinite(points).all(axis=1)).tolist():
                limits = (G[i], h[i], equality, lower[i], upper[i])
                found = _project(points[i], steps[i], *limits, memory[i] if warm else None)
                x[i] = np.nan if found is None else found
                if found is None:
                    label = agent_label(self._game, int(group.ids[i]))
                    self._faults.record(f"the projection on {label}'s Polyhedron failed", False)


def _project(
    point: Vector,
    step: Vector,
    G: Vector,
    h: Vector,
    equality: Mask,
    lower: Vector,
    upper: Vector,
    memory: Vector | None,
) -> Vector | None:
    """The nearest point in the metric of `step`, or None if there is none."""
    import daqp

    # DAQP's tolerances are absolute, so it gets unit curvature, unit rows and a unit distance.
    unit = np.sqrt(step)
    rows = G * unit
    lengths = np.sqrt((rows**2).sum(axis=1))
    room, terms = h - G @ point, np.abs(h) + np.abs(G) @ np.abs(point)
    empty = lengths == 0
    if (empty & (np.where(equality, np.abs(room), -room) > 1e-12 * terms)).any():
        return None
    lengths[empty], unit_or_one = 1, np.where(unit > 0, unit, 1)
    room = np.where(empty, np.inf, room / lengths)
    most = np.concatenate([(upper - point) / unit_or_one, room])
    least = np.concatenate(
        [(lower - point) / unit_or_one, np.where(equality & ~empty, room, -np.inf)]
    )
    distance = max(least.max(), -most.min())
    if distance <= 0:
        return point
    noise = max(1.0, float((terms / lengths)[~empty].max(initial=0)) / distance)
    rows /= lengths[:, None]
    most, least = (np.clip(bound / distance, -_NO_BOUND, _NO_BOUND) for bound in (most, least))
    sense = np.where(most == least, _EQUALITY, 0).astype(np.intc)
    problem = (np.eye(len(point)), np.zeros(len(point)), rows, most, least)
    warm_start = {} if memory is None or not memory.any() else {"dual_start": memory.copy()}
    for tolerance in _TOLERANCES:
        shift, _, outcome, info = daqp.solve(
            *problem, sense.copy(), primal_tol=tolerance * noise, **warm_start
        )
        if outcome > 0:
            if memory is not None:
                memory[:] = info["lam"]
            found: Vector = np.clip(point + unit * distance * shift, lower, upper)
            return found
        warm_start = {}
    return None
