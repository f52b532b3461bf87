"""Right points pass and wrong ones fail, on games that mislead a careless yardstick."""

import math
from dataclasses import replace

import numpy as np
import pytest
from dense_games import Dense, random_units
from potentials import minimise
from published import scalar_game
from running import mpignep, write_script
from stored_points import examined, store

import mpignep as mg


@pytest.fixture
def failures(tmp_path):
    """The names of the residuals that miss the default tolerance."""

    def call(game, x, multipliers=(), size=1):
        found = examined(game, store(tmp_path, np.array(x, float), multipliers, size), 1)
        assert not found.not_convex
        return {name for name, value in found.residuals.items() if not value <= 1e-5}

    return call


def degenerate_program(seed, curved):
    """Three agents of four variables, and Clarabel's solution and multipliers.

    One equality is the sum of two others, one holds two variables at zero, and one inequality is
    given twice. Half of the variables have no cost slope.
    """
    rng = np.random.default_rng(seed)
    inside = rng.uniform(1, 5, 12) * (np.arange(12) >= 2)
    A = rng.normal(size=(8, 12)) * (rng.random((8, 12)) < 0.5)
    A[2], A[3], A[5] = A[0] + A[1], np.arange(12) < 2, A[4]
    b = A @ inside + [0, 0, 0, 0, 0, 0, 1, 50]
    root = rng.normal(size=(12, 3)) * curved
    P, c = root @ root.T, rng.normal(size=12) * (np.arange(12) % 2)
    zero, upper = np.zeros(12), np.where(np.arange(12) % 2, 20.0, np.inf)
    G, h = np.vstack([A, -np.eye(12), np.eye(12)[1::2]]), np.r_[b, zero, upper[1::2]]
    x, prices = minimise(P, c, G, h, equalities=4, tol=1e-9)
    shares, equality = np.tile(b / 3, (3, 1)), np.arange(8) < 4
    program = Dense(np.full(3, 4), P, c, zero, upper, zero, A, shares, equality, [(0, 1), (1, 2)])
    return program, x, prices[:8], inside


@pytest.mark.parametrize("callbacks", [False, True])
@pytest.mark.parametrize("curved", [0, 1])
@pytest.mark.parametrize("seed", range(5))
def test_interior_point_solutions_of_degenerate_programs(failures, seed, curved, callbacks):
    program, x, prices, inside = degenerate_program(seed, curved)
    game = program.game(callbacks)
    assert failures(game, x, prices, 4) == set()
    # As feasible, but a little dearer.
    assert "gain" in failures(game, x + 0.02 * (inside - x), prices, 4)


@pytest.mark.parametrize("curved", [0, 1])
def test_no_residual_depends_on_the_units(tmp_path, curved):
    program, x, prices, _ = degenerate_program(0, curved)
    rng = np.random.default_rng(0)
    x, prices = x + 1e-3 * rng.normal(size=12), prices + 1e-3 * np.r_[rng.normal(size=6), 0, 1]
    prices[6] = -1e-3
    plain = examined(program.game(), store(tmp_path, x, prices, 4), 1).residuals
    assert [name for name, value in plain.items() if not value > 0] == ["disagreement"]
    for seed in range(3):
        cost, rows, variables = random_units(program, seed)
        folder = store(tmp_path, x * variables, prices * cost / rows, 4)
        found = examined(program.in_units(cost, rows, variables).game(), folder, 1)
        assert found.residuals == pytest.approx(plain, rel=1e-6)


def twice_the_same_row():
    game = scalar_game(np.eye(2), [-1, -3], rows=[[1, 1], [1, 1]], limit=[2, 2])
    return replace(game, equalities=[0, 1])


@pytest.mark.parametrize("far", [0, 1e4, 1e8])
def test_multipliers_that_ran_off_along_dependent_rows_excuse_nothing(failures, far):
    multipliers = [1 + far, -far]
    assert failures(twice_the_same_row(), [0, 2], multipliers) == set()
    assert "stationarity" in failures(twice_the_same_row(), [1e-3, 2 - 1e-3], multipliers)


def test_multipliers_whose_round_off_exceeds_the_tolerance_certify_nothing(tmp_path, verify):
    code, text = verify(twice_the_same_row(), store(tmp_path, [0.0, 2], [1 + 2**50, -(2.0**50)]))
    assert code == 1
    assert "round-off" in text
    assert "the stored multipliers are wrong" in text


