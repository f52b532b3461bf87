"""Seeded random games as plain dense arrays, with checks that use nothing of the solver."""

from dataclasses import dataclass, replace

import numpy as np

import mpignep as mg

KINDS = ("strong", "merely", "skew", "linear", "stiff")


@dataclass(frozen=True)
class Dense:
    """F(x) = Jx + c, with Σ l1·|x| on a box, and Ax ≤ Σ_i shares[i]."""

    sizes: np.ndarray
    J: np.ndarray
    c: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    l1: np.ndarray
    A: np.ndarray
    shares: np.ndarray
    equality: np.ndarray
    edges: list
    x0: np.ndarray | None = None

    @property
    def b(self):
        return self.shares.sum(axis=0)

    @property
    def parts(self):
        ends = np.cumsum(self.sizes)
        return [slice(end - size, end) for end, size in zip(ends, self.sizes, strict=True)]

    def game(self, callbacks=False):
        """With `callbacks`, the same costs are given as gradient functions."""
        parts = self.parts

        def agent(i):
            own = parts[i]
            Q, c = self.J[own, own], self.c[own]
            cross = {j: C for j, at in enumerate(parts) if j != i and (C := self.J[own, at]).any()}
            cost = mg.Quadratic(Q, c, cross)
            if callbacks:
                cost = mg.Smooth(
                    lambda x, others: Q @ x + c + sum(C @ others[j] for j, C in cross.items()),
                    reads=list(cross),
                )
            local = mg.Box(self.lower[own], self.upper[own])
            if self.l1[own].any():
                local = mg.L1(self.l1[own], 0, self.lower[own], self.upper[own])
            x0 = None if self.x0 is None else self.x0[own]
            return mg.Agent(int(self.sizes[i]), cost, local, self.A[:, own], self.shares[i], x0)

        return mg.Game(len(parts), agent, self.edges, np.flatnonzero(self.equality))

    def prox(self, v, step):
        return np.clip(np.sign(v) * (np.abs(v) - step * self.l1).clip(0), self.lower, self.upper)

    def kkt_error(self, x, multipliers):
        """The largest natural residual, in absolute terms: the data is of size 1."""
        stationarity = x - self.prox(x - self.J @ x - self.c - self.A.T @ multipliers, 1.0)
        slack = self.b - self.A @ x
        rows = np.where(self.equality, slack, np.minimum(multipliers, slack))
        return np.abs(np.concatenate([stationarity, rows])).max()

    def in_units(self, cost=1.0, rows=1.0, variables=1.0):
        """The same game, with x' = variables·x and λ' = λ·cost/rows."""
        v, r = np.broadcast_to(variables, self.c.shape), np.broadcast_to(rows, self.b.shape)
        return replace(
            self,
            J=cost * self.J / np.outer(v, v),
            c=cost * self.c / v,
            l1=cost * self.l1 / v,
            lower=self.lower * v,
            upper=self.upper * v,
            A=r[:, None] * self.A / v,
            shares=self.shares * r,
            x0=None if self.x0 is None else self.x0 * v,
        )


def random_edges(rng, agents):
    """A weighted random tree, and a few more edges."""
    pairs = {(int(rng.integers(i)), i) for i in range(1, agents)}
    pairs |= {
        tuple(sorted(rng.choice(agents, 2, replace=False).tolist())) for _ in range(agents // 2)
    }
    return [(i, j, rng.uniform(0.5, 2)) for i, j in sorted(pairs)]


def random_jacobian(rng, kind, owner):
    n = len(owner)
    skew = rng.normal(size=(n, n)) * (owner[:, None] < owner) * (rng.random((n, n)) < 0.6)
    skew = (skew - skew.T) / np.sqrt(n)
    root = rng.normal(size=(n, max(n // 3, 1) if kind == "merely" else n)) / np.sqrt(n)
    if kind == "stiff":
        root = np.linalg.qr(root)[0] * np.logspace(0, -1.5, n)
    return {
        "strong": root @ root.T + 0.2 * np.eye(n) + skew,
        "merely": root @ root.T + skew,
        "skew": skew,
        "linear": np.zeros((n, n)),
        "stiff": root @ root.T,
    }[kind]


def random_game(seed, kind="strong", agents=None):
    """A monotone game with a planted equilibrium, at which some rows and bounds are tight."""
    rng = np.random.default_rng(seed)
    agents = agents or int(rng.integers(2, 7))
    sizes = rng.integers(1, 4, agents)
    n, m = sizes.sum(), int(rng.integers(1, 5))
    J, x = random_jacobian(rng, kind, np.repeat(np.arange(agents), sizes)), rng.normal(size=n)
    side = rng.choice([-1, 0, 0, 1], n)
    below, above = np.where(rng.random((2, n)) < 0.25, np.inf, rng.uniform(0.2, 2, (2, n)))
    A = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.7)
    equality = rng.random(m) < 0.25
    tight = equality | (rng.random(m) < 0.6)
    multipliers = tight * np.where(equality, rng.normal(size=m), rng.uniform(0, 2, m))
    shares = rng.normal(size=(agents, m))
    shares += (A @ x + ~tight * rng.uniform(0.1, 1, m) - shares.sum(axis=0)) / agents
    l1 = np.repeat(rng.random(agents) < 0.2, sizes) * rng.uniform(0.1, 1, n)
    c = -(J @ x + A.T @ multipliers + l1 * np.sign(x) + side * rng.uniform(0, 1, n))
    lower, upper = x - np.where(side < 0, 0, below), x + np.where(side > 0, 0, above)
    return Dense(sizes, J, c, lower, upper, l1, A, shares, equality, random_edges(rng, agents))


def with_opposed_row(dense, seed, gap):
    """One more row, which opposes a mix of the others and leaves them `gap` to share."""
    mix = np.random.default_rng(seed).uniform(0.2, 1, len(dense.b))
    shares = (gap - mix @ dense.b) / len(dense.sizes) * np.ones((len(dense.sizes), 1))
    return replace(
        dense,
        A=np.vstack([dense.A, -mix @ dense.A]),
        shares=np.hstack([dense.shares, shares]),
        equality=np.append(dense.equality, False),
    )


def made_not_monotone(dense, seed):
    """Strong cross terms; each agent's own cost stays convex."""
    owner = np.repeat(np.arange(len(dense.sizes)), dense.sizes)
    noise = np.random.default_rng(seed).normal(size=dense.J.shape)
    return replace(dense, J=dense.J + noise * (owner[:, None] != owner))


def random_units(dense, seed):
    """(cost, rows, variables), each from 1e-4 to 1e4."""
    rng = np.random.default_rng(seed)
    return tuple(10 ** rng.uniform(-4, 4, shape) for shape in ((), dense.b.shape, dense.c.shape))


def one_way_game():
    """Five agents of unequal sizes, where no agent reads an earlier one but the last."""
    dense = random_game(3, agents=5)
    owner = np.repeat(np.arange(5), dense.sizes)
    reads = (owner[:, None] <= owner) | ((owner[:, None] == 4) & (owner == 1))
    assert len(set(dense.sizes)) > 1
    return replace(dense, J=dense.J * reads + np.eye(len(owner)), x0=np.cos(owner + 0.5))
