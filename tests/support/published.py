"""Games from the literature, with their published points.

The numbers are as the R package GNE, GNEProblems, EMP.jl, VariationalInequality.jl and ReSHOP's
tests give them. A11 to A16 are from the library of Facchinei and Kanzow (2010).
"""

from dataclasses import dataclass

import numpy as np

import mpignep as mg


@dataclass
class Case:
    game: mg.Game
    x: list
    digits: float  # How far the published point may be from the true one.


def scalar_game(jacobian, c, lower=-np.inf, upper=np.inf, rows=None, limit=None):
    """Agents with one variable each, whose pseudo-gradient is jacobian · x + c."""
    jacobian, count = np.array(jacobian, float), len(c)
    lower, upper = np.broadcast_to(lower, count), np.broadcast_to(upper, count)

    def agent(i):
        cross = {j: [[jacobian[i, j]]] for j in range(count) if j != i and jacobian[i, j]}
        return mg.Agent(
            size=1,
            cost=mg.Quadratic([[jacobian[i, i]]], [c[i]], cross),
            local=mg.Box(lower[i], upper[i]),
            A=None if rows is None else np.array(rows)[:, [i]],
            b=None if rows is None else np.array(limit) / count,
        )

    return mg.Game(count, agent)


def five_firms(capacity=None):
    """Murphy, Sherali and Soyster (1982). The costs are undefined at zero, and below it."""
    linear, power = [10, 8, 6, 4, 2], [1.2, 1.1, 1.0, 0.9, 0.8]

    def firm(i):
        def gradient(x, others):
            assert x[0] >= 0
            supply = x + sum(others.values())
            price = (5000 / supply) ** (1 / 1.1)
            return linear[i] + (x / 5) ** (1 / power[i]) - price + x * price / (1.1 * supply)

        cost = mg.Smooth(gradient, reads=[j for j in range(5) if j != i])
        return mg.Agent(1, cost, mg.Box(0), A=None if capacity is None else [[1]])

    return mg.Game(5, firm, limit=None if capacity is None else [capacity])


def reshop():
    """Huber's Nash test. It is not monotone."""

    def agent(i):
        if i == 1:
            return mg.Agent(1, mg.Quadratic(1, -3, {0: [[0, 1]]}), mg.Box(0))
        cost = mg.Quadratic([7, 1], [-6, -4], {1: [[0], [3]]})
        return mg.Agent(2, cost, mg.Polyhedron([[1, -1]], [0], lower=[0, -np.inf]))

    return mg.Game(2, agent)


RIVER_BASIN = scalar_game(
    0.01 + np.diag([0.03, 0.11, 0.03]),
    [-2.9, -2.88, -2.85],
    lower=0,
    rows=[[3.25, 1.25, 4.125], [2.2915, 1.5625, 2.8125]],
    limit=[100, 100],
)
MONOTONE = {
    "A11": Case(scalar_game(2 * np.eye(2), [-2, -1], rows=[[1, 1]], limit=[1]), [0.75, 0.25], 0),
    "A12": Case(scalar_game([[2, 1], [1, 2]], [-16, -16], -10, 10), [16 / 3, 16 / 3], 0),
    "A13": Case(RIVER_BASIN, [21.14480155732168, 16.02785326538717, 2.7259709656438], 5e-5),
    "A16a": Case(five_firms(75), [10.403965, 13.035817, 15.407354, 17.381556, 18.771308], 2e-4),
    "Harker": Case(
        scalar_game([[2, 8 / 3], [5 / 4, 2]], [-34, -24.25], 0, 10, [[1, 1]], [15]), [5, 9], 0
    ),
    "MSS5": Case(five_firms(), [36.933, 41.818, 43.707, 42.659, 39.179], 6e-4),
}
