"""Anderson acceleration of plain maps."""

import numpy as np
import pytest

from mpignep.tuning.anderson import Anderson

FIXED = np.array([1.0, -2, 3, 0.5])
#: A contraction with four distinct eigenvalues, which is not symmetric.
MATRIX = np.diag([0.9, 0.5, -0.4, -0.8]) + np.diag([0.05] * 3, 1)


def contract(u):
    return FIXED + MATRIX @ (u - FIXED)


def started(space, memory=4, stride=1):
    return Anderson(space, memory, stride)


def advance(anderson, u, steps, mapping=contract):
    for _ in range(steps):
        anderson.before_step(u, lambda _: slice(0))
        u[:] = mapping(u)
    return u


def extrapolate(anderson, u):
    """Steps until u has just been extrapolated; returns the plain point that it left."""
    advance(anderson, u, 2)
    plain = u.copy()
    anderson.before_step(u, lambda _: slice(0))
    assert anderson.on_trial and not np.allclose(u, plain)
    return plain


@pytest.mark.parametrize("stride", [1, 3])
def test_an_affine_map_of_no_more_dimensions_than_its_memory_is_solved(space, stride, monkeypatch):
    # The ridges give up exactness for safety.
    monkeypatch.setattr("mpignep.tuning.anderson.RIDGE", 0)
    monkeypatch.setattr("mpignep.tuning.anderson.DRIFT_RIDGE", 0)
    # As in GMRES: one stride for the first residual, and one for each dimension.
    u = advance(started(space, 4, stride), np.zeros(4), 5 * stride + 1)
    np.testing.assert_allclose(u, FIXED, rtol=0, atol=1e-8)


def test_a_shorter_memory_is_not_exact_but_beats_the_plain_map(space):
    anderson, u = started(space, memory=2), np.zeros(4)
    assert np.abs(advance(anderson, u, 6) - FIXED).max() > 1e-3
    plain = np.linalg.matrix_power(MATRIX, 60) @ FIXED
    assert np.abs(advance(anderson, u, 54) - FIXED).max() < 1e-2 * np.abs(plain).max()


def test_an_anderson_step_is_the_secant_step_in_the_metric_of_the_steps(space):
    space.measure_by(steps := np.array([1, 100, 0.01, 3]))
    extrapolate(started(space), u := np.zeros(4))
    first, second = contract(np.zeros(4)), contract(contract(np.zeros(4)))
    move, change = second - first, second - 2 * first
    share = (change / steps) @ move / ((change / steps) @ change)
    np.testing.assert_allclose(u, second - share * move, rtol=1e-8)


@pytest.mark.parametrize("tested", ["at the next step", "early"])
def test_an_anderson_step_after_which_steps_move_further_is_taken_back(space, tested):
    plain = extrapolate(anderson := started(space), u := np.zeros(4))
    u += 100
    if tested == "early":
        assert not anderson.safeguard(u)
    else:
        anderson.before_step(u, lambda _: pytest.fail("a plain point needs no repair"))
    np.testing.assert_array_equal(u, plain)
    assert not anderson.take_back(u)


def test_a_steady_drift_is_not_extrapolated(space):
    """Its moves differ only by round-off, which points to a fixed point far away."""
    anderson, u, drift = started(space), np.zeros(4), 0.1 * FIXED
    for _ in range(30):
        plain = u.copy()
        anderson.before_step(u, lambda _: slice(0))
        assert np.linalg.norm(u - plain) < 100 * np.linalg.norm(drift)
        u += drift


def test_each_anderson_step_is_repaired_and_none_comes_before_two_strides(space):
    anderson, u, repaired = started(space, stride=3), np.zeros(4), []
    for step in range(10):
        anderson.before_step(u, lambda _, step=step: repaired.append(step) or slice(0))
        u[:] = contract(u)
    assert repaired == [6, 9]


def test_once_it_forgets_it_is_as_new(space):
    advance(anderson := started(space), np.zeros(4), 4, lambda u: 1 - u / 3)
    anderson.forget()
    again, new = (advance(each, np.zeros(4), 4) for each in (anderson, started(space)))
    np.testing.assert_array_equal(again, new)
