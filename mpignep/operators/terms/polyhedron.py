"""An agent's own linear constraints."""

from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from mpignep.base.arrays import (
    Entries,
    Mask,
    MatrixLike,
    Vector,
    as_numbers,
    as_whole_numbers,
    join,
    join_entries,
    offsets_of,
)
from mpignep.base.errors import GameError
from mpignep.linalg.polyhedron_projection import Polytope, implied_equalities
from mpignep.model.game import agent_label
from mpignep.model.terms import LocalTerm
from mpignep.problem.fields import Fields
from mpignep.problem.terms import Kind, LocalRows, Members, ReadTerm, read_bounds


@dataclass(frozen=True, eq=False)
class Polyhedron(LocalTerm):
    """Gx ≤ h within a box. The rows of G that `equalities` lists hold with equality.

    Rows may follow from one another, as a flow network's do.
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
        #: Its signs are each agent's last active set.
        self.memory = np.zeros(self._starts[-1])
        self._implied = [np.zeros(h.shape, bool) for _, h, _ in self._rows]
        for group, (G, h, equality) in enumerate(self._rows):
            lower, upper = self._by_agent(group, self.lower, self.upper)
            for place, agent in enumerate(self._ids[group].tolist()):
                implied = implied_equalities(G[place], equality, lower[place] < upper[place])
                self._implied[group][place], bounds = implied, (lower[place], upper[place])
                if Polytope(G[place], h[place], equality, *bounds, implied).is_empty():
                    raise GameError(
                        f"{agent_label(self._block.game, agent)}: its Polyhedron is empty: no x "
                        "meets Gx ≤ h within its bounds. Check the signs of G and h, and that "
                        "equalities which follow from one another agree."
                    )

    @classmethod
    def read(cls, term: Polyhedron, fields: Fields) -> ReadTerm:
        return ReadTerm(cls, *read_bounds(term, fields), rows=_rows(term, fields))

    def as_rows(self, x: Vector) -> LocalRows:
        h = join([h.ravel() for _, h, _ in self._rows])
        equal = join([np.tile(equality, len(G)) for G, _, equality in self._rows])
        parts, top = [], 0
        for (G, _, _), left in zip(self._rows, self._offsets.tolist(), strict=False):
            count, rows, size = G.shape
            corners = np.arange(count) * rows, np.arange(count) * size
            parts.append((Entries.of_blocks(G, *corners, (count * rows, count * size)), top, left))
            top += count * rows
        least, most = np.where(equal, -np.inf, 0.0), np.full(top, np.inf)
        return LocalRows(join_entries(parts, (top, len(x))), h, least, most)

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
                domain = Polytope(G[i], h[i], equality, lower[i], upper[i], self._implied[group][i])
                found = domain.project(points[i], steps[i], memory[i] if warm else None)
                x[i] = np.nan if found is None else found
                if found is None:
                    what = f"{agent_label(self._block.game, int(self._ids[group][i]))}'s Polyhedron"
                    self._block.faults.record(
                        f"the solver's projection on {what} failed", lasting=False, ours=True
                    )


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
