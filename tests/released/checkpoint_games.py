"""The games and settings of the stored checkpoints in tests/samples/checkpoint_FORMAT_NAME.

Commit f50d6c7 must make those of format 1, commit 0dbc5dd those of format 3, and the one that added
them those of format 4. All call themselves 0.1.0. To remake a format's samples, put that commit's
mpignep/ in place and run:

    PYTHONPATH=tests/support python tests/released/checkpoint_games.py FORMAT

They stand for the saves that users hold, so no later version may remake them, and the games
here must not change. Each game has the same planted equilibrium: X, with MULTIPLIERS.
"""

import json
import shutil
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import running

import mpignep as mg

#: The commit that makes each format's samples.
MADE_BY = {1: "f50d6c7", 3: "0dbc5dd"}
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


PATH = [(i, i + 1) for i in range(AGENTS - 1)]
#: The agents of each row. On the path, agent 1 must relay the first row's multiplier.
MEMBERS = np.array([[1, 0, 1, 0, 0, 0], [0, 0, 0, 0, 1, 1], [1, 1, 1, 1, 1, 1]])
SPARSE_A = A * MEMBERS.repeat(SIZE, axis=1)
WEIGHTS = np.array([1, 2, 0.5, 4, 1, 0.25])


def sparse_game(graph=None, curvature=1, general_sets=False, weighted=False, lossy=False, **change):
    """A game with sparse rows. A small curvature makes it nearly linear, and so slow to solve.

    Each further keyword adds to one number, and so makes another game.
    """
    cost, bound, limit, budget, face, weight, loss = (
        change.pop(name, 0)
        for name in ("cost", "bound", "limit", "budget", "face", "weight", "loss")
    )
    assert not change, change
    J, pressure = curvature * jacobian(), PRESSURE.copy()
    local, uses = [mg.Box(0, 2)] * AGENTS, [None] * AGENTS
    local[1] = mg.Box(0, [2 + bound, 2, 2])
    limits = SPARSE_A @ X.ravel() + SLACK + [limit, 0, 0]
    if general_sets:
        G = np.array([[1, -1, 1], [0, 1, 2]])
        local[2] = mg.Budget(X[2].sum() + budget, upper=2)
        local[3] = mg.Polyhedron(G, G @ X[3] + [0, 1 + face], lower=0, upper=2)
        pressure[2] -= 0.75
        pressure[3] -= 0.5 * G[0]
    if lossy:
        # The first row's agents also use ‖x‖²/4 of it.
        share = 0.25 + loss
        for i in (0, 2):
            uses[i] = mg.Convex(lambda x: [share * x @ x], [0], lambda x: [2 * share * x])
            limits[0] += X[i] @ X[i] / 4
            pressure[i] -= MULTIPLIERS[0] * X[i] / 2
    c = pressure.ravel() - J @ X.ravel() - SPARSE_A.T @ MULTIPLIERS
    c[-1] += cost

    def agent(i):
        # The weights multiply the costs, so dividing by them keeps the planted equilibrium.
        r = WEIGHTS[i] if weighted else 1
        cross = {j: J[own(i), own(j)] / r for j in range(AGENTS) if j != i}
        smooth = mg.Quadratic(J[own(i), own(i)] / r, c[own(i)] / r, cross)
        return mg.Agent(SIZE, smooth, local[i], SPARSE_A[:, own(i)], uses=uses[i])

    weights = WEIGHTS + weight * (np.arange(AGENTS) == 1) if weighted else None
    return mg.Game(AGENTS, agent, graph, EQUALITIES, limit=limits, weights=weights)


@dataclass(frozen=True)
class Sample:
    build: object
    parameters: dict = field(default_factory=dict)
    settings: dict = field(default_factory=dict)
    ranks: int = 1
    stopped_at: int = 25
    format: int = 1

    def solve(self, changes=None, **settings):
        game = self.build(**self.parameters, **(changes or {}))
        return mg.solve(game, **(self.settings | settings))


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


def of_format_3(stopped_at, parameters, build=sparse_game, ranks=1, **settings):
    return Sample(build, parameters, settings, ranks, stopped_at, format=3)


SAMPLES |= {
    "adaptive_rescaling": of_format_3(305, {"graph": PATH, "curvature": 1e-2}),
    "extrapolating": of_format_3(1605, {"graph": PATH, "curvature": 1e-6}, tol=1e-10),
    "anderson_safeguard": of_format_3(25, {}),
    "general_sets": of_format_3(15, {"general_sets": True}),
    "callbacks": of_format_3(55, {}, callback_game, steps="adaptive"),
    "nonlinear_rows": of_format_3(55, {"graph": PATH, "lossy": True}),
    "weights": of_format_3(55, {"graph": GRAPH, "weighted": True}, copies="all"),
    "fb": of_format_3(55, {"graph": PATH}, method="fb"),
    "fbhf": of_format_3(55, {"graph": GRAPH}, method="fbhf", steps=(0.05, 0.04, 0.06)),
    "fbf_then_newton": of_format_3(103, {"curvature": 1e-3}),
    "newton": of_format_3(3, {"general_sets": True}, method="newton"),
    "sparse_2_ranks": of_format_3(55, {"graph": PATH}, ranks=2),
    "newton_2_ranks": of_format_3(3, {}, ranks=2, method="newton"),
}
SAMPLES |= {
    "local_rows": Sample(sparse_game, {"general_sets": True, "graph": PATH}, {}, 1, 55, 4),
    "local_rows_newton": Sample(sparse_game, {"general_sets": True}, {"method": "newton"}, 1, 3, 4),
}


def folder_of(name):
    return SAMPLE_FOLDER / f"checkpoint_{SAMPLES[name].format}_{name}"


def without_a_step(name):
    """The settings under which a resumed run reports the stored point at once.

    A fresh run would stop at iteration 1. With tol=0 the last point is reported, not the best.
    But `auto` is then FBF alone, so a run that has handed over keeps its tolerance.
    """
    return {"max_iter": 1} if name == "fbf_then_newton" else {"max_iter": 1, "tol": 0}


def save(name):
    """A run this short saves only once, at its limit."""
    sample = SAMPLES[name]
    result = sample.solve(max_iter=sample.stopped_at, checkpoint=folder_of(name))
    assert result.status == "iteration_limit"
    assert np.abs(result.gather().x - X.ravel()).max() > 1e-3
    if sample.format > 1:
        note_the_point(name)


def note_the_point(name):
    """The arrays of a save are scaled and split, so point.json says which point they stand for."""
    from mpi4py import MPI

    MPI.COMM_WORLD.Barrier()
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(folder_of(name), Path(folder) / "saved")
        point = SAMPLES[name].solve(checkpoint=copy, resume=True, **without_a_step(name)).gather()
    if MPI.COMM_WORLD.rank == 0:
        noted = {"x": point.x.tolist(), "multipliers": point.multipliers.tolist()}
        (folder_of(name) / "point.json").write_text(json.dumps(noted) + "\n")


def insist_on(commit):
    if running.run(["git", "diff", "--quiet", commit, "--", "mpignep"], running.ROOT).returncode:
        sys.exit(f"These samples must be made by the mpignep/ of commit {commit}.")


def remake_samples(version):
    insist_on(MADE_BY[version])
    for name, sample in SAMPLES.items():
        if sample.format == version:
            shutil.rmtree(folder_of(name), ignore_errors=True)
            done = running.python(__file__, "--save", name, ranks=sample.ranks)
            assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    if sys.argv[1] == "--save":
        save(sys.argv[2])
    else:
        remake_samples(int(sys.argv[1]))
