"""Small dense games that know their equilibrium, and grow by an agent or a row at a time."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag


@dataclass(frozen=True)
class Congestion:
    """The gradient gains Cᵀ slopes(s), where s = Cx are the aggregates."""

    C: np.ndarray
    weight: np.ndarray
    power: int

    def slopes(self, s):
        return self.weight * s * np.abs(s) ** (self.power - 1.0)


@dataclass(frozen=True)
class Planted:
    """F(x) = Jx + c − utility/x + congestion, with a local term for each agent, and Ax ≤ b.

    (x, multipliers) is a KKT point, unless the game `lacks` a "feasible point" or an
    "equilibrium". The multipliers stay right when any multiple of `ray` is added.

    The data is of size 1, but for a variable's `reach`, its gradient's `force` and a multiplier's
    `price`. These are drawn with the game, so no point that is judged can inflate them.
    """

    sizes: np.ndarray
    terms: tuple
    J: np.ndarray
    c: np.ndarray
    x: np.ndarray
    reach: np.ndarray
    force: np.ndarray
    A: np.ndarray
    b: np.ndarray
    equality: np.ndarray
    multipliers: np.ndarray
    price: np.ndarray
    ray: np.ndarray
    utility: np.ndarray | None = None
    congestion: Congestion | None = None
    x0: np.ndarray | None = None
    lacks: str | None = None

    @property
    def offsets(self):
        return np.concatenate([[0], np.cumsum(self.sizes)])

    @property
    def parts(self):
        return [slice(*ends) for ends in zip(self.offsets[:-1], self.offsets[1:], strict=True)]

    @property
    def is_affine(self):
        return self.utility is None and self.congestion is None

    @property
    def is_monotone(self):
        return np.linalg.eigvalsh(self.J + self.J.T)[0] > -1e-12

    @property
    def tight(self):
        return self.b - self.A @ self.x < 1e-12

    def gradient(self, x):
        F = self.J @ x + self.c
        if self.utility is not None:
            F = F - self.utility / x
        if self.congestion is not None:
            F = F + self.congestion.slopes(self.congestion.C @ x) @ self.congestion.C
        return F

    def keeping_equilibrium(self, **changes):
        """With other costs, rows' multipliers or both, and the c that makes up for them."""
        changed = replace(self, **changes)
        before, after = (
            game.gradient(game.x) + game.multipliers @ game.A for game in (self, changed)
        )
        return replace(changed, c=self.c + (before - after))

    def with_row(self, a, slack=0.0, multiplier=0.0, equality=False, price=1.0):
        """The costs stay, so the caller sees to it that something takes up the multiplier."""
        return replace(
            self,
            A=np.vstack([self.A, a]),
            b=np.append(self.b, a @ self.x + slack),
            equality=np.append(self.equality, equality),
            multipliers=np.append(self.multipliers, multiplier),
            price=np.append(self.price, price),
            ray=np.append(self.ray, 0),
        )

    def with_agent(self, term, x, c, columns=0.0, curvature=0.0, reach=1.0, force=1.0):
        """Each row keeps its slack. The caller sees to it that the agent is content at x."""
        ones = np.ones(len(x))
        columns = columns * np.ones((len(self.b), len(x)))
        return replace(
            self,
            sizes=np.append(self.sizes, len(x)),
            terms=(*self.terms, term),
            J=block_diag(self.J, np.diag(curvature * ones)),
            c=np.append(self.c, c * ones),
            x=np.append(self.x, x),
            reach=np.append(self.reach, reach * ones),
            force=np.append(self.force, force * ones),
            A=np.hstack([self.A, columns]),
            b=self.b + columns @ x,
        )


def without_rows(points, drawn, J):
    """The game whose agents are content at `points`, given each one's (term, subgradient)."""
    x, (terms, subgradients) = np.concatenate(points), zip(*drawn, strict=True)
    sizes, ones, none = np.array([len(own) for own in points]), np.ones(len(x)), np.zeros(0)
    c, A = -(J @ x + np.concatenate(subgradients)), np.zeros((0, len(x)))
    return Planted(sizes, terms, J, c, x, ones, ones, A, none, none > 0, none, none, none)
