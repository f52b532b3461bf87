"""Each local term's prox, against its optimality conditions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tiny_games import system_of

import mpignep as mg

SEEDS = st.integers(0, 2**32 - 1)


def prox(term, point, step, kernels="numpy"):
    """Cold, and again warm from another point."""
    game, answers = mg.Game(1, lambda _: mg.Agent(len(point), local=term)), []
    with system_of(game, kernels=kernels) as system:
        terms = system.with_whole_terms().terms
        for v in (point, -3 * point, point):
            terms.backward(v, 0 * v, step, out := np.empty(len(v)))
            answers.append(out)
    np.testing.assert_allclose(answers[0], answers[2], atol=1e-9)
    return answers[0]


def draw(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 7)
    inside = rng.normal(size=n)
    lower, upper = inside + [[-1], [1]] * rng.choice([0, 0.3, 2, np.inf], (2, n))
    return rng, 3 * rng.normal(size=n), 10 ** rng.uniform(-2, 2, n), inside, lower, upper


def assert_optimal(x, gradient, G, h, lower, upper, equalities=0):
    """x is feasible, and no feasible point nearby is better along the gradient."""
    from scipy.optimize import linprog

    assert ((lower <= x) & (x <= upper)).all()
    assert (G @ x - h).max() < 1e-9 and np.abs(G @ x - h)[:equalities].max(initial=0) < 1e-9
    near = np.column_stack([np.maximum(lower, x - 1), np.minimum(upper, x + 1)])
    e = equalities
    best = linprog(gradient, G[e:], h[e:], G[:e], h[:e], near)
    assert gradient @ x - best.fun < 1e-7 * (1 + np.abs(gradient).max())


@given(SEEDS)
def test_the_l1_prox_has_zero_in_its_subdifferential(seed):
    rng, point, step, _, lower, upper = draw(seed)
    weight, center = rng.uniform(0, 2, len(point)), rng.normal(size=len(point))
    x = prox(mg.L1(weight, center, lower, upper), point, step)
    pull = (point - x) / step
    assert ((lower <= x) & (x <= upper)).all()
    assert ((pull <= np.where(x >= center, weight, -weight) + 1e-9) | (x == upper)).all()
    assert ((pull >= np.where(x <= center, -weight, weight) - 1e-9) | (x == lower)).all()


@given(SEEDS)
def test_the_box_prox_leaves_a_normal(seed):
    _, point, step, _, lower, upper = draw(seed)
    x = prox(mg.Box(lower, upper), point, step)
    assert ((x == point) | ((x == upper) & (point > x)) | ((x == lower) & (point < x))).all()


@given(SEEDS)
def test_the_ball_prox_leaves_a_normal(seed):
    rng, point, step, center, *_ = draw(seed)
    radius = rng.uniform(0.01, 5)
    x = prox(mg.Ball(radius, center), point, step)
    pull = (point - x) / step
    assert np.linalg.norm(x - center) <= radius * (1 + 1e-12)
    assert pull @ (x - center) == pytest.approx(radius * np.linalg.norm(pull), rel=1e-9, abs=1e-9)


@given(SEEDS, st.sampled_from([0, 0.5]))
def test_the_budget_prox_is_optimal_with_both_kernels(seed, room):
    _, point, step, inside, lower, upper = draw(seed)
    least, most = inside.sum() - room, inside.sum() + room
    term = mg.Budget(None, lower, upper, least, most)
    x = prox(term, point, step)
    G = np.outer([1, -1], np.ones(len(x)))
    assert_optimal(x, (x - point) / step, G, np.array([most, -least]), lower, upper)
    np.testing.assert_allclose(prox(term, point, step, "auto"), x, atol=1e-11)


@given(SEEDS, st.integers(0, 2))
def test_the_polyhedron_prox_is_optimal(seed, equalities):
    rng, point, step, inside, lower, upper = draw(seed)
    G = rng.normal(size=(4, len(point)))
    h = G @ inside + rng.choice([0, 1], 4) * (np.arange(4) >= equalities)
    x = prox(mg.Polyhedron(G, h, lower, upper, range(equalities)), point, step)
    assert_optimal(x, (x - point) / step, G, h, lower, upper, equalities)
