"""`plot`: what is drawn is read back from the figures, and compared with the solver's result."""

import hashlib
import json
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from matplotlib.figure import Figure
from running import ROOT, mpignep, summary_of

import mpignep as mg
from mpignep.cli.main import main
from mpignep.games import charging, cournot, dispatch
from mpignep.games.charging.fleet import CAPACITY
from mpignep.studies.plots import marks
from mpignep.studies.plots.run_plots import row_kinds

DATA = ROOT / "examples" / "data"


def plot(*words):
    # On an unexpected error the command would end this whole process.
    with patch("mpignep.parallel.shutdown.abort.abort", lambda message, _: pytest.fail(message)):
        return main(["plot", *map(str, words)])


@pytest.fixture
def drawn(monkeypatch):
    """The axes of every saved figure, by their title or else their vertical label."""
    found, save = {}, Figure.savefig

    def keep(figure, *arguments, **keywords):
        found.update({axes.get_title() or axes.get_ylabel(): axes for axes in figure.axes})
        save(figure, *arguments, **keywords, dpi=30)

    monkeypatch.setattr(Figure, "savefig", keep)
    return found


def plots_in(folder, kind="png"):
    return {path.stem for path in Path(folder).glob(f"*.{kind}")}


def heights(axes):
    return [bar.get_height() for bar in sorted(axes.patches, key=lambda bar: bar.get_x())]


def small_game(curvature=1.0, cross=0.0, local=None, rows=True, **keywords):
    def agent(i):
        cost = mg.Quadratic([[curvature]], [-1.0 - i], cross={1 - i: [[cross]]})
        shared = {"A": [[1.0]], "b": [0.5]} if rows else {}
        return mg.Agent(size=1, cost=cost, local=local, **shared)

    return mg.Game(2, agent, **keywords)


@pytest.fixture
def plain_run(tmp_path):
    """A run that has one plot alone."""
    mg.solve(small_game(rows=False), out=tmp_path / "run")
    return tmp_path / "run"


def test_the_papers_game_shows_the_runs_own_numbers_and_graph(tmp_path, drawn):
    result = mg.solve(cournot.build(), tol=1e-3, graph="star", out=tmp_path)
    assert plot(tmp_path) == 0
    assert plots_in(tmp_path) == {"residuals", "disagreement", "rows", "cournot"}
    for name, part in [
        ("relative KKT residual", "stationarity"),
        ("disagreement of the multipliers", "disagreement"),
    ]:
        iteration, values = drawn[name].lines[0].get_data()
        assert np.array_equal(iteration, result.history["iteration"])
        assert np.array_equal(np.nan_to_num(values), result.history[part])
    assert heights(drawn["use"]) == result.usage.tolist()
    limits = [segment[0, 1] for segment in drawn["use"].collections[0].get_segments()]
    assert limits == result.limits.tolist()
    assert heights(drawn["multiplier"]) == result.multipliers.tolist()
    edges = np.array(drawn["Communication graph"].collections[0].get_segments())
    assert len(edges) == 19 and np.allclose(edges[:, 0], [0, 1])
    offers = drawn["Sales (width: quantity)"].lines[:32]
    assert np.argmax([line.get_linewidth() for line in offers]) == result.gather().x.argmax()


def test_users_names_are_drawn_as_typed_from_beside_their_own_tables(tmp_path, drawn):
    (tmp_path / "firms.csv").write_text(
        'firm,market,cost\n=A $x$,"N, 1",1\n東電,"N, 1",2\n', "utf-8"
    )
    (tmp_path / "markets.csv").write_text('market,intercept,slope\n"N, 1",9,1\n')
    mg.solve(
        cournot.build(data=tmp_path / "firms.csv", markets=tmp_path / "markets.csv"), out=tmp_path
    )
    assert plot(tmp_path, "--out", tmp_path / "all.svg") == 0
    texts = {text.get_text() for text in drawn["Sales (width: quantity)"].texts}
    assert {"=A $x$", "東電", "N, 1"} <= texts and "Communication graph" not in drawn
    # Cournot's duopoly: the price is (9 + 1 + 2)/3.
    assert heights(drawn["price of a unit"])[0] == pytest.approx(4, rel=1e-4)