@pytest.mark.parametrize("far", [1e6, 1e12])
def test_decisions_that_ran_off_excuse_nothing(failures, far):
    valley = scalar_game([[1, -1], [-1, 1]], [-1, 1])
    assert failures(valley, [1001, 1000]) == set()
    assert "stationarity" in failures(valley, [far + 1.01, far])
    tied = scalar_game(np.zeros((2, 2)), [1, -1], rows=[[-1, 1]], limit=[-1])
    assert failures(tied, [1001, 1000], [1]) == set()
    assert "feasibility" in failures(tied, [far + 0.99, far], [1])


def test_a_small_slope_along_a_wide_domain_is_a_large_gain(failures):
    """The row forbids any lone move, and each slope is within the tolerance."""
    trade = scalar_game(np.zeros((2, 2)), [1, -1 - 2e-6], 0, 1e6, [[1, -1]], [0])
    trade = replace(trade, equalities=[0])
    assert failures(trade, [1e6, 1e6], [-1 - 1e-6]) == set()
    assert failures(trade, [1, 1], [-1 - 1e-6]) == {"gain"}


def test_a_small_slope_along_a_valley_is_a_large_gain(failures):
    cost = mg.Quadratic([[1, -1], [-1, 1]], [-1e-6, -1e-6])
    game = mg.Game(1, lambda i: mg.Agent(2, cost, mg.Box(0, 10)))
    assert failures(game, [10, 10], size=2) == set()
    assert "gain" in failures(game, [5, 5], size=2)


@pytest.mark.parametrize("curvature", [0, 1])
def test_a_huge_bound_stands_for_none(failures, curvature):
    game = scalar_game(curvature * np.eye(2), [1, 20], 0, 1e9, [[-1, -1]], [-5])
    price = 1 + 5 * curvature
    assert failures(game, [5, 0], [price * (1 + 1e-6)]) == set()
    assert failures(game, [4.999, 0.001], [price])


@pytest.mark.parametrize("penalty", [1e6, 1e12])
def test_a_huge_unused_penalty_excuses_nothing(failures, penalty):
    def agent(i):
        cost = mg.Quadratic([1, 0], [-2 - i, penalty])
        return mg.Agent(2, cost, mg.Box(0), [[1, -1]])

    game = mg.Game(2, agent, limit=[3])
    assert failures(game, [1, 0, 2, 0], [1], 2) == set()
    assert "stationarity" in failures(game, [1.001, 0, 1.999, 0], [1], 2)
    assert "feasibility" in failures(game, [1.001, 0, 2.001, 0], [0.999], 2)
    assert "complementarity" in failures(game, [0.999, 0, 1.999, 0], [1.001], 2)


@pytest.mark.parametrize(("curvature", "amount"), [(1, 1e9), (1e12, 1), (1e-9, 1e9)])
def test_a_huge_agent_does_not_excuse_a_small_one(failures, curvature, amount):
    rows, limit = [[1, 1], [0, 1]], [2 * amount + 9, 1]
    game = scalar_game(np.diag([curvature, 1]), [-curvature * amount, -2], 0, np.inf, rows, limit)
    assert failures(game, [amount, 1], [0, 1]) == set()
    assert "stationarity" in failures(game, [amount, 1], [0, 1.001])
    assert "feasibility" in failures(game, [amount, 1.001], [0, 0.999])
    assert "complementarity" in failures(game, [amount, 0.9], [0, 1.1])
    assert failures(game, [amount, 0], [0, 0])


@pytest.mark.parametrize(("slope", "amount"), [(1, 1e9), (1e12, 1)])
def test_a_huge_agent_does_not_excuse_a_small_linear_one(failures, slope, amount):
    rows, limit = [[1, 1], [0, -1]], [2 * amount + 9, -1]
    game = scalar_game(np.zeros((2, 2)), [-slope, 2], 0, [amount, np.inf], rows, limit)
    assert failures(game, [amount, 1], [0, 2]) == set()
    assert "stationarity" in failures(game, [amount, 1], [0, 1.9])
    assert "feasibility" in failures(game, [amount, 0.999], [0, 2])
    assert "complementarity" in failures(game, [amount, 1.1], [0, 2])
    assert "feasibility" in failures(game, [amount, 0], [0, 0])


