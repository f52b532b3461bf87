"""A sample of the honesty campaign, and checks on the campaign's own games and judgement."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from game_families import FAMILIES
from honesty_check import (
    COLD,
    FALSE,
    RAISED,
    REFUSED,
    RIGHT,
    WARNED,
    Run,
    case_of,
    faults_of,
    judge,
    seeds_of,
)
from plain_error import error
from plain_terms import Box
from planted_games import without_rows
from scipy.optimize import linprog

import mpignep as mg

#: Games that need few iterations, or whose kind has caught a fault.
SAMPLE = {
    ("plain", "converged"): (0, 17, 34),
    ("tight", "converged"): (18, 35, 52),
    ("degenerate_rows", "converged"): (19, 36, 53),
    ("dependent_rows", "converged"): (3, 20, 54),
    ("held_at_zero", "converged"): (4, 21, 191),
    ("huge_bounds", "converged"): (22, 226, 651),
    ("wide_bounds", "converged"): (6, 40, 74),
    ("penalties", "converged"): (58, 177),
    ("flow_networks", "converged"): (8, 195, 212),
    ("local_terms", "converged"): (9, 26, 43),
    ("aggregates", "converged"): (27, 44, 146),
    ("log_utilities", "converged"): (11, 28, 215),
    ("far_zero_sum", "converged"): (12, 80, 97),
    ("zero_answer", "converged"): (13, 30, 64, 81, 115),
    ("not_monotone", "converged"): (31, 48, 65),
    ("not_monotone", "not_monotone"): (82,),
    ("infeasible", "infeasible"): (15, 32, 83),
    ("no_equilibrium", "diverged"): (16, 33, 152),
}
SOLVABLE = [name for name in FAMILIES if name not in ("infeasible", "no_equilibrium")]


KNOWN_FAULTS = [
    pytest.param(*case, marks=pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))
    for *case, reason in [
        ("no_equilibrium", "diverged", 492, "it runs to its iteration limit"),
    ]
]


@pytest.mark.parametrize(
    ("family", "status", "seed"),
    [(*key, seed) for key, seeds in SAMPLE.items() for seed in seeds] + KNOWN_FAULTS,
)
def test_no_status_is_false_on_random_games(family, status, seed):
    found = judge(seed, max_iter=5_000)
    assert found.faults == []
    assert (found.family, found.status) == (family, status)


def test_the_sample_has_every_family():
    assert {family for family, _ in SAMPLE} == set(FAMILIES)


def cases(family, count=6):
    return [case_of(seed) for seed in islice(seeds_of(family), count)]


def stated_gradient(agents, i, parts):
    cost, x = agents[i].cost, parts[i]
    if isinstance(cost, mg.Quadratic):
        return cost.Q @ x + cost.c + sum(block @ parts[j] for j, block in cost.cross.items())
    if not cost.aggregates:
        return cost.gradient(x, parts)
    s = sum(agent.contribution @ own for agent, own in zip(agents, parts, strict=True))
    return cost.gradient(x, parts, s)


def best_gain(term, x, d, length, money):
    """What an agent that pays dᵀx gains within `length` of x, by HiGHS or in closed form."""
    if isinstance(term, mg.Ball):
        assert np.linalg.norm(x - term.center) <= term.radius * (1 + 1e-12)
        reach = min(term.radius, np.linalg.norm(x - term.center) + length[0])
        return (d @ (x - term.center) + reach * np.linalg.norm(d)) / money[0]
    if isinstance(term, mg.Prox):
        step = length[0] ** 2 / money[0]
        return np.abs(x - term.prox(x - step * d, step)).max() / length[0]
    n, G, h = len(x), np.zeros((1, len(x))), np.zeros(1)
    if isinstance(term, mg.Polyhedron):
        G = np.vstack([term.G, -term.G[term.equalities]])
        h = np.append(term.h, -term.h[term.equalities])
    elif isinstance(term, mg.Budget):
        ends = (term.at_most, term.at_least) if term.total is None else (term.total, term.total)
        G, h = np.outer([1, -1], np.ones(n)) / length[0], np.multiply(ends, [1, -1]) / length[0]
    assert (G @ x <= h + 1e-12).all() and (term.lower <= x).all() and (x <= term.upper).all()
    # The unknowns are the move u and t ≥ |x + u − center|, both in units of `length`.
    weight, center = (term.weight, term.center) if isinstance(term, mg.L1) else (0 * x, x)
    eye, offset = np.eye(n), (x - center) / length
    rows = np.block([[G * length, 0 * G], [eye, -eye], [-eye, -eye]])
    limits = np.concatenate([(h - G @ x).clip(max=1e3), -offset, offset])
    moves = (np.array([term.lower - x, term.upper - x]) / length).clip(-1, 1)
    slopes, weights = d * length / money, weight * length / money
    best = linprog([*slopes, *weights], rows, limits, bounds=[*moves.T, *[(0, None)] * n])
    return weights @ np.abs(offset) - best.fun


@pytest.mark.parametrize("family", SOLVABLE)
def test_the_planted_point_is_an_equilibrium_of_the_game_as_stated(family):
    for case in cases(family):
        statement, planted = case.statement, case.statement.planted
        game, point = statement.game(), statement.solution(planted.x, planted.multipliers)
        agents = [game.build(i) for i in range(game.agents)]
        parts, multipliers = np.split(point.x, point.offsets[1:-1]), point.multipliers
        for i, (agent, own) in enumerate(zip(agents, planted.parts, strict=True)):
            d = stated_gradient(agents, i, parts) + (
                0 if agent.A is None else multipliers @ agent.A
            )
            length = (statement.variables * planted.reach)[own]
            money = statement.cost * (planted.force * planted.reach)[own]
            assert abs(best_gain(agent.local, parts[i], d, length, money)) < 1e-8
        if len(multipliers):
            limits = sum(agent.b for agent in agents) if game.limit is None else game.limit
            A = np.hstack([agent.A for agent in agents])
            slack = (limits - A @ point.x) / (statement.rows + np.abs(A) @ np.abs(point.x))
            binds = (multipliers != 0) | np.isin(np.arange(len(slack)), game.equalities)
            assert (slack > -1e-12).all() and (slack[binds] < 1e-12).all()
            assert (np.delete(multipliers, game.equalities) >= 0).all()
        assert planted.is_monotone == (family != "not_monotone")


def test_highs_finds_no_point_in_the_infeasible_games():
    for case in cases("infeasible"):
        game = case.statement.planted
        A, b, equal = game.A, game.b, game.equality
        bounds = np.hstack([[term.lower, term.upper] for term in game.terms]).T
        assert linprog(0 * game.c, A[~equal], b[~equal], A[equal], b[equal], bounds).status == 2


def kinds(game, status, point, start=COLD, tol=1e-6, warnings=()):
    run = Run(start, status, warnings=warnings, point=point)
    return [kind for kind, _ in faults_of(game, tol, run)]


@pytest.mark.parametrize("family", SOLVABLE)
def test_the_checker_tells_the_right_point_from_the_wrong_ones(family):
    for case in cases(family):
        game, ((_, *right), *wrong) = case.statement.planted, case.starts
        assert error(game, *right) < 1e-10
        assert error(game, game.x, game.multipliers + 100 * game.ray) < 1e-10
        assert kinds(game, "converged", right, RIGHT) == []
        assert kinds(game, "iteration_limit", right, RIGHT) == [REFUSED]
        assert wrong
        for name, *point in wrong:
            assert kinds(game, "converged", point, name, case.tol) == [FALSE]
            assert kinds(game, "iteration_limit", point, name, case.tol) == []


def market():
    """x₀ + x₁ = 2 as a pair of rows, so x = (1, 1, 0). A slack has a penalty of 1e9."""
    wide, zero = Box(np.full(2, -1e20), np.full(2, 1e20)), np.zeros(1)
    game = without_rows([np.ones(2)], [(wide, np.zeros(2))], np.eye(2))
    game = game.with_row(np.ones(2)).with_row(-np.ones(2))
    return game.with_agent(Box(zero, zero + np.inf), zero, 1e9)


@pytest.mark.parametrize(
    ("x", "multipliers", "off"),
    [
        ([1, 1, 0], [1e16, 1e16], 0),
        ([1.5, 0.5, 0], [1e16, 1e16], 0.5),
        ([1.5, 0.5, 0], [1e100, 1e100], 0.5),
        ([1, 1, 0], [-1, -1], 1),
        ([1, 1, 1e-9], [0, 0], 1),
        ([1, 1, -1e-9], [0, 0], 1),
        ([0.75, 0.75, 0], [0.25, 0], 0.5),
        ([np.nan, 1, 0], [0, 0], np.inf),
    ],
)
def test_nothing_hides_behind_huge_multipliers_bounds_or_penalties(x, multipliers, off):
    found = error(market(), np.array(x, float), np.array(multipliers, float))
    assert found == pytest.approx(off, abs=1e-12)


def test_a_runaway_x_does_not_absorb_its_gradient():
    zero = np.zeros(1)
    game = market().with_agent(Box(zero, zero + np.inf), zero, -1)
    for far in (1e3, 1e17):
        assert error(game, np.array([1, 1, 0, far]), np.zeros(2)) >= 1


@pytest.mark.parametrize(
    ("changes", "status", "warning", "expected"),
    [
        ({}, "converged", None, []),
        ({}, "iteration_limit", None, [REFUSED]),
        ({}, "diverged", None, [FALSE]),
        ({}, "infeasible", None, [FALSE]),
        ({}, "not_monotone", None, [FALSE]),
        ({}, RAISED, None, [RAISED]),
        ({}, "converged", "the game is not monotone", [FALSE]),
        ({}, "converged", "the run stepped back", [WARNED]),
        ({"lacks": "equilibrium"}, "diverged", None, []),
        ({"lacks": "equilibrium"}, "infeasible", None, [FALSE]),
        ({"lacks": "feasible point"}, "infeasible", None, []),
        ({"J": -np.eye(3)}, "not_monotone", "the game is not monotone", []),
    ],
)
def test_the_checker_holds_each_status_against_the_game(changes, status, warning, expected):
    game = replace(market(), **changes)
    point, warnings = (game.x, game.multipliers), (warning,) if warning else ()
    assert kinds(game, status, point, warnings=warnings) == expected


@pytest.mark.parametrize(("shift", "multiplier"), [(1e-8, 0.0), (0, 1e16)])
def test_a_point_need_not_be_accepted_if_only_nearly_right_or_lost_in_round_off(shift, multiplier):
    game = market()
    point = game.x + np.array([shift, 0, 0]), np.full(2, multiplier)
    assert kinds(game, "iteration_limit", point) == []
