"""The methods against the paper's operator forms, and against themselves on one rank."""

import numpy as np
import paper_forms
import pytest
from dense_games import one_way_game
from tiny_games import watched

import mpignep as mg
from mpignep.games import charging, cournot, network
from mpignep.parallel.communication.world import World

pytestmark = pytest.mark.mpi
METHODS = ["fbf", "fbhf", "fb", "forb"]


@pytest.mark.parametrize("multipliers", ["consensus", "pooled"])
@pytest.mark.parametrize("method", METHODS)
def test_iterates_equal_the_papers_operator_forms(method, multipliers):
    dense, steps = one_way_game(), (0.05, 0.03, 0.04)
    for count in (1, 2, 60):
        result = mg.solve(
            dense.game(), method, 0, steps=steps, max_iter=count, multipliers=multipliers
        )
        x, mean = paper_forms.iterate(dense, method, steps, count, multipliers == "pooled")
        assert (result.status, result.iterations) == ("iteration_limit", count)
        np.testing.assert_allclose(result.gather().x, x, rtol=0, atol=1e-10)
        np.testing.assert_allclose(result.multipliers, mean, rtol=0, atol=1e-10)
    assert np.abs(mean).max() > 0.01


@pytest.mark.parametrize(
    ("game", "settings"),
    [
        (cournot.build(), {"max_iter": 300}),
        (cournot.build(), {"max_iter": 100, "steps": "paper", "method": "fb"}),
        (cournot.build(), {"max_iter": 60, "graph": "complete"}),
        (cournot.build(), {"max_iter": 100, "copies": "all"}),
        (cournot.build(agents=300), {"max_iter": 250, "graph": "expander", "method": "fb"}),
        (cournot.build(agents=300), {"max_iter": 250, "graph": "grid", "method": "fbhf"}),
        (cournot.build(agents=2), {"max_iter": 40, "graph": "ring", "method": "forb"}),
        (cournot.build(agents=300), {"max_iter": 15}),
        (cournot.build(agents=300), {"max_iter": 15, "graph": "star"}),
        (charging.build(agents=1_000), {"max_iter": 15}),
        (network.build(agents=5_100), {"max_iter": 15, "kernels": "auto"}),
        (network.build(agents=700), {"max_iter": 15, "kernels": "numpy", "partition": "metis"}),
        (charging.build(agents=30), {"max_iter": 15, "partition": "work"}),
        (network.build(agents=50), {"max_iter": 15, "partition": "metis"}),
        (network.build(agents=30), {"max_iter": 80, "partition": "metis", "graph": "grid"}),
        (network.build(agents=30), {"max_iter": 80, "method": "forb", "steps": "adaptive"}),
    ],
)
def test_any_rank_count_gives_the_same_iterates(game, settings):
    from mpi4py import MPI

    alone = mg.solve(game, tol=0, comm=MPI.COMM_SELF, **settings)
    spread = mg.solve(game, tol=0, **settings)
    np.testing.assert_allclose(spread.gather().x, alone.gather().x, rtol=0, atol=1e-8)
    np.testing.assert_allclose(spread.multipliers, alone.multipliers, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("method", "x_rounds", "dual_rounds"),
    [("fbf", 2, 2), ("fbhf", 1, 2), ("fb", 1, 2), ("forb", 1, 1)],
)
def test_on_a_graph_only_neighbours_talk_between_restarts_and_stop_tests(
    comm, method, x_rounds, dual_rounds
):
    readings, global_calls = [], []

    class Spy:
        """Stands between the solver and its communicator of all ranks."""

        def __init__(self, inner):
            self.inner = inner

        def __getattr__(self, name):
            global_calls.append(name)
            return getattr(self.inner, name)

    def observe(iteration):
        rounds = {exchange.name: exchange.rounds for exchange in world.exchanges}
        readings.append([rounds["x"], rounds["multipliers"], world.reductions, len(global_calls)])

    with World(comm) as world, pytest.MonkeyPatch.context() as patch:
        # A busy machine must not add the meetings that slow iterations get.
        patch.setattr("mpignep.solver.driver.driver.POLL_SECONDS", 1e9)
        world.comm = world.comm and Spy(world.comm)
        result = watched(world, one_way_game().game(), observe, method=method, tol=0, max_iter=200)
    # A restart may come every 20 iterations.
    untested = ~np.isin(np.arange(1, 200), [*result.history["iteration"], *range(0, 200, 20)])
    assert untested.sum() > 180
    assert (np.diff(readings, axis=0)[untested] == [x_rounds, dual_rounds, 0, 0]).all()
    assert bool(global_calls) == (comm.size > 1)


def test_sparse_copies_go_on_from_a_save_and_a_start_made_on_other_ranks(comm, folder):
    from mpi4py import MPI

    game, plain = cournot.build(agents=60), {"graph": "grid", "acceleration": "none", "tol": 0}
    whole = mg.solve(game, max_iter=60, comm=MPI.COMM_SELF, **plain)
    if comm.rank == 0:
        mg.solve(game, max_iter=25, comm=MPI.COMM_SELF, checkpoint=folder, **plain)
    comm.Barrier()
    resumed = mg.solve(game, max_iter=60, checkpoint=folder, resume=True, **plain)
    np.testing.assert_allclose(resumed.gather().x, whole.x.stacked, rtol=0, atol=1e-12)
    start = whole.gather()
    alone = mg.solve(game, max_iter=20, start=start, comm=MPI.COMM_SELF, **plain)
    spread = mg.solve(game, max_iter=20, start=start, **plain)
    np.testing.assert_allclose(spread.gather().x, alone.x.stacked, rtol=0, atol=1e-10)
