from dataclasses import replace

import numpy as np
import pytest
from dense_games import one_way_game, random_game
from newton_games import pulled_game, ring_error, ring_game, slow_game

import mpignep as mg
from mpignep.parallel.communication.exchange import Exchange
from mpignep.parallel.communication.world import World

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(60)]


def solved(game, **settings):
    result = mg.solve(game, **{"method": "newton", "tol": 1e-9, **settings}, multipliers="pooled")
    assert result.status == "converged"
    return result.gather().x, result.multipliers


@pytest.mark.parametrize(
    ("dense", "callbacks"), [(one_way_game(), True), (random_game(7, "skew", 2), False)]
)
def test_costs_that_read_other_ranks_end_at_kkt_points(dense, callbacks):
    assert dense.kkt_error(*solved(dense.game(callbacks), max_iter=20)) < 1e-7


@pytest.mark.parametrize("callbacks", [False, True])
def test_a_fixed_variable_acts_on_other_ranks(callbacks):
    dense = one_way_game()
    x, _ = solved(dense.game())
    fixed = np.arange(len(x)) % 2 == 0
    lower, upper = np.where(fixed, x, dense.lower), np.where(fixed, x, dense.upper)
    found, _ = solved(replace(dense, lower=lower, upper=upper).game(callbacks), max_iter=20)
    np.testing.assert_allclose(found, x, atol=1e-7)


@pytest.mark.parametrize(("term", "agents"), [("l1", 3), ("polyhedron", 2), ("ball", 1)])
def test_local_terms_give_clarabels_answer_and_spare_ranks_sit_idle(term, agents):
    game, answer = pulled_game(term, agents, stacked=True)
    np.testing.assert_allclose(solved(game, max_iter=15)[0], answer, atol=2e-6)


@pytest.mark.parametrize(("stacked", "agents"), [(False, 2), (True, 4)])
def test_callbacks_read_decisions_and_aggregates_across_ranks(stacked, agents):
    game, F = ring_game(mg.Smooth, stacked, agents)
    assert ring_error(F, *solved(game, max_iter=15)) < 1e-7


@pytest.mark.parametrize("method", ["newton", "auto"])
def test_a_save_during_newton_resumes_on_these_ranks_and_on_others(method, comm, folder):
    from mpi4py import MPI

    dense = slow_game()
    game, settings = dense.game(), {"method": method, "tol": 1e-9}
    whole = mg.solve(game, **settings)
    assert whole.iterations < 200
    stop = whole.iterations - 3
    mg.solve(game, max_iter=stop, checkpoint=folder / "same", **settings)
    again = mg.solve(game, checkpoint=folder / "same", resume=True, **settings)
    assert np.array_equal(again.x.stacked, whole.x.stacked)
    if comm.rank == 0:
        mg.solve(game, comm=MPI.COMM_SELF, max_iter=stop, checkpoint=folder / "one", **settings)
    comm.Barrier()
    point = solved(game, checkpoint=folder / "one", resume=True, max_iter=stop + 200, **settings)
    assert dense.kkt_error(*point) < 1e-7


class Tapped:
    """A communicator that keeps a copy of the buffer that each of its calls sends."""

    def __init__(self, comm, sent):
        self._comm, self._sent = comm, sent

    def __getattr__(self, name):
        def call(*arguments, **keywords):
            buffers = [a[0] if isinstance(a, list) and a else a for a in arguments]
            self._sent += [a.copy() for a in buffers if isinstance(a, np.ndarray)][:1]
            return getattr(self._comm, name)(*arguments, **keywords)

        return call


@pytest.fixture
def sent(monkeypatch):
    """All that this rank sends: through its world's communicator, and in exchanges."""
    sent, start = [], Exchange.start

    def tap(world, name, value):
        vars(world)[name] = Tapped(value, sent) if name == "comm" and value is not None else value

    monkeypatch.setattr(World, "__setattr__", tap)
    monkeypatch.setattr(Exchange, "start", lambda e: (sent.append(e.outgoing.copy()), start(e)))
    return sent


def private_game(agents):
    """The game, and each agent's private numbers by name."""
    secrets = []
    for i in range(agents):
        draw = np.random.default_rng(i).uniform
        root = draw(0.2, 1, (3, 3))
        own = {"Q": root @ root.T + np.diag(draw(1, 2, 3)), "c": -draw(2, 4, 3)}
        own |= {"cross": draw(0.05, 0.2, (3, 3)), "lower": -draw(3, 4, 3), "upper": draw(3, 4, 3)}
        limits = {"G": draw(0.5, 1, (2, 3)), "h": draw(0.3, 0.6, 2)}
        secrets.append(own | (limits if i % 2 else {"total": draw(0.7, 1.3)}))

    def agent(i):
        own = secrets[i]
        bounds = own["lower"], own["upper"]
        local = (
            mg.Polyhedron(own["G"], own["h"], *bounds)
            if i % 2
            else mg.Budget(own["total"], *bounds)
        )
        cross = {(i + 1) % agents: own["cross"]} if agents > 1 else None
        cost = mg.Quadratic(own["Q"], own["c"], cross, aggregate=np.full((3, 1), 0.1))
        return mg.Agent(3, cost, local, A=[[1, 0, 0]], contribution=[[1, 2, 0]])

    return mg.Game(agents, agent, limit=[-0.1]), secrets


def leaked(sent, secrets):
    """The names of those that were sent, with either sign, as numbers or inside a pickle."""
    numbers = [a.ravel() for a in sent if a.dtype == float]
    for data in (a.tobytes() for a in sent if a.dtype == np.uint8):
        for shift in range(min(8, len(data))):
            count = (len(data) - shift) // 8
            numbers += [np.frombuffer(data, order, count, shift) for order in ("<f8", ">f8")]
    with np.errstate(all="ignore"):
        sizes = np.abs(np.concatenate([np.zeros(0), *numbers]))[:, None]
        return {
            name
            for name, values in secrets.items()
            if np.isclose(sizes, np.abs(np.ravel(values)), rtol=1e-11, atol=0).any()
        }


def test_no_cost_or_local_limit_is_in_any_message(comm, sent):
    game, secrets = private_game(comm.size)
    assert mg.solve(game, "newton").status == "converged"
    assert len(sent) > 100 or comm.size == 1
    assert leaked(sent, secrets[comm.rank]) == set()


def test_the_recorder_catches_a_leak_by_each_route(comm, sent):
    own = private_game(comm.size)[1][comm.rank]
    with World() as world:
        world.max(-own["c"][:1])
        world.allgather(("a float in a pickle", float(own["upper"][1])))
        after, before = (comm.rank + 1) % comm.size, (comm.rank - 1) % comm.size
        exchange = Exchange(world, "leak", {after: 1}, {before: 1})
        exchange.outgoing[:] = own["Q"][0, 1]
        exchange.start()
        exchange.finish()
    # One rank alone makes no reduction.
    assert leaked(sent, own) == ({"c", "upper", "Q"} if comm.size > 1 else {"Q"})
