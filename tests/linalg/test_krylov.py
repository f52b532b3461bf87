"""Krylov methods, against dense algebra."""

import numpy as np
import pytest

from mpignep.linalg.krylov import conjugate_gradients, extreme_eigenvalues


def with_spectrum(values):
    """A symmetric matrix, and a vector with a part along each of its eigenvectors."""
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(len(values),) * 2))[0]
    return basis * values @ basis.T, basis.sum(axis=1)


def test_conjugate_gradients_take_one_step_for_each_distinct_eigenvalue():
    matrix, target = with_spectrum([1, 1, 3, 3, 3, 10])
    kept, exact = target.copy(), np.linalg.solve(matrix, target)
    two, three = (conjugate_gradients(matrix.dot, np.dot, target, 0, most) for most in (2, 3))
    np.testing.assert_allclose(three, exact, atol=1e-12)
    assert np.abs(two - exact).max() > 1e-2
    np.testing.assert_array_equal(target, kept)


def test_conjugate_gradients_stop_at_the_first_residual_that_is_small_enough():
    matrix, target = with_spectrum(np.linspace(1, 10, 40))
    each = [conjugate_gradients(matrix.dot, np.dot, target, 0, most) for most in range(20)]
    first = next(v for v in each if np.sum((target - matrix @ v) ** 2) <= 1e-4)
    np.testing.assert_array_equal(conjugate_gradients(matrix.dot, np.dot, target, 1e-4, 40), first)


def test_a_preconditioner_undoes_a_scaling():
    (matrix, target), unit = with_spectrum([1, 1, 4, 4]), np.logspace(-3, 3, 4)
    scaled = unit[:, None] * matrix * unit
    found = conjugate_gradients(scaled.dot, np.dot, unit * target, 0, 2, unit**-2)
    np.testing.assert_allclose(unit * found, np.linalg.solve(matrix, target), atol=1e-12)


def test_a_singular_system_gives_the_least_solution_and_a_flat_direction_nothing():
    matrix, v = with_spectrum([0, 0, 1, 2])
    found = conjugate_gradients(matrix.dot, np.dot, matrix @ v, 1e-24, 10)
    np.testing.assert_allclose(found, np.linalg.pinv(matrix, 1e-10) @ matrix @ v, atol=1e-12)
    assert not conjugate_gradients(np.zeros_like, np.dot, v, 0, 10).any()


def test_columns_are_solved_side_by_side_though_some_end_early():
    matrix, v = with_spectrum([1, 2, 5, 9])
    targets = np.column_stack([v, 0 * v, np.linalg.eigh(matrix)[1][:, 0]])
    found = conjugate_gradients(matrix.dot, lambda a, b: (a * b).sum(axis=0), targets, 1e-26, 9)
    np.testing.assert_allclose(found, np.linalg.solve(matrix, targets), atol=1e-12)


@pytest.mark.parametrize(
    "values",
    [[3], [0, 0], [2, 2, 2], [-4, 0, 1], [-1e-9, 5e-9], np.linspace(-1, 7, 150)],
    ids=["one", "zero", "identity", "indefinite", "tiny", "many"],
)
def test_extreme_eigenvalues_are_the_ends_of_the_spectrum(values):
    matrix, start = with_spectrum(values)
    found = extreme_eigenvalues(matrix.dot, np.dot, start)
    np.testing.assert_allclose(found, [min(values), max(values)], rtol=1e-10)


def test_a_search_that_is_cut_short_stays_inside_the_spectrum():
    matrix, start = with_spectrum(np.linspace(-1, 7, 150))
    least, greatest = extreme_eigenvalues(matrix.dot, np.dot, start, 10)
    assert -1 + 1e-6 < least < 0 and 6 < greatest < 7 - 1e-6


def test_an_operator_on_no_numbers_has_eigenvalues_of_zero():
    assert extreme_eigenvalues(np.copy, np.dot, np.zeros(0)) == (0, 0)
