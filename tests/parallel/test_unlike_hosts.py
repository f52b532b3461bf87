"""Ranks in containers, on unlike CPUs, or short of memory."""

import copy
import json
import pickle
import sys

import numpy as np
import pytest
from running import MPIRUN, mpignep, python, python_words, run, sharing_script, solution_of

import mpignep as mg

APART = [MPIRUN, "-n", 2, "unshare", "--user", "--map-current-user", sys.executable]
FLEET = ["-m", "mpignep", "charging", "--agents", 1000, "--quiet", "--out"]
#: A stand-in for a library that loses the long messages of one call.
LOSSY = """
    import sys
    from mpi4py import MPI
    from mpignep.parallel.communication.exchange import Exchange
    from mpignep.parallel.communication.world import World

    class Lossy:
        def __init__(self, comm):
            self.comm = comm

        def __getattr__(self, name):
            if name == sys.argv[1]:
                return lambda *_: MPI.REQUEST_NULL
            return getattr(self.comm, name)

    with World() as world:
        numbers, other = np.arange(5000.0), 1 - world.rank
        if sys.argv[1] == "Neighbor_alltoallv_init":
            Exchange.start = Exchange.finish = lambda self: None
        else:
            world.comm = Lossy(world.comm)
        world.gather(numbers + 1)
        world.route(np.full(5000, other), numbers + 2)
        world.sum(numbers)
        Exchange(world, "trial", {other: 5000}, {other: 5000})
"""


@pytest.mark.mpirun
@pytest.mark.waiting
@pytest.mark.parametrize(
    "call", ["Igatherv", "Ialltoallv", "Iallreduce", "Neighbor_alltoallv_init"]
)
def test_a_lost_message_of_any_kind_ends_the_job(tmp_path, call):
    finished = python(sharing_script(tmp_path, LOSSY), call, ranks=2)
    assert finished.returncode == 3
    assert finished.stderr.count("MPI delivered wrong numbers") == 1


@pytest.mark.mpirun
@pytest.mark.waiting
def test_ranks_in_separate_user_namespaces_never_store_a_wrong_point(tmp_path):
    if run([*APART[3:], "-c", ""]).returncode:
        pytest.skip("needs user namespaces")
    python(*FLEET, tmp_path / "plain", ranks=2)
    right = solution_of(tmp_path / "plain")["x"]
    cured = run([*APART, *FLEET, tmp_path / "cured"], env={"MPIR_CVAR_CH4_CMA_ENABLE": "0"})
    assert cured.returncode == 0 and np.array_equal(solution_of(tmp_path / "cured")["x"], right)

    solved = run([*APART, *FLEET, tmp_path / "run"])
    doctor = run([*APART, "-m", "mpignep", "doctor", "--json"])
    report = json.loads(doctor.stdout[doctor.stdout.index('{"format"') :].splitlines()[0])
    if solved.returncode == 0:  # The library delivers.
        assert report["intact"] and np.array_equal(solution_of(tmp_path / "run")["x"], right)
    else:
        assert solved.stderr.count("MPIR_CVAR_CH4_CMA_ENABLE=0") == 1
        assert not (tmp_path / "run/summary.json").exists()
        assert (doctor.returncode, report["intact"]) == (1, False)
        assert "MPIR_CVAR_CH4_CMA_ENABLE=0" in report["findings"][0]["cure"]


