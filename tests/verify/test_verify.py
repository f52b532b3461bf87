"""`verify`, against closed forms, published points and Clarabel's best responses."""

import csv
import json
import shutil

import clarabel
import numpy as np
import pytest
from published import MONOTONE
from running import MPIRUN, ROOT, mpignep, python_words, run, solution_of, summary_of
from scipy import sparse
from scipy.optimize import minimize_scalar
from stored_points import examined, store

import mpignep as mg

RIVER_FOLDER = ROOT / "examples" / "river_basin_folder"
#: A GNE of the river basin game, from EMP.jl's tests. Each firm has its own multiplier.
RIVER_GNE, RIVER_PRICES = [0, 6.47333, 22.2808], [0.8038, 1.5043, 0.4592]


def gains_in(path):
    with path.open(encoding="utf-8-sig") as file:
        return np.array([float(row["estimate"]) for row in csv.DictReader(file)])


# Three agents of three variables, two aggregates, and three rows of which the last is an equality.
N, K, WEIGHT = 3, 3, 0.7
G, H = np.array([[1.0, 2, -1], [-1, 1, 1]]), np.array([0.8, 0.6])
TERMS = {
    "none": None,
    "box": mg.Box(-0.4, [0.5, 1, np.inf]),
    "l1": mg.L1(WEIGHT, 0.1, -0.4, 1),
    "ball": mg.Ball(0.8, 0.1),
    "budget": mg.Budget(lower=-0.4, at_most=0.9),
    "polyhedron": mg.Polyhedron(G, H, -1, 1),
    "prox": mg.Prox(lambda v, t: np.clip(np.clip(0.1, v - WEIGHT * t, v + WEIGHT * t), -0.4, 1)),
}


