"""The released flags and files of `compare`, `scale` and `doctor`."""

import json
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
import running
from command_tools import has, is_picture, process, without_plots
from running import solution_of, summary_of
from worked_games import (
    PAIRS_X,
    PLANTS_X,
    check_copies,
    close,
    columns_of,
    plants_after,
)

import mpignep as mg

# compare


@pytest.fixture
def compared(command, monkeypatch):
    """Runs a comparison as without the plot extra, since a figure takes far longer than it."""
    monkeypatch.setitem(sys.modules, "matplotlib", None)

    def run(line, code=0):
        command(f"compare {line} --out study", code)
        assert not Path("study/compare.png").exists()
        return columns_of("study/compare.csv")

    return run


def last_rows(table):
    """Each run's totals, by its method, steps and draw."""
    rows = [dict(zip(table, cells, strict=True)) for cells in zip(*table.values(), strict=True)]
    return {(row["method"], row["steps"], row["draw"]): row for row in rows}


def test_compare_runs_each_method_with_each_kind_of_steps(compared):
    named = ["default", "local", "paper", "adaptive"]
    steps = " ".join(f"--steps {kind}" for kind in [*named, "0.11,0.07,0.13"])
    kinds = [*named, "rho=0.11 sigma=0.07 tau=0.13"]
    runs = last_rows(compared(f"edge.py --methods fb,fbf,fbhf,forb {steps} --tol 0.01"))
    rounds = {"fb": (2, 1), "fbf": (2, 2), "fbhf": (2, 1), "forb": (1, 1)}
    assert set(runs) == {(method, kind, "0") for method in rounds for kind in kinds}
    for (method, kind, _), run in runs.items():
        count, distance = int(run["iteration"]), float(run["distance"])
        assert run["status"] == "reached" and distance <= 0.01
        assert (int(run["rounds"]) / count, int(run["x_rounds"]) / count) == rounds[method]
        assert float(run["cpu_seconds"]) >= 0 and float(run["reference_residual"]) <= 1e-5
        if kind not in named:
            x, _ = plants_after(count, method, 0.11, 0.07, 0.13)
            close(distance, np.linalg.norm(x - PLANTS_X) / np.linalg.norm(PLANTS_X))


def test_compare_defaults_to_the_papers_experiment(compared):
    runs = last_rows(compared("--draws 2 --max-iter 3", 1))
    assert set(runs) == {(m, "paper", draw) for m in ("fb", "fbf", "fbhf") for draw in "01"}
    assert {(run["status"], run["iteration"]) for run in runs.values()} == {
        ("iteration_limit", "3")
    }


def test_compare_draws_games_from_the_seed_on(compared):
    def distances(parameters, draw):
        table = compared(f"network {parameters} --methods fbf --tol 0.01")
        return [d for d, its in zip(table["distance"], table["draw"], strict=True) if its == draw]

    fifth = distances("--agents 4 --seed 5", "0")
    assert distances("--agents 4 --seed 4 --draws 2", "1") == fifth
    for other in ("--agents 4", "--agents 5 --seed 5", "--agents 4 --seed 5 --set monotonicity=2"):
        assert distances(other, "0") != fifth


def test_compare_passes_a_solves_options_to_each_run(compared):
    options = [
        "--multipliers pooled --acceleration none",
        "--multipliers consensus --acceleration none --copies all",
        "--acceleration restarts --copies all",
        "--acceleration anderson",
        "--acceleration none --graph complete",
    ]
    tables = [compared(f"cournot --methods fbf {option}") for option in options]
    assert len({tuple(table["distance"]) for table in tables}) == len(options)


def test_compare_reaches_the_answer_with_either_kind_of_copies(compared):
    sparse, dense = (
        compared(f"pairs.py --methods fbf --copies {kind}") for kind in ("sparse", "all")
    )
    assert sparse["distance"] != dense["distance"]
    for table in (sparse, dense):
        assert table["status"][-1] == "reached" and float(table["distance"][-1]) <= 1e-6


def test_compare_reads_a_games_tables(compared):
    game = "cournot --data firms.csv --set markets=markets.csv"
    (run,) = last_rows(compared(f"{game} --methods fbf --steps 0.1,1,1 --max-iter 1", 1)).values()
    # The first step from 0 is a tenth of each firm's margin.
    answer = np.array([10 / 3, 7 / 3])
    close(float(run["distance"]), np.linalg.norm([0.9, 0.8] - answer) / np.linalg.norm(answer))


def test_compare_ends_a_run_at_the_time_limit(compared):
    table = compared("plants.py --methods fbf --steps 1e-9,1e-9,1e-9 --time-limit 0.1", 1)
    assert set(table["status"]) == {"time_limit"}


def test_compare_ends_a_stalled_job_with_code_3():
    assert "stalled" in process("compare stuck.py --stall-timeout 0.1", 3)


@pytest.mark.parametrize("kind", ["png", "svg", "pdf"])
def test_compare_draws_its_figure(kind, command):
    command(f"compare plants.py --methods fbf --tol 0.1 --out study --format {kind}")
    assert is_picture(f"study/compare.{kind}")


# scale


