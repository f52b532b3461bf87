"""The forms that only large games are put in, against the plain ones."""

import numpy as np
import pytest

import mpignep as mg
from mpignep.games import charging, network
from mpignep.linalg.block_matrix import BlockMatrix
from mpignep.problem import presolve


@pytest.mark.parametrize(
    ("game", "fast_path", "switch"),
    [
        (
            charging.build(agents=1_000),
            (presolve, "_keep"),
            ("mpignep.problem.presolve.FEWEST", np.inf),
        ),
        (
            network.build(agents=700),
            (BlockMatrix, "product"),
            ("mpignep.operators.gradient.cross_terms.LARGEST_BLOCK", 0),
        ),
    ],
    ids=["idle variables", "dense links"],
)
def test_idle_variables_and_dense_links_change_no_answer(game, fast_path, switch, monkeypatch):
    calls, original = [], getattr(*fast_path)

    def counted(*arguments):
        calls.append(None)
        return original(*arguments)

    monkeypatch.setattr(*fast_path, counted)
    quick = mg.solve(game, tol=1e-9)
    assert (quick.status, bool(calls)) == ("converged", True)
    calls.clear()
    monkeypatch.setattr(*switch)
    plain = mg.solve(game, tol=1e-9)
    assert (plain.status, bool(calls)) == ("converged", False)
    np.testing.assert_allclose(plain.gather().x, quick.gather().x, atol=1e-6)
    assert quick.x[game.agents - 1].shape == plain.x[game.agents - 1].shape
    monkeypatch.undo()
    assert mg.solve(game, start=quick).iterations == 0
