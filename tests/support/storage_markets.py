"""Markets whose agents have ramps and storage, as a game and as one program for Clarabel."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from potentials import minimise

import mpignep as mg


@dataclass(frozen=True)
class Member:
    """It pays ½ Σ q x² + cᵀx, and the price for its `draw` from the market.

    The first `equalities` rows of Gx ≤ h hold with equality.
    """

    q: np.ndarray
    c: np.ndarray
    G: sp.csr_array
    h: np.ndarray
    equalities: int
    lower: np.ndarray
    upper: np.ndarray
    draw: sp.csr_array


@dataclass(frozen=True)
class Market:
    """The price is `slope` times the total draw, which may not exceed `limit`."""

    members: list
    slope: float
    limit: np.ndarray

    def agent(self, i):
        m = self.members[i]
        cost = mg.Quadratic(m.q, m.c, aggregate=self.slope * m.draw.T)
        local = mg.Polyhedron(m.G, m.h, m.lower, m.upper, range(m.equalities))
        return mg.Agent(len(m.c), cost, local, m.draw, contribution=m.draw)

    def game(self, **more):
        return mg.Game(len(self.members), self.agent, limit=self.limit, **more)

    def joined(self, name):
        return np.concatenate([getattr(member, name) for member in self.members])

    def program(self):
        """The arguments of `minimise`. The unknowns are x and the total draw."""
        members, hours = self.members, len(self.limit)
        own = [sp.diags_array(m.q) + self.slope * m.draw.T @ m.draw for m in members]
        total, G = sp.eye_array(hours), sp.block_diag([m.G for m in members], format="csr")
        equal, h, box = self.is_equality(), self.joined("h"), sp.eye_array(G.shape[1])
        draws = sp.hstack([m.draw for m in members])
        rows = [[draws, -total], [G[equal], None], [G[~equal], None], [None, total]]
        limits = 0 * self.limit, h[equal], h[~equal], self.limit
        return (
            sp.block_diag([*own, self.slope * total]),
            np.append(self.joined("c"), np.zeros(hours)),
            sp.block_array([*rows, [-box, None], [box, None]]),
            np.concatenate([*limits, -self.joined("lower"), self.joined("upper")]),
            hours + equal.sum(),
        )

    def is_equality(self):
        return np.concatenate([np.arange(len(m.h)) < m.equalities for m in self.members])

    def reference(self):
        """Clarabel's x, shared multipliers and local ones."""
        (x, z), hours, equal = minimise(*self.program()), len(self.limit), self.is_equality()
        _, of_rows, prices, lower, upper = np.split(
            z, np.cumsum([hours, len(equal), hours, len(x) - hours])
        )
        rows = np.empty(len(equal))
        rows[np.argsort(~equal, kind="stable")] = of_rows
        return x[:-hours], prices, mg.Duals(rows, lower, upper)

    def with_limit(self, limit):
        return replace(self, limit=np.full(len(self.limit), limit))


def site(rng, hours):
    """x is its draw, its engine's output and its store's level. The engine has ramps."""
    eye, before = sp.eye_array(hours), sp.eye_array(hours, k=-1)
    change, day = (eye - before).tocsr()[1:], np.sin(np.arange(hours) * np.pi / 12 + rng.random())
    G = sp.block_array(
        [[-eye, -eye, eye - 0.99 * before], [None, change, None], [None, -change, None]],
        format="csr",
    )
    demand = 2 + day + rng.random(hours)
    return Member(
        np.repeat([0.01, 0.05, 0.001], hours),
        np.concatenate([1 + day / 2, np.full(hours, rng.uniform(1, 2)), np.zeros(hours)]),
        G,
        np.append(-demand, np.full(2 * hours - 2, rng.uniform(0.1, 0.3))),
        hours,
        np.repeat([-9.0, 0, 0], hours),
        np.repeat([9, 1, rng.uniform(1, 4)], hours),
        sp.eye_array(hours, 3 * hours, format="csr"),
    )


def sites(count, hours, seed=0):
    rng = np.random.default_rng(seed)
    return Market(
        [site(rng, hours) for _ in range(count)], 0.2 / count, np.full(hours, 2.4 * count)
    )
