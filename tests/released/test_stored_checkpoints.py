"""Saves that the releases made in mid-run must resume in every later version."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import running
from checkpoint_games import MULTIPLIERS, SAMPLES, X, folder_of, without_a_step
from numpy.testing import assert_allclose, assert_array_equal

import mpignep as mg

pytestmark = pytest.mark.filterwarnings("error")

STORED_COLUMNS = (
    "iteration",
    "seconds",
    "residual",
    "stationarity",
    "feasibility",
    "complementarity",
    "disagreement",
    "gap",
)
each_sample = pytest.mark.parametrize("name", SAMPLES)
#: In a nearly linear game the distance from the answer is greater than the residual.
TIGHT = 1e-8
#: What the samples of format 3 were stopped in the midst of. A number must be exceeded.
STATES = {
    "adaptive_rescaling": {"balance.follows": 0},
    "extrapolating": {"iteration.count": 1000, "iteration.extrapolating": 0, "anderson.count": 0},
    "anderson_safeguard": {"anderson.on_trial": 0, "boldness.factor": 1},
    "general_sets": {"terms.memory": 0},
    "callbacks": {"backtracking.accepted": 0},
    "nonlinear_rows": {"backtracking.accepted": 0},
    "fbf_then_newton": {"relay.began": 0, "newton.steps": 0},
    "newton": {"newton.steps": 0},
    "newton_2_ranks": {"newton.steps": 0},
}


def copy_of(name, folder):
    """A resumed run saves again, so it never gets the sample itself."""
    return shutil.copytree(folder_of(name), folder / "saved")


def stored_parts(name):
    parts = []
    for path in sorted(folder_of(name).glob("save-*.npz")):
        with np.load(path) as arrays:
            parts.append(dict(arrays))
    assert len(parts) == SAMPLES[name].ranks
    return parts


def stored_x(name, vector):
    """Each rank's vectors begin with its agents' x, and the ranks' agents are consecutive."""
    return np.concatenate([part[vector][: part["sizes"].sum()] for part in stored_parts(name)])


def check_reported_point(name, x, multipliers):
    if SAMPLES[name].format == 1:
        # FBF reports its trial point, and FORB its state.
        stored = stored_x(name, "method.u" if name == "forb" else "method.trial")
        assert_allclose(x, stored, rtol=1e-12, atol=1e-12)
    else:
        point = json.loads((folder_of(name) / "point.json").read_text())
        assert_allclose([*x, *multipliers], point["x"] + point["multipliers"], rtol=0, atol=1e-9)


def check_history_goes_on(name, history):
    stored = stored_parts(name)[0]["loop.history"]
    # Format 1 has no gap.
    assert stored.shape[1] == len(STORED_COLUMNS) - (SAMPLES[name].format == 1) and len(stored)
    for column, values in zip(STORED_COLUMNS, stored.T, strict=False):
        assert_array_equal(history[column][: len(stored)], values, column)
    later = history["iteration"][len(stored) :]
    assert len(later) and min(later) >= SAMPLES[name].stopped_at


def distance_of(result):
    return np.abs(result.gather().x - X.ravel()).max()


def test_the_samples_hold_the_states_that_they_stand_for():
    for name, sample in SAMPLES.items():
        for part in stored_parts(name):
            assert json.loads(part["header"].tobytes())["format"] == sample.format
            for array, least in STATES.get(name, {}).items():
                assert part[array].max() > least, (name, array)


@each_sample
def test_a_save_gives_back_its_point_and_iteration(name, tmp_path):
    sample = SAMPLES[name]
    result = sample.solve(checkpoint=copy_of(name, tmp_path), resume=True, **without_a_step(name))
    assert (result.status, result.warnings) == ("iteration_limit", ())
    assert result.iterations == sample.stopped_at and distance_of(result) > 1e-3
    if sample.ranks == 1:
        check_reported_point(name, result.gather().x, result.multipliers)
    else:
        # On other ranks only the state is taken over, and not the trial point before it.
        # It is reported within the bounds, which are 0 and 2.
        stored = stored_x(name, "method.u").clip(0, 2)
        assert_allclose(result.gather().x, stored, rtol=1e-12, atol=1e-12)


@each_sample
def test_a_save_goes_on_to_the_planted_equilibrium(name, tmp_path):
    result = SAMPLES[name].solve(checkpoint=copy_of(name, tmp_path), resume=True, tol=TIGHT)
    assert (result.status, result.warnings) == ("converged", ())
    assert_allclose(result.gather().x, X.ravel(), atol=1e-4)
    assert_allclose(result.multipliers, MULTIPLIERS, atol=1e-4)
    check_history_goes_on(name, result.history)


