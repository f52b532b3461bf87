"""The stop test alone, on points whose errors are known."""

from dataclasses import replace

import numpy as np
import pytest
from dense_games import KINDS, random_game, random_units
from hypothesis import assume, example, given
from hypothesis import strategies as st
from published import scalar_game
from tiny_games import system_of

import mpignep as mg
from mpignep.stopping.termination import PARTS, TerminationCriteria
from mpignep.tuning.cold_start import cold_start


def parts_at(game, x, multipliers=(), kernels="numpy"):
    with (
        np.errstate(all="ignore"),
        system_of(game, multipliers="pooled", kernels=kernels) as system,
    ):
        origin, scaling = cold_start(system)
        multipliers = [0] * system.rows.local + list(multipliers)
        x, multipliers = np.array(x, float), np.array(multipliers, float)
        residuals = TerminationCriteria(system, origin, scaling.units).check(x, multipliers)
    return dict(zip(PARTS, residuals.parts, strict=True))


def residual(*point, **options):
    return max(parts_at(*point, **options).values())


#: x = (3, 1), with the multiplier 1.
PAIR = scalar_game(np.eye(2), [-4, -2], 0, 10, [[1, 1]], [4])


def test_each_part_is_an_error_over_the_largest_term():
    assert residual(PAIR, [3, 1], [1]) < 1e-15
    off = parts_at(PAIR, [3, 1.01], [1])
    assert off["stationarity"] == pytest.approx(0.01 / 2)
    assert off["feasibility"] == pytest.approx(0.01 / 4.01)
    spare = parts_at(PAIR, [2.99, 0.99], [1.01])
    assert spare["stationarity"] < 1e-15
    assert spare["complementarity"] == pytest.approx(0.02 / 4)


@pytest.mark.parametrize(
    ("local", "x"),
    [
        (mg.Box(0, 1), [1.5, 1]),
        (mg.Box(1, 1), [0, 0]),
        (mg.Budget(1), [1, 1]),
        (mg.Budget(0), [0.1, 0]),
        (mg.Ball(1), [1, 1]),
        (mg.Polyhedron([[1, 1]], [1]), [1, 1]),
    ],
)
def test_a_point_outside_its_domain_is_not_feasible(local, x):
    game = mg.Game(1, lambda _: mg.Agent(2, mg.Quadratic(1, -np.array(x)), local))
    assert parts_at(game, x)["feasibility"] > 0.1


def test_a_negative_multiplier_fails_only_on_an_inequality():
    game = scalar_game(np.eye(2), [-1, -1], rows=[[1, 1]], limit=[4])
    assert parts_at(game, [2, 2], [-1])["complementarity"] > 0.1
    assert residual(replace(game, equalities=[0]), [2, 2], [-1]) < 1e-15


@pytest.mark.parametrize("runaway", [1e4, 1e8, 1e16, 1e100])
def test_multipliers_that_run_off_along_dependent_rows_excuse_nothing(runaway):
    game = scalar_game(np.eye(2), [-4, -2], rows=[[1, 1], [-1, -1]], limit=[4, -4])
    assert residual(game, [3.1, 0.9], [1 + runaway, runaway]) > 1e-3
    # The right x is certified only while round-off leaves the multipliers' difference.
    assert (residual(game, [3, 1], [1 + runaway, runaway]) < 1e-6) == (runaway <= 1e8)


@pytest.mark.parametrize("far", [1e6, 1e12, 1e30])
def test_an_x_that_runs_off_excuses_nothing(far):
    no_equilibrium = scalar_game([[1, -1], [-1, 1]], [-1, -1])
    assert residual(no_equilibrium, [far, far]) > 1e-2


def test_small_errors_along_a_wide_domain_show_in_the_gap():
    """Selling on gains 1e-4 a unit, which is small beside the price but adds up to all there is."""
    game = replace(
        scalar_game(np.zeros((2, 2)), [1, -1.0001], 0, 1e6, [[1, -1]], [0]), equalities=[0]
    )
    at_zero = parts_at(game, [0, 0], [-1])
    assert at_zero["stationarity"] < 1e-3 and at_zero["gap"] > 1e-5
    assert residual(game, [1e6, 1e6], [-1.00005]) < 1e-12


def test_a_trace_of_a_slack_counts_by_its_penalty():
    game = scalar_game(np.diag([1, 0]), [-2, 1e9], 0, np.inf, [[1, -1]], [1])
    assert residual(game, [1, 0], [1]) < 1e-12
    assert parts_at(game, [1, 1e-9], [1])["gap"] > 0.1


@pytest.mark.parametrize("huge", [1e12, 1e24, 1e100])
def test_an_agent_with_huge_costs_excuses_no_other(huge):
    game = scalar_game(np.diag([huge, 1, 1]), [-huge, -3, -1], rows=[[0, 1, 1]], limit=[2])
    assert residual(game, [1, 2, 0], [1]) < 1e-12
    assert residual(game, [1, 1.99, 0.01], [1]) > 1e-3


@pytest.mark.parametrize("limit", [0, 0.1 + 0.2 - 0.3])
def test_round_off_at_zero_is_no_error(limit):
    """x₁ and x₂ have no slope, and the row that joins them has no terms at the answer."""
    game = scalar_game(np.eye(3), [-5, 0, 0], rows=[[0, 1, -1]], limit=[limit])
    assert residual(replace(game, equalities=[0]), [5, 1e-14, -1e-14], [1e-14]) < 1e-8
    assert residual(replace(game, equalities=[0]), [5, 1e-4, -1e-4], [0]) > 1e-3


@example(8_000, "linear")  # Two variables cost nothing, and meet none that does.
@given(st.integers(0, 10_000), st.sampled_from(KINDS))
def test_the_residuals_is_free_of_units_and_of_the_kernels(seed, kind):
    dense, rng = random_game(seed, kind), np.random.default_rng(seed)
    # A variable that no data gives a size falls back on the user's unit.
    dense = replace(dense, lower=dense.lower.clip(-9), upper=dense.upper.clip(None, 9))
    x = rng.normal(size=len(dense.c)).clip(dense.lower, dense.upper)
    multipliers, (cost, rows, variables) = rng.random(len(dense.b)), random_units(dense, seed)
    # So does the line below which a slope counts as round-off.
    assume((np.abs(dense.c * cost / variables)[dense.c != 0] > 1e-9).all())
    keep = dense.A.any(axis=1)
    plain = parts_at(dense.game(), x, multipliers * keep)
    fused = parts_at(dense.game(), x, multipliers * keep, kernels="auto")
    scaled = dense.in_units(cost, rows, variables).game()
    other = parts_at(scaled, x * variables, multipliers * keep * cost / rows)
    assert fused == pytest.approx(plain, rel=1e-10)
    assert other == pytest.approx(plain, rel=1e-6, abs=1e-12)
