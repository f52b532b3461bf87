"""The sparse form of the dispatch game: against the dense one, at size, and with stored runs."""

import shutil
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from dc_reference import optimal_power_flow
from grids import DATA, VALLEY, bus, drawn_case, gen, line, made, polynomial, saved
from running import ROOT, python, summary_of
from scipy.optimize import linprog
from scipy.sparse import hstack

import mpignep as mg
from mpignep.cli.main import main
from mpignep.games import dispatch

#: Both were written by the first release, for valley.m.
RUN, CHECKPOINT = (ROOT / "tests/samples" / f"dispatch_dense_{n}" for n in ("run", "checkpoint"))
GRID = ["dispatch", "--data", str(DATA / "valley.m")]
SPARSE = [*GRID, "--set", "form=sparse"]


@pytest.fixture
def command(capfd, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # The command would set it for the whole process.
    return lambda *words: (main([str(word) for word in words]), "".join(capfd.readouterr()))


def solution(game, **options):
    result = mg.solve(game, tol=1e-9, max_iter=20_000, **options)
    assert result.status == "converged"
    return result.gather()


def assert_same_report(one, other):
    assert one.figures == pytest.approx(other.figures, rel=1e-4)
    assert one.tables.keys() == other.tables.keys()
    for name, table in one.tables.items():
        assert table.columns.keys() == other.tables[name].columns.keys()
        for heading, column in other.tables[name].columns.items():
            if not isinstance(column, list):  # Lists hold names.
                column = pytest.approx(column, rel=1e-4, abs=1e-3, nan_ok=True)
            assert table.columns[heading] == column


def with_a_fixed_island():
    """Nobody there has a choice, so its buses have no price."""
    more = made([bus(8, 0), bus(9, 5)], [gen(8, 5, 5)], [line(8, 9, 0.1, 6)], [polynomial(1, 0)])
    return {key: value if key == "baseMVA" else value + more[key] for key, value in VALLEY.items()}


CASES = {
    "two islands with phase shifters": (drawn_case(2), {}),
    "a fixed island": (with_a_fixed_island(), {"convention": "pglib"}),
    "market power": (VALLEY, {"elasticity": 0.3, "owners": DATA / "owners.csv"}),
}


@pytest.mark.parametrize(("case", "parameters"), CASES.values(), ids=CASES)
def test_the_forms_have_one_report_and_take_each_others_answers(tmp_path, case, parameters):
    path = saved(case, tmp_path)
    dense, sparse = (dispatch.build(path, form=f, **parameters) for f in ("dense", "sparse"))
    assert sparse.agent_names == [*dense.agent_names, "grid operator"]
    of_dense, of_sparse = solution(dense), solution(sparse)
    assert_same_report(sparse.report(of_sparse), dense.report(of_dense))
    for game, start in ((sparse, of_dense), (dense, of_sparse)):
        result = mg.solve(game, start=start)
        assert (result.status, result.iterations) == ("converged", 0)


def test_an_owner_may_have_the_operators_name(tmp_path):
    (tmp_path / "owners.csv").write_text("generator,owner\n1,grid operator\n")
    owners = tmp_path / "owners.csv"
    game = dispatch.build(DATA / "valley.m", elasticity=0.3, owners=owners, form="sparse")
    assert len(set(game.agent_names)) == game.agents


def ladder(rungs):
    """Two rows of buses, with a unit at every fifth, and lines that congest."""
    draw, buses = np.random.default_rng(0), range(1, 2 * rungs + 1)
    ends = [(k, k + 1) for k in buses[::2]] + [(k, k + 2) for k in buses[:-2]]
    return made(
        [bus(k, draw.uniform(5, 15), 3 if k == 1 else 1) for k in buses],
        [gen(k, 200) for k in buses[::5]],
        [line(*pair, draw.uniform(0.01, 0.2), 45, shift=draw.uniform(-0.1, 0.1)) for pair in ends],
        [polynomial(draw.uniform(10, 50), 0) for _ in buses[::5]],
    )


def test_a_large_grid_is_sparse_and_states_the_optimal_power_flow(tmp_path):
    case = ladder(400)
    game = dispatch.build(saved(case, tmp_path))
    units, operator = game.build(np.arange(game.agents))
    bounds = [
        np.append(getattr(units.local, s), getattr(operator.local, s)) for s in ("lower", "upper")
    ]
    rows, cost = hstack([units.A, operator.A]), np.append(units.cost.c, np.zeros(operator.size))
    found = linprog(cost, A_eq=rows, b_eq=game.limit, bounds=np.column_stack(bounds))
    offsets = np.append(np.arange(game.agents), len(cost))
    point = mg.Solution(found.x, offsets, -found.eqlin.marginals, rows @ found.x, game.limit)
    assert mg.solve(game, start=point, max_iter=0).status == "converged"
    report, optimum = game.report(point), optimal_power_flow(case)
    buses, lines = (report.tables[name].columns for name in ("buses", "lines"))
    assert report.figures["total_cost"] == pytest.approx(optimum.cost, rel=1e-9)
    assert buses["price"] == pytest.approx(optimum.price)
    assert lines["flow"] == pytest.approx(optimum.flow, abs=1e-5)
    assert report.figures["congested_lines"] > 10
    assert (np.abs(lines["flow"]) > 45 - 1e-6)[lines["multiplier"] > 0].all()


def test_the_memory_of_a_large_grid_grows_with_its_size(tmp_path):
    path = saved(ladder(2_000), tmp_path)
    tracemalloc.start()
    game = dispatch.build(path, elasticity=0.3)
    game.build(np.arange(game.agents))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # Dense rows would take 8 bytes for each of 6,000 lines and 4,800 offers, which is 230 MB.
    assert peak < 15e6


def test_a_released_run_verifies_without_dense_columns(command):
    code, text = command("verify", *SPARSE, RUN)
    assert (code, "6 agents" in text) == (0, True), text


def test_a_run_that_fails_once_converted_is_judged_in_its_own_form(command, tmp_path):
    point = dict(np.load(RUN / "solution.npz"))
    point["x"][0] += 1
    np.savez(tmp_path / "solution.npz", **point)
    code, text = command("verify", *SPARSE, tmp_path)
    assert (code, "5 agents" in text, "not feasible" in text) == (1, True, True), text


def test_a_released_run_starts_the_sparse_form(command, tmp_path):
    assert command(*SPARSE, "--start", RUN, "--tol", 1e-5, "--out", tmp_path)[0] == 0
    summary, released = summary_of(tmp_path), summary_of(RUN)
    assert (summary["game"]["agents"], summary["iterations"]) == (6, 0)
    assert summary["report"] == pytest.approx(released["report"], rel=1e-5)
    code, text = command("verify", *GRID, tmp_path)
    assert (code, "6 agents" in text) == (0, True), text


def test_a_released_checkpoint_is_refused_with_a_cure_that_works(command, tmp_path):
    resume = ["--checkpoint", shutil.copytree(CHECKPOINT, tmp_path / "saved"), "--resume"]
    code, text = command(*SPARSE, *resume)
    assert (code, "add --set form=dense" in text) == (2, True), text
    code, text = command(*GRID, "--set", "form=dense", *resume)
    assert (code, "resumed from" in text) == (0, True), text


@pytest.mark.parametrize("field", ["x", "multipliers"])
def test_a_start_that_fits_neither_form_is_refused(field):
    dense, sparse = (dispatch.build(DATA / "valley.m", form=form) for form in ("dense", "sparse"))
    start = solution(dense)
    with pytest.raises(mg.GameError, match="same shape"):
        mg.solve(sparse, start=replace(start, **{field: getattr(start, field)[:-1]}))


ON_TWO_RANKS = """
import sys
from pathlib import Path
from mpi4py import MPI
import mpignep as mg
from mpignep.cli.main import main
from mpignep.games import dispatch

case, rank = sys.argv[1], MPI.COMM_WORLD.rank
mg.solve(dispatch.build(case), tol=1e-9, out="0", per_rank=True)
assert main(["verify", "dispatch", "--data", case, "--set", "form=sparse", "0"]) == 0
if rank == 1:  # As on a host of its own.
    Path("1").mkdir()
    Path("0/decisions-1.npz").rename("1/decisions-1.npz")
MPI.COMM_WORLD.barrier()
result = mg.solve(dispatch.build(case, form="sparse"), start=str(rank))
assert (result.status, result.iterations) == ("converged", 0)
"""


@pytest.mark.mpirun
def test_ranks_convert_a_run_whose_files_they_see_only_in_part(tmp_path):
    run = python("-c", ON_TWO_RANKS, DATA / "valley.m", ranks=2, cwd=tmp_path, timeout=60)
    assert run.returncode == 0, run.stdout + run.stderr
    assert "6 agents" in run.stdout
