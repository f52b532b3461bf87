"""The released flags of `solve`, and those of every command."""

import sys
from pathlib import Path

import numpy as np
import pytest
import running
from command_tools import arrays_of, check_plants, process
from running import solution_of, summary_of
from worked_games import (
    PAIRS_MULTIPLIERS,
    PAIRS_X,
    PLANTS_X,
    check_copies,
    close,
    columns_of,
    plants_after,
)

import mpignep as mg
from mpignep.cli.main import main

# Every command


@pytest.mark.parametrize(
    "name", ["", "solve", "verify", "export", "compare", "plot", "scale", "doctor"]
)
def test_every_command_has_help_and_a_version(name, capfd):
    for flags, expected in (
        (["-h", "--help"], f"usage: mpignep {name}"),
        (["--version"], f"mpignep {mg.__version__}"),
    ):
        for flag in flags:
            with pytest.raises(SystemExit) as left:
                main([*name.split(), flag])
            assert left.value.code == 0 and capfd.readouterr().out.startswith(expected)


def test_the_installed_script_is_the_module():
    done = running.run([Path(sys.executable).with_name("mpignep"), "plants.py", "--out", "run"])
    assert done.returncode == 0, done.stderr
    check_plants()


# solve


@pytest.mark.parametrize("words", ["", "solve", "cournot", "solve cournot"])
def test_solve_defaults_to_the_papers_case(words, command):
    assert "converged" in command(f"{words} --out run")
    close(summary_of("run")["report"]["total_supply"], 5.15163)
    assert len(arrays_of("run/graph.npz")["edges"]) == 22


def test_solve_refuses_bad_input_with_code_2(command):
    assert "newton-ish" in command("plants.py --method newton-ish --out run", code=2)
    assert not Path("run").exists()


@pytest.mark.parametrize("method", ["fbf", "fbhf", "fb", "forb"])
def test_solve_runs_a_methods_formula_with_explicit_steps(method, command):
    command(f"edge.py --method {method} --steps 0.11,0.07,0.13 --tol 0 --max-iter 8 --out run", 1)
    x, multiplier = plants_after(8, method, 0.11, 0.07, 0.13)
    found, summary = solution_of("run"), summary_of("run")
    np.testing.assert_allclose([*found["x"], *found["multipliers"]], [*x, multiplier])
    assert (summary["status"], summary["iterations"]) == ("iteration_limit", 8)


@pytest.mark.parametrize(
    ("method", "may_run"), [("auto", {"fbf", "newton"}), ("newton", {"newton"})]
)
def test_solve_lists_the_methods_that_ran(method, may_run, command):
    command(f"plants.py --method {method} --out run")
    check_plants()
    summary, began = summary_of("run"), 0
    assert summary["settings"]["method"] == method
    for phase in summary["methods"]:
        assert phase["method"] in may_run
        assert phase["from"] == began
        began += phase["iterations"]
    assert began == summary["iterations"] > 0


@pytest.mark.parametrize("kind", ["sparse", "all"])
def test_solve_keeps_either_kind_of_copies(kind, command):
    command(f"pairs.py --copies {kind} --out run")
    point, summary = solution_of("run"), summary_of("run")
    close([*point["x"], *point["multipliers"]], PAIRS_X + PAIRS_MULTIPLIERS)
    assert summary["settings"]["copies"] == kind
    (rank,) = summary["ranks"]
    check_copies(kind, rank["copies"], rank["row_connectivity"])


@pytest.mark.parametrize(
    ("flag", "values"),
    [
        ("--steps", ["local", "paper", "adaptive"]),
        ("--acceleration", ["none", "restarts", "anderson"]),
        ("--multipliers", ["consensus", "pooled"]),
    ],
)
def test_solve_takes_another_way_to_the_answer_for_each_value(flag, values, command):
    ways = set()
    for value in values:
        command(f"edge.py --method fbf {flag} {value} --out run")
        check_plants()
        assert summary_of("run")["settings"][flag[2:]] == value
        ways.add(tuple(columns_of("run/history.csv")["residual"]))
    assert len(ways) == len(values)


@pytest.mark.parametrize(
    ("graph", "degrees"),
    [
        ("path", [1, 1, 2, 2, 2, 2, 2, 2]),
        ("ring", [2] * 8),
        ("star", [1] * 7 + [7]),
        ("complete", [7] * 8),
        ("grid", [2, 2, 2, 2, 2, 3, 3, 4]),
    ],
)
def test_solve_builds_a_named_graph(graph, degrees, command):
    command(f"cournot --agents 8 --graph {graph} --out run")
    assert sorted(np.bincount(arrays_of("run/graph.npz")["edges"].ravel())) == degrees


