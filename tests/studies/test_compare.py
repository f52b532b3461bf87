"""`compare`, against a game with a closed-form equilibrium and the paper's formulas."""

import csv
import signal
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
from running import mpignep, python, python_words, started, summary_of, write_script

from mpignep.cli.main import main
from mpignep.games import cournot
from mpignep.studies.compare import comparison
from mpignep.studies.compare.output import mean_curve

# Agent i minimises ½x_i² − (i + 1)x_i + ¼ x_i Σ_others x_j, with Σx ≤ 3. So ¾x_i = i + 1 − ¾ − λ.
GAME = """
def agent(i):
    cost = mg.Quadratic([[1.0]], [-i - 1.0], cross={j: [[0.25]] for j in range(3) if j != i})
    return mg.Agent(size=1, cost=cost, A=[[1.0]], b=[1.0])
game = mg.Game(3, agent, graph="path")
"""
EQUILIBRIUM = np.array([-1, 3, 7]) / 3
ROTATION = """
def agent(i):
    cost = mg.Quadratic([[0.0]], [1.0], cross={1 - i: [[1.0 - 2 * i]]})
    return mg.Agent(size=1, cost=cost)
game = mg.Game(2, agent)
"""


def compare(*words):
    # On an unexpected error the command would end this whole process.
    with patch("mpignep.parallel.shutdown.abort.abort", lambda message, _: pytest.fail(message)):
        return main(["compare", *map(str, words)])


def runs_in(folder):
    """Each run's columns, by method, steps and draw."""
    rows = {}
    with (folder / "compare.csv").open() as file:
        for row in csv.DictReader(file):
            rows.setdefault((row.pop("method"), row.pop("steps"), int(row.pop("draw"))), []).append(
                row
            )
    return {
        key: {n: np.array([row[n] for row in run], str if n == "status" else float) for n in run[0]}
        for key, run in rows.items()
    }


@pytest.fixture
def no_matplotlib(monkeypatch):
    """Also spares the tests of the numbers the time that a figure takes."""
    monkeypatch.setattr("mpignep.studies.plots.figures.find_spec", lambda name: None)


@pytest.fixture
def game(tmp_path):
    return write_script(tmp_path, GAME)


def test_fbf_takes_the_fewest_iterations_in_the_papers_experiment(tmp_path, capsys):
    assert compare("--draws", 2, "--tol", 0.1, "--out", tmp_path) == 0
    runs = runs_in(tmp_path)
    assert set(runs) == {(m, "paper", draw) for m in ("fb", "fbf", "fbhf") for draw in (0, 1)}
    for draw in (0, 1):
        fb, fbf, fbhf = (runs[m, "paper", draw]["iteration"][-1] for m in ("fb", "fbf", "fbhf"))
        assert fbf < min(fb, fbhf)
    for run in runs.values():
        assert run["distance"][-1] <= 0.1 < run["distance"][:-1].min()
        assert (np.diff(run["cpu_seconds"]) >= 0).all() and run["cpu_seconds"][-1] > 0
        assert run["reference_residual"][0] <= 1e-4
    assert "FBF took the fewest iterations on 2 of 2 draws." in capsys.readouterr().out
    assert (tmp_path / "compare.png").read_bytes().startswith(b"\x89PNG")


def test_the_papers_draws_differ_in_their_costs_alone():
    ids = np.arange(20)
    games = cournot.build(seed=3), comparison.paper_draw(3, 0), comparison.paper_draw(3, 1)
    built_in, first, second = (game.build(ids) for game in games)
    for part in (lambda cost: cost.Q, lambda cost: cost.c, lambda cost: cost.aggregate.toarray()):
        assert np.array_equal(part(built_in.cost), part(first.cost))
        assert not np.array_equal(part(first.cost), part(second.cost))
    assert np.array_equal(first.local.upper, second.local.upper)
    assert np.array_equal(first.x0, second.x0)
    assert np.array_equal(games[0].limit, games[2].limit) and games[0].graph == games[2].graph


