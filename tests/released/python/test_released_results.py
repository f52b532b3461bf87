"""What a released result holds."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import running
from published import MONOTONE
from script_tools import check_plants, plant, solved
from worked_games import (
    PLANTS_X,
    close,
    columns_of,
    numbers,
    plants,
)

import mpignep as mg


def test_a_result_holds_the_published_point_of_the_river_basin():
    case = MONOTONE["A13"]
    result = mg.solve(case.game)
    assert (result.status, tuple(result.warnings)) == ("converged", ())
    assert "1e-06" in result.message and 0 <= result.residual <= 1e-6
    assert sorted(result.x) == [0, 1, 2]
    np.testing.assert_allclose([result.x[i][0] for i in range(3)], case.x, atol=2e-3)
    close(result.multipliers, [0.57436, 0])
    close(result.usage, [100, np.dot([2.2915, 1.5625, 2.8125], case.x)])
    close(result.limits, [100, 100])
    assert result.seconds["setup"] > 0 and result.seconds["solve"] > 0
    assert result.history["iteration"][-1] == result.iterations
    assert result.history["residual"][-1] == result.residual


def test_a_results_history_has_the_columns_of_the_file():
    result = mg.solve(plants("path"), out="run")
    written = columns_of("run/history.csv")
    parts = ("stationarity", "feasibility", "complementarity", "disagreement", "gap")
    for column in ("iteration", "seconds", "residual", *parts):
        assert numbers(written[column]).tolist() == list(result.history[column])


def test_the_gap_is_zero_only_at_the_equilibrium():
    def gap_at(x):
        start = replace(solved(plants()), x=np.array(x, float), multipliers=np.array([4.0]))
        return mg.solve(plants(), "fbf", start=start, max_iter=0).history["gap"][0]

    assert gap_at(PLANTS_X) < 1e-12 and gap_at([1, 1]) > 0.01


def test_a_results_decisions_are_also_one_stacked_array():
    game = mg.Game(2, lambda i: mg.Agent(i + 1, mg.Quadratic(1, -i - 1)))
    close(mg.solve(game).x.stacked, [1, 2, 2])


def test_a_result_can_be_pickled():
    result = mg.solve(plants())
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.status, copy.iterations) == ("converged", result.iterations)
    assert list(copy.history["residual"]) == list(result.history["residual"])
    close([copy.x[0][0], copy.x[1][0]], PLANTS_X)
    check_plants(copy.gather())
    check_plants(mg.solve(plants(limit=1), "fbf", start=copy, max_iter=0).gather())


@pytest.mark.parametrize(
    ("status", "agent"),
    [
        # Each needs 2 of the 3.
        ("infeasible", lambda i: mg.Agent(1, mg.Quadratic(1), mg.Box(2, 5), [[1]])),
        # Each gains without end by playing less.
        ("diverged", lambda i: mg.Agent(1, mg.Quadratic(c=1), A=[[1]])),
        # Each wants three times what the other plays, so they outbid each other without end.
        (
            "not_monotone",
            lambda i: mg.Agent(1, mg.Quadratic(1, -1, {1 - i: [[-3]]}), mg.Box(0), [[-1]]),
        ),
    ],
)
def test_a_results_status_says_why_a_game_was_not_solved(status, agent):
    assert mg.solve(mg.Game(2, agent, limit=[3]), "fbf", acceleration="none").status == status


def test_a_result_warns_of_a_damaged_save():
    for limit in (3, 6):
        mg.solve(plants(), "fbf", 0, max_iter=limit, checkpoint="saved", resume=True)
    newest = max(Path("saved").glob("save-*"))
    newest.write_bytes(b"damaged")
    result = mg.solve(plants(), "fbf", checkpoint="saved", resume=True)
    assert any(newest.name in warning for warning in result.warnings)


def test_a_gathered_solution_has_the_agents_in_order():
    def agent(i):
        return mg.Agent(i + 1, mg.Quadratic(1, -i - 1), A=np.ones((1, i + 1)))

    solution = mg.solve(mg.Game(2, agent, limit=[9])).gather()
    assert isinstance(solution, mg.Solution) and solution.offsets.tolist() == [0, 1, 3]
    close(solution.x, [1, 2, 2])
    close([solution.multipliers, solution.usage, solution.limits], [[0], [5], [9]])


@pytest.mark.parametrize(
    "report",
    [
        lambda x: mg.Report(
            {"total": x.sum()},
            {"shown": mg.Table({"output": x}, True), "kept": mg.Table({"double": 2 * x})},
            {"halves": x / 2},
        ),
        lambda x: mg.Report(
            figures={"total": x.sum()},
            tables={
                "shown": mg.Table(columns={"output": x}, show=True),
                "kept": mg.Table(columns={"double": 2 * x}, show=False),
            },
            arrays={"halves": x / 2},
        ),
    ],
)
def test_a_report_is_printed_and_written(report, capfd):
    game = mg.Game(2, plant, limit=[-6], report=lambda solution: report(solution.x))
    made = game.report(solved(game, out="run", verbose=True))
    printed = capfd.readouterr().out
    assert "output" in printed and "double" not in printed
    assert made.tables["shown"].show and not made.tables["kept"].show
    close([made.figures["total"], running.summary_of("run")["report"]["total"]], 3)
    close(made.tables["kept"].columns["double"], [4, 2])
    close(numbers(columns_of("run/kept.csv")["double"]), [4, 2])
    with np.load("run/report.npz") as arrays:
        close([made.arrays["halves"], arrays["halves"]], [[1, 0.5], [1, 0.5]])
