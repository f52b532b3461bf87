"""Saves that release 0.1.0 made in mid-run must resume in every later version."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import running
from checkpoint_games import MULTIPLIERS, SAMPLES, X, folder_of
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
)
each_sample = pytest.mark.parametrize("name", SAMPLES)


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


def reported_x(name):
    """FBF reports its trial point, and FORB its state."""
    return stored_x(name, "method.u" if name == "forb" else "method.trial")


def check_history_goes_on(name, history):
    stored = stored_parts(name)[0]["loop.history"]
    assert len(stored) > 2
    for place, column in enumerate(STORED_COLUMNS):
        assert_array_equal(history[column][: len(stored)], stored[:, place], column)
    later = history["iteration"][len(stored) :]
    assert len(later) and min(later) >= SAMPLES[name].stopped_at


@each_sample
def test_a_save_gives_back_its_point_and_iteration(name, tmp_path):
    sample = SAMPLES[name]
    # A fresh run would stop at iteration 1. With tol=0 the last point is reported, not the best.
    result = sample.solve(checkpoint=copy_of(name, tmp_path), resume=True, tol=0, max_iter=1)
    assert (result.status, result.warnings) == ("iteration_limit", ())
    assert result.iterations == sample.stopped_at
    # On other ranks only the state is taken over, and not the trial point before it.
    # It is reported within the bounds, which are 0 and 2.
    stored = reported_x(name) if sample.ranks == 1 else stored_x(name, "method.u").clip(0, 2)
    assert_allclose(result.gather().x, stored, rtol=1e-12, atol=1e-12)
    assert np.abs(stored - X.ravel()).max() > 1e-3


@each_sample
def test_a_save_goes_on_to_the_planted_equilibrium(name, tmp_path):
    result = SAMPLES[name].solve(checkpoint=copy_of(name, tmp_path), resume=True)
    assert (result.status, result.warnings) == ("converged", ())
    assert_allclose(result.gather().x, X.ravel(), atol=1e-4)
    assert_allclose(result.multipliers, MULTIPLIERS, atol=1e-4)
    check_history_goes_on(name, result.history)


def test_forb_goes_on_from_both_of_its_stored_points(tmp_path):
    """The paper's steps fix every iterate, so a fresh run of any version is a reference."""
    sample = SAMPLES["forb"]
    further = {"tol": 0, "max_iter": sample.stopped_at + 5}
    resumed = sample.solve(checkpoint=copy_of("forb", tmp_path), resume=True, **further)
    fresh = sample.solve(**further)
    assert_allclose(resumed.gather().x, fresh.gather().x, atol=1e-7)
    assert_allclose(resumed.multipliers, fresh.multipliers, atol=1e-7)
    check_history_goes_on("forb", resumed.history)


@pytest.mark.mpirun
@pytest.mark.parametrize("name", [name for name in SAMPLES if SAMPLES[name].ranks > 1])
def test_a_save_resumes_on_its_own_ranks(name, tmp_path):
    script = running.write_script(
        tmp_path,
        f"""
        import json, sys
        from mpi4py import MPI
        sys.path.insert(0, {str(Path(__file__).parent)!r})
        from checkpoint_games import SAMPLES

        def resumed(**settings):
            result = SAMPLES[{name!r}].solve(checkpoint="saved", resume=True, **settings)
            return dict(
                ending=[result.status, *result.warnings],
                iterations=result.iterations,
                x=result.gather().x.tolist(),
                multipliers=result.multipliers.tolist(),
                history=dict((key, column.tolist()) for key, column in result.history.items()),
            )

        runs = [resumed(tol=0, max_iter=1), resumed()]
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps(runs))
        """,
    )
    copy_of(name, tmp_path)
    done = running.python(script, ranks=SAMPLES[name].ranks, cwd=tmp_path)
    assert done.returncode == 0 and "warning" not in done.stderr.lower(), done.stderr
    at_once, finished = json.loads(done.stdout)
    assert (at_once["ending"], finished["ending"]) == (["iteration_limit"], ["converged"])
    assert at_once["iterations"] == SAMPLES[name].stopped_at
    assert_allclose(at_once["x"], reported_x(name), rtol=1e-12, atol=1e-12)
    assert_allclose(finished["x"], X.ravel(), atol=1e-4)
    assert_allclose(finished["multipliers"], MULTIPLIERS, atol=1e-4)
    check_history_goes_on(name, finished["history"])


@pytest.mark.parametrize(
    ("name", "changed"),
    [(name, changed) for name in SAMPLES for changed in ("cost", "bound", "limit")]
    + [("anderson", "budget")],
)
def test_a_save_is_refused_for_a_game_with_one_changed_number(name, changed, tmp_path):
    folder = copy_of(name, tmp_path)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(mg.GameError, match="another game"):
        SAMPLES[name].solve({changed: 0.01}, checkpoint=folder, resume=True)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