def test_charging_shows_the_load_against_the_capacity(tmp_path, drawn, capsys):
    mg.solve(charging.build(agents=10), out=tmp_path)
    assert plot(tmp_path, "--out", tmp_path / "all.png") == 0
    assert "no disagreement" in capsys.readouterr().out
    load = drawn["load (kW)"]
    peak = load.collections[1].get_paths()[0].vertices[:, 1].max()
    assert peak == pytest.approx(summary_of(tmp_path)["report"]["peak_load"])
    assert set(load.lines[0].get_ydata()) == {10 * CAPACITY}


@pytest.mark.parametrize(
    ("last", "unit"),
    [
        ("2025-03-04", "load (kW)"),
        ("2026-06-04", "each week's peak load (kW)"),
    ],
)
def test_a_long_log_is_drawn_by_its_peaks(tmp_path, drawn, last, unit):
    log = tmp_path / "log.csv"
    log.write_text(f"date,arrival,departure,energy\n2025-03-01,8:00,9:00,3\n{last},8:00,10:00,14")
    mg.solve(charging.build(data=log, power=11), out=tmp_path)
    assert plot(tmp_path, "--out", tmp_path / "all.png") == 0
    assert drawn[unit].collections[1].get_paths()[0].vertices[:, 1].max() == pytest.approx(7)
    assert drawn[unit].get_xlabel() == f"2025-03-01 to {last}"


