"""The command as the README gives it, and runs with one rank for each agent."""

import numpy as np
import pytest
from potentials import cournot_equilibrium
from running import ROOT, mpignep, python, solution_of, summary_of, write_script

pytestmark = pytest.mark.mpirun


@pytest.mark.crowding
def test_twenty_ranks_agree_with_clarabel(tmp_path):
    run = mpignep("--tol", "1e-9", "--out", tmp_path, ranks=20, timeout=280)
    assert (run.returncode, run.stderr) == (0, "")
    lines = run.stdout.splitlines()
    assert "20 agents, 32 variables, 7 shared rows, on 20 ranks" in lines[0]
    assert sum(line.startswith("converged: ") for line in lines) == 1
    assert "[####" in run.stdout
    assert lines[-8].split() == ["market", "supply", "capacity", "price", "multiplier"]
    x, multipliers = cournot_equilibrium()
    np.testing.assert_allclose(solution_of(tmp_path)["x"], x, rtol=0, atol=1e-7)
    np.testing.assert_allclose(solution_of(tmp_path)["multipliers"], multipliers, rtol=0, atol=1e-7)
    assert [rank["agents"] for rank in summary_of(tmp_path)["ranks"]] == [1] * 20


@pytest.mark.crowding
def test_one_rank_an_agent_follows_the_papers_forms_and_gives_published_points(tmp_path):
    script = write_script(
        tmp_path,
        """
        from mpi4py import MPI
        import paper_forms, published
        from dense_games import one_way_game

        dense, steps, world = one_way_game(), (0.05, 0.03, 0.04), MPI.COMM_WORLD
        for method in ("fbf", "fbhf", "fb", "forb"):
            result = mg.solve(dense.game(), method, 0, steps=steps, max_iter=60)
            x, mean = paper_forms.iterate(dense, method, steps, 60)
            assert list(result.x) == [world.rank]
            np.testing.assert_allclose(result.gather().x, x, rtol=0, atol=1e-10)
            np.testing.assert_allclose(result.multipliers, mean, rtol=0, atol=1e-10)
        for name, case in published.MONOTONE.items():
            comm = world.Split(world.rank < case.game.agents)
            for graph in (None, "ring") if world.rank < case.game.agents else ():
                result = mg.solve(case.game, comm=comm, graph=graph)
                assert result.status == "converged", name
                error = np.abs(result.gather().x - case.x).max()
                assert error <= (case.digits or 2e-5 * max(case.x)), name
        print("checked")
        """,
    )
    run = python(script, ranks=5)
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("checked") == 5


@pytest.mark.parametrize(
    ("example", "ranks", "expected"),
    [
        ("river_basin.py", 3, "firm 0 produces 21.1448"),
        ("nonlinear_market.py", 2, "converged: outputs [10.404 13.036 15.407 17.382 18.771]"),
        ("receding_horizon.py", 2, "hour 7: feeder 10.50 kW"),
        ("tolls.py", 3, "498.00 with"),
    ],
)
def test_the_examples_run(example, ranks, expected):
    run = python(ROOT / "examples" / example, ranks=ranks)
    assert run.returncode == 0, run.stderr
    assert expected in run.stdout


@pytest.mark.parametrize(
    ("example", "expected"),
    [
        ("platoon.py", "the least gap is 8.48 m"),
        ("storage_and_ramps.py", "converged: stored energy"),
        ("energy_market.py", "converged: peers pay"),
        ("river_basin_weights.py", "weight 1.00: outputs [21.14 16.03  2.73]"),
        ("inverters.py", "converged: 40.00 kVA"),
    ],
)
def test_the_examples_with_pictures_run(example, expected, tmp_path):
    run = python(ROOT / "examples" / example, tmp_path / "picture.png")
    assert (run.returncode, run.stderr) == (0, "")
    assert expected in run.stdout and (tmp_path / "picture.png").stat().st_size > 5_000


def test_spare_ranks_get_a_note_and_timings_a_table(tmp_path):
    words = "--timings", "--acceleration", "none", "--out", tmp_path
    run = mpignep(ROOT / "examples/river_basin.py", *words, ranks=4)
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("1 of them will sit idle") == 1
    assert "waiting (s)" in run.stdout
    # FBF sends twice an iteration: x to two firms, and (λ, z) along the path.
    assert [rank["messages"] for rank in summary_of(tmp_path)["ranks"]] == [6, 8, 6, 0]
