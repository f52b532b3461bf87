"""The compiled kernels against NumPy's, and an install that has none."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpignep as mg
from mpignep.base.arrays import Entries
from mpignep.games import charging, cournot, network
from mpignep.linalg import compiled
from mpignep.linalg.matrix import Matrix
from mpignep.studies.doctor import examine


def test_the_kernels_were_built():
    """Otherwise this file would compare NumPy with itself."""
    assert compiled.fused is not None, "Install a C compiler, and mpignep again."


@pytest.mark.parametrize("method", ["fbf", "fbhf", "fb", "forb"])
@pytest.mark.parametrize(
    "game", [cournot.build(agents=500), charging.build(agents=50), network.build(agents=200)]
)
def test_all_kernels_give_the_same_numbers(game, method, monkeypatch):
    one, *others = (mg.solve(game, method, 0, max_iter=25, kernels=k) for k in ("auto", "numpy"))
    monkeypatch.setattr(compiled, "fused", None)
    for other in [*others, mg.solve(game, method, 0, max_iter=25)]:
        np.testing.assert_allclose(one.x.stacked, other.x.stacked, rtol=0, atol=1e-11)
        assert one.residual == pytest.approx(other.residual, rel=1e-4, abs=1e-12)


@given(st.integers(0, 2**32), st.sampled_from(["any", "one a row", "selects"]), st.booleans())
def test_a_matrix_multiplies_as_its_dense_form_does(seed, form, has_kernels):
    rng = np.random.default_rng(seed)
    height, width = rng.integers(1, [300, 300]).tolist()
    rows = rng.integers(0, height, rng.integers(0, 900)) if form == "any" else np.arange(height)
    values = np.ones(len(rows)) if form == "selects" else rng.normal(size=len(rows))
    entries = Entries(rows, rng.integers(0, width, len(rows)), values, (height, width))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiled, "fused", compiled.fused if has_kernels else None)
        matrix, dense = Matrix(entries), entries.toarray()
    x, y = rng.normal(size=(width, 3)), rng.normal(size=height)
    matrix.add_matvec(x, wide := np.ones((height, 3)))
    for found, expected in [
        (wide, 1 + dense @ x),
        (matrix.matvec(x[:, 0]), dense @ x[:, 0]),
        (matrix.absolute().rmatvec(y, absolute=True), abs(y) @ abs(dense)),
        (matrix.mapped(np.square).rmatvec(y), y @ dense**2),
        (matrix.entries().toarray(), dense),
    ]:
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11)


def test_kernels_from_another_source_are_not_loaded(monkeypatch):
    monkeypatch.setattr(compiled.fused, "BUILT_FROM", compiled.fused.BUILT_FROM ^ 1)
    assert compiled._load("fused") is None


def test_doctor_says_when_they_are_missing(monkeypatch):
    def troubles():
        return [finding for finding in examine(60).findings if "kernels" in finding.trouble]

    assert troubles() == []
    monkeypatch.setattr(compiled, "fused", None)
    (finding,) = troubles()
    assert "C compiler" in finding.cure and not finding.fatal