class Market:
    """½ xᵀQx + cᵀx + xᵀ cross x_next + xᵀ W s, with s = Σ C x, at a feasible point."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        root = rng.normal(size=(N, K, K))
        self.Q, self.c = root @ root.transpose(0, 2, 1), 3 * rng.normal(size=(N, K))
        self.cross, self.C = rng.normal(size=(N, K, K)), rng.normal(size=(N, 2, K))
        self.W = self.C.transpose(0, 2, 1) * [0.5, 1.5]
        self.A, self.x = rng.normal(size=(N, 3, K)), rng.uniform(0, 0.2, (N, K))
        self.slack = np.array([0.05, 0.5, 0])
        self.limit = np.einsum("irk,ik->r", self.A, self.x) + self.slack
        self.next = (np.arange(N) + 1) % N

    def cost(self, kind, i):
        """Of agent i, or of all if i is a slice."""
        Q, c, cross, W, C = self.Q[i], self.c[i], self.cross[i], self.W[i], self.C[i]
        stacked = isinstance(i, slice)
        if kind == "quadratic":
            links = (np.arange(N), self.next, cross) if stacked else {self.next[i]: cross}
            return mg.Quadratic(Q, c, links, W.reshape(-1, 2))

        def times(matrix, vector):
            return (vector[..., None, :] * matrix).sum(-1)

        def outer(others, s):
            return times(cross, others[:, 0] if stacked else others[self.next[i]]) + times(W, s) + c

        def gradient(x, others, s):
            return times(Q + (W @ C).swapaxes(-1, -2), x) + outer(others, s)

        def value(x, others, s):
            return (x * (times(Q, x) / 2 + outer(others, s))).sum(-1)

        reading = {"reads": self.next[i, None], "aggregates": [0, 1]}
        return mg.Smooth(gradient, **reading) if kind == "smooth" else mg.Autodiff(value, **reading)

    def game(self, cost, term, stacked):
        def one(i):
            return mg.Agent(K, self.cost(cost, i), TERMS[term], self.A[i], contribution=self.C[i])

        def all_at_once(_):
            A, C = np.hstack(self.A), np.hstack(self.C)
            return mg.Agents(N, K, self.cost(cost, slice(None)), TERMS[term], A, contribution=C)

        build = all_at_once if stacked else one
        return mg.Game(N, build, equalities=[2], stacked=stacked, limit=self.limit)

    def gain(self, term, i):
        """By Clarabel, over y and t ≥ |y − 0.1|."""
        x, eye, zero = self.x[i], np.eye(K), np.zeros((K, K))
        effect = self.W[i] @ self.C[i]
        P = self.Q[i] + effect + effect.T
        rest = np.einsum("iqk,ik->q", self.C, self.x) - self.C[i] @ x
        q = self.c[i] + self.cross[i] @ self.x[self.next[i]] + self.W[i] @ rest
        weight, ones = WEIGHT * (term in ("l1", "prox")), np.ones(K)
        room = self.A[i] @ x + self.slack
        own = {
            "none": [],
            "box": [(-eye, 0.4 * ones), (eye[:2], [0.5, 1])],
            "l1": [(-eye, 0.4 * ones), (eye, ones)],
            "ball": [(np.zeros((1, K)), [0.8]), (-eye, -0.1 * ones)],
            "budget": [(-eye, 0.4 * ones), (ones[None], [0.9])],
            "polyhedron": [(G, H), (eye, ones), (-eye, ones)],
        }["l1" if term == "prox" else term]
        rows = [(self.A[i, ::-1], room[::-1]), *own]
        rows = [(np.pad(left, ((0, 0), (0, K))), right) for left, right in rows]
        rows[1:1] = [(np.hstack([s * eye, -eye]), s * 0.1 * ones) for s in (1, -1)]
        left, right = (np.concatenate(side) for side in zip(*rows, strict=True))
        cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(len(right) - 1)]
        if term == "ball":
            cones[1:] = clarabel.NonnegativeConeT(2 + 2 * K), clarabel.SecondOrderConeT(K + 1)
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        hessian = sparse.csc_matrix(np.triu(np.block([[P, zero], [zero, zero]])))
        linear = np.append(q, weight * ones)
        best = clarabel.DefaultSolver(
            hessian, linear, sparse.csc_matrix(left), right, cones, settings
        ).solve()
        assert str(best.status) == "Solved"
        return x @ P @ x / 2 + q @ x + weight * np.abs(x - 0.1).sum() - best.obj_val


@pytest.mark.parametrize(
    ("cost", "term", "stacked"),
    [
        *((cost, term, s) for cost in ("quadratic", "smooth") for term in TERMS for s in (0, 1)),
        ("autodiff", "box", 0),
        ("autodiff", "prox", 1),
    ],
)
def test_gains_are_those_of_clarabels_best_responses(tmp_path, cost, term, stacked):
    market = Market(list(TERMS).index(term) + 10 * stacked)
    folder = store(tmp_path, market.x.ravel(), np.zeros(3), K)
    gains = examined(market.game(cost, term, bool(stacked)), folder).gains
    expected = np.array([market.gain(term, i) for i in range(N)])
    assert expected.max() > 0.01
    assert gains.settled.all()
    np.testing.assert_allclose(gains.estimate, expected, rtol=1e-5, atol=1e-6)
    assert (gains.bound >= expected - 1e-7).all()
    if cost == "quadratic" and term in ("l1", "ball", "budget", "polyhedron"):
        np.testing.assert_allclose(gains.bound, expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("iterations", [1, 3, 10])
@pytest.mark.parametrize("term", ["none", "l1", "ball", "budget", "polyhedron"])
def test_the_bound_holds_however_early_the_search_ends(tmp_path, term, iterations):
    market = Market(iterations)
    folder = store(tmp_path, market.x.ravel(), np.zeros(3), K)
    gains = examined(market.game("quadratic", term, True), folder, iterations).gains
    assert not gains.settled.all()
    assert (gains.bound >= [market.gain(term, i) - 1e-7 for i in range(N)]).all()


@pytest.mark.parametrize("x", [[1, 5, 10, 20, 30], [0, 0, 0, 0, 1e-3]])
def test_gains_of_nonlinear_firms(tmp_path, x):
    def gain(i):
        linear, power, rest = [10, 8, 6, 4, 2][i], [1.2, 1.1, 1.0, 0.9, 0.8][i], sum(x) - x[i]

        def cost(y):
            making = linear * y + 5 * power / (power + 1) * (y / 5) ** (1 + 1 / power)
            return making - y * (5000 / (rest + y)) ** (1 / 1.1)

        search = minimize_scalar(cost, bounds=(0, 75 - rest), options={"xatol": 1e-10})
        return cost(x[i]) - min(search.fun, cost(75 - rest))

    gains = examined(MONOTONE["A16a"].game, store(tmp_path, x, [0])).gains
    assert gains.settled.all()
    np.testing.assert_allclose(gains.estimate, [gain(i) for i in range(5)], rtol=1e-5)


@pytest.mark.parametrize(("money", "unit"), [(1, 1), (1e6, 1e-3), (1e-6, 1e4)])
def test_a_linear_agent_gains_the_slack_in_any_units(tmp_path, money, unit):
    def agent(i):
        cost = mg.Quadratic(c=-(i + 1) * money / unit)
        return mg.Agent(1, cost, mg.Box(0, [10, 3][i] * unit), A=[[1 / unit]])

    folder = store(tmp_path, [unit, 2 * unit], [0])
    gains = examined(mg.Game(2, agent, limit=[8]), folder).gains
    np.testing.assert_allclose(gains.estimate, [5 * money, 2 * money], rtol=1e-6)


def test_a_cost_without_a_minimum_is_flagged(tmp_path, verify):
    game = mg.Game(1, lambda i: mg.Agent(1, mg.Quadratic(c=-1), mg.Box(0)))
    code, text = verify(game, store(tmp_path, [1.0]), "--max-iter", 500)
    assert code == 1
    assert "had not settled for 1 agent" in text


@pytest.mark.parametrize("name", MONOTONE)
def test_a_solved_game_passes_and_a_point_near_it_fails(tmp_path, verify, name):
    game = MONOTONE[name].game
    mg.solve(game, out=tmp_path)
    assert verify(game, tmp_path)[0] == 0
    stored = solution_of(tmp_path)
    store(tmp_path, stored["x"] * 0.999, stored["multipliers"])
    assert summary_of(tmp_path)["status"] == "converged"
    code, text = verify(game, tmp_path)
    assert code == 1
    assert "not a v-GNE: its" in text


@pytest.mark.parametrize(
    ("name", "x", "multipliers"),
    [
        *(("A13", RIVER_GNE, [price, 0]) for price in (0, *RIVER_PRICES)),
        *(("Harker", [9.5, 5.5], [price]) for price in (0, 1 / 3, 1.375)),
        ("A11", [0.6, 0.4], [0.5]),
        ("A16a", [15] * 5, [28]),
    ],
)
def test_a_gne_that_is_not_variational_is_rejected(tmp_path, verify, name, x, multipliers):
    code, text = verify(MONOTONE[name].game, store(tmp_path, x, multipliers))
    assert code == 1
    assert "No agent gains by deviating alone, but no common multipliers fit" in text


def pair(local=None, limit=1, **keywords):
    """(x₀ − 1)² and (x₁ − ½)², with x₀ + x₁ ≤ limit. `local` is the first agent's."""

    def agent(i):
        return mg.Agent(1, mg.Quadratic(2, i - 2), None if i else local, [[1]])

    names = {"agent_names": ["Ada", "Bo"], "row_names": ["cable"]}
    return mg.Game(2, agent, limit=[limit], **names, **keywords)


