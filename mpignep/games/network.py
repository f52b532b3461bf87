"""Agents on a grid, with non-symmetric couplings to their neighbours and sparse shared rows.

The pseudo-gradient's Jacobian is skew + monotonicity · (positive definite). So the game is
strongly monotone when `monotonicity` is positive, and merely monotone at 0.
"""

from math import isqrt

import numpy as np

import mpignep as mg
from mpignep.base.arrays import Entries, Index, Vector
from mpignep.base.draws import uniform

SIZE = 4


def build(agents: int = 100, seed: int = 0, monotonicity: float = 1.0) -> mg.Game:
    """`agents` on a square grid that is filled line by line."""
    if not 0 <= monotonicity < np.inf:
        raise mg.GameError(f"monotonicity must be 0 or more, not {monotonicity}.")
    width = isqrt(agents - 1) + 1
    rows = _row_of(np.array([width - 1 + (agents - 1) // width * width]), width).max() + 1

    def stack(ids: Index) -> mg.Agents:
        variables = ids[:, None] * SIZE + np.arange(SIZE)
        place, neighbours = _neighbours(ids, agents, width)
        skew, pull = _couplings(ids[place], neighbours, seed)
        curvature = uniform(seed, "curvature", variables, 0.5, 5)
        for k in range(SIZE):
            curvature[:, k] += np.bincount(place, pull[:, k], len(ids))
            skew[:, k, k] -= monotonicity * pull[:, k]
        return mg.Agents(
            count=len(ids),
            size=SIZE,
            cost=mg.Quadratic(
                Q=monotonicity * curvature.ravel(),
                c=uniform(seed, "linear", variables, -3, 1),
                cross=(ids[place], neighbours, skew),
            ),
            local=mg.Box(0, uniform(seed, "upper", variables, 1, 2)),
            A=_coefficients(ids, width, rows, seed),
        )

    return mg.Game(
        agents,
        stack,
        stacked=True,
        limit=uniform(seed, "limit", np.arange(rows), 2, 5),
        name="network",
    )


def _neighbours(ids: Index, agents: int, width: int) -> tuple[Index, Index]:
    """Each link's reader, as a position in `ids`, and its neighbour."""
    around = ids[:, None] + np.array([-width, -1, 1, width])
    exists = (around >= 0) & (around < agents)
    exists[:, 1] &= ids % width > 0
    exists[:, 2] &= ids % width < width - 1
    return exists.nonzero()[0], around[exists]


def _couplings(readers: Index, neighbours: Index, seed: int) -> tuple[Vector, Vector]:
    """For each link, a block whose reverse link has minus its transpose, and a shared pull."""
    edge = 2 * np.minimum(readers, neighbours) + (np.abs(readers - neighbours) > 1)
    forward = (readers < neighbours)[:, None, None]
    entry = np.arange(SIZE * SIZE).reshape(SIZE, SIZE)
    keys = np.where(forward, entry, entry.T)
    keys += edge[:, None, None] * SIZE * SIZE
    skew = uniform(seed, "skew", keys, -0.5, 0.5)
    skew *= np.where(forward, 1.0, -1.0)
    return skew, uniform(seed, "pull", edge[:, None] * SIZE + np.arange(SIZE), 0, 0.5)


def _row_of(ids: Index, width: int) -> Index:
    """Each agent's two rows. A row covers a 2 × 2 patch, and the two tilings overlap."""
    line, column = np.divmod(ids, width)
    patches = width // 2 + 1
    return np.stack(
        [2 * ((line + shift) // 2 * patches + (column + shift) // 2) + shift for shift in (0, 1)], 1
    )


def _coefficients(ids: Index, width: int, rows: int, seed: int) -> Entries:
    """An agent's first three variables use its first row, and its last three its second."""
    row = np.repeat(_row_of(ids, width), 3, axis=1)
    column = np.arange(len(ids))[:, None] * SIZE + np.array([0, 1, 2, 1, 2, 3])
    # The label seeds the draw, so another would change the game.
    values = uniform(seed, "usage", ids[:, None] * 6 + np.arange(6), 0.5, 1.5)
    return Entries(row.ravel(), column.ravel(), values.ravel(), (int(rows), len(ids) * SIZE))
