import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csc_array

from mpignep.linalg.fill import column_counts, sparse_order


@given(st.integers(1, 150), st.sampled_from([0, 0.5, 1.5, 4, 200]), st.booleans(), st.integers(0))
def test_the_counts_are_those_of_a_dense_elimination(size, per_row, full_row, seed):
    pattern = (np.random.default_rng(seed).random((size, size)) < per_row / size) | np.eye(
        size, dtype=bool
    )
    pattern[0] |= full_row
    matrix = csc_array(pattern.astype(float))
    order = sparse_order(matrix)
    assert sorted(order) == list(range(size))
    filled = (pattern | pattern.T)[np.ix_(order, order)]
    for k in range(size):
        filled[k:, k:] |= np.outer(filled[k:, k], filled[k:, k])
    np.testing.assert_array_equal(column_counts(matrix), np.tril(filled).sum(axis=0))
