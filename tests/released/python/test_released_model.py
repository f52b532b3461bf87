"""The released ways to state a game."""

import numpy as np
import pytest
import running
from script_tools import alone, check_plants, plant, solved, start_of
from worked_games import (
    close,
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