@pytest.mark.parametrize(
    ("game", "x", "multiplier", "code", "words"),
    [
        (pair(), [0.75, 0.25], 0.5, 0, "verified: a v-GNE"),
        (pair(), [0.75, 0.25], 0, 1, "the stored multipliers are wrong"),
        (pair(), [0.75, 0.25], 1e30, 1, "the stored multipliers are wrong"),
        (pair(), [1, 0.5], 0, 1, "not feasible: row 0 (cable) misses its limit by 0.5"),
        (pair(), [0.5, 0], 1, 1, "row 0 (cable) has 0.5 to spare, but the multiplier 1"),
        (pair(), [0, 0.5], 0, 1, "agent 0 (Ada) gains about 0.75 "),
        (pair(), [-1e300, 0], 0, 1, "not a v-GNE"),
        (pair(limit=2), [1.25, 0.75], -0.5, 1, "an inequality, but has the multiplier -0.5"),
        (pair(limit=2), [1, 0.5], -0.5, 1, "an inequality, but has the multiplier -0.5"),
        (pair(limit=2, equalities=[0]), [1.25, 0.75], -0.5, 0, "verified"),
        (pair(limit=2, equalities=[0]), [1, 0.5], 0, 1, "misses its limit by 0.5"),
        (pair(mg.Box(0.2, 0.2)), [0.2, 0.5], 0, 0, "verified"),
        (pair(mg.Box(0.2, 0.2)), [0.3, 0.5], 0, 1, "agent 0 (Ada) is 0.1 outside"),
        (pair(mg.Budget(0)), [0.3, 0.5], 0, 1, "agent 0 (Ada) is 0.3 outside"),
        (pair(mg.Box(0, 0.2)), [0.3, 0.5], 0, 1, "agent 0 (Ada) is 0.1 outside"),
    ],
)
def test_hand_made_points(tmp_path, verify, game, x, multiplier, code, words):
    found, text = verify(game, store(tmp_path, x, [multiplier]))
    assert found == code
    assert words in text