@pytest.mark.parametrize("name", ["forb", "fbhf"])
def test_a_save_with_fixed_steps_goes_on_as_a_fresh_run_does(name, tmp_path):
    """Such steps fix every iterate, so a fresh run of any version is a reference."""
    sample = SAMPLES[name]
    further = {"tol": 0, "max_iter": sample.stopped_at + 5}
    resumed = sample.solve(checkpoint=copy_of(name, tmp_path), resume=True, **further)
    fresh = sample.solve(**further)
    assert_allclose(resumed.gather().x, fresh.gather().x, atol=1e-7)
    assert_allclose(resumed.multipliers, fresh.multipliers, atol=1e-7)
    check_history_goes_on(name, resumed.history)


@pytest.mark.parametrize("name", ["fbf_then_newton", "newton"])
def test_a_save_in_newtons_method_keeps_the_phases_before_it(name, tmp_path):
    sample, folder = SAMPLES[name], copy_of(name, tmp_path)
    result = sample.solve(checkpoint=folder, resume=True, out=tmp_path / "run", tol=TIGHT)
    assert result.status == "converged" and distance_of(result) < 1e-4
    phases = running.summary_of(tmp_path / "run")["methods"]
    began = int(stored_parts(name)[0]["relay.began"])
    stored = [("fbf", 0), ("newton", began)] if began else [("newton", 0)]
    assert [(phase["method"], phase["from"]) for phase in phases[: len(stored)]] == stored
    assert sum(phase["iterations"] for phase in phases) == result.iterations


@pytest.mark.parametrize("name", ["anderson_safeguard", "fbf_then_newton"])
def test_fbf_resumes_a_save_of_auto(name, tmp_path):
    folder = copy_of(name, tmp_path)
    result = SAMPLES[name].solve(checkpoint=folder, resume=True, method="fbf", tol=TIGHT)
    assert result.status == "converged" and distance_of(result) < 1e-4
    check_history_goes_on(name, result.history)


@pytest.mark.parametrize(
    ("name", "copies", "other"),
    [("graph", "all", "sparse"), ("weights", "all", "sparse"), ("fb", "sparse", "all")],
)
def test_a_save_keeps_its_kind_of_copies(name, copies, other, tmp_path):
    saved = {"checkpoint": copy_of(name, tmp_path), "resume": True, "max_iter": 1}
    with pytest.raises(mg.GameError, match="copies"):
        SAMPLES[name].solve(copies=other, **saved)
    SAMPLES[name].solve(copies=None, out=tmp_path / "run", **saved)
    assert running.summary_of(tmp_path / "run")["settings"]["copies"] == copies


@pytest.mark.mpirun
@pytest.mark.parametrize("ranks", [2, 3])
def test_saves_resume_on_their_own_ranks(ranks, tmp_path):
    # One launch serves them all, since starting it takes longer than they do.
    names = [name for name in SAMPLES if SAMPLES[name].ranks == ranks]
    script = running.write_script(
        tmp_path,
        f"""
        import json, sys
        from mpi4py import MPI
        sys.path.insert(0, {str(Path(__file__).parent)!r})
        from checkpoint_games import SAMPLES

        def resumed(name, **settings):
            result = SAMPLES[name].solve(checkpoint=name + "/saved", resume=True, **settings)
            return dict(
                ending=[result.status, *result.warnings],
                iterations=result.iterations,
                x=result.gather().x.tolist(),
                multipliers=result.multipliers.tolist(),
                history=dict((key, column.tolist()) for key, column in result.history.items()),
            )

        runs = [[resumed(name, tol=0, max_iter=1), resumed(name)] for name in {names}]
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps(runs))
        """,
    )
    for name in names:
        copy_of(name, tmp_path / name)
    done = running.python(script, ranks=ranks, cwd=tmp_path)
    assert names and done.returncode == 0 and "warning" not in done.stderr.lower(), done.stderr
    for name, (at_once, finished) in zip(names, json.loads(done.stdout), strict=True):
        assert (at_once["ending"], finished["ending"]) == (["iteration_limit"], ["converged"])
        assert at_once["iterations"] == SAMPLES[name].stopped_at
        check_reported_point(name, at_once["x"], at_once["multipliers"])
        assert_allclose(finished["x"], X.ravel(), atol=1e-4)
        assert_allclose(finished["multipliers"], MULTIPLIERS, atol=1e-4)
        check_history_goes_on(name, finished["history"])


@pytest.mark.parametrize(
    ("name", "changed"),
    [(name, changed) for name in SAMPLES for changed in ("cost", "bound", "limit")]
    + [("anderson", "budget"), ("weights", "weight"), ("nonlinear_rows", "loss")]
    + [(name, changed) for name in ("general_sets", "newton") for changed in ("budget", "face")],
)
def test_a_save_is_refused_for_a_game_with_one_changed_number(name, changed, tmp_path):
    folder = copy_of(name, tmp_path)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(mg.GameError, match="another game"):
        SAMPLES[name].solve({changed: 0.01}, checkpoint=folder, resume=True)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
