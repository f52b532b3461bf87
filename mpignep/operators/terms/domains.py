"""The local terms together with the rows of some agents' polyhedra, which are projected on.

As a rule those rows need no projection, since they have multipliers. But a user's function may be
called only within its agent's term, and the paper's formulas have the whole term in their prox.
"""

from collections.abc import Callable

import numpy as np

from mpignep.base.arrays import Vector, add_up, join, ranges
from mpignep.base.errors import GameError, listed
from mpignep.linalg.projection.balls import on_balls
from mpignep.linalg.projection.polytopes import Polytopes
from mpignep.linalg.projection.sets import Sets
from mpignep.operators.terms.l1 import kinks_as_rows
from mpignep.operators.terms.local_terms import LocalTerms
from mpignep.problem.assembly import Problem
from mpignep.problem.reading.terms import LocalRows, stacked_rows


class Projections:
    """For the groups that are `chosen`, each of which has rows. Nothing here is collective.

    `variables` are theirs in the block, and `rows` their places among its local rows.
    """

    def __init__(self, problem: Problem, chosen: list[bool]) -> None:
        self._block, local = problem.block, problem.local_rows
        groups = [group for group, is_in in zip(problem.groups, chosen, strict=True) if is_in]
        is_chosen = np.repeat(np.array(chosen, bool), [len(group.ids) for group in problem.groups])
        self._agents, sizes = np.flatnonzero(is_chosen), self._block.sizes[is_chosen]
        self.variables = ranges(self._block.offsets[self._agents], sizes)
        self.rows = np.flatnonzero(np.repeat(is_chosen, local.counts))
        self._owner = np.repeat(np.arange(len(sizes)), sizes)
        G = local.G.part(self.rows, self.variables)
        least = np.where(local.equality[self.rows], -np.inf, 0.0)
        constraints = LocalRows(G, local.h[self.rows], least, np.full(len(least), np.inf))
        weight, self._center = (
            join([g.term.of_variables(name) for g in groups]) for name in ("weight", "center")
        )
        kinks = kinks_as_rows(weight, join([group.term.kinks() for group in groups]))
        both = stacked_rows([(constraints, None), (kinks, None)], len(self.variables))
        owner = np.repeat(np.arange(len(sizes)), local.counts[is_chosen])
        lower, upper = problem.numbers.lower[self.variables], problem.numbers.upper[self.variables]
        owner = np.append(owner, self._owner[kinks.G.columns])
        self._polytopes = Polytopes(
            Sets(both.G, both.h, both.least, both.most, lower, upper, sizes, owner)
        )
        self._radius = join(
            [g.term.each_agent.get("radius", np.full(len(g.ids), np.inf)) for g in groups]
        )
        self.has_balls = bool(np.isfinite(self._radius).any())
        self.entries = len(G.values) + len(self.variables)

    def refuse_empty(self) -> None:
        if (found := self._polytopes.conflict()) is None:
            return
        first = np.searchsorted(self._polytopes.sets.owner[: len(self.rows)], found[0])
        rows = f" These rows conflict: {listed(found[1] - first)}." if len(found[1]) else ""
        raise GameError(
            f"{self._block.label(int(self._agents[found[0]]))}: its Polyhedron is empty: no x "
            f"meets Gx ≤ h within its bounds.{rows} Check the signs of G and h, and that "
            "equalities which follow from one another agree."
        )

    def prox(self, point: Vector, step: Vector, multipliers: Vector | None, kinks: bool) -> Vector:
        """On these agents' variables. It starts from the rows' `multipliers`, and replaces them."""
        mu = np.zeros(len(self._polytopes.sets.h))
        mu[: len(self.rows)] = 0 if multipliers is None else multipliers

        def without_balls(point: Vector, step: Vector) -> Vector:
            x, mu[:] = self._polytopes.project(point, step, mu, kinks)
            return x

        if not self.has_balls:
            x = without_balls(point, step)
        else:
            x = on_balls(point, step, self._center, self._radius, self._owner, without_balls)
        if multipliers is not None:
            multipliers[:] = mu[: len(self.rows)]
        is_finite = np.isfinite(add_up(self._owner, point, len(self._agents)))[self._owner]
        if (failed := np.isnan(x) & is_finite).any():
            who = self._block.label(int(self._agents[self._owner[failed.argmax()]]))
            what = f"the solver's projection on {who}'s Polyhedron failed"
            self._block.faults.record(what, lasting=False, ours=True)
        return x

    def inner_moves(self, x: Vector, room: Vector) -> Callable[[Vector], Vector]:
        return self._polytopes.inner_moves(x, room)


class Domains(LocalTerms):
    """`terms`, with the rows of the `exact` projections too. Nothing here is collective."""

    def __init__(self, terms: LocalTerms, exact: Projections) -> None:
        vars(self).update(vars(terms))
        self._terms, self.exact, self.are_boxes = terms, exact, False

    def backward(
        self,
        x: Vector,
        direction: Vector,
        step: Vector,
        out: Vector,
        warm: bool = True,
        multipliers: Vector | None = None,
    ) -> None:
        """`multipliers` are those of the projected rows, as in `Projections.prox`."""
        super().backward(x, direction, step, out, warm)
        at = self.exact.variables
        out[at] = self.exact.prox(x[at] - step[at] * direction[at], step[at], multipliers, True)

    def project(self, point: Vector, step: Vector) -> Vector:
        out, at = super().project(point, step), self.exact.variables
        out[at] = self.exact.prox(point[at], step[at], None, kinks=False)
        return out

    def moves_at(self, x: Vector, room: Vector) -> Callable[[Vector], Vector]:
        at, others = self.exact.variables, self._terms.moves_at(x, room)
        # A move may go either way, so it needs room on both sides.
        inside = np.minimum(room, np.minimum(x - self.lower, self.upper - x) / 2)[at].clip(0)
        inner = self.exact.inner_moves(x[at], inside)

        def moved(wish: Vector) -> Vector:
            move = others(wish)
            move[at] = inner(wish[at].clip(-inside, inside))
            return (self.project(x + move, room**2) if self.exact.has_balls else x + move) - x

        return moved
