"""The released keywords of `mg.solve`."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import running
from published import MONOTONE
from script_tools import check_plants, run_script, solved
from worked_games import (
    PAIRS_MULTIPLIERS,
    PAIRS_X,
    PLANTS_X,
    check_copies,
    close,
    lopsided,
    parities,
    plants,
    plants_after,
    stuck,
    two_pairs,
)

import mpignep as mg


@pytest.mark.parametrize("method", ["fbf", "fbhf", "fb", "forb"])
def test_a_method_runs_its_formula_with_explicit_steps(method):
    game, steps = plants([(0, 1)]), (0.11, 0.07, 0.13)
    x, multiplier = plants_after(8, method, *steps)
    for result in (
        mg.solve(game, method, 0, steps=steps, max_iter=8),
        mg.solve(game=game, method=method, tol=0, steps=steps, max_iter=8),
    ):
        assert isinstance(result, mg.Result)
        assert (result.status, result.iterations) == ("iteration_limit", 8)
        np.testing.assert_allclose([*result.gather().x, *result.multipliers], [*x, multiplier])
    check_plants(solved(game, method=method))


@pytest.mark.parametrize(
    ("settings", "named"),
    [({}, "auto"), ({"method": "auto"}, "auto"), ({"method": "newton"}, "newton")],
)
def test_the_method_may_be_newtons_and_is_auto_by_default(settings, named):
    check_plants(solved(plants(), out="run", **settings))
    assert running.summary_of("run")["settings"]["method"] == named


@pytest.mark.parametrize(
    ("copies", "steps", "kind"),
    [
        ("sparse", None, "sparse"),
        ("all", None, "all"),
        (None, None, "sparse"),
        (None, (0.2,) * 3, "all"),
    ],
)
def test_copies_decide_who_keeps_a_multiplier(copies, steps, kind):
    result = mg.solve(two_pairs(), copies=copies, steps=steps, out="run")
    close([*result.gather().x, *result.multipliers], PAIRS_X + PAIRS_MULTIPLIERS)
    (rank,) = running.summary_of("run")["ranks"]
    check_copies(kind, rank["copies"], rank["row_connectivity"])


def test_the_papers_steps_are_just_under_its_bound():
    # L_F + ‖L‖ + L_B = 2 + 2 + 6
    x, _ = plants_after(8, "fbf", 0.099, 0.099, 0.099)
    close(mg.solve(plants([(0, 1)]), "fbf", 0, steps="paper", max_iter=8).gather().x, x)


def test_the_tolerance_sets_the_accuracy():
    loose, tight = (
        mg.solve(plants("path"), "fbf", tol, acceleration="none") for tol in (0.01, 1e-11)
    )
    assert loose.iterations < tight.iterations
    np.testing.assert_allclose(tight.gather().x, PLANTS_X, atol=1e-9)


def test_each_acceleration_takes_its_own_way_to_the_answer():
    case, ways = MONOTONE["A13"], set()
    for acceleration in ("none", "restarts", "anderson"):
        result = mg.solve(case.game, "fbf", graph="ring", acceleration=acceleration)
        np.testing.assert_allclose(result.gather().x, case.x, atol=2e-3)
        ways.add(tuple(result.history["residual"]))
    assert len(ways) == 3


@pytest.mark.parametrize(("multipliers", "has_copies"), [("consensus", True), ("pooled", False)])
def test_only_multipliers_on_a_graph_can_disagree(multipliers, has_copies):
    result = mg.solve(plants(), "fbf", graph="path", multipliers=multipliers)
    check_plants(result.gather())
    assert (max(result.history["disagreement"]) > 0) == has_copies


def test_the_graph_replaces_the_games_own():
    check_plants(solved(plants([(0, 1, 5)]), graph=[(0, 1, 0.5)], out="run"))
    with np.load("run/graph.npz") as graph:
        assert graph["weights"].tolist() == [0.5]


def test_the_time_limit_ends_a_run():
    result = mg.solve(plants(), "fbf", 0, max_iter=10**9, time_limit=0.02)
    assert result.status == "time_limit"


def test_a_run_starts_from_a_result_a_folder_or_a_solution():
    earlier = mg.solve(plants(), out="run")
    x, offsets, multipliers = np.array([2.0, 1.0]), np.array([0, 1, 2]), np.array([4.0])
    usage, limits = np.array([3.0]), np.array([3.5])
    in_order = mg.Solution(x, offsets, multipliers, usage, limits)
    by_name = mg.Solution(x=x, offsets=offsets, multipliers=multipliers, usage=usage, limits=limits)
    assert [(made.usage[0], made.limits[0]) for made in (in_order, by_name)] == [(3, 3.5)] * 2
    for start in (earlier, "run", Path("run"), in_order, by_name):
        check_plants(mg.solve(plants(limit=1), "fbf", start=start, max_iter=0).gather())


def test_a_run_starts_from_one_vector_of_decisions():
    close(mg.solve(plants(), "fbf", 0, start=[0.5, 0.25], max_iter=0).gather().x, [0.5, 0.25])


def test_games_and_solutions_can_be_edited_with_replace():
    edited = replace(solved(plants()), x=np.array([0.5, 0.25]))
    close(mg.solve(plants(), "fbf", start=edited, max_iter=0).gather().x, [0.5, 0.25])
    close(solved(replace(plants(), limit=[2]), start=edited).x, [3, 2])


def test_a_checkpoint_resumes_with_the_bits_of_an_uninterrupted_run():
    game = plants("path")
    mg.solve(game, "fbf", 0, max_iter=12, checkpoint="saved")
    assert mg.solve(game, "fbf", 0, max_iter=1, checkpoint="saved", resume=True).iterations == 12
    resumed = mg.solve(game, "fbf", 0, max_iter=30, checkpoint="saved", resume=True)
    assert resumed.gather().x.tolist() == mg.solve(game, "fbf", 0, max_iter=30).gather().x.tolist()


@pytest.mark.parametrize(("seconds", "saves_kept"), [(0, 2), (300, 1)])
def test_saves_come_as_often_as_asked(seconds, saves_kept):
    mg.solve(plants(), "fbf", 0, max_iter=60, checkpoint="saved", checkpoint_every=seconds)
    assert len(list(Path("saved").glob("save-*.rank-0-of-1.npz"))) == saves_kept


def test_per_rank_writes_decisions_in_place_of_the_solution():
    mg.solve(plants(), out="run", per_rank=True)
    assert not Path("run/solution.npz").exists()
    with np.load("run/decisions-0.npz") as own:
        close(own["x"], PLANTS_X)


@pytest.mark.parametrize("kernels", ["auto", "numpy", "numba"])
def test_every_choice_of_kernels_solves_and_none_takes_time_to_load(kernels):
    result = mg.solve(plants(), "fbf", kernels=kernels)
    check_plants(result.gather())
    assert result.seconds["kernels"] == 0


def test_a_solve_prints_only_what_is_asked_for(capfd):
    def printed(result):
        return capfd.readouterr().out

    assert printed(mg.solve(plants())) == ""
    progress = printed(mg.solve(plants(), verbose=True))
    assert "converged" in progress and "peak memory" not in progress
    assert "peak memory" in printed(mg.solve(plants(), verbose=True, timings=True))


def solve_a_stuck_game():
    mg.solve(stuck(), stall_timeout=0.2)


def test_a_stalled_solve_ends_the_process():
    done = run_script(solve_a_stuck_game)
    assert done.returncode == 3 and "stalled" in done.stderr, done.stderr


def solve_on_two_ranks():
    from mpi4py import MPI

    rank = MPI.COMM_WORLD.rank
    own_game = mg.solve(plants(limit=3 + 2 * rank), comm=MPI.COMM_SELF)
    together = mg.solve(plants())
    weighted = mg.Game(8, parities().build, work=[7, *[1] * 7])
    found = {
        "own game": [own_game.x[0][0], own_game.x[1][0]],
        "together": [list(together.x), together.gather().x.tolist()],
        "even": list(mg.solve(lopsided(), partition="even").x),
        "stated work": list(mg.solve(weighted).x),
        "counted work": list(mg.solve(lopsided(), partition="work").x),
        "metis": list(mg.solve(parities(), partition="metis").x),
    }
    Path(f"rank-{rank}.json").write_text(json.dumps(found))


@pytest.mark.mpirun
def test_the_communicator_work_and_partition_decide_which_rank_has_an_agent():
    done = run_script(solve_on_two_ranks, ranks=2)
    assert done.returncode == 0, done.stderr
    first, second = (json.loads(Path(f"rank-{rank}.json").read_text()) for rank in (0, 1))
    close([first["own game"], second["own game"]], [[2, 1], [3, 2]])
    assert (first["together"][0], second["together"][0]) == ([0], [1])
    close([first["together"][1], second["together"][1]], [PLANTS_X, PLANTS_X])
    assert (first["even"], second["even"]) == ([0, 1, 2, 3], [4, 5, 6, 7])
    assert first["stated work"] == [0]
    assert 0 in first["counted work"] and len(first["counted work"]) < 4
    assert sorted([first["metis"], second["metis"]]) == [[0, 2, 4, 6], [1, 3, 5, 7]]
