"""The released ways to state a game."""

from pathlib import Path

import networkx
import numpy as np
import pytest
import running
from scipy import sparse
from script_tools import alone, check_plants, plant, solved, start_of
from worked_games import (
    close,
    plants,
)

import mpignep as mg

# Games and agents


@pytest.mark.parametrize(
    "game",
    [
        mg.Game(2, plant, [(0, 1, 2.5)], [0]),
        mg.Game(agents=2, build=plant, graph=[(0, 1, 2.5)], equalities=[0]),
    ],
)
def test_a_game_takes_a_graph_and_equalities(game):
    # They would take 7 of the 9, so the equality pushes them up.
    solution = solved(game, out="run")
    close(solution.x, [5, 4])
    close(solution.multipliers, [-2])
    with np.load("run/graph.npz") as graph:
        assert (graph["edges"].tolist(), graph["weights"].tolist()) == ([[0, 1]], [2.5])


def test_a_games_limit_is_added_to_the_agents_shares():
    check_plants(solved(mg.Game(2, plant, limit=[-6])))


def test_a_games_weights_divide_what_each_agent_pays():
    # 2x₀ − 8 + λ = 0 = 2x₁ − 6 + λ/2, and x₀ + x₁ = 3.
    solution = solved(mg.Game(2, plant, limit=[-6], weights=[1, 2]))
    close([*solution.x, *solution.multipliers], [4 / 3, 5 / 3, 16 / 3])


@pytest.mark.parametrize(
    "graph",
    [
        networkx.Graph([(0, 1, {"weight": 2.5})]),
        sparse.csr_array([[0, 2.5], [2.5, 0]]),
        "links.csv",
    ],
)
def test_a_graph_may_be_one_of_networkx_a_matrix_or_a_file(graph):
    Path("links.csv").write_text("0,1,2.5\n")
    check_plants(solved(plants(graph), out="run"))
    with np.load("run/graph.npz") as stored:
        assert (stored["edges"].tolist(), stored["weights"].tolist()) == ([[0, 1]], [2.5])


@pytest.mark.parametrize("matrix", [np.array, sparse.csr_array])
def test_a_game_is_made_from_matrices(matrix):
    # At x = (0, 1, 2) and λ = −1, Mx + c + λ is (1, 0, −1), which the two bounds hold up.
    M, c, A = matrix([[2, 1, 0], [-1, 2, 1], [0, -1, 2]]), [1, -3, -3], matrix([[1, 1, 1]])
    for game in (
        mg.Game.from_matrices([2, 1], M, c, 0, 2, A, [3], [0], graph="path"),
        mg.Game.from_matrices(
            sizes=[2, 1], M=M, c=c, lower=0, upper=2, A=A, b=[3], equalities=[0], graph="path"
        ),
    ):
        solution = solved(game, out="run")
        close([*solution.x, *solution.multipliers], [0, 1, 2, -1])
        assert solution.offsets.tolist() == [0, 2, 3]
        assert running.summary_of("run")["settings"]["multipliers"] == "consensus"


def test_a_game_is_loaded_from_a_folder():
    Path("plants/agents").mkdir(parents=True)
    Path("plants/game.toml").write_text("format = 1\nagents = 2\nlimit = [3]\n")
    for i, c in enumerate([-8, -6]):
        Path(f"plants/agents/{i}.toml").write_text(f"size = 1\nA = [1]\n[cost]\nQ = 2\nc = {c}\n")
    for game in (mg.load_game("plants"), mg.load_game(folder=Path("plants"))):
        assert isinstance(game, mg.Game)
        check_plants(solved(game))


def test_a_games_names_reach_its_equalities_and_summary():
    game = mg.Game(2, plant, equalities=["line"], row_names=["line"], name="plants")
    close(solved(game, out="run").x, [5, 4])
    described = running.summary_of("run")["game"]
    assert (described["name"], described["row_names"]) == ("plants", ["line"])


def test_bad_input_is_a_game_error_that_names_the_agent():
    game = mg.Game(2, lambda i: mg.Agent(1, local=mg.Box(i, 0)), agent_names=["wind", "gas"])
    with pytest.raises(mg.GameError, match="gas") as caught:
        mg.solve(game)
    assert isinstance(caught.value, ValueError)


#: Two such firms have the gradient 4x − 16 + s with s = 2x₀ + 2x₁, and share 3x₀ + 3x₁ ≤ 9.
FIRM_COST, FIRM_BOX = mg.Quadratic(2, -16, aggregate=[[1]]), mg.Box(0, 10)


def check_firms(game):
    solution = solved(game)
    close(solution.x, [1.5, 1.5])
    close(solution.multipliers, [4 / 3])
    close(start_of(game), [7, 7])


@pytest.mark.parametrize(
    "firm",
    [
        mg.Agent(1, FIRM_COST, FIRM_BOX, [[3]], [4.5], [7], [[2]]),
        mg.Agent(
            size=1, cost=FIRM_COST, local=FIRM_BOX, A=[[3]], b=[4.5], x0=[7], contribution=[[2]]
        ),
    ],
)
def test_an_agent_takes_its_data(firm):
    check_firms(mg.Game(2, lambda i: firm))


@pytest.mark.parametrize(
    "firms",
    [
        mg.Agents(2, 1, FIRM_COST, FIRM_BOX, [[3]], [4.5], [7], [[2]]),
        mg.Agents(
            count=2,
            size=1,
            cost=FIRM_COST,
            local=FIRM_BOX,
            A=[[3]],
            b=[4.5],
            x0=[7],
            contribution=[[2]],
        ),
    ],
)
def test_stacked_agents_take_their_data(firms):
    def build(ids):
        assert ids.tolist() == [0, 1]
        return firms

    check_firms(mg.Game(2, build, stacked=True))


