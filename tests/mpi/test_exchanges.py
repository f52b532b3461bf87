import numpy as np
import pytest

from mpignep.parallel.communication import shared_sum
from mpignep.parallel.communication.exchange import Exchange, Halo
from mpignep.parallel.communication.world import World

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("crowded", [False, True])
def test_a_one_way_exchange_delivers_what_names_its_sender(comm, crowded):
    rank, size = comm.rank, comm.size
    with World(comm) as world:
        world.crowded = crowded
        sends, receives = (
            dict.fromkeys(range(rank + 1, size), rank + 1),
            {r: r + 1 for r in range(rank)},
        )
        exchange = Exchange(world, "test", sends, receives)
        for turn in range(3):
            exchange.outgoing[:] = [
                100 * turn + 10 * rank + to for to in sends for _ in range(rank + 1)
            ]
            exchange.start()
            exchange.finish()
            expected = [100 * turn + 10 * r + rank for r in range(rank) for _ in range(r + 1)]
            assert exchange.incoming.tolist() == expected


def test_exchanges_work_without_persistent_collectives(comm, monkeypatch):
    from mpignep.parallel.communication import exchange

    class Older:
        def __init__(self, graph):
            self.Ineighbor_alltoallv, self.Free = graph.Ineighbor_alltoallv, graph.Free

        def Neighbor_alltoallv_init(self, *_):
            raise NotImplementedError

    make = exchange._graph_communicator
    monkeypatch.setattr(exchange, "_graph_communicator", lambda *a: (g := make(*a)) and Older(g))
    others = [r for r in range(comm.size) if r != comm.rank]
    with World(comm) as world:
        halo = Halo(world, "test", dict.fromkeys(others, np.array([1])), dict.fromkeys(others, 1))
        halo.start(owned := np.array([0.0, comm.rank + 1.0]))
        halo.finish()
        assert not halo.exchange.persistent
        assert halo.ghosts.tolist() == [r + 1 for r in others]
        halo.add_back(np.ones(len(others)), owned)
        assert owned.tolist() == [0, comm.rank + comm.size]


@pytest.mark.parametrize(("direct", "may_reduce"), [(8, False), (1, False), (1, True)])
def test_every_holder_of_a_shared_sum_gets_the_same_bits(comm, monkeypatch, direct, may_reduce):
    monkeypatch.setattr(shared_sum, "DIRECT_SHARERS", direct)
    rng = np.random.default_rng(0)
    parts = rng.normal(size=(comm.size, 40)) * (rng.random((comm.size, 40)) < 0.6)
    with World(comm) as world:
        held, shared = shared_sum.plan_shared_sum(world, "test", parts[comm.rank] != 0, may_reduce)
        totals = shared.total(parts[comm.rank, held])
    np.testing.assert_allclose(totals, parts.sum(axis=0)[held], atol=1e-15)
    everyones = comm.allgather((held, totals, shared.owned))
    assert len({pair for h, t, _ in everyones for pair in zip(h, t, strict=True)}) == 40
    assert sorted(np.concatenate([h[owned] for h, _, owned in everyones])) == list(range(40))