@pytest.mark.usefixtures("no_matplotlib")
def test_distances_are_those_of_the_papers_formulas_from_the_closed_form(game, tmp_path):
    assert compare(game, "--methods", "fbf", "--steps", "0.1,0.1,0.1", "--out", tmp_path) == 0
    (run,) = runs_in(tmp_path).values()
    laplacian = np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]])

    def forward(x, lam, z):
        cost = 0.75 * x + 0.25 * x.sum() - [1, 2, 3]
        return np.array([cost + lam, 1 - x + laplacian @ (lam - z), laplacian @ lam])

    u, distances = np.zeros((3, 3)), [np.nan]
    for _ in range(int(run["iteration"][-1])):
        trial = u - 0.1 * forward(*u)
        trial[1] = trial[1].clip(0)
        u = trial + 0.1 * (forward(*u) - forward(*trial))
        distances.append(np.linalg.norm(trial[0] - EQUILIBRIUM) / np.linalg.norm(EQUILIBRIUM))
    expected = np.array(distances)[run["iteration"].astype(int)]
    assert expected[-1] <= 1e-6
    np.testing.assert_allclose(run["distance"], expected, rtol=0, atol=1e-11)


def test_measuring_is_not_counted_as_cpu_time(monkeypatch):
    clock = SimpleNamespace(now=0.0)

    def slow_sum(values):
        clock.now += 100
        return np.array(values)

    monkeypatch.setattr(comparison, "process_time", lambda: clock.now)
    watch = comparison._Watch(SimpleNamespace(sum=slow_sum), np.ones(2), wanted=1e-6)
    for count in (1, 2, 3):
        clock.now += 1
        watch.measure(count, lambda: np.zeros(2))
    assert watch.points == [(1, 1, 0), (2, 1, 1), (3, 1, 2)]


@pytest.mark.mpirun
@pytest.mark.usefixtures("no_matplotlib")
def test_two_ranks_measure_what_one_process_does(game, tmp_path):
    words = game, "--steps", "paper", "--methods", "fb,fbf,fbhf,forb", "--tol", 1e-3, "--out"
    assert compare(*words, tmp_path / "one") == 0
    done = mpignep("compare", *words, tmp_path / "two", ranks=2)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("fewest iterations") == 1
    one, two = runs_in(tmp_path / "one"), runs_in(tmp_path / "two")
    assert len(one) == 4 and one.keys() == two.keys()
    for key in one:
        np.testing.assert_allclose(one[key]["distance"], two[key]["distance"], atol=1e-8)


@pytest.mark.mpirun
@pytest.mark.usefixtures("no_matplotlib")
def test_rounds_are_the_exchanges_that_really_happen(game, tmp_path):
    script = write_script(
        tmp_path,
        GAME
        + """
for method in ("fb", "fbf", "fbhf", "forb"):
    mg.solve(game, method, 0, steps="paper", max_iter=20, out=method)
""",
        "count.py",
    )
    assert python(script, ranks=2, cwd=tmp_path).returncode == 0
    words = "--methods", "fb,fbf,fbhf,forb", "--tol", 0.1, "--out", tmp_path
    assert compare(game, *words) == 0
    for (method, *_), run in runs_in(tmp_path).items():
        # The multipliers travel in every round, and x beside them in some.
        exchanges = summary_of(tmp_path / method)["ranks"][0]["exchanges"]
        assert np.array_equal(run["rounds"] + run["x_rounds"], exchanges * run["iteration"])
        assert run["x_rounds"][0] == (2 if method == "fbf" else 1)


@pytest.mark.usefixtures("no_matplotlib")
def test_methods_that_do_not_suit_the_game_are_left_out(tmp_path, capsys):
    game = write_script(tmp_path, ROTATION)
    assert compare(game, "--out", tmp_path) == 0
    assert list(runs_in(tmp_path)) == [("fbf", "default", 0)]
    assert "FBHF: refused: this game is not cocoercive" in capsys.readouterr().err
    assert compare(game, "--methods", "fb") == 2


def test_runs_that_fall_short_are_kept_and_named(game, tmp_path, capsys):
    steps = "--steps", "paper", "--steps", "9,9,9"
    assert compare(game, "--methods", "fbf", *steps, "--max-iter", 150, "--out", tmp_path) == 1
    assert [run["status"][0] for run in runs_in(tmp_path).values()] == [
        "iteration_limit",
        "diverged",
    ]
    printed = capsys.readouterr()
    assert "Raise --max-iter" in printed.err and "fewest" not in printed.out
    assert (tmp_path / "compare.png").exists()


def test_a_game_with_many_equilibria_is_called_one(tmp_path, capsys):
    text = """
    cost = mg.Quadratic([[0.0]], [-1.0])
    game = mg.Game(
        3, lambda i: mg.Agent(size=1, cost=cost, local=mg.Box(0, 9), A=[[1.0]], b=[i]), graph="path"
    )
    """
    assert compare(write_script(tmp_path, text), "--methods", "fbf") == 1
    assert "not unique" in capsys.readouterr().err


