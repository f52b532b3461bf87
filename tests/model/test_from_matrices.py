"""Games that are given as whole matrices, against planted answers."""

from dataclasses import replace

import numpy as np
import pytest
from dense_games import random_game
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import mpignep as mg
from mpignep.files.game_folder.export import export_game
from mpignep.files.game_folder.reading import read_game_folder
from mpignep.parallel.communication.world import World
from mpignep.verify.examination import examine

#: A rotation, which no cost has as its gradient. The answer is (2, −1).
TURN = {"sizes": [2], "M": [[0, 1], [-1, 0]], "c": [1, 2]}


def game_of(dense, form=np.array, **public):
    rows = form(dense.A), dense.b, np.flatnonzero(dense.equality)
    stated = dense.sizes, form(dense.J), dense.c, dense.lower, dense.upper, *rows
    return mg.Game.from_matrices(*stated, **public)


@settings(max_examples=15)
@given(
    st.integers(0, 10**6),
    st.sampled_from([np.array, np.ndarray.tolist, sparse.csr_array, sparse.coo_matrix]),
    st.sampled_from([{}, {"method": "newton"}, {"graph": "ring"}]),
)
def test_blocks_that_are_not_symmetric_count_as_they_are(seed, form, options):
    dense = random_game(seed)
    turn = np.random.default_rng(seed).normal(size=dense.J.shape)
    dense = replace(dense, J=dense.J + turn - turn.T, l1=0 * dense.l1)
    result = mg.solve(game_of(dense, form), tol=1e-9, **options)
    assert (result.status, result.warnings) == ("converged", ())
    assert dense.kkt_error(result.x.stacked, result.multipliers) < 1e-6


def test_a_plain_variational_inequality_is_solved_and_verified_but_not_exported(tmp_path):
    game = mg.Game.from_matrices(**TURN)
    assert mg.solve(game, out=tmp_path / "run").x[0] == pytest.approx([2, -1], abs=1e-4)
    with World() as world:
        assert examine(world, game, tmp_path / "run", 1e-4, {}).passes(1e-4)
        with pytest.raises(mg.GameError, match="not symmetric"):
            export_game(world, game, tmp_path / "folder")


def test_a_game_with_symmetric_blocks_is_exported(tmp_path):
    dense = replace(dense := random_game(5), l1=0 * dense.l1)
    with World() as world:
        export_game(world, game_of(dense, name="mine"), tmp_path / "folder")
    result = mg.solve(read_game_folder(tmp_path / "folder"), tol=1e-9)
    assert dense.kkt_error(result.x.stacked, result.multipliers) < 1e-6


def test_the_matrices_are_copied():
    M, c = sparse.coo_array(np.eye(2)), np.array([-1.0, -2])
    game = mg.Game.from_matrices(1, M, c)
    M.data[:] = c[:] = 7
    assert mg.solve(game).x.stacked == pytest.approx([1, 2], abs=1e-5)


def test_a_plain_vector_is_a_start():
    game = mg.Game.from_matrices(**TURN)
    assert mg.solve(game, start=[2, -1]).iterations == 0
    assert mg.solve(game, start=np.array([5.0, 7]), max_iter=0).x[0].tolist() == [5, 7]
    with pytest.raises(mg.GameError, match="a vector of all 2 variables"):
        mg.solve(game, start=[1, 2, 3])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sizes": [1, 2]}, "sizes add up to 3"),
        ({"sizes": 3}, "sizes add up to 3"),
        ({"sizes": [2, 0]}, "sizes must"),
        ({"M": [[1, 2]]}, "square"),
        ({"M": [[1, 0], [0, np.nan]], "sizes": 1}, "agent 1: M holds NaN"),
        ({"M": -np.eye(2)}, "agent 0.*not convex"),
        ({"c": [1, 2, 3]}, "c has shape"),
        ({"lower": 1, "upper": [2, 0]}, "agent 0: lower.1. is above"),
        ({"A": [[1, 1]]}, "both A and b"),
        ({"A": [[1]], "b": [1]}, "A has 1 columns"),
        ({"A": [[1, 1]], "b": [1, 2]}, "b has shape"),
    ],
)
def test_bad_matrices_are_explained(changes, words):
    with pytest.raises(mg.GameError, match=words):
        mg.solve(mg.Game.from_matrices(**TURN | changes))
