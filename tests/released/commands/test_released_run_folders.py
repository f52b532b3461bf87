"""The released files of a run folder, and the commands that read or write folders."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest
import running
from command_tools import arrays_of, has, is_picture
from published import MONOTONE
from running import solution_of, summary_of
from worked_games import (
    close,
    columns_of,
    numbers,
)

import mpignep as mg

PARTS = ("stationarity", "feasibility", "complementarity", "disagreement", "gap")


# Run folders


def test_solve_writes_a_summary_that_describes_the_run(command):
    command("cournot --seed 0 --method fbf --timings --out run")
    summary, history = summary_of("run"), columns_of("run/history.csv")
    assert (summary["format"], summary["program"]) == (1, "mpignep")
    assert (summary["status"], summary["warnings"]) == ("converged", [])
    assert "1e-06" in summary["message"] and isinstance(summary["run"], int)
    assert summary["residual"] == max(summary["residuals"].values()) <= 1e-6
    has(summary["seconds"], "setup solve kernels")
    close([summary["report"][key] for key in ("total_supply", "mean_price")], [5.15163, 2.41194])
    described = {"name": "cournot", "source": "cournot", "parameters": {"seed": "0"}}
    described |= {"agents": 20, "variables": 32, "rows": 7, "row_names": None}
    assert {key: summary["game"][key] for key in described} == described
    settings = {"method": "fbf", "tol": 1e-6, "max_iter": 200_000, "checkpoint_every": 300}
    settings |= {"steps": "local", "multipliers": "consensus", "acceleration": "restarts"}
    settings |= {"partition": "even", "kernels": "auto", "out": "run", "verbose": True}
    settings |= dict.fromkeys(["graph", "time_limit", "start", "checkpoint", "stall_timeout"])
    settings |= {"per_rank": False, "resume": False, "timings": True}
    assert {key: summary["settings"][key] for key in settings} == settings
    assert summary["versions"]["mpignep"] == mg.__version__
    assert summary["versions"]["numpy"] == np.__version__
    assert sys.version.startswith(summary["versions"]["python"])
    (rank,) = summary["ranks"]
    assert (rank["agents"], rank["variables"], rank["messages"], rank["bytes"]) == (20, 32, 0, 0)
    has(rank, "host crowded peak_bytes exchanges reductions")
    has(rank["seconds"], "computing exchanging waiting stop_tests")
    assert sorted(summary["files"]) == sorted(os.listdir("run"))
    has(summary["files"], "summary.json solution.npz history.csv graph.npz markets.csv report.npz")

    assert list(history)[:8] == ["iteration", "seconds", "residual", *PARTS]
    assert [int(history["iteration"][row]) for row in (0, -1)] == [0, summary["iterations"]]
    assert (np.diff(numbers(history["seconds"])) >= 0).all()
    assert float(history["residual"][-1]) == summary["residual"]
    for part in PARTS:
        assert float(history[part][-1]) == summary["residuals"][part]


@pytest.mark.parametrize(
    ("flag", "file"), [("", "solution.npz"), ("--per-rank", "decisions-0.npz")]
)
def test_solve_writes_the_point_and_the_rows(flag, file, command):
    running.write_script(
        ".",
        """
        def agent(i):
            return mg.Agent(i + 1, mg.Quadratic(1, -i - 1), A=np.ones((2, i + 1)))

        game = mg.Game(2, agent, equalities=[1], limit=[9, 8])
        """,
    )
    command(f"game.py {flag} --out run")
    assert [path.name for path in Path("run").glob("*.npz")] == [file]
    point = arrays_of(f"run/{file}")
    assert (point["offsets"].tolist(), point["equalities"].tolist()) == ([0, 1, 3], [1])
    close(point["x"], [2, 3, 3])
    close([point["multipliers"], point["usage"], point["limits"]], [[0, -1], [8, 8], [9, 8]])


def test_solve_writes_null_for_a_number_that_is_not_finite(command):
    running.write_script(
        ".",
        """
        agent = mg.Agent(1, mg.Quadratic(1, -1))
        game = mg.Game(1, lambda i: agent, report=lambda solution: mg.Report({"ratio": np.inf}))
        """,
    )
    command("game.py --out run")
    assert summary_of("run")["report"] == {"ratio": None}


def test_solve_leaves_a_users_own_file_alone(command):
    Path("run").mkdir()
    Path("run/history.csv").write_text("mine")
    command("plants.py --out run", 2)
    assert os.listdir("run") == ["history.csv"] and Path("run/history.csv").read_text() == "mine"


# verify


def store(x, multipliers):
    Path("other").mkdir()
    np.savez("other/solution.npz", x=x, offsets=range(len(x) + 1), multipliers=multipliers)


def test_verify_accepts_a_published_point_to_its_digits_only(command):
    store(np.round(MONOTONE["A13"].x, 3), [0.57436, 0])
    command("verify river.py other --tol 1e-2")
    command("verify river.py other --tol 1e-9", 1)


def test_verify_writes_what_each_agent_gains(command):
    # Each plant could take the 2 units that are left: its cost falls by 10 or by 6.
    store([0.5, 0.5], [0])
    command("verify plants.py other --gains gains.csv", 1)
    gains = columns_of("gains.csv")
    assert (gains["agent"], gains["settled"]) == (["0", "1"], ["1", "1"])
    close([numbers(gains["estimate"]), numbers(gains["bound"])], [[10, 6], [10, 6]])


def test_verify_cuts_the_search_for_gains_short(command):
    store([1, 1, 1], [0, 0])
    command("verify river.py other --gains full.csv", 1)
    command("verify river.py other --gains short.csv --max-iter 1", 1)
    assert "0" in columns_of("short.csv")["settled"]
    assert "0" not in columns_of("full.csv")["settled"]


@pytest.mark.parametrize(
    ("name", "parameters", "changed"),
    [
        ("network", "--agents 9 --seed 3", "--seed 4"),
        ("cournot", "--data firms.csv --set markets=markets.csv", "--set markets=dear.csv"),
    ],
)
def test_verify_takes_a_games_parameters_or_recalls_them(name, parameters, changed, command):
    Path("dear.csv").write_text("market,intercept,slope\ntown,12,1\n")
    command(f"{name} {parameters} --out run")
    command(f"verify {name} run")
    command(f"verify {name} run {changed}", 1)
    Path("run/summary.json").unlink()
    command(f"verify {name} run", 2)
    command(f"verify {name} run {parameters}")


# export


@pytest.mark.parametrize(
    ("game", "total"),
    [
        ("plants.py", 3),
        ("network --agents 9 --seed 3 --set monotonicity=0.5", 14.61799),
        ("cournot --data firms.csv --set markets=markets.csv", 17 / 3),
    ],
)
def test_export_writes_a_folder_with_the_same_answer(game, total, command):
    command(f"export {game} folder")
    assert Path("folder/game.toml").is_file() and Path("folder/agents/1.toml").is_file()
    command("folder --out run")
    close(solution_of("run")["x"].sum(), total)


# plot


def test_plot_draws_into_the_run_folder(command):
    command("--out run")
    command("plot run")
    for name in ("residuals", "disagreement", "rows", "cournot"):
        assert is_picture(f"run/{name}.png")


@pytest.mark.parametrize("kind", ["png", "svg", "pdf"])
def test_plot_draws_into_another_folder(kind, command):
    command("parities.py --out run")
    command(f"plot run --format {kind} --out plots")
    assert is_picture(f"plots/residuals.{kind}") and not Path(f"run/residuals.{kind}").exists()


@pytest.mark.parametrize(
    ("game", "parameters"), [("charging", "--agents 2"), ("dispatch", "--data two_buses.m")]
)
def test_plot_draws_a_built_in_games_picture(game, parameters, command):
    command(f"{game} {parameters} --out run")
    command("plot run --format svg")
    assert is_picture(f"run/{game}.svg")


def test_plot_draws_all_panels_into_one_file(command):
    command("plants.py --out run")
    command("plot run --out overview.pdf")
    assert is_picture("overview.pdf") and not list(Path("run").glob("*.p??"))