def test_dispatch_shows_prices_by_bus(tmp_path, drawn):
    mg.solve(dispatch.build(DATA / "valley.m"), max_iter=300, acceleration="restarts", out=tmp_path)
    assert plot(tmp_path, "--out", tmp_path / "all.png") == 0
    prices, report = heights(drawn["price ($/MWh)"]), summary_of(tmp_path)["report"]
    assert len(prices) == 6
    assert (min(prices), max(prices)) == (report["min_price"], report["max_price"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("status", "game", "settings"),
    [
        ("iteration_limit", small_game(graph="path"), {"max_iter": 0, "tol": 0}),
        ("time_limit", small_game(), {"time_limit": 0}),
        ("infeasible", small_game(local=mg.Box(1, 2)), {}),
        ("not_monotone", small_game(cross=3.0, rows=False), {"steps": (0.1, 0.1, 0.1)}),
        ("diverged", small_game(graph="path"), {"steps": (1e90, 1e90, 1e90)}),
    ],
)
def test_every_status_is_drawn_and_named(status, game, settings, tmp_path, drawn):
    assert mg.solve(game, out=tmp_path, **settings).status == status
    assert plot(tmp_path, "--out", tmp_path / "all.png") == 0
    assert status.replace("_", " ") in drawn["relative KKT residual"].figure.get_suptitle()
    if status == "infeasible":
        assert "violated" in drawn["use"].get_legend_handles_labels()[1]


def test_many_rows_make_few_marks(tmp_path, drawn):
    result = mg.solve(cournot.build(agents=30_000), max_iter=5, kernels="numpy", out=tmp_path)
    assert plot(tmp_path, "--out", tmp_path / "all.pdf") == 0
    counts = [line.get_label().partition("(")[2][:-1] for line in drawn["use"].lines[:-1]]
    assert sum(int(count.replace(",", "")) for count in counts) == len(result.usage) == 10_500
    curve = drawn["multiplier"].lines[0].get_ydata()
    assert len(curve) == 1_000
    assert (curve[0], curve[-1]) == (result.multipliers.max(), result.multipliers.min())
    assert (tmp_path / "all.pdf").stat().st_size < 300_000


def test_thinning_keeps_a_point_that_stands_alone():
    x, y = np.random.default_rng(0).random((2, 350_000))
    y[123_456] = 1.5
    kept = marks.thinned(x, y)
    assert len(kept) < 15_000 and 123_456 in kept


def test_rows_are_told_apart():
    usage = np.array([1.0, 2, 3, 1, -3, np.nan])
    limits = np.array([2.0, 2, 2, 2, -2, 2])
    kinds = row_kinds(usage, limits, np.zeros(6), np.array([3]), feasibility=0.5)
    assert [mask.nonzero()[0].tolist() for mask in kinds.values()] == [[0, 4], [1], [2, 3]]
    # Round-off about a limit of 0, in a run that is feasible.
    usage, multipliers = np.array([1e-9, -1e-9, -1]), np.array([1.0, 1, 0])
    kinds = row_kinds(usage, np.zeros(3), multipliers, np.zeros(0, int), feasibility=1e-9)
    assert [mask.nonzero()[0].tolist() for mask in kinds.values()] == [[2], [0, 1], []]


@pytest.mark.mpirun
def test_a_per_rank_folder_is_drawn_once_under_mpirun(tmp_path):
    words = "--per-rank", "--multipliers", "pooled", "--out", tmp_path
    assert mpignep(*words, ranks=2).returncode == 0
    done = mpignep("plot", tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
    assert plots_in(tmp_path) == {"residuals", "rows"}
    assert done.stdout.count("--per-rank keeps no report") == 1


@pytest.mark.parametrize(
    ("kind", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_formats_and_a_game_with_no_rows(kind, start, plain_run):
    assert plot(plain_run, "--format", kind) == 0
    assert plots_in(plain_run, kind) == {"residuals"}
    assert (plain_run / f"residuals.{kind}").read_bytes().startswith(start)


def test_only_its_own_unchanged_files_are_replaced(tmp_path, drawn, capsys):
    mg.solve(small_game(), out=tmp_path)
    (tmp_path / "rows.svg").write_text("mine")
    assert plot(tmp_path, "--format", "svg") == 2
    assert plots_in(tmp_path, "svg") == {"rows"} and "rows.svg" in capsys.readouterr().err
    (tmp_path / "rows.svg").rename(tmp_path / "cournot.svg")
    assert plot(tmp_path, "--format", "svg") == 0
    mg.solve(small_game(rows=False), out=tmp_path)
    assert plot(tmp_path, "--format", "svg") == 0
    assert plots_in(tmp_path, "svg") == {"residuals", "cournot"}
    (tmp_path / "residuals.svg").write_text("retouched")
    assert plot(tmp_path, "--format", "svg") == 2
    assert (tmp_path / "residuals.svg").read_text() == "retouched"


def test_a_ledger_of_format_1_is_understood(plain_run):
    (plain_run / "residuals.png").write_bytes(b"earlier")
    files = {"residuals.png": [hashlib.sha256(b"earlier").hexdigest()]}
    (plain_run / ".mpignep-written.json").write_text(json.dumps({"format": 1, "files": files}))
    assert plot(plain_run) == 0
    assert (plain_run / "residuals.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "name",
    ["summary.json", "history.csv", "solution.npz", "markets.csv", "report.npz", "graph.npz"],
)
@pytest.mark.parametrize("harm", ["removed", "cut"])
def test_a_damaged_folder_is_named(name, harm, tmp_path, capsys):
    mg.solve(cournot.build(), max_iter=1, out=tmp_path)
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).unlink()
    if harm == "cut":
        (tmp_path / name).write_bytes(content[: content.index(b"\n") + 4])
    assert plot(tmp_path) == 2
    message = capsys.readouterr().err
    assert name in message and "Traceback" not in message and not plots_in(tmp_path)


def test_bad_requests(plain_run, capsys, monkeypatch):
    assert plot(plain_run, "--out", plain_run / "all.jpg") == 2
    assert plot(plain_run, "--out", plain_run / "all.pdf", "--format", "png") == 2
    assert plot(plain_run, "--out", plain_run / "history.csv") == 2
    assert not list(plain_run.glob("all*"))
    monkeypatch.setattr("mpignep.studies.plots.figures.find_spec", lambda name: None)
    assert plot(plain_run) == 2
    assert 'pip install ".[plot]"' in capsys.readouterr().err
