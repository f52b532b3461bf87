"""Convex nonlinear rows, against Clarabel and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from design_games import mixed_game
from hypothesis import given, settings
from hypothesis import strategies as st

import mpignep as mg
from mpignep.files.game_folder.export import export_game
from mpignep.parallel.communication.world import World
from mpignep.verify.examination import examine

RUNS = [
    {},
    {"method": "fbf"},
    {"method": "forb"},
    {"method": "newton"},
    {"graph": "ring"},
    {"graph": "path", "method": "forb", "copies": "all"},
]
SQUARE = mg.Convex(lambda x: x @ x, [0], lambda x: 2 * x)
PRICES = np.array([[3.0, -4], [0, 12], [-84, 0]])


def on_a_ball(uses=SQUARE, limit=25.0, local=None, **public):
    """Linear costs −pᵀx, with Σ‖x_i‖² ≤ limit: x = p √limit/85, and λ = 85/(2√limit)."""
    return mg.Game(
        3,
        lambda i: mg.Agent(2, mg.Quadratic(c=-PRICES[i]), local, uses=uses),
        **{"limit": [limit], **public},
    )


def check_ball(result, limit=25.0):
    assert (result.status, result.warnings) == ("converged", ())
    np.testing.assert_allclose(result.x.stacked / limit**0.5, PRICES.ravel() / 85, atol=1e-5)
    np.testing.assert_allclose(result.multipliers, 42.5 / limit**0.5, rtol=1e-5)
    np.testing.assert_allclose(result.usage, limit, rtol=1e-5)


def examined(game, folder):
    with World() as world:
        return examine(world, game, folder, 1e-4, {})


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(RUNS))
def test_potential_games_agree_with_clarabel(seed, options):
    mixed = mixed_game(seed, curved=True, symmetric=True)
    result = mg.solve(mixed.game(), tol=1e-9, **options)
    assert (result.status, result.warnings) == ("converged", ())
    np.testing.assert_allclose(result.x.stacked, mixed.minimiser(), atol=2e-5)
    np.testing.assert_allclose(result.usage, mixed.usage(result.x.stacked), atol=1e-12)


@pytest.mark.parametrize("options", RUNS, ids=str)
@pytest.mark.parametrize("limit", [1e-6, 25.0, 1e8])
def test_linear_costs_on_a_ball(options, limit):
    check_ball(mg.solve(on_a_ball(limit=limit), **options), limit)


@pytest.mark.parametrize("options", RUNS, ids=str)
def test_a_stack_of_queues_whose_delays_end_at_their_bounds(options):
    """Each gains a_i x, and Σ 1/(1 − x_i) ≤ 20 on the row that it is in."""
    gains = np.array([1.0, 4, 9, 16])

    def queues(ids):
        delay = mg.Convex(lambda x: 1 / (1 - x), ids[:, None] % 2, lambda x: (1 - x) ** -2.0)
        return mg.Agents(len(ids), 1, mg.Quadratic(c=-gains[ids]), mg.Box(0, 1), uses=delay)

    result = mg.solve(mg.Game(4, queues, stacked=True, limit=[20, 20]), **options)
    assert result.status == "converged"
    np.testing.assert_allclose(1 / (1 - result.x.stacked), [5, 20 / 3, 15, 40 / 3], rtol=1e-4)


@pytest.mark.parametrize("options", RUNS, ids=str)
def test_exponential_rows_take_few_iterations_in_any_units(options):
    """Each gains a_i y, with Σ exp(y_i) ≤ 60 and x = unit · y: so exp(y_i) = 10 a_i."""
    gains, units = np.array([1.0, 2, 3]), np.array([1e-3, 1, 1e3])

    def agent(i):
        uses = mg.Convex(
            lambda x: np.exp(x / units[i]), 0, lambda x: np.exp(x / units[i]) / units[i]
        )
        return mg.Agent(1, mg.Quadratic(c=-gains[i] / units[i]), mg.Box(0), uses=uses)

    result = mg.solve(mg.Game(3, agent, limit=[60]), max_iter=400, **options)
    assert result.status == "converged"
    np.testing.assert_allclose(np.exp(result.x.stacked / units), 10 * gains, rtol=1e-4)


@pytest.mark.parametrize("stacked", [False, True])
def test_jax_gives_the_jacobian(stacked):
    def build(ids):
        uses = mg.Convex(lambda x: (x**2).sum(axis=-1), 0)
        cost = mg.Quadratic(c=-PRICES[ids])
        return mg.Agents(3, 2, cost, uses=uses) if stacked else mg.Agent(2, cost, uses=uses)

    check_ball(mg.solve(mg.Game(3, build, stacked=stacked, limit=[25])))


def test_a_norm_is_not_started_where_it_has_no_slope():
    norm = mg.Convex(np.linalg.norm, 0, lambda x: x / np.linalg.norm(x))
    game = mg.Game(2, lambda i: mg.Agent(2, mg.Quadratic(1, [-3, -4]), uses=norm), limit=[2])
    np.testing.assert_allclose(mg.solve(game).x.stacked, [0.6, 0.8] * 2, atol=1e-5)


@pytest.mark.parametrize("graph", [None, "ring"])
def test_updates_and_warm_starts(graph):
    with mg.Solver(on_a_ball(graph=graph)) as solver:
        check_ball(solver.solve())
        assert solver.solve().iterations == 0
        solver.update(limit=[36])
        check_ball(solver.solve(), 36)


@pytest.mark.parametrize("options", RUNS, ids=str)
def test_a_resumed_run_is_the_same_run(tmp_path, options):
    game = mixed_game(3, curved=True).game()
    whole = mg.solve(game, **options)
    mg.solve(game, **options, max_iter=whole.iterations // 2, checkpoint=tmp_path)
    other = replace(mixed := mixed_game(3, curved=True), roots=2 * mixed.roots).game()
    with pytest.raises(mg.GameError, match="functions"):
        mg.solve(other, **options, checkpoint=tmp_path, resume=True)
    resumed = mg.solve(game, **options, checkpoint=tmp_path, resume=True)
    assert resumed.iterations == whole.iterations
    np.testing.assert_allclose(resumed.x.stacked, whole.x.stacked, rtol=0, atol=1e-12)


def test_verify_accepts_the_answer_and_prices_a_wrong_one(tmp_path):
    mg.solve(on_a_ball(), out=tmp_path)
    right, loose, tight = (examined(on_a_ball(limit=limit), tmp_path) for limit in (25, 26, 24))
    assert right.passes(1e-4) and right.gains.estimate.max() < 1e-3
    assert not loose.passes(1e-4) and tight.residuals["feasibility"] > 0.01
    # Alone, an agent takes all of the row that is spare.
    lengths = np.linalg.norm(PRICES, axis=1)
    gains = lengths * (np.sqrt((lengths / 17) ** 2 + 1) - lengths / 17)
    np.testing.assert_allclose(loose.gains.estimate, gains, rtol=1e-3)


@pytest.mark.parametrize(
    "uses",
    [
        replace(SQUARE, jacobian=lambda x: x),
        mg.Convex(lambda x: -(x @ x), [0], lambda x: -2 * x),
    ],
)
def test_a_wrong_jacobian_or_a_concave_value_is_seen(tmp_path, uses):
    game = on_a_ball(uses, local=mg.Box(-9, 9))
    (warning,) = mg.solve(game, out=tmp_path, max_iter=500).warnings
    assert "agent 0" in warning and "not convex, or `jacobian`" in warning
    assert "jacobian" in examined(game, tmp_path).not_convex


def test_rows_that_cannot_be_met_are_certified():
    result = mg.solve(on_a_ball(limit=5, local=mg.Box(1, 3)))
    assert result.status == "infeasible" and "row 0" in result.message


@pytest.mark.parametrize(
    ("game", "options", "words"),
    [
        (on_a_ball(), {"method": "fb"}, "FB needs affine shared rows.*Convex"),
        (on_a_ball(), {"method": "fbhf"}, "FBHF needs affine shared rows.*Convex"),
        (on_a_ball(), {"steps": "paper"}, "--steps paper needs affine"),
        (on_a_ball(equalities=[0]), {}, "agent 0: Convex adds to row 0, which is an equality"),
        (on_a_ball(replace(SQUARE, rows=[1])), {}, "agent 0: Convex names row 1"),
        (on_a_ball(replace(SQUARE, rows=[])), {}, "agent 0: Convex's rows is empty"),
        (on_a_ball(mg.Convex(lambda x: np.exp(x[0]), 0)), {}, "value of agent 0.*jax.numpy"),
        (on_a_ball(np.sum), {}, "agent 0: uses is a"),
        (on_a_ball(mg.Convex(3, [0])), {}, "agent 0: Convex needs a function"),
    ],
)
def test_what_does_not_go_with_them_is_refused_by_name(game, options, words):
    with pytest.raises(mg.GameError, match=words):
        mg.solve(game, **options)


def test_an_answer_of_the_wrong_shape_names_its_function():
    result = mg.solve(on_a_ball(replace(SQUARE, value=lambda x: x)))
    assert result.status == "diverged"
    assert "Convex value of agent 0 returned shape (2,), not (1,)" in result.message


def test_export_refuses_them(tmp_path):
    with World() as world, pytest.raises(mg.GameError, match=r"agent 0: its mg\.Convex"):
        export_game(world, on_a_ball(), tmp_path / "folder")