def test_solve_draws_an_expander_from_its_seed(command):
    drawn = []
    for graph in ("expander", "expander:7", "expander:7"):
        command(f"--graph {graph} --out run")
        close(summary_of("run")["report"]["total_supply"], 5.15163)
        drawn.append(arrays_of("run/graph.npz")["edges"].tolist())
    assert drawn[0] != drawn[1] == drawn[2]


def test_solve_reads_a_graph_from_a_file(command):
    Path("links.csv").write_text("from,to,weight\n0,1,0.5\n")
    command("edge.py --graph links.csv --out run")
    check_plants()
    graph = arrays_of("run/graph.npz")
    assert (graph["edges"].tolist(), graph["weights"].tolist()) == ([[0, 1]], [0.5])


def test_solve_reaches_a_tight_tolerance(command):
    command("edge.py --method fbf --acceleration none --tol 1e-11 --out run")
    np.testing.assert_allclose(solution_of("run")["x"], PLANTS_X, rtol=0, atol=1e-9)


@pytest.mark.parametrize(("saving", "code"), [("", 1), ("--checkpoint saved", 75)])
def test_solve_ends_at_the_time_limit(saving, code, command):
    command(f"edge.py --tol 0 --max-iter 1e9 --time-limit 0.05 {saving} --out run", code)
    assert summary_of("run")["status"] == "time_limit"


def test_solve_starts_from_a_run(command):
    command("plants.py --out earlier")
    command("plants.py --start earlier --max-iter 0 --tol 0 --out run", 1)
    check_plants()


def test_solve_saves_and_resumes(command):
    fixed = "edge.py --method fbf --tol 0"
    command(f"{fixed} --max-iter 25 --checkpoint saved --checkpoint-every 0", 1)
    assert len(list(Path("saved").glob("save-*.rank-0-of-1.npz"))) == 2
    assert "--resume" in command(f"{fixed} --checkpoint saved", 2)
    command(f"{fixed} --max-iter 1 --checkpoint saved --resume --out run", 1)
    assert summary_of("run")["iterations"] == 25
    command("edge.py --method fbf --checkpoint saved --resume --out run")
    check_plants()


def test_solve_saves_at_a_signal_and_ends_with_code_75():
    running.write_script(
        ".",
        """
        import itertools, signal, sys

        calls = itertools.count()

        def gradient(x, others):
            if next(calls) == 200 and "--tol" in sys.argv:
                signal.raise_signal(signal.SIGUSR1)
            return x - 3

        game = mg.Game(1, lambda i: mg.Agent(1, mg.Smooth(gradient)))
        """,
    )
    process("game.py --tol 0 --checkpoint saved --out stopped", 75)
    assert summary_of("stopped")["status"] == "interrupted"
    process("game.py --checkpoint saved --resume --out run")
    assert summary_of("run")["iterations"] >= summary_of("stopped")["iterations"] > 0
    close(solution_of("run")["x"], [3])


def test_solve_ends_a_stalled_job_with_code_3():
    assert "stalled" in process("stuck.py --stall-timeout 0.1", 3)


@pytest.mark.parametrize("kernels", ["auto", "numpy", "numba"])
def test_solve_takes_every_choice_of_kernels(kernels, command):
    command(f"plants.py --method fbf --kernels {kernels} --out run")
    check_plants()
    assert summary_of("run")["seconds"]["kernels"] == 0


def test_solve_prints_timings_or_nothing(command):
    assert "peak memory" not in command("plants.py")
    assert "peak memory" in command("plants.py --timings")
    assert command("plants.py --quiet") == command("plants.py -q") == ""


@pytest.mark.mpirun
def test_solve_deals_agents_to_ranks_that_write_their_own_decisions():
    lines = [
        "lopsided.py --partition even --per-rank --out even",
        "lopsided.py --partition work --per-rank --out work",
        "parities.py --partition metis --per-rank --out metis",
    ]
    # One launch serves all three, since starting it takes longer than they do.
    script = (
        f"from mpignep.cli.main import main\nfor line in {lines}: assert not main(line.split())"
    )
    done = running.python("-c", script, ranks=2)
    assert done.returncode == 0, done.stderr

    def blocks(folder):
        return [arrays_of(f"{folder}/decisions-{rank}.npz")["agents"].tolist() for rank in (0, 1)]

    assert blocks("even") == [[0, 1, 2, 3], [4, 5, 6, 7]]
    assert 0 in blocks("work")[0] and len(blocks("work")[0]) < 4
    assert sorted(blocks("metis")) == [[0, 2, 4, 6], [1, 3, 5, 7]]
    close(arrays_of("metis/decisions-1.npz")["x"], [1] * 4)
    assert [rank["agents"] for rank in summary_of("metis")["ranks"]] == [4, 4]
