"""Agents with many sparse local rows: answers, local multipliers, sums and endings."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import running
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from potentials import minimise
from storage_markets import sites

import mpignep as mg

SEEDS = st.integers(0, 2**32 - 1)
WAYS = [{}, {"method": "newton"}, {"method": "fbf"}, {"graph": "ring"}]


@pytest.mark.parametrize(
    "way", [*WAYS, {"method": "newton", "graph": "path"}, {"method": "fbhf"}, {"method": "forb"}]
)
def test_a_market_with_storage_and_ramps_agrees_with_clarabel(way):
    market = sites(3, 12)
    x, prices, _ = market.reference()
    result = mg.solve(market.game(), tol=1e-8, **way)
    assert (result.status, result.warnings) == ("converged", ()) and prices.max() > 0.01
    assert_allclose(result.x.stacked, x, atol=1e-4)
    assert_allclose(result.multipliers, prices, atol=1e-5)


@pytest.mark.parametrize("way", WAYS)
@settings(max_examples=10)
@given(seed=SEEDS)
def test_local_multipliers_agree_with_clarabel(way, seed):
    """With random rows, fewer than the variables, those that hold are independent."""
    rng, n = np.random.default_rng(seed), 12
    G, c = rng.normal(size=(2, 4, n)), 3 * rng.normal(size=(2, n))
    h, a = rng.uniform(0, 0.5, (2, 4)), rng.normal(size=(2, 1, n))
    terms = [mg.Polyhedron(sp.csr_array(G[i]), h[i], -1, 1, [0]) for i in range(2)]
    game = mg.Game(2, lambda i: mg.Agent(n, mg.Quadratic(2, c[i]), terms[i], a[i]), limit=[-1])
    result = mg.solve(game, tol=1e-10, **way)
    assert result.status == "converged"
    for i in range(2):
        rows, limits = np.vstack([G[i], -np.eye(n), np.eye(n)]), np.append(h[i], np.ones(2 * n))
        _, z = minimise(2 * np.eye(n), c[i] + result.multipliers @ a[i], rows, limits, 1)
        duals = result.duals[i]
        assert_allclose([*duals.rows, *duals.lower, *duals.upper], z, atol=1e-5)


def test_the_value_of_stored_energy_agrees_with_clarabel_and_is_in_the_run_folder(tmp_path):
    market = sites(3, 24, seed=1)
    result = mg.solve(market.game(), tol=1e-9, out=tmp_path)
    expected = market.reference()[2].rows.reshape(3, -1)[:, :24]
    assert_allclose([result.duals[i].rows[:24] for i in range(3)], expected, atol=1e-5)
    with np.load(tmp_path / "solution.npz") as stored:
        first, end = stored["duals_offsets"][1:3]
        assert (stored["duals_rows"][first:end] == result.duals[1].rows).all()
        assert (stored["duals_upper"][72:144] == result.duals[1].upper).all()


@pytest.mark.parametrize("method", ["fbf", "newton"])
@pytest.mark.parametrize(
    ("local", "x", "rows", "lower", "upper"),
    [
        (mg.Box(0, 2), [2, 1, 0], [], [0, 0, 1], [1, 0, 0]),
        (mg.Box([0, 0, 0], [2, 0, 2]), [2, 0, 0], [], [0, 0, 1], [1, 1, 0]),
        (mg.Budget(3), [2.5, 0.5, 0], [0.5], [0, 0, 1.5], [0, 0, 0]),
        (mg.Ball(11**0.5 / 2), [1.5, 0.5, -0.5], [11**0.5 / 2], [0, 0, 0], [0, 0, 0]),
        (mg.L1(0.5, upper=2), [2, 0.5, -0.5], [], [0, 0, 0], [0.5, 0, 0]),
    ],
)
def test_each_term_has_the_multipliers_of_its_closed_form(local, x, rows, lower, upper, method):
    game = mg.Game(1, lambda _: mg.Agent(3, mg.Quadratic(1, [-3, -1, 1]), local))
    result = mg.solve(game, method, tol=1e-10)
    duals = result.duals[0]
    assert_allclose(
        [*result.x[0], *duals.rows, *duals.lower, *duals.upper], x + rows + lower + upper, atol=1e-7
    )


ROW = mg.Polyhedron([[1, 0]], [0.6])


@pytest.mark.parametrize("way", [*WAYS, {"steps": "paper"}])
@pytest.mark.parametrize(
    ("local", "x"),
    [
        (ROW + mg.Ball(1), [0.6, 0.8]),
        ([mg.Box(upper=[0.6, 9]), mg.Ball(1)], [0.6, 0.8]),
        (ROW + mg.L1(1), [0.6, 2]),
        (mg.Box(0, 2.5) + mg.L1(1), [2.5, 2]),
        (mg.L1(1) + mg.Ball(13**0.5 / 2), [1.5, 1]),
        (ROW + mg.Budget(2), [0.6, 1.4]),
    ],
)
def test_terms_add_up(local, x, way):
    game = mg.Game(2, lambda _: mg.Agent(2, mg.Quadratic(1, [-4, -3]), local))
    result = mg.solve(game, tol=1e-9, **way)
    assert result.status == "converged"
    assert_allclose(result.x[1], x, atol=1e-6)


@pytest.mark.parametrize("way", WAYS)
def test_a_quadratic_and_a_callback_add_up(way):
    """Each has x + x'/2 − 1 − 2/x = 0, so x = (1 + √13)/3."""

    def agent(i):
        cost = mg.Quadratic(1, -1, {1 - i: 0.5}) + mg.Smooth(lambda x, others: -2 / x)
        return mg.Agent(1, cost, mg.Box(0))

    assert_allclose(mg.solve(mg.Game(2, agent), tol=1e-9, **way).x.stacked, (1 + 13**0.5) / 3)