# Costs. Each is x² − 14x + x·x_other/2 + x·s, with s = x₀ + x₁.
# If both agents play x, its gradient is 5.5x − 14.


def duopoly(cost_for):
    return mg.Game(2, lambda i: mg.Agent(1, cost_for(1 - i), contribution=[[1]]))


def gradient(x, others, s):
    return 2 * x - 14 + sum(others.values()) / 2 + s + x


def value(x, others, s):
    return (x * (x - 14 + sum(others.values()) / 2 + s)).sum()


@pytest.mark.parametrize(
    "cost_for",
    [
        lambda other: mg.Quadratic(2, -14, {other: [[0.5]]}, [[1]]),
        lambda other: mg.Quadratic(Q=2, c=-14, cross={other: [[0.5]]}, aggregate=[[1]]),
        lambda other: mg.Smooth(gradient, [other], 4, [0]),
        lambda other: mg.Smooth(gradient=gradient, reads=[other], lipschitz=4, aggregates=[0]),
        lambda other: mg.Autodiff(value, [other], 4, [0]),
        lambda other: mg.Autodiff(value=value, reads=[other], lipschitz=4, aggregates=[0]),
    ],
)
def test_a_cost_reads_neighbours_and_aggregates(cost_for):
    # Callbacks have local steps only through `lipschitz`.
    close(solved(duopoly(cost_for), method="fbf", steps="local").x, [28 / 11, 28 / 11])


def test_a_callback_without_a_constant_has_adaptive_steps_but_no_local_ones():
    game = duopoly(lambda other: mg.Smooth(gradient, [other], aggregates=[0]))
    close(solved(game, steps="adaptive").x, [28 / 11, 28 / 11])
    with pytest.raises(mg.GameError, match="lipschitz"):
        mg.solve(game, "fbf", steps="local")


# Nonlinear rows. Two heaters value their currents at 3 and 4 a unit, and their losses x² may add
# up to 100. That is the second row, and the first is slack.


def losses(x):
    return x**2


def check_heaters(game):
    solution = solved(game)
    close(solution.x, [6, 8])
    close([solution.multipliers, solution.usage], [[0, 1 / 4], [14, 100]])


@pytest.mark.parametrize(
    "uses",
    [
        mg.Convex(losses, [1], lambda x: 2 * x),
        mg.Convex(value=losses, rows=[1], jacobian=lambda x: 2 * x),
        mg.Convex(losses, [1]),
    ],
)
def test_an_agent_uses_a_nonlinear_row(uses):
    def in_order(i):
        return mg.Agent(1, mg.Quadratic(c=-3 - i), None, [[1], [0]], None, None, None, uses)

    def by_name(i):
        return mg.Agent(1, mg.Quadratic(c=-3 - i), A=[[1], [0]], uses=uses)

    check_heaters(mg.Game(2, in_order, limit=[20, 100]))
    check_heaters(mg.Game(2, by_name, limit=[20, 100]))


def test_stacked_agents_use_a_nonlinear_row():
    cost, uses = mg.Quadratic(c=[-3, -4]), mg.Convex(losses, [1], lambda x: 2 * x[:, None])
    in_order = mg.Agents(2, 1, cost, None, [[1], [0]], None, None, None, uses)
    by_name = mg.Agents(2, 1, cost, A=[[1], [0]], uses=uses)
    check_heaters(mg.Game(2, lambda ids: in_order, stacked=True, limit=[20, 100]))
    check_heaters(mg.Game(2, lambda ids: by_name, stacked=True, limit=[20, 100]))


# Local terms


def shrink(v, step):
    return v / (1 + step)


@pytest.mark.parametrize(
    ("term", "nearest"),
    [
        (mg.Box(-1, 3), [3, 2, -1]),
        (mg.Box(lower=-1, upper=3), [3, 2, -1]),
        (mg.L1(1, 1.5, -2, 4), [4, 1.5, -2]),
        (mg.L1(weight=1, center=1.5, lower=-2, upper=4), [4, 1.5, -2]),
        (mg.L1(1), [5, 1, -3]),
        (mg.Ball(3, [2, 0, 0]), [4, 1, -2]),
        (mg.Ball(radius=3, center=[2, 0, 0]), [4, 1, -2]),
        (mg.Ball(14**0.5), [3, 1, -2]),
        (mg.Budget(1), [1, 0, 0]),
        (mg.Budget(3, -1, 3), [3, 1, -1]),
        (mg.Budget(total=3, lower=-1, upper=3), [3, 1, -1]),
        (mg.Budget(None, -9, 9, 7, 10), [7, 3, -3]),
        (mg.Budget(None, -9, 9, -5, 1), [5, 1, -5]),
        (mg.Budget(lower=-9, at_least=7), [7, 3, -3]),
        (mg.Budget(lower=-9, at_most=1), [5, 1, -5]),
        (mg.Polyhedron([[1, 1, 0]], [6]), [5, 1, -4]),
        (mg.Polyhedron([[1, 1, 0]], [9], -1, 5, [0]), [5, 4, -1]),
        (mg.Polyhedron(G=[[1, 1, 0]], h=[9], lower=-1, upper=5, equalities=[0]), [5, 4, -1]),
        (mg.Prox(shrink), [3, 1, -2]),
        (mg.Prox(prox=shrink), [3, 1, -2]),
    ],
)
def test_a_local_term_gives_its_prox_of_a_target(term, nearest):
    close(alone(mg.Agent(3, mg.Quadratic(1, [-6, -2, 4]), term)), nearest)
