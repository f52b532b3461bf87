"""Every message of a run with one agent a rank, against the communication graph."""

import pickle

import numpy as np
import pytest
from running import ROOT, python, write_script

RANKS, ROWS = 8, 240
#: Three rows bind, and the others only make the game long. Costs read an agent that is no
#: neighbour on the ring. `leak` is the control: it sends the multipliers by each other route.
RECORDED = f"""
import pickle, sys
from mpi4py import MPI
from mpignep.parallel.communication.exchange import Exchange
from mpignep.parallel.communication.world import World
from mpignep.solver import workspace
sys.path.insert(0, {str(ROOT / "tests/support")!r})
from tiny_games import watched

rank, sent, held = MPI.COMM_WORLD.rank, [], set()

def agent(i):
    A = np.zeros(({ROWS}, 1))
    A[:3, 0] = i in (0, 3), i in (4, 5, 7), i in (1, 2)
    A[3 + i :: {RANKS}] = 1
    return mg.Agent(1, mg.Quadratic(1 + i / 7, -3 - np.sin(i), {{(i + 4) % 8: 0.2}}), A=A)

game = mg.Game({RANKS}, agent, "ring", limit=[1.1, 2.3, 0.7] + [50] * {ROWS - 3})

class Tapped:
    def __init__(self, comm):
        self._comm = comm

    def __getattr__(self, name):
        def call(*arguments, **keywords):
            buffers = [a[0] if isinstance(a, list) and a else a for a in arguments]
            sent.extend([(name, None, a.copy()) for a in buffers if isinstance(a, np.ndarray)][:1])
            return getattr(self._comm, name)(*arguments, **keywords)
        return call

def start(exchange, start=Exchange.start):
    parts = np.split(exchange.outgoing, np.cumsum(list(exchange.sends.values())))
    sent.extend((exchange.name, to, part.copy()) for to, part in zip(exchange.sends, parts))
    start(exchange)

def observe(iteration):
    for u in (iteration.method.u, iteration.method.reported):
        held.update(u[iteration.space.dual].tolist())

def result_of(system, ending, residuals, *rest, result_of=workspace.result_of):
    # The result hands every rank the answer, so the record ends here.
    held.update(residuals.multipliers.tolist())
    records.append((list(sent), set(held)))
    if len(records) == 1:
        sent.clear()
        system.world.sum([residuals.multipliers.max()])
        leak = Exchange(system.world, "leak", {{(rank + 2) % 8: 1}}, {{(rank - 2) % 8: 1}})
        leak.outgoing[:] = residuals.multipliers.max()
        leak.start(), leak.finish()
        records.append((list(sent), set(held)))
    return result_of(system, ending, residuals, *rest)

records, Exchange.start, workspace.result_of, earlier = [], start, result_of, None
for method, most in (("fbf", 230), ("fbhf", 30), ("fb", 30), ("forb", 30)):
    with World() as world:
        sent.clear()
        world.comm = Tapped(world.comm)
        result = watched(world, game, observe, method=method, tol=0, max_iter=most, start=earlier)
    earlier = result.gather() if method == "fbhf" else None
open(f"{{rank}}.pickle", "wb").write(pickle.dumps(records))
"""


def routes_of_multipliers(records):
    """(the call's name, sender, receiver) wherever a value of some λ or z went; None for all."""
    values = np.array(list(set().union(*(held for _, held in records)) - {0.0}))
    found = set()
    for sender, (sent, _) in enumerate(records):
        numbers = {}
        for name, to, data in sent:
            if data.dtype == float:
                numbers.setdefault((name, sender, to), []).append(data.ravel())
        found |= {k for k, v in numbers.items() if np.isin(np.concatenate(v), values).any()}
    return found


@pytest.mark.mpirun
@pytest.mark.crowding
def test_multipliers_pass_only_between_neighbours_and_no_reduction_is_long(tmp_path):
    done = python(write_script(tmp_path, RECORDED), ranks=RANKS, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    ranks = [pickle.loads((tmp_path / f"{rank}.pickle").read_bytes()) for rank in range(RANKS)]
    first, control, *others = zip(*ranks, strict=True)
    for run in (first, *others):
        routes = routes_of_multipliers(run)
        assert {name for name, _, _ in routes} >= {"multipliers", "rows"}
        assert all(to is not None and (to - by) % RANKS in (1, RANKS - 1) for _, by, to in routes)
        for sender, (sent, _) in enumerate(run):
            assert max(data.size for name, _, data in sent if "reduce" in name) <= RANKS
            # Whatever they hold, the rows' exchanges follow the graph. Only x does not.
            far = {
                name for name, to, _ in sent if to is not None and (to - sender) % 8 not in (1, 7)
            }
            assert far <= {"x", "x back"} and "x" in far
    assert {name for name, _, _ in routes_of_multipliers(control)} == {"Iallreduce", "leak"}