def test_terms_that_do_not_combine_are_named():
    local = mg.Ball(1) + mg.Prox(lambda point, step: point)
    with pytest.raises(mg.GameError, match=r"agent 0.*Ball and Prox, which do not combine"):
        mg.solve(mg.Game(1, lambda _: mg.Agent(2, local=local)))


def plants(called, domain="local"):
    """Output q and capacity k cost k² − 5q − log(k − q), which needs q < k. So k = 2.5, q = 2.3."""

    def gradient(x, others):
        called.append(x[1] - x[0])
        with np.errstate(all="ignore"):
            return np.array([-5, 2 * x[1]]) + np.array([1, -1]) * np.exp(-np.log(x[1] - x[0]))

    local = mg.Polyhedron([[1, -1]], [0], lower=0)
    return mg.Game(2, lambda _: mg.Agent(2, mg.Smooth(gradient, domain=domain), local))


@pytest.mark.parametrize("way", WAYS)
def test_a_callback_is_called_only_within_its_polyhedron(way):
    result = mg.solve(plants(called := []), tol=1e-8, **way)
    assert result.status == "converged" and min(called) > -1e-12
    assert_allclose(result.x[0], [2.3, 2.5], atol=1e-5)


def test_a_slow_run_names_the_waiver_only_if_it_would_help():
    assert 'domain="bounds"' in mg.solve(plants([]), max_iter=1).message
    assert "domain" not in mg.solve(sites(2, 4).game(), max_iter=1).message