@pytest.mark.parametrize("far", [-3.0, 7.0, 1e9])
@pytest.mark.parametrize(
    ("term", "outside"),
    [
        (mg.Box(0, 1), lambda x: max(-x.min(), x.max() - 1)),
        (mg.Ball(1), lambda x: x @ x - 1),
        (mg.Budget(1), lambda x: max(-x.min(), abs(x.sum() - 1))),
        (mg.Polyhedron([[1, 2]], [1], 0), lambda x: max(-x.min(), x @ [1, 2] - 1)),
        (mg.Prox(lambda v, step: v.clip(0, 1)), lambda x: max(-x.min(), x.max() - 1)),
    ],
)
def test_a_callback_stays_in_its_domain(tmp_path, term, outside, far):
    seen = []

    def gradient(x, others):
        seen.extend(map(outside, (x, *others.values())))
        return np.exp(x) - [3, 2]

    game = mg.Game(2, lambda i: mg.Agent(2, mg.Smooth(gradient, [1 - i]), term, [[1, 1]], [1]))
    found = examined(game, store(tmp_path, [far, 0.5, 0.3, far], [0], 2))
    assert found.residuals["domain"] > 0.1
    assert max(seen) < 1e-12


def test_a_cost_that_is_undefined_at_the_point(tmp_path, verify):
    code, text = verify(MONOTONE["MSS5"].game, store(tmp_path, np.zeros(5)))
    assert code == 1
    assert "not a v-GNE: the gradient of agent 0 returned NaN." in text


def test_a_callback_of_the_wrong_shape_is_bad_input(tmp_path, verify):
    game = mg.Game(1, lambda i: mg.Agent(1, mg.Smooth(lambda x, others: [1, 2])))
    code, text = verify(game, store(tmp_path, [0.0]))
    assert code == 2
    assert "the gradient of agent 0 returned shape (2,), not (1,)." in text


@pytest.mark.parametrize(
    ("summary", "code"),
    [("{}", 0), ('{"format": 1, "game": 3, "settings": []}', 0), ("{", 2), ('{"format": 9}', 2)],
)
def test_summaries_made_by_hand(tmp_path, verify, summary, code):
    (tmp_path / "summary.json").write_text(summary)
    assert verify(pair(), store(tmp_path, [0.75, 0.25], [0.5]))[0] == code


