"""Newton's method against answers from elsewhere. The ceilings on its iterations are pinned."""

import tracemalloc
from dataclasses import replace

import honesty_check
import numpy as np
import published
import pytest
from dense_games import KINDS, random_game, with_opposed_row
from hypothesis import given
from hypothesis import strategies as st
from newton_games import TERMS, pulled_game, ring_error, ring_game, slow_game
from plain_error import error

import mpignep as mg


def solved(game, ceiling, tol=1e-9):
    result = mg.solve(game, "newton", tol, multipliers="pooled")
    assert (result.status, result.warnings) == ("converged", ())
    assert result.iterations <= ceiling
    return result.x.stacked, result.multipliers


@given(st.integers(0, 10**6), st.sampled_from(KINDS), st.booleans())
def test_random_games_end_at_kkt_points(seed, kind, callbacks):
    dense = random_game(seed, kind)
    assert dense.kkt_error(*solved(dense.game(callbacks), 30)) < 1e-6


def test_the_river_basin_gives_its_published_point():
    x, multipliers = solved(published.RIVER_BASIN, 12)
    np.testing.assert_allclose(x, published.MONOTONE["A13"].x, atol=5e-5)
    np.testing.assert_allclose(multipliers, [0.574, 0], atol=5e-4)


def test_an_ill_conditioned_game_takes_few_steps():
    dense = slow_game()
    assert dense.kkt_error(*solved(dense.game(), 15)) < 1e-8


@pytest.mark.parametrize("stacked", [False, True])
@pytest.mark.parametrize("term", TERMS)
def test_each_local_term_gives_clarabels_answer(term, stacked):
    game, answer = pulled_game(term, stacked=stacked)
    np.testing.assert_allclose(solved(game, 15)[0], answer, atol=2e-6)


@pytest.mark.parametrize(
    ("kind", "stacked"), [(mg.Smooth, False), (mg.Smooth, True), (mg.Autodiff, True)]
)
def test_callbacks_with_reads_and_aggregates_stay_in_their_domains(kind, stacked):
    game, F = ring_game(kind, stacked)
    assert ring_error(F, *solved(game, 15)) < 1e-7


@pytest.mark.parametrize(
    ("local", "outside", "answer"),
    [
        (mg.Ball(1), lambda x: x @ x - 1, [0.6, 0.8]),
        (mg.Budget(1), lambda x: max(abs(x.sum() - 1), -x.min()), [0, 1]),
        (mg.Polyhedron([[1, 1]], [2], 0), lambda x: max(x.sum() - 2, -x.min()), [0, 2]),
    ],
)
def test_a_callback_is_asked_only_within_a_domain_that_is_no_box(local, outside, answer):
    asked = []

    def gradient(x, _):
        asked.append(outside(x))
        return x - [9, 12]

    x, _ = solved(mg.Game(1, lambda _: mg.Agent(2, mg.Smooth(gradient), local)), 15)
    np.testing.assert_allclose(x, answer, atol=1e-7)
    assert max(asked) < 1e-12


def test_an_autodiff_cost_may_branch_on_its_values():
    cost = mg.Autodiff(lambda x, _: (x[0] ** 4 if x[0] > 0 else x[0] ** 2) - 4 * x[0])
    x, _ = solved(mg.Game(1, lambda _: mg.Agent(1, cost, mg.Box(-1, 3))), 15)
    np.testing.assert_allclose(x, 1, atol=1e-7)


def test_an_autodiff_cost_of_one_agent_reads_another():
    def agent(i):
        sign = 1 - 2 * i
        cost = mg.Autodiff(lambda x, o: (x**4 / 4 + sign * x * o[1 - i] - 3 * x).sum(), [1 - i])
        return mg.Agent(1, cost, mg.Box(0, 5))

    (x, y), _ = solved(mg.Game(2, agent), 15)
    np.testing.assert_allclose([x**3 + y, y**3 - x], 3, atol=1e-7)


def test_equalities_may_repeat_and_follow_from_each_other():
    A = np.array([[1.0, 1, 0], [0, 1, 1], [1, 2, 1], [1, 1, 0]])
    game = mg.Game(
        3,
        lambda i: mg.Agent(1, mg.Quadratic(1), A=A[:, [i]]),
        equalities=range(4),
        limit=[3, 3, 6, 3],
    )
    x, multipliers = solved(game, 3)
    np.testing.assert_allclose([x, -multipliers @ A], [[1, 2, 1]] * 2, atol=1e-8)


@pytest.mark.parametrize("callbacks", [False, True])
def test_fixed_variables_stay_and_still_act_on_others(callbacks):
    dense = random_game(2, agents=4)
    x, _ = solved(dense.game(), 15)
    fixed = np.arange(len(x)) % 2 == 0
    lower, upper = np.where(fixed, x, dense.lower), np.where(fixed, x, dense.upper)
    dense = replace(dense, lower=lower, upper=upper, c=dense.c + 5 * fixed)
    np.testing.assert_allclose(solved(dense.game(callbacks), 15)[0], x, atol=1e-7)


def test_a_large_market_forms_no_entry_for_each_pair_of_firms():
    """Each firm also has a variable that is fixed at zero, which presolve leaves out."""
    firms, c = 20_000, np.linspace(-3, -2, 20_000)

    def build(ids):
        cost = mg.Quadratic(1, np.repeat(c[ids], 2), aggregate=[[1 / firms]] * 2)
        return mg.Agents(len(ids), 2, cost, mg.Box(0, [0, np.inf]), contribution=[[1, 1]])

    solved(published.RIVER_BASIN, 12)  # What it imports is not the market's memory.
    tracemalloc.start()
    x, _ = solved(mg.Game(firms, build, stacked=True), 12)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    price = -c.sum() / (2 * firms + 1)
    np.testing.assert_allclose(x, np.kron((-c - price) / (1 + 1 / firms), [0, 1]), atol=1e-7)
    assert peak < 2_000 * firms


def test_rows_in_conflict_are_found():
    dense = with_opposed_row(random_game(1), 0, -0.5)
    result = mg.solve(dense.game(), "newton", multipliers="pooled")
    assert result.status == "infeasible" and result.iterations < 60


@pytest.mark.parametrize("method", ["newton", "auto"])
def test_a_game_with_no_equilibrium_is_said_to_drift(method):
    game = mg.Game(2, lambda i: mg.Agent(1, mg.Quadratic(i, -1), mg.Box(lower=0)))
    result = mg.solve(game, method)
    assert result.status == "diverged" and "agent 0" in result.message


@pytest.mark.parametrize("seed", [57, 177, 226, 229, 379, 498, 636, 710, 1062])
def test_games_with_far_bounds_or_steep_costs_are_solved(seed):
    case = honesty_check.case_of(seed)
    result = mg.solve(case.statement.game(), "newton", case.tol, multipliers="pooled")
    assert result.status == "converged"
    assert error(case.statement.planted, *case.statement.point(result)) < 100 * case.tol