@pytest.mark.mpirun
def test_scale_grows_a_game_and_passes_the_solvers_options_on():
    launcher = f"env STARTED_BY=test {shlex.quote(running.MPIRUN)} -n {{ranks}}"
    process(
        "scale cournot --agents 4 --set seed=3 --weak --ranks 1,2 --repeats 1 --out study "
        f"--format svg --launcher {shlex.quote(launcher)} --method fbhf --steps adaptive "
        "--multipliers consensus --graph star --acceleration none --partition work "
        "--kernels numpy --tol 0 --max-iter 7 --time-limit 90 --stall-timeout 80"
    )
    table = columns_of("study/scaling.csv")
    assert (table["ranks"], table["agents"]) == (["1", "2"], ["4", "8"])
    assert (table["status"], table["iterations"]) == (["iteration_limit"] * 2, ["7"] * 2)
    assert (table["kind"], table["runs"], table["hosts"]) == (
        ["measured"] * 2,
        ["1"] * 2,
        ["1"] * 2,
    )
    assert float(table["messages"][0]) == 0 < float(table["messages"][1])
    has(
        table, "note graph crowded connectivity setup_seconds imbalance bytes reductions peak_bytes"
    )
    has(table, "computing_seconds exchanging_seconds waiting_seconds stop_tests_seconds")
    for figure in ("iteration_seconds", "tolerance_seconds", "speedup", "efficiency"):
        has(table, f"{figure} {figure}_min {figure}_max")
    given = {"method": "fbhf", "steps": "adaptive", "multipliers": "consensus", "graph": "star"}
    given |= {"acceleration": "none", "partition": "work", "kernels": "numpy", "tol": 0}
    given |= {"max_iter": 7, "time_limit": 90, "stall_timeout": 80}
    runs = [summary_of(path.parent) for path in Path("study/runs").glob("*/summary.json")]
    assert [{key: run["settings"][key] for key in given} for run in runs] == [given] * 2
    assert [run["game"]["parameters"]["seed"] for run in runs] == ["3", "3"]
    assert all("STARTED_BY=test" in log.read_text() for log in Path("study/runs").glob("*.log"))
    assert json.loads(Path("study/runs/doctor-2.json").read_text())["intact"]
    assert is_picture("study/times.svg") and is_picture("study/costs.svg")


@pytest.mark.mpirun
def test_scale_repeats_runs_on_a_graph_and_projects_them():
    printed = process(
        "scale cournot --data firms.csv --set markets=markets.csv --seed 3 --graphs path --ranks 1 "
        "--repeats 2 --project 2 --latency 1e6 --bandwidth 7 --out study --format pdf"
    )
    table = columns_of("study/scaling.csv")
    assert table["kind"] == ["measured", "projected", "projected"]
    assert (table["graph"][0], table["runs"][0], table["ranks"][-1]) == ("path", "2", "2")
    close(float(table["connectivity"][0]), 2)
    # Each message now takes a second.
    assert float(table["iteration_seconds"][-1]) > float(table["messages"][-1]) > 0
    assert "7 GB/s" in printed
    (first,) = Path("study/runs").glob("*run-1")
    close(solution_of(first)["x"], [10 / 3, 7 / 3])
    assert summary_of(first)["game"]["parameters"]["seed"] == "3"
    assert is_picture("study/times.pdf")


@pytest.mark.mpirun
def test_scale_passes_on_the_kind_of_copies_and_newtons_method():
    options = {
        "sparse": "--copies sparse",
        "all": "--copies all --method auto",
        "newton": "--method newton --multipliers pooled",
    }
    study = "scale pairs.py --ranks 1 --repeats 1"
    without_plots([f"{study} {words} --out {name}" for name, words in options.items()])
    for name, method in zip(options, ["fbf", "fbf", "newton"], strict=True):
        (run,) = Path(name).glob("runs/*run-1")
        close(solution_of(run)["x"], PAIRS_X)
        assert summary_of(run)["methods"][0]["method"] == method
    for kind in ("sparse", "all"):
        table = columns_of(f"{kind}/scaling.csv")
        check_copies(kind, int(table["copies"][0]), float(table["row_connectivity"][0]))


@pytest.mark.mpirun
def test_scale_fails_a_run_that_takes_too_long():
    endless = "edge.py --method fbf --tol 0 --max-iter 1e9"
    process(f"scale {endless} --ranks 1 --repeats 1 --run-timeout 0.5 --out study", 1)
    table = columns_of("study/scaling.csv")
    assert table["kind"] == ["failed"] and "--run-timeout" in table["note"][0]


# doctor


def test_doctor_names_the_library():
    assert "MPI library" in process("doctor")


@pytest.mark.mpirun
def test_doctor_reports_a_launch_in_one_line_of_json():
    done = running.mpignep("doctor", "--json", ranks=2)
    (line,) = done.stdout.splitlines()
    report = json.loads(line)
    assert (done.returncode, report["format"], report["ranks"], report["intact"]) == (0, 1, 2, True)
    assert report["versions"]["mpignep"] == mg.__version__
    assert [host["ranks"] for host in report["hosts"]] == [2]
    assert min(report["speeds"][key] for key in ("latency", "bandwidth", "reduction")) > 0
    assert not any(finding["fatal"] for finding in report["findings"])
    has(report["library"], "name standard path is_wheel persistent")


@pytest.mark.mpirun
def test_doctor_gives_up_on_a_silent_rank():
    doctor = running.python_words("-m", "mpignep", "doctor", "--stall-timeout", 0.3, ranks=1)
    silent = running.python_words("-c", "import mpi4py.MPI, time; time.sleep(100)")
    done = running.run([*doctor, ":", "-n", 1, *silent])
    assert done.returncode != 0 and "waited 0.3 s" in done.stderr