def test_variables_that_a_polyhedron_holds_at_zero(failures):
    """x₁ = x₂ and x₁ + x₂ ≤ 0 leave both at zero, where they have no cost and no bound."""
    own = mg.Polyhedron([[1, 1, 0], [0, 1, -1], [0, 1, 1]], [3, 0, 0], equalities=[0, 1])
    game = mg.Game(1, lambda i: mg.Agent(3, mg.Quadratic(c=[0.1, 0, 0]), own))
    assert failures(game, [3 - 1e-9, 1e-9, -1e-10], size=3) == set()
    assert "stationarity" in failures(game, [3.001, -1e-3, -1e-3], size=3)


def test_a_limit_that_is_round_off_sets_no_scale(failures):
    game = mg.Game(
        1, lambda i: mg.Agent(3, mg.Quadratic(1, [-1, 1, 1]), mg.Box(0), [[0, 1, -1]], [1e-16])
    )
    assert failures(game, [1, 2e-13, 1e-13], [0], 3) == set()
    assert failures(game, [1, 2e-3, 1e-3], [0], 3)


def with_gradient(gradient, size=1, local=None):
    """Bo has this gradient. Ada is content with ones."""

    def agent(i):
        return mg.Agent(size, mg.Smooth(lambda x, _: gradient(x) if i else x - 1), local)

    return mg.Game(2, agent, agent_names=["Ada", "Bo"])


@pytest.mark.parametrize(
    ("gradient", "x", "local"),
    [
        (lambda x: 2 - x, [2], None),
        (lambda x: -x, [0], mg.Box(0, 5)),
        (lambda x: 1 / x - 0.5, [2], mg.Box(0)),
        (lambda x: (x - 1) * [9, -1], [1, 1], None),
        (lambda x: x + 2 * x[::-1] - 3, [1, 1], None),
    ],
)
def test_a_stationary_point_that_is_no_minimum_names_its_agent(
    tmp_path, verify, gradient, x, local
):
    folder = store(tmp_path, np.r_[np.ones(len(x)), x], size=len(x))
    code, text = verify(with_gradient(gradient, len(x), local), folder, "--max-iter", 5)
    assert code == 1
    assert "FAILS" not in text
    assert "the cost of agent 1 (Bo) is not convex" in text


@pytest.mark.parametrize(
    ("gradient", "x"),
    [
        pytest.param(lambda x: (x * 3.3 + 7) / 3.3 - x, 0, id="linear, with round-off"),
        pytest.param(lambda x: np.float32(x) / 3 * 3 - x + 1, 0, id="single precision"),
        pytest.param(lambda x: (x - 2) ** 3, 2.0001, id="flat at its minimum"),
        pytest.param(lambda x: [math.log(x[0] / 2)], 2, id="raises at zero"),
        pytest.param(lambda x: 1 / (2.01 - x) - 100, 2, id="beside a pole"),
    ],
)
def test_convex_callbacks_pass(failures, gradient, x):
    assert failures(with_gradient(gradient, local=mg.Box(0)), [1, x]) == set()


@pytest.mark.mpirun
def test_the_residuals_are_the_same_on_three_ranks(tmp_path, verify):
    text = (
        "import mpignep as mg\n"
        "def agent(i):\n"
        "    j = (i + 1) % 3\n"
        "    cost = mg.Smooth(lambda x, others: (1 - i) * (x - 2) + others[j], [j])\n"
        "    return mg.Agent(1, cost, mg.Box(0, 10**i), [[1], [i], [i == 0]])\n"
        "game = mg.Game(3, agent, limit=[4, 9, 1])\n"
    )
    script = write_script(tmp_path, text)
    folder = store(tmp_path / "run", [1.01, 2, 3], [0.3, 0.1, -0.2])
    alone = verify(script, folder, "--max-iter", 5)[1].split("\n\n")
    shared = mpignep("verify", script, folder, "--max-iter", 5, ranks=3).stdout.split("\n\n")
    assert alone[1].count("FAILS") == 6
    assert "agent 2 is not convex" in alone[-1]
    assert (shared[1], shared[-1]) == (alone[1], alone[-1])