@pytest.mark.parametrize(
    ("x", "multipliers", "options", "words"),
    [
        ([1, 1, 1], [0], [], "more agents than the game's 2"),
        ([1], [0], [], "no decision for agent 1 (Bo)"),
        ([1, 1], [0, 0], [], "2 multipliers"),
        ([1, np.nan], [0], [], "NaN"),
        ([1, 1], [0], ["--tol", "nan"], "tol must be"),
        ([1, 1], [0], ["--max-iter", "0"], "--max-iter must be"),
        ([1, 1], [0], ["--gains", "solution.npz"], "exists"),
    ],
)
def test_bad_input(tmp_path, monkeypatch, verify, x, multipliers, options, words):
    monkeypatch.chdir(tmp_path)
    code, text = verify(pair(), store(tmp_path, x, multipliers), *options)
    assert code == 2
    assert words in text


def test_a_missing_run(tmp_path, verify):
    assert verify("cournot", tmp_path)[0] == 2
    code, text = verify("cournot", tmp_path / "absent")
    assert code == 2
    assert "is not a folder" in text


def test_parameters_are_recalled_but_the_tolerance_is_not(tmp_path, verify):
    mpignep("network", "--agents", 36, "--seed", 3, "--tol", 1e-2, "--out", tmp_path)
    code, text = verify("network", tmp_path)
    assert code == 1
    assert "agents=36, seed=3, as in the run's summary.json" in text
    assert "verify it with --tol 0.01" in text
    assert verify("network", tmp_path, "--tol", 0.01)[0] == 0
    assert verify("network", tmp_path, "--tol", 0.01, "--seed", 4)[0] == 1
    summary = summary_of(tmp_path)
    summary["game"]["source"] = "cournot"
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    assert verify("network", tmp_path, "--tol", 0.01)[0] == 2


@pytest.mark.mpirun
def test_any_rank_count_reads_per_rank_files(tmp_path, verify):
    folder, options = tmp_path / "run", ["--tol", 1e-2, "--per-rank", "--partition", "metis"]
    assert mpignep("network", "--agents", 36, *options, "--out", folder, ranks=3).returncode == 0
    assert verify("network", folder, "--gains", tmp_path / "1.csv")[0] == 1
    alone = gains_in(tmp_path / "1.csv")
    assert len(alone) == 36
    assert alone.max() > 1e-6
    for ranks in (2, 3):
        path = tmp_path / f"{ranks}.csv"
        done = mpignep("verify", "network", folder, "--gains", path, ranks=ranks)
        assert done.returncode == 1
        assert done.stdout.count("not a v-GNE") == 1
        np.testing.assert_allclose(gains_in(path), alone, atol=1e-4 * alone.max())
    (folder / "decisions-1.npz").unlink()
    done = mpignep("verify", "network", folder, ranks=2)
    assert done.returncode == 2
    assert done.stderr.count("has no decision for agent") == 1


@pytest.mark.mpirun
def test_hosts_that_hold_only_their_own_files(tmp_path):
    hosts = [tmp_path / f"host{number}" for number in range(4)]
    for number, host in enumerate(hosts):
        others = [f"{agent}.toml" for agent in range(3) if agent != number]
        shutil.copytree(RIVER_FOLDER, host / "game", ignore=shutil.ignore_patterns(*others))

    def on(hosts, *words):
        program = python_words("-m", "mpignep", *words)
        each = [word for host in hosts for word in (":", "-n", 1, "-wdir", host, *program)]
        return run([MPIRUN, *each[1:]])

    assert on(hosts[:3], "game", "--per-rank", "--out", "run").returncode == 0
    # The hosts come in another order, and one of them has nothing.
    done = on([hosts[3], hosts[2], hosts[0], hosts[1]], "verify", "game", "run")
    assert done.returncode == 0, done.stderr

    # Every firm is content with the multiplier in its own file.
    for number, host in enumerate(hosts[:3]):
        path = host / "run" / f"decisions-{number}.npz"
        point = {"x": [RIVER_GNE[number]], "multipliers": [RIVER_PRICES[number], 0]}
        with np.load(path) as stored:
            arrays = {**stored, **point}
        np.savez(path, **arrays)
    done = on(hosts[:3], "verify", "game", "run")
    assert done.returncode == 1
    assert "hold different multipliers" in done.stdout
    assert "not a variational one" in done.stdout
