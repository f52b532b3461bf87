"""The projection on polyhedra, by the dual active-set solver DAQP (Arnström et al., 2022)."""

from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from mpignep.model.arrays import (
    Mask,
    MatrixLike,
    Vector,
    as_numbers,
    as_whole_numbers,
    offsets_of,
    ratio,
)
from mpignep.model.errors import GameError
from mpignep.model.game import agent_label
from mpignep.model.terms import LocalTerm
from mpignep.problem.fields import Fields
from mpignep.problem.terms import Kind, Members, ReadTerm, read_bounds

#: DAQP's code for an equality, and its infinity.
_EQUALITY, _NO_BOUND = 5, 1e30
#: Feasibility tolerances, relative to the point's size. Degenerate corners need the later ones.
_TOLERANCES = (1e-14, 1e-12, 1e-10)


@dataclass(frozen=True, eq=False)
class Polyhedron(LocalTerm):
    """Gx ≤ h within a box. The rows of G that `equalities` lists hold with equality.

    In `Agents`, G is (rows, size) or (count, rows, size), and h is (rows,) or (count, rows).
    """

    G: MatrixLike
    h: ArrayLike
    lower: ArrayLike = -inf
    upper: ArrayLike = inf
    equalities: ArrayLike = ()


class Polyhedra(Kind):
    """Agents whose clipped point already fits are found in one call; the others get a QP each."""

    term, solves_each_agent = Polyhedron, True

    def __init__(self, members: Members) -> None:
        super().__init__(members)
        self._ids, self._block = members.ids, members.block
        self._rows = [term.rows for term in members.terms if term.rows is not None]
        self._offsets = offsets_of(np.array([len(term.lower) for term in members.terms]))
        self._starts = self._offsets + offsets_of(np.array([h.size for _, h, _ in self._rows]))
        #: Each agent's last multipliers, whose signs are its active set.
        self.memory = np.zeros(self._starts[-1])
        for group, (G, h, equality) in enumerate(self._rows):
            lower, upper = self._by_agent(group, self.lower, self.upper)
            for place, agent in enumerate(self._ids[group].tolist()):
                size = np.abs(G[place]).max(axis=0, initial=0)
                step = np.where(size > 0, ratio(1.0, size**2), 1.0)
                limits = (G[place], h[place], equality, lower[place], upper[place])
                if _project(np.zeros(len(step)), step, *limits, None) is None:
                    raise GameError(
                        f"{agent_label(self._block.game, agent)}: its Polyhedron is empty: no x "
                        "meets Gx ≤ h within its bounds. Check the signs of G and h."
                    )

    @classmethod
    def read(cls, term: Polyhedron, fields: Fields) -> ReadTerm:
        return ReadTerm(cls, *read_bounds(term, fields), rows=_rows(term, fields))

    def _by_agent(self, group: int, *vectors: Vector) -> list[Vector]:
        own = slice(*self._offsets[group : group + 2])
        return [vector[own].reshape(len(self._ids[group]), -1) for vector in vectors]

    def prox(self, point: Vector, step: Vector, out: Vector, warm: bool) -> None:
        for group, (G, h, equality) in enumerate(self._rows):
            vectors = point, step, out, self.lower, self.upper
            points, steps, x, lower, upper = self._by_agent(group, *vectors)
            memory = self.memory[slice(*self._starts[group : group + 2])].reshape(len(G), -1)
            np.clip(points, lower, upper, out=x)
            excess = np.einsum("irk,ik->ir", G, x) - h
            outside = ((excess > 0) | (equality & (excess < 0))).any(axis=1)
            for i in np.flatnonzero(outside & np.isfinite(points).all(axis=1)).tolist():
                limits = (G[i], h[i], equality, lower[i], upper[i])
                found = _project(points[i], steps[i], *limits, memory[i] if warm else None)
                x[i] = np.nan if found is None else found
                if found is None:
                    what = f"{agent_label(self._block.game, int(self._ids[group][i]))}'s Polyhedron"
                    self._block.faults.record(f"the projection on {what} failed", False)


def _rows(term: Polyhedron, fields: Fields) -> tuple[Vector, Vector, Mask]:
    size, count = fields.equal_size("Polyhedron"), fields.count
    G, h = as_numbers(term.G, "G"), np.atleast_1d(as_numbers(term.h, "h"))
    if G.ndim < 2:
        G = G.reshape(-1, size) if size == 1 or G.size in (0, size) else np.atleast_2d(G)
    rows = G.shape[-2]
    if G.shape not in ((rows, size), (count, rows, size)):
        raise GameError(f"G has shape {G.shape}, but needs {size} columns, one for each variable.")
    if h.shape not in ((rows,), (count, rows)):
        raise GameError(f"h has shape {h.shape}, but G has {rows} rows.")
    G, h = np.broadcast_to(G, (count, rows, size)), np.broadcast_to(h, (count, rows))
    finite = np.isfinite(G).all(axis=(1, 2)) & np.isfinite(h).all(axis=1)
    fields.refuse_agents(~finite, "G or h holds NaN or an infinity. Give finite numbers.")
    listed = as_whole_numbers(term.equalities, "the Polyhedron's equalities").ravel()
    if ((listed < 0) | (listed >= rows)).any():
        raise GameError(f"the Polyhedron's equalities must be rows of G, from 0 to {rows - 1}.")
    return G, h, np.isin(np.arange(rows), listed)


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
