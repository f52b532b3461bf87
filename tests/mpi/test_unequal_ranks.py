"""Starts, warnings and checkpoints that are not the same on every rank."""

from dataclasses import replace

import numpy as np
import pytest
from tiny_games import system_of

import mpignep as mg
from mpignep.stopping.termination import TerminationCriteria
from mpignep.tuning.cold_start import cold_start

FIRMS = mg.Game(3, lambda i: mg.Agent(1, mg.Quadratic(1, -10), A=[[1]]), limit=[6])


@pytest.mark.parametrize("settings", [{}, {"acceleration": "none"}, {"graph": "ring"}])
@pytest.mark.parametrize("form", ["solution", "result", "folder", "mixed"])
def test_ranks_may_start_from_different_points(comm, tmp_path, form, settings):
    from mpi4py import MPI

    own = replace(FIRMS, limit=[6 + 9 * comm.rank])
    alone = mg.solve(own, comm=MPI.COMM_SELF, out=tmp_path / "run")
    starts = {"solution": alone.gather(), "result": alone, "folder": tmp_path / "run"}
    starts["mixed"] = [alone, tmp_path / "run", alone.gather()][comm.rank % 3]
    result = mg.solve(FIRMS, tol=1e-8, start=starts[form], **settings)
    assert result.status == "converged"
    np.testing.assert_allclose([*result.gather().x, *result.multipliers], [2, 2, 2, 8], atol=1e-5)


def test_all_ranks_have_the_same_one_warning():
    game = mg.Game(3, lambda i: mg.Agent(2, mg.Quadratic([[3, i], [0, 3]])))
    (warning,) = mg.solve(game).warnings
    assert warning.startswith("agent 1: Q is not symmetric")


@pytest.mark.parametrize("graph", [None, "ring"])
@pytest.mark.parametrize("method", ["fbf", "fbhf"])
def test_a_resume_on_other_ranks_reports_a_projected_point(comm, folder, method, graph):
    from mpi4py import MPI

    def agent(i):
        cost = mg.Quadratic(1, [1 + i, -9])
        return mg.Agent(2, cost, mg.Budget(1, upper=2), A=[[0, -1], [1, 0]], x0=[1, 0])

    game = mg.Game(3, agent, graph, limit=[-1, 1])
    settings = {"method": method, "tol": 0, "steps": (0.2, 0.2, 0.2), "max_iter": 1}
    if comm.rank == 0:
        mg.solve(game, checkpoint=folder, comm=MPI.COMM_SELF, **settings)
    comm.Barrier()
    with np.load(next(folder.glob("save-*.npz"))) as stored:
        x, dual = np.split(stored["method.u"], [6])
    assert np.abs(x.reshape(3, 2).sum(axis=1) - 1).max() > 0.01 and dual[0] < 0
    comm.Barrier()
    result = mg.solve(game, checkpoint=folder, resume=True, **settings).gather()
    np.testing.assert_allclose(result.x.reshape(3, 2).sum(axis=1), 1, rtol=1e-14)
    assert result.x.min() >= 0 and result.multipliers.min() >= 0


def test_the_judge_sees_ranks_that_hold_different_multipliers(comm):
    """Each firm is content with the multiplier on its own rank."""
    with system_of(FIRMS) as system:
        origin, scaling = cold_start(system)
        x = np.full(len(system.block.ids), 2.0)
        if comm.size > 1:
            x += {0: 0.5, comm.size - 1: -0.5 / len(x)}.get(comm.rank, 0)
        residuals = TerminationCriteria(system, origin, scaling.units).check(x, 10 - x[:1])
    *others, disagreement, _ = residuals.parts
    assert max(others) < 1e-12
    assert disagreement > 0.01 if comm.size > 1 else disagreement == 0