@pytest.mark.mpirun
def test_ranks_may_differ_in_round_off_and_in_what_they_print(tmp_path):
    script = sharing_script(
        tmp_path,
        """
        import pickle, pytest
        from mpi4py import MPI
        rank = MPI.COMM_WORLD.rank
        report = None if rank else lambda solution: mg.Report({"total": solution.x.sum()})
        game = sharing(4 + 1e-14 * rank, report=report, weights=np.ones(4) + 1e-15 * rank)
        with mg.Solver(game, verbose=rank == 0) as solver:
            first = solver.solve()
            solver.update(limit=[8 - 1e-14 * rank])
            second = solver.solve()
            with pytest.raises(mg.GameError, match="disagree on limit"):
                solver.update(limit=[8 + 1e-5 * rank])
        assert (first.limits[0], second.limits[0]) == (4, 8)
        np.testing.assert_allclose([first.multipliers[0], second.multipliers[0]], [8, 6], rtol=1e-5)
        with pytest.raises(mg.GameError, match="disagree on the game's limit"):
            mg.solve(sharing(4 + 1e-5 * rank))
        back = pickle.loads(pickle.dumps(second))
        assert list(back.x) == [2 * rank, 2 * rank + 1]
        with pytest.raises(mg.GameError, match="before you pickle"):
            back.gather()
        """,
    )
    finished = python(script, ranks=2)
    assert finished.returncode == 0, finished.stderr
    assert "total 4" in finished.stdout and "total 8" in finished.stdout


@pytest.mark.mpirun
def test_newtons_multipliers_keep_the_same_bits_on_unlike_cpus(tmp_path):
    script = sharing_script(
        tmp_path,
        """
        from mpi4py import MPI
        from mpignep.operators.linearisation import kkt_solver

        A = np.random.default_rng(0).uniform(size=(60, 80))
        limit = A @ np.full(80, 0.3)
        game = mg.Game.from_matrices([20] * 4, np.eye(80), -np.ones(80), 0, 1, A, limit)
        solved = kkt_solver.KKTSolver.solve

        def checked(self, *given):
            found = solved(self, *given)
            shared = MPI.COMM_WORLD.allgather(found[self._at.shared].tobytes())
            assert len(shared[0]) and shared[0] == shared[1]
            return found

        kkt_solver.KKTSolver.solve = checked
        print(mg.solve(game, "newton").status)
        """,
    )
    ranks = [["-n", 1, "env", f"OPENBLAS_CORETYPE={kind}"] for kind in ("Nehalem", "Haswell")]
    words = python_words(script)
    finished = run([MPIRUN, *ranks[0], *words, ":", *ranks[1], *words])
    assert finished.stdout.count("converged") == 2, finished.stderr


def test_a_result_of_one_process_is_whole_after_pickling():
    result = mg.solve(mg.Game(3, lambda i: mg.Agent(1, mg.Quadratic(2, -2 * i))))
    for back in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert (back.status, back.iterations) == ("converged", result.iterations)
        np.testing.assert_allclose(back.gather().x, [0, 1, 2], atol=1e-5)


def test_too_many_agents_are_refused_before_any_memory_is_taken(monkeypatch):
    monkeypatch.setattr("mpignep.parallel.communication.memory.host_memory", lambda: 2.0**30)
    with pytest.raises(MemoryError, match="a game of 50,000,000 agents") as caught:
        mg.solve(mg.Game(50_000_000, pytest.fail))
    assert isinstance(caught.value, mg.GameError)


@pytest.mark.mpirun
@pytest.mark.parametrize(("ranks", "calls"), [(None, 60), (2, 0), (2, 60)])
def test_running_out_of_memory_gets_one_message(tmp_path, ranks, calls):
    script = sharing_script(
        tmp_path,
        f"""
        import itertools
        calls = itertools.count()

        def hungry(x, others):
            if next(calls) >= {calls}:
                np.empty(2**58)
            return x - 1

        game = mg.Game(2, lambda i: hungry(0, 0) and mg.Agent(3, mg.Smooth(hungry)))
        """,
    )
    finished = mpignep(script, "--tol", 0, ranks=ranks)
    assert finished.returncode == 2 and "Traceback" not in finished.stderr
    assert finished.stderr.count("out of memory on a game of 2 agents") == 1
    assert "Ask for more memory" in finished.stderr and ("6 variables" in finished.stderr) == bool(
        calls
    )
