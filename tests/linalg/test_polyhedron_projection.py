"""The projection on degenerate polyhedra, against planted answers and Clarabel."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from flow_networks import incidence_of, planted
from hypothesis import example, given
from hypothesis import strategies as st
from potentials import minimise

import mpignep as mg
from mpignep.base.arrays import Entries, as_entries
from mpignep.linalg.projection.dense import Polytope
from mpignep.linalg.projection.goldfarb_idnani import GoldfarbIdnani
from mpignep.linalg.projection.polytopes import Polytopes
from mpignep.linalg.projection.sets import Sets

SEEDS = st.integers(0, 2**32 - 1)


def sparse_form(domain):
    least, most = np.where(domain.equality, -np.inf, 0), np.full(len(domain.h), np.inf)
    sizes, owner = np.array([len(domain.lower)]), np.zeros(len(domain.h), int)
    G = Entries.of_dense(domain.G)
    return Polytopes(Sets(G, domain.h, least, most, domain.lower, domain.upper, sizes, owner))


def projected(domain, point, step, start=None):
    with np.errstate(all="ignore"):
        return sparse_form(domain).project(
            point, step, 0 * domain.h if start is None else start, True
        )


def assert_inside(domain, x, size):
    excess = domain.G @ x - domain.h
    excess = np.where(domain.equality, np.abs(excess), excess)
    assert (excess <= 1e-12 * size * np.abs(domain.G).sum(axis=1)).all()
    assert ((domain.lower <= x) & (x <= domain.upper)).all()


@pytest.mark.parametrize("far", [1e-9, 1, 1e10])
@pytest.mark.parametrize("spread", [0, 8])
@given(seed=SEEDS)
@example(seed=49694)
@example(seed=627602)
def test_a_planted_projection_is_found_cold_and_warm(spread, far, seed):
    domain, point, step, x, size = planted(seed, spread, far)
    with np.errstate(all="ignore"):
        assert sparse_form(domain).conflict() is None
    for start in (None, projected(domain, x - point, step)[1], projected(domain, point, step)[1]):
        found = projected(domain, point, step, start)[0]
        # The point's own round-off may move the answer along a face, but never off the domain.
        np.testing.assert_allclose(found, x, rtol=0, atol=size * (1e-11 + 1e-14 * far))
        assert_inside(domain, found, size)


@given(SEEDS)
@example(397)
def test_dense_rows_may_be_dependent_too(seed):
    domain, point, step, x, size = planted(seed, 4, 1e3, dense=True)
    found = projected(domain, point, step)[0]
    np.testing.assert_allclose(found, x, rtol=0, atol=1e-9 * size)
    assert_inside(domain, found, size)


@given(SEEDS)
def test_both_routes_agree_with_clarabel(seed):
    domain, _, step, x, size = planted(seed, 1)
    point = x + size * np.random.default_rng(seed).normal(size=len(x))
    step[step == 0] = 1
    eye, order = np.eye(len(x)), np.argsort(~domain.equality)
    G = np.vstack([domain.G[order], eye, -eye])
    h = np.concatenate([domain.h[order], domain.upper, -domain.lower]) / size
    binds = h < 1e6
    best, _ = minimise(
        eye / step, -point / size / step, G[binds], h[binds], domain.equality.sum(), tol=1e-10
    )
    by_tableau, _ = domain.project(point, step, np.zeros(sum(domain.G.shape)))
    for found in (projected(domain, point, step)[0], by_tableau):
        assert_inside(domain, found, size)
        ours, theirs = (((y - point / size) ** 2 / step).sum() for y in (found / size, best))
        assert ours == pytest.approx(theirs, rel=1e-7, abs=1e-7)


def test_a_far_point_reaches_its_corner_exactly():
    """One unit goes from node 0 to node 2, and the pull is towards the way through node 1."""
    G = np.array([[-1.0, 0, -1], [1, -1, 0], [0, 1, 1]])
    every = np.ones(3, bool)
    domain = Polytope(G, np.array([-0.1, 0, 0.1]), every, np.zeros(3), np.full(3, np.inf))
    found = projected(domain, 1e14 * np.array([0.7, 0.3, 0.9]), np.ones(3))[0]
    np.testing.assert_allclose(found, [0.1, 0.1, 0], rtol=1e-15)


@given(SEEDS, st.booleans())
def test_balances_that_do_not_add_up_are_empty(seed, as_inequalities):
    rng = np.random.default_rng(seed)
    G = incidence_of(rng, 6, 20)
    h, scale = G @ rng.random(20), 10 ** rng.uniform(-6, 6, 6)
    h[rng.integers(6)] += rng.choice([-1e-6, 1e-6])
    term = mg.Polyhedron(G * scale[:, None], h * scale, lower=0, equalities=range(6))
    if as_inequalities:
        term = replace(term, G=np.vstack([term.G, -term.G]), h=[*term.h, *-term.h], equalities=())
    with pytest.raises(mg.GameError, match="agent 0: its Polyhedron is empty"):
        mg.solve(mg.Game(1, lambda _: mg.Agent(20, local=term)))


def test_a_routing_game_states_every_balance():
    rng = np.random.default_rng(1)
    G, price = incidence_of(rng, 8, 24), rng.uniform(1, 5, 24)
    h = G @ (1000 * rng.random(24) * (rng.random(24) < 0.3))
    term = mg.Polyhedron(G, h, lower=0, equalities=range(8))
    agent = mg.Agent(24, mg.Quadratic(0.01, price), term)
    result = mg.solve(mg.Game(1, lambda _: agent), tol=1e-10)
    best, _ = minimise(0.01 * np.eye(24), price, np.vstack([G, -np.eye(24)]), [*h, *0 * price], 8)
    assert (result.status, result.warnings) == ("converged", ())
    np.testing.assert_allclose(result.x[0], best, atol=1e-5)


def test_a_failed_projection_is_called_the_solvers(monkeypatch):
    monkeypatch.setattr(Polytopes, "_solver", lambda *_: lambda target: target * np.nan)
    monkeypatch.setattr(GoldfarbIdnani, "solve", lambda *_: None)
    agent = mg.Agent(2, mg.Quadratic(1, -5), mg.Polyhedron([[1, 1]], [1]))
    result = mg.solve(mg.Game(1, lambda _: agent), steps="paper")
    assert result.status == "diverged"
    assert "the solver's projection on agent 0's Polyhedron failed" in result.message
    assert "Mend" not in result.message


def ramps(n, lower, upper):
    rise = sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(n - 1, n))
    G, zeros = as_entries(sp.vstack([rise, -rise]), "G"), np.zeros(2 * n - 2)
    box = np.full(n, float(lower)), np.full(n, float(upper))
    return Sets(G, zeros + 0.2, zeros, zeros + np.inf, *box, np.array([n]), zeros.astype(int))


def test_a_far_point_reaches_a_long_chain_of_rows():
    rng, n = np.random.default_rng(0), 3000
    slope, step = rng.normal(size=n), 10 ** rng.uniform(2, 8, n)
    sets = ramps(n, 0, 2)
    with np.errstate(all="ignore"):
        found = Polytopes(sets).project(-step * slope, step, 0 * sets.h, False)[0]
    G = sp.vstack([sets.G.tocoo(), -sp.eye_array(n), sp.eye_array(n)])
    best, _ = minimise(sp.diags_array(1 / step), slope, G, np.append(sets.h, np.repeat([0, 2], n)))
    np.testing.assert_allclose(found, best, atol=1e-5)


@pytest.mark.parametrize("off", [1e-13, 1e-11, 1e-6])
def test_a_point_that_all_but_meets_a_long_chain_of_rows_hardly_moves(off):
    rng, n = np.random.default_rng(0), 5000
    x = np.cumsum(rng.choice([-0.2, 0, 0.2], n))
    sets = ramps(n, x.min(), x.max())
    point, step = x + off * rng.uniform(-1, 1, n), rng.uniform(0.04, 0.6, n)
    with np.errstate(all="ignore"):
        found = Polytopes(sets).project(point, step, 0 * sets.h, False)[0]
    assert np.abs(found - x).max() < 10 * off and np.abs(np.diff(found)).max() < 0.2 + 1e-11
