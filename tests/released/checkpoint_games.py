"""The games and settings of the stored checkpoints in tests/samples/checkpoint_1_NAME.

To remake the samples, run this file with release 0.1.0 installed:

    PYTHONPATH=tests python tests/released/checkpoint_games.py

They stand for the saves that its users hold, so no later version may remake them, and the games
here must not change. Each game has the same planted equilibrium: X, with MULTIPLIERS.
"""

import shutil
import sys
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import running

import mpignep as mg

RELEASE = "0.1.0"
SAMPLE_FOLDER = Path(__file__).resolve().parent.parent / "samples"
AGENTS, SIZE = 6, 3
GRAPH = [(0, 1), (1, 2, 2.0), (2, 3), (3, 4, 0.5), (4, 5), (5, 0), (1, 4)]


def pattern(rows, columns, salt):
    """Irregular eighths from −1 to 1. Unlike random draws, no NumPy version changes them."""
    row, column = np.indices((rows, columns))
    return ((salt + 3 * row + 5 * column + row * column * (row + salt)) % 17 - 8) / 8


#: Every agent's bounds are 0 and 2.
X = np.array([[1, 0.5, 0], [2, 1, 0.5], [0.5, 1, 1.5], [1.5, 0.5, 1], [1, 0, 1.5], [0.5, 1.5, 1]])
#: A tight inequality, a slack one, and an equality.
MULTIPLIERS, SLACK, EQUALITIES = np.array([1.5, 0, -0.5]), np.array([0, 2, 0]), [2]
A = 0.5 + pattern(3, X.size, 4)
LIMIT = A @ X.ravel() + SLACK
#: The gradient of the Lagrangian at X, which the agents' tight bounds hold up.
PRESSURE = 1.0 * (X == 0) - 1.0 * (X == 2)


def jacobian():
    """Strongly monotone, and not symmetric between agents."""
    owner = np.arange(X.size) // SIZE
    root, skew = pattern(X.size, 6, 1), pattern(X.size, X.size, 7) * (owner[:, None] < owner)
    return root @ root.T / 2 + 0.4 * np.eye(X.size) + (skew - skew.T) / 2


def own(agent):
    return slice(SIZE * agent, SIZE * (agent + 1))


def quadratic_game(graph=None, general_sets=False, cost=0, bound=0, limit=0, budget=0):
    """The last four parameters each change one number, and so make another game."""
    J, pressure = jacobian(), PRESSURE.copy()
    local = [mg.Box(0, 2)] * AGENTS
    local[1] = mg.Box(0, [2 + bound, 2, 2])
    if general_sets:
        G = np.array([[1, -1, 1], [0, 1, 2]])
        local[2] = mg.Budget(X[2].sum() + budget, upper=2)
        local[3] = mg.Polyhedron(G, G @ X[3] + [0, 1], lower=0, upper=2)
        pressure[2] -= 0.75
        pressure[3] -= 0.5 * G[0]
    c = pressure.ravel() - J @ X.ravel() - A.T @ MULTIPLIERS
    c[-1] += cost

    def agent(i):
        cross = {j: J[own(i), own(j)] for j in range(AGENTS) if j != i}
        smooth = mg.Quadratic(J[own(i), own(i)], c[own(i)], cross)
        return mg.Agent(SIZE, smooth, local[i], A[:, own(i)])

    return mg.Game(AGENTS, agent, graph, EQUALITIES, limit=np.add(LIMIT, [limit, 0, 0]))


def callback_game(cost=0, bound=0, limit=0):
    """Agent i pays Σ (x⁴/16 + x²/4) + cᵀx + xᵀs, for the aggregates s = Σ x_j."""

    def curved_part(x, s):
        return x**3 / 4 + x / 2 + s + x

    c = PRESSURE - curved_part(X, X.sum(axis=0)) - (A.T @ MULTIPLIERS).reshape(X.shape)
    c[-1, -1] += cost

    def agent(i):
        smooth = mg.Smooth(lambda x, others, s: curved_part(x, s) + c[i], aggregates=range(SIZE))
        local = mg.Box(0, [2 + bound * (i == 1), 2, 2])
        return mg.Agent(SIZE, smooth, local, A[:, own(i)], contribution=np.eye(SIZE))

    return mg.Game(AGENTS, agent, GRAPH, EQUALITIES, limit=np.add(LIMIT, [limit, 0, 0]))


@dataclass(frozen=True)
class Sample:
    build: object
    parameters: dict = field(default_factory=dict)
    settings: dict = field(default_factory=dict)
    ranks: int = 1
    stopped_at: int = 25

    def solve(self, changes=None, **settings):
        game = self.build(**self.parameters, **(changes or {}))
        return mg.solve(game, **self.settings, **settings)


SAMPLES = {
    "graph": Sample(quadratic_game, {"graph": GRAPH}, stopped_at=55),
    "anderson": Sample(
        quadratic_game,
        {"graph": GRAPH, "general_sets": True},
        {"multipliers": "pooled", "acceleration": "anderson"},
    ),
    "adaptive": Sample(callback_game, settings={"steps": "adaptive"}, stopped_at=55),
    "graph_3_ranks": Sample(quadratic_game, {"graph": GRAPH}, ranks=3, stopped_at=55),
    "pooled_2_ranks": Sample(quadratic_game, ranks=2),
    "forb": Sample(
        quadratic_game, {"graph": GRAPH}, {"method": "forb", "steps": "paper"}, stopped_at=55
    ),
}


def folder_of(name):
    return SAMPLE_FOLDER / f"checkpoint_1_{name}"


def save(name):
    """A run this short saves only once, at its limit."""
    sample = SAMPLES[name]
    result = sample.solve(max_iter=sample.stopped_at, checkpoint=folder_of(name))
    assert result.status == "iteration_limit" and result.residual > 1e-3, result


def remake_samples():
    if mg.__version__ != RELEASE:
        sys.exit(f"The samples must be made by mpignep {RELEASE}, not {mg.__version__}.")
    for name, sample in SAMPLES.items():
        shutil.rmtree(folder_of(name), ignore_errors=True)
        done = running.python(__file__, name, ranks=sample.ranks)
        assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    if sys.argv[1:]:
        save(sys.argv[1])
    else:
        remake_samples()
