"""States a planted game through the public interface, in any units."""

from dataclasses import dataclass

import numpy as np
from dense_games import random_edges, random_units
from planted_games import Planted

import mpignep as mg


@dataclass(frozen=True)
class Statement:
    """x' = variables·x, λ' = λ·cost/rows and s' = aggregates·s.

    Agent i holds `shares[i]` of each row's limit. Without shares, the limits are public.
    """

    planted: Planted
    cost: float
    rows: np.ndarray
    variables: np.ndarray
    aggregates: float
    callbacks: bool
    edges: list
    shares: np.ndarray | None

    def game(self):
        planted = self.planted
        limit = self.rows * planted.b if self.shares is None and len(planted.b) else None
        equalities = np.flatnonzero(planted.equality)
        return mg.Game(len(planted.sizes), self._agent, self.edges, equalities, limit=limit)

    def solution(self, x, multipliers):
        planted, rows = self.planted, self.rows
        x, multipliers, usage = x * self.variables, multipliers * self.cost / rows, planted.A @ x
        return mg.Solution(x, planted.offsets, multipliers, rows * usage, rows * planted.b)

    def point(self, result):
        return result.x.stacked / self.variables, result.multipliers * self.rows / self.cost

    def _agent(self, i):
        planted = self.planted
        own, has_rows = planted.parts[i], len(planted.b) > 0
        unit, congestion = self.variables[own], planted.congestion
        return mg.Agent(
            len(unit),
            self._cost(i),
            planted.terms[i].stated(self.cost, unit),
            self.rows[:, None] * planted.A[:, own] / unit if has_rows else None,
            self.shares[i] * self.rows * planted.b
            if has_rows and self.shares is not None
            else None,
            None if planted.x0 is None else planted.x0[own] * unit,
            None if congestion is None else self.aggregates * congestion.C[:, own] / unit,
        )

    def _cost(self, i):
        planted, parts, congestion = self.planted, self.planted.parts, self.planted.congestion
        own, unit = parts[i], self.variables[parts[i]]
        J = self.cost * planted.J[own] / np.outer(unit, self.variables)
        Q, c = J[:, own], self.cost * planted.c[own] / unit
        cross = {j: J[:, at] for j, at in enumerate(parts) if j != i and J[:, at].any()}
        if not self.callbacks:
            return mg.Quadratic(Q, c, cross)

        @np.errstate(all="ignore")
        def gradient(x, others, s=None):
            F = Q @ x + c + sum(block @ others[j] for j, block in cross.items())
            if planted.utility is not None:
                F -= self.cost * planted.utility[own] / x
            if congestion is not None:
                F += (
                    self.cost * congestion.slopes(s / self.aggregates) @ congestion.C[:, own] / unit
                )
            return F

        aggregates = () if congestion is None else list(range(len(congestion.C)))
        return mg.Smooth(gradient, list(cross), aggregates=aggregates)


def random_statement(rng, planted):
    """Half are in random units. Some affine games, and all others, are given by callbacks."""
    agents = len(planted.sizes)
    cost, rows, variables, aggregates = 1.0, np.ones(len(planted.b)), np.ones(len(planted.c)), 1.0
    if rng.random() < 0.5:
        cost, rows, variables = random_units(planted, rng)
        aggregates = 10 ** rng.uniform(-4, 4)
    for term, own in zip(planted.terms, planted.parts, strict=True):
        if term.has_one_unit:
            variables[own] = variables[own.start]
    shares = rng.normal(size=(agents, len(planted.b)))
    shares = shares - shares.mean(axis=0) + 1 / agents if rng.random() < 0.5 else None
    callbacks, edges = rng.random() < 0.12 or not planted.is_affine, random_edges(rng, agents)
    return Statement(planted, cost, rows, variables, aggregates, callbacks, edges, shares)