@pytest.mark.filterwarnings("error")
def test_a_start_at_the_equilibrium_takes_no_iteration(tmp_path):
    text = "game = mg.Game(2, lambda i: mg.Agent(size=1, cost=mg.Quadratic([[1.0]], [0.0])))"
    assert compare(write_script(tmp_path, text), "--out", tmp_path) == 0
    assert [run["iteration"].tolist() for run in runs_in(tmp_path).values()] == [[0]] * 3


def test_a_reference_that_fails_its_kkt_test_is_not_used(game, tmp_path, capsys, monkeypatch):
    infeasible = GAME.replace("b=[1.0]", "b=[1.0], local=mg.Box(2, 3)")
    assert compare(write_script(tmp_path, infeasible, "no.py"), "--out", tmp_path / "out") == 2
    assert "no equilibrium to measure distances from: infeasible" in capsys.readouterr().err
    solve = comparison.Comparison._solve
    monkeypatch.setattr(
        comparison.Comparison, "_solve", lambda c, g, s: solve(c, g, replace(s, max_iter=1))
    )
    assert compare(game, "--out", tmp_path / "out") == 2
    assert "KKT residual of" in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_the_numbers_are_written_without_matplotlib(game, tmp_path, capsys, monkeypatch):
    (tmp_path / "compare.pdf").write_text("mine")
    assert compare(game, "--methods", "fb", "--out", tmp_path, "--format", "svg") == 0
    assert (tmp_path / "compare.svg").read_text().startswith("<?xml")
    monkeypatch.setattr("mpignep.studies.plots.figures.find_spec", lambda name: None)
    assert compare(game, "--methods", "fbf", "--out", tmp_path) == 0
    assert list(runs_in(tmp_path)) == [("fbf", "default", 0)]
    assert 'pip install ".[plot]"' in capsys.readouterr().err
    assert not (tmp_path / "compare.svg").exists()
    assert (tmp_path / "compare.pdf").read_text() == "mine"


@pytest.mark.parametrize("name", ["compare.csv", "compare.png"])
def test_a_users_file_is_refused_before_any_run(name, tmp_path, capsys):
    (tmp_path / name).write_text("mine")
    assert compare("--out", tmp_path) == 2
    printed = capsys.readouterr()
    assert name in printed.err and not printed.out
    assert (tmp_path / name).read_text() == "mine"


def test_a_signal_keeps_the_runs_so_far(tmp_path):
    words = "compare", "--methods", "fbf", "--tol", 0.1, "--draws", 10_000, "--out", tmp_path
    with started(python_words("-m", "mpignep", *words)) as process:
        next(line for line in process.stdout if line.startswith("draw 0"))
        process.send_signal(signal.SIGTERM)
        _, errors = process.communicate(timeout=60)
    assert process.returncode == 75 and "interrupted" in errors
    assert runs_in(tmp_path)["fbf", "paper", 0]["status"][0] == "reached"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--methods", "fbff"], "Did you mean 'fbf'"),
        (["--methods", ","], "--methods takes names"),
        (["--steps", "1,2"], "three positive numbers"),
        (["--draws", "0"], "--draws must be 1 or more"),
        (["--tol", "0"], "relative distance"),
        (["--tol", "nan"], "relative distance"),
        (["--out", ""], "path of a folder"),
        (["--graph", "rign"], "Did you mean 'ring'"),
        (["mine.py", "--draws", "2"], "every draw would be the same"),
    ],
)
def test_bad_options(words, message, capsys):
    assert compare(*words) == 2
    assert message in capsys.readouterr().err


@pytest.mark.usefixtures("no_matplotlib")
def test_a_built_in_games_draws_are_its_seeds(tmp_path):
    words = "cournot", "--agents", 6, "--methods", "fbf", "--out"
    assert compare(*words, tmp_path / "both", "--seed", 4, "--draws", 2) == 0
    assert compare(*words, tmp_path / "one", "--seed", 5) == 0
    (first, second), (alone,) = (runs_in(tmp_path / name).values() for name in ("both", "one"))
    assert second["distance"][0] == alone["distance"][0] != first["distance"][0]


def test_the_mean_goes_as_far_as_all_runs():
    curves = [(np.array([0, 2]), np.array([1, 1e-2])), (np.array([0, 4]), np.array([1, 1e-8]))]
    np.testing.assert_allclose(mean_curve(curves, geometric=True), [[0, 2], [1, 1e-3]])
    np.testing.assert_allclose(mean_curve(curves, geometric=False)[1], [1, 0.255])
