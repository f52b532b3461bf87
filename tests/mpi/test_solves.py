import gc
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import published
import pytest
from dense_games import KINDS, random_game, with_opposed_row

import mpignep as mg
from mpignep.games import charging, cournot

pytestmark = pytest.mark.mpi


def test_the_river_basin_gives_its_published_point_and_multipliers():
    result = mg.solve(published.RIVER_BASIN)
    assert result.status == "converged"
    np.testing.assert_allclose(result.gather().x, published.MONOTONE["A13"].x, atol=5e-5)
    np.testing.assert_allclose(result.multipliers, [0.574, 0], atol=5e-4)


@pytest.mark.parametrize("callbacks", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_random_games_end_at_kkt_points(kind, callbacks):
    dense = random_game(11, kind)
    result = mg.solve(dense.game(callbacks), tol=1e-8, multipliers="pooled")
    assert result.status == "converged"
    assert dense.kkt_error(result.gather().x, result.multipliers) < 1e-6


def test_an_agent_is_built_once_and_only_on_its_owner(comm):
    built, game = [], random_game(0, agents=6).game()
    result = mg.solve(replace(game, build=lambda i: built.append(i) or game.build(i)), max_iter=3)
    assert built == list(result.x)
    assert sorted(i for part in comm.allgather(built) for i in part) == list(range(6))
    with pytest.raises(KeyError, match="not on this rank"):
        result.x[6 if comm.size == 1 else (built[-1] + 1) % 6]


@pytest.mark.parametrize("method", ["fbf", "fb"])
@pytest.mark.parametrize("settings", [{}, {"graph": "ring"}, {"graph": "ring", "steps": "paper"}])
def test_ranks_beyond_the_agents_sit_idle(method, settings):
    alone = published.scalar_game([[2]], [-4], rows=[[1]], limit=[1])
    result = mg.solve(alone, method, **settings)
    assert result.status == "converged"
    np.testing.assert_allclose([*result.gather().x, *result.multipliers], [1, 2], atol=1e-5)


def test_groups_of_ranks_solve_different_games(comm):
    half = comm.Split(comm.rank % 2)
    case = published.MONOTONE[("A11", "A12")[comm.rank % 2]]
    np.testing.assert_allclose(mg.solve(case.game, comm=half).gather().x, case.x, atol=1e-5)
    half.Free()


def test_bad_input_on_one_rank_is_raised_on_all():
    game = mg.Game(3, lambda i: mg.Agent(1, mg.Quadratic(1, np.nan if i == 2 else 0)))
    with pytest.raises(mg.GameError, match=r"agent 2: c\[0\] holds NaN"):
        mg.solve(game)


def test_ranks_that_disagree_are_refused(comm):
    if comm.size > 1:
        with pytest.raises(mg.GameError, match="rank 0 and rank 1 disagree on tol"):
            mg.solve(published.RIVER_BASIN, tol=10.0 ** -(3 + comm.rank))
        with pytest.raises(mg.GameError, match="disagree on the graph"):
            mg.solve(published.RIVER_BASIN, graph="path" if comm.rank else "ring")
    assert mg.solve(published.RIVER_BASIN).status == "converged"


def test_all_ranks_name_the_rows_in_conflict():
    result = mg.solve(with_opposed_row(random_game(2, agents=4), 0, -0.1).game())
    assert result.status == "infeasible"
    assert "row 0" in result.message


@pytest.mark.parametrize("multipliers", ["consensus", "pooled"])
def test_a_warm_start_at_the_answer_stays_there(folder, multipliers):
    game = cournot.build()
    first = mg.solve(game, tol=1e-10, multipliers="pooled", out=folder / "run", partition="metis")
    for start in (first, first.gather(), folder / "run"):
        again = mg.solve(game, tol=0, max_iter=20, start=start, multipliers=multipliers)
        assert again.residual < 1e-8


def test_per_rank_output_holds_only_a_ranks_own_decisions(comm, folder):
    result = mg.solve(cournot.build(agents=12), out=folder, per_rank=True)
    assert not (folder / "solution.npz").exists()
    with np.load(folder / f"decisions-{comm.rank}.npz") as stored:
        assert stored["agents"].tolist() == list(result.x)
        assert np.array_equal(stored["x"], result.x.stacked)
    assert mg.solve(cournot.build(agents=12), start=folder).iterations == 0


RESUMED = {
    "graph": (cournot.build(), {}),
    "anderson": (random_game(4, "skew").game(), {"multipliers": "pooled"}),
    "forb": (random_game(4, "merely").game(), {"method": "forb"}),
    "budgets": (charging.build(agents=9), {}),
    "bold": (charging.build(agents=1_000), {"kernels": "numpy"}),
    "callbacks": (published.five_firms(75), {"graph": "ring"}),
}


@pytest.mark.parametrize("name", RESUMED)
def test_resuming_on_the_same_ranks_gives_the_same_bits(folder, name):
    game, settings = RESUMED[name]
    settings = {"tol": 1e-13, **settings}
    whole = mg.solve(game, max_iter=230, **settings)
    for stop in (0, 7, 20, 33, 125, 230):
        resumed = mg.solve(game, max_iter=stop, checkpoint=folder, resume=True, **settings)
    assert resumed.iterations == whole.iterations > 33
    assert np.array_equal(resumed.x.stacked, whole.x.stacked)
    assert np.array_equal(resumed.multipliers, whole.multipliers)
    assert np.array_equal(resumed.history["residual"], whole.history["residual"])


@pytest.mark.parametrize("multipliers", ["consensus", "pooled"])
def test_resuming_on_other_ranks_carries_on_from_the_same_point(comm, folder, multipliers):
    from mpi4py import MPI

    game = random_game(5, agents=5).game()
    settings = {"tol": 0, "steps": (0.05, 0.05, 0.05), "multipliers": multipliers}
    mg.solve(game, max_iter=15, checkpoint=folder, **settings)
    if comm.rank == 0:
        mg.solve(game, max_iter=30, checkpoint=folder, resume=True, comm=MPI.COMM_SELF, **settings)
    comm.Barrier()
    resumed = mg.solve(game, max_iter=45, checkpoint=folder, resume=True, **settings)
    whole = mg.solve(game, max_iter=45, **settings)
    np.testing.assert_allclose(resumed.x.stacked, whole.x.stacked, rtol=0, atol=1e-12)
    # A run that moves to other ranks starts there with a stop test.
    tested = {0, 10, 20, 30} if comm.size == 1 else {0, 10, 15, 25, 30}
    assert tested <= set(resumed.history["iteration"])


def test_solves_leak_no_communicators_or_memory(comm):
    """Each solve on several ranks makes four communicators, and MPICH has 2,048."""
    game = published.RIVER_BASIN

    def held_after(solves):
        for _ in range(solves):
            mg.solve(game, max_iter=0, graph="ring").gather()
        # Python's cache of attribute names fills for a while, which would look like a leak.
        (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    held_after(600 if comm.size == 2 else 30)  # Once is enough to run out.
    tracemalloc.start()
    try:
        early = held_after(10)
        assert held_after(40) - early < 40 * 100
    finally:
        tracemalloc.stop()
