"""Damaged and foreign checkpoints. tests/mpi covers resuming, and test_faults signals and kills."""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import published
import pytest
from dense_games import random_game
from hypothesis import given, settings
from hypothesis import strategies as st
from running import ROOT

import mpignep as mg
from mpignep.cli.main import main
from mpignep.files.checkpoints import parts as checkpoints

DENSE = random_game(6, agents=3)


def go_on(folder, max_iter, game=None, **settings):
    game = game or DENSE.game()
    return mg.solve(game, tol=0, max_iter=max_iter, checkpoint=folder, resume=True, **settings)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A folder with saves at iterations 20 and 30, and the point at iteration 40."""
    folder = tmp_path_factory.mktemp("saved")
    for stop in (10, 20, 30):
        go_on(folder, stop)
    assert len(list(folder.iterdir())) == 2
    return folder, mg.solve(DENSE.game(), tol=0, max_iter=40).x.stacked


@settings(max_examples=60)
@given(st.sampled_from(["flip", "cut", "zero", "insert"]), st.floats(0, 1), st.booleans())
def test_damage_gives_the_right_result_or_a_clear_error(saved, kind, where, both):
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(saved[0], Path(scratch) / "copy")
        for path in sorted(folder.iterdir())[0 if both else 1 :]:
            data = path.read_bytes()
            at = int(where * (len(data) - 1))
            middle = {
                "flip": bytes([data[at] ^ 4]),
                "zero": bytes(64),
                "insert": b"?" + data[at : at + 1],
            }
            path.write_bytes(
                data[:at]
                + (
                    b""
                    if kind == "cut"
                    else middle[kind] + data[at + len(middle[kind]) - (kind == "insert") :]
                )
            )
        try:
            result = go_on(folder, 40)
        except mg.GameError as error:
            assert both and "no checkpoint can be used" in str(error)
        else:
            assert np.array_equal(result.x.stacked, saved[1])


def test_the_user_is_told_which_save_was_used(saved, tmp_path):
    folder = shutil.copytree(saved[0], tmp_path / "copy")
    max(folder.iterdir()).write_bytes(b"")
    (warning,) = go_on(folder, 40).warnings
    assert "save-000003" in warning and "save 2" in warning and "iteration 20" in warning


def test_a_changed_number_fails_the_checksum(saved, tmp_path):
    with np.load(max(saved[0].iterdir())) as arrays:
        np.savez(tmp_path / "changed.npz", **{**arrays, "iteration.count": np.array(29)})
    with pytest.raises(mg.GameError, match="checksum"):
        checkpoints.read_part(tmp_path / "changed.npz")


@pytest.mark.parametrize(
    ("game", "settings", "words"),
    [
        (DENSE, {"method": "fb"}, "its method is fbf, not fb"),
        (DENSE, {"multipliers": "pooled"}, "its multipliers is consensus"),
        (DENSE, {"graph": "ring"}, "differs in the graph"),
        (random_game(6, agents=4), {}, "its number of agents is 3, not 4"),
        (replace(DENSE, c=DENSE.c + 1e-6), {}, "another game: it differs in the agents' costs"),
        (replace(DENSE, J=DENSE.J.T), {}, "another game"),
        (replace(DENSE, upper=DENSE.upper + 50), {}, "another game"),
        (replace(DENSE, shares=DENSE.shares + 1e-6), {}, "differs in the shared rows"),
    ],
)
def test_another_game_or_method_is_refused_by_name(saved, game, settings, words):
    with pytest.raises(mg.GameError, match=words):
        go_on(saved[0], 40, game.game(), **settings)


def test_a_checkpoint_is_not_overwritten_without_resume(saved):
    with pytest.raises(mg.GameError, match="Add --resume"):
        mg.solve(DENSE.game(), checkpoint=saved[0])


def test_a_full_disk_keeps_the_earlier_save_and_the_run(saved, tmp_path, monkeypatch):
    def no_room(path, _):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    folder = shutil.copytree(saved[0], tmp_path / "copy")
    monkeypatch.setattr(checkpoints, "write_archive", no_room)
    result = go_on(folder, 40, checkpoint_every=0)
    assert np.array_equal(result.x.stacked, saved[1])
    assert result.warnings[0].endswith(
        "(No space left on device). The one of iteration 30 is kept."
    )
    assert [p.name for p in sorted(folder.iterdir())] == [
        p.name for p in sorted(saved[0].iterdir())
    ]


def test_a_checkpoint_holds_none_of_the_agents_data(tmp_path):
    dense = replace(DENSE, lower=DENSE.lower - 9, upper=DENSE.upper + 9)
    go_on(tmp_path, 30, dense.game(), multipliers="pooled")
    _, arrays = checkpoints.read_part(next(tmp_path.iterdir()))
    private = np.concatenate(
        [a.ravel() for a in (dense.J, dense.c, dense.A, dense.shares, dense.upper)]
    )
    stored = np.concatenate([array.ravel() for array in arrays.values()])
    assert not np.isin(private[np.isfinite(private) & (private != 0)], stored).any()


def test_a_time_limit_with_a_checkpoint_exits_75_and_resumes(tmp_path, capsys):
    words = ["--multipliers", "pooled", "--checkpoint", str(tmp_path), "--resume"]
    assert main([*words, "--time-limit", "0"]) == 75
    assert "starts afresh" in capsys.readouterr().out
    assert main(words) == 0
    assert "resumed from save 1" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("sample", "options"),
    [
        ("checkpoint_1", {"graph": "ring"}),
        ("checkpoint_2", {"graph": "ring"}),
        ("checkpoint_3", {"graph": "path"}),
        ("checkpoint_2_newton", {"method": "newton"}),
    ],
)
def test_stored_checkpoints_of_each_format_open(tmp_path, sample, options):
    folder = shutil.copytree(ROOT / "tests/samples" / sample, tmp_path / "copy")
    result = mg.solve(published.RIVER_BASIN, **options, checkpoint=folder, resume=True)
    assert (result.status, result.warnings) == ("converged", ())
    assert (
        result.history["seconds"][1]
        == checkpoints.read_part(min(folder.iterdir()))[1]["loop.history"][1, 1]
    )
    np.testing.assert_allclose(result.x.stacked, published.MONOTONE["A13"].x, atol=1e-4)


def test_first_saves_that_were_never_finished_start_afresh_every_time(saved, tmp_path):
    for _ in range(3):
        assert go_on(tmp_path, 10).warnings == ()
        # As if a second rank had been killed before it wrote its file.
        (only,) = tmp_path.iterdir()
        only.rename(only.with_name(only.name.replace("of-1", "of-2")))
    assert np.array_equal(go_on(tmp_path, 40).x.stacked, saved[1])


@pytest.mark.parametrize(
    "other",
    [
        mg.Polyhedron([[1, 2]], [90.01], -9, 9),
        mg.Polyhedron([[1, 2.01]], [90], -9, 9),
        mg.Polyhedron([[1, 2]], [90], -9, 9.01),
    ],
)
def test_a_change_in_a_local_row_is_refused_even_where_it_does_not_bind(other, tmp_path):
    def game(local):
        return mg.Game(1, lambda _: mg.Agent(2, mg.Quadratic(1, -1), local))

    go_on(tmp_path, 2, game(mg.Polyhedron([[1, 2]], [90], -9, 9)))
    with pytest.raises(mg.GameError, match="differs in the agents' local terms"):
        go_on(tmp_path, 4, game(other))