@pytest.mark.parametrize("domain", ["local", "bounds"])
def test_a_banded_callback_within_ramps_takes_few_calls(domain):
    n, calls = 400, []
    Q = sp.diags_array([-1, 2.5, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    c, G = -np.sin(np.arange(n) / 9), sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(n - 1, n))
    cost = mg.Smooth(lambda x, others: calls.append(1) or Q @ x + c, domain=domain)
    agent = mg.Agent(n, cost, mg.Polyhedron(G, np.full(n - 1, 0.1)))
    result = mg.solve(mg.Game(1, lambda _: agent), "newton", tol=1e-9)
    assert_allclose(result.x[0], minimise(Q, c, G, np.full(n - 1, 0.1))[0], atol=1e-5)
    assert len(calls) < 60 * result.iterations


@pytest.mark.parametrize("way", WAYS)
def test_an_infeasible_game_names_its_agents_and_their_local_rows(way):
    """Agent 1 must take x₁ ≥ x₀ ≥ 2, where the shared row allows 1."""
    G = [[0, 1], [1, -1], [-1, 0]]
    agents = [
        mg.Agent(1, mg.Quadratic(1), mg.Box(0, 1)),
        mg.Agent(2, mg.Quadratic(1), mg.Polyhedron(G, [9, 0, -2]), A=[[0, 1]]),
    ]
    result = mg.solve(mg.Game(2, agents.__getitem__, limit=[1], agent_names=["a", "b"]), **way)
    assert result.status == "infeasible"
    assert "local rows 1, 2" in result.message and "agent 0" not in result.message


def test_infeasibility_takes_about_as_many_iterations_as_a_solution():
    market = sites(10, 48)
    solved, refuted = (mg.solve(each.game()) for each in (market, market.with_limit(13.0)))
    assert (solved.status, refuted.status) == ("converged", "infeasible")
    assert refuted.iterations <= 2 * solved.iterations


def test_a_budgets_huge_kept_multiplier_does_not_reach_the_stop_test():
    def agent(_):
        cost = mg.Smooth(lambda x, others: x - 2)
        return mg.Agent(3, cost, mg.Budget(upper=0.9, at_most=1.5), A=[[1, 0, 0]])

    with mg.Solver(mg.Game(2, agent, limit=[5]), max_iter=500) as solver:
        for c in (0, [-1e18, -3e17, -1e17], 0):
            solver.update(c={1: c})
            result = solver.solve()
    assert result.status == "converged"
    assert_allclose(result.x.stacked, 0.5, atol=1e-5)


def test_stacked_agents_take_sparse_rows_in_every_form():
    G, h = sp.csr_array([[1.0, 1, 0], [0, 1, -1]]), np.array([[1, 0], [2, -1]])
    for stated in (G, [G, G], sp.block_diag([G, G]), np.stack([G.toarray()] * 2)):
        stack = mg.Agents(2, 3, mg.Quadratic(1, -2), mg.Polyhedron(stated, h))
        result = mg.solve(mg.Game(2, lambda _, stack=stack: stack, stacked=True), tol=1e-9)
        assert_allclose(result.x.stacked, [0.5, 0.5, 2, 1, 1, 2], atol=1e-6)


def test_a_sum_of_terms_comes_back_from_a_game_folder_and_is_verified(tmp_path):
    script = running.write_script(
        tmp_path,
        """
        import mpignep as mg
        local = mg.Polyhedron([[1, 0]], [0.6]) + mg.L1(1)
        game = mg.Game(1, lambda _: mg.Agent(2, mg.Quadratic(1, [-4, -3]), local))
        """,
    )
    assert running.mpignep("export", script, tmp_path / "folder").returncode == 0
    result = mg.solve(mg.load_game(tmp_path / "folder"), out=tmp_path / "run")
    assert_allclose(result.x[0], [0.6, 2], atol=1e-5)
    assert running.mpignep("verify", tmp_path / "folder", tmp_path / "run").returncode == 0


def test_a_gradient_sees_the_local_rows_that_hold():
    """On x₀ + x₁ = 1, x₀ = (1 − c₀ + c₁)/2."""
    agent = mg.Agent(2, mg.Quadratic(1, [-2, -2]), mg.Polyhedron([[1, 1], [1, 0]], [1, 5]))
    with mg.Solver(mg.Game(1, lambda _: agent)) as solver:
        solver.solve()
        assert_allclose(solver.gradient({0: [1, 0]}).c[0], [-0.5, 0.5], atol=1e-6)


def chain(n):
    G = sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(n - 1, n))
    local = mg.Polyhedron(G, np.full(n - 1, 0.5))
    return mg.Game(1, lambda _: mg.Agent(n, mg.Quadratic(1, np.sin(np.arange(n))), local))


def read_by_many(n):
    M = sp.eye_array(2 * n) + sp.diags_array([0.2, -0.2], offsets=[n, -n], shape=(2 * n, 2 * n))
    return mg.Game.from_matrices([1] * n + [n], M, -1, lower=0)


def beside_a_callback(n):
    large = replace(chain(n).build(0), A=np.ones((1, n)))
    small = mg.Agent(1, mg.Smooth(lambda x, others: x - 1), A=[[1]])
    return mg.Game(2, [large, small].__getitem__, limit=[0])


@pytest.mark.parametrize("method", ["fbf", "newton"])
@pytest.mark.parametrize("build", [chain, read_by_many, beside_a_callback])
def test_no_array_has_n_squared_entries(build, method):
    n = 5000
    mg.solve(build(20), method)
    game = build(n)
    tracemalloc.start()
    status = mg.solve(game, method).status
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert status == "converged" and peak < n**2


@pytest.mark.mpirun
@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree_with_clarabel_in_decisions_and_local_multipliers(ranks, tmp_path):
    script = running.write_script(
        tmp_path,
        f"""
        import sys
        sys.path.insert(0, {str(running.ROOT / "tests/support")!r})
        import numpy as np, mpignep as mg
        from storage_markets import sites

        market = sites(3, 12)
        x, _, duals = market.reference()
        for way in {[*WAYS, {"method": "newton", "graph": "path"}]}:
            result = mg.solve(market.game(), tol=1e-8, **way)
            assert result.status == "converged", way
            assert np.allclose(result.gather().x, x, atol=1e-4), way
            for i, own in result.duals.items():
                assert np.allclose(own.rows[:12], duals.rows.reshape(3, -1)[i, :12], atol=1e-4)
        """,
    )
    finished = running.python(script, ranks=ranks)
    assert finished.returncode == 0, finished.stderr
