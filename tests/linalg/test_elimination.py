"""Our sparse factor and its Schur complement, against dense algebra and SuperLU."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import splu

from mpignep.base.arrays import Entries, as_entries
from mpignep.base.deadline import deadline
from mpignep.linalg.sparse.elimination import Elimination


def drawn(rng, size, symmetric):
    """Entries with repeats, a diagonal that makes the matrix regular, and its pivots' signs."""
    count = int(size * rng.choice([0, 0.5, 2, 6, size / 3]))
    rows, columns = rng.integers(0, size, (2, count))
    rows[: count // 4] = rng.choice([rows[: count // 4], 0 * rows[: count // 4]])
    values = rng.normal(size=count)
    if symmetric:
        rows, columns, values = (
            np.append(rows, columns),
            np.append(columns, rows),
            np.tile(values, 2),
        )
    matrix = Entries(rows, columns, values, (size, size))
    signs = rng.choice([-1.0, 1.0], size) if symmetric else np.ones(size)
    sizes = np.abs(matrix.toarray())
    return matrix, signs * (1 + sizes.sum(axis=0) + sizes.sum(axis=1)), signs


@settings(max_examples=300)
@given(st.integers(0, 2**32 - 1), st.booleans())
def test_the_complement_and_the_solution_are_those_of_dense_algebra(seed, symmetric):
    rng = np.random.default_rng(seed)
    size = int(rng.choice([1, 2, 5, 12, 40, 150, 420], p=[0.05, 0.1, 0.2, 0.3, 0.2, 0.1, 0.05]))
    kept = int(rng.choice([0, rng.integers(0, size + 1)]))
    (matrix, diagonal, signs), count = drawn(rng, size, symmetric), size - kept
    whole, target = matrix.toarray() + np.diag(diagonal), rng.normal(size=size)

    elimination = Elimination(matrix, kept)
    added = elimination.factor(matrix.values, diagonal, signs if symmetric else None)
    (rows, columns), complement = elimination.complement, whole[count:, count:].copy()
    complement[rows, columns] += added[0]
    complement[columns, rows] += added[-1] * (rows != columns)
    through = whole[count:, :count] @ np.linalg.solve(whole[:count, :count], whole[:count, count:])
    np.testing.assert_allclose(complement, whole[count:, count:] - through, atol=1e-10)

    reduced = elimination.forward(target)
    reduced[count:] = np.linalg.solve(complement, reduced[count:])
    np.testing.assert_allclose(whole @ elimination.backward(reduced), target, atol=1e-10)


def mesh(side, dimensions):
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    matrix = line
    for _ in range(dimensions - 1):
        matrix = sp.kronsum(matrix, line)
    return matrix.tocsc()


@pytest.mark.parametrize(("side", "dimensions"), [(5_000, 1), (70, 2), (14, 3)])
def test_a_factor_of_a_mesh_is_about_as_sparse_as_superlus(side, dimensions):
    matrix = mesh(side, dimensions)
    theirs = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).L.nnz
    assert 0.7 * theirs < Elimination(as_entries(matrix, "")).entries < 1.5 * theirs


def test_a_long_factor_gives_up_at_the_deadline(monkeypatch):
    matrix = as_entries(mesh(22, 3), "")
    elimination, zeros = Elimination(matrix), np.zeros(matrix.shape[0])
    monkeypatch.setattr(deadline, "cuts", lambda: True)
    elimination.factor(matrix.values, zeros, None)
    assert np.isnan(elimination.backward(elimination.forward(zeros))).all()
