"""Data that does not count as its author may think gets one warning, with its agent."""

import numpy as np
import pytest
from scipy import sparse

import mpignep as mg

PLAIN = mg.Agent(2, mg.Quadratic(1, -1))
TRIANGLE = np.array([[2.0, 1], [0, 2]])


def warnings_of(odd):
    """Agents 1 and 2 are the odd ones."""
    return mg.solve(mg.Game(3, lambda i: odd if i else PLAIN), max_iter=20).warnings


@pytest.mark.parametrize(
    "Q",
    [
        TRIANGLE,
        sparse.csr_array(TRIANGLE),
        [[0, 1], [-1, 0]],
        TRIANGLE * np.outer([1e8, 1e-8], [1e8, 1e-8]),
        # Every row has its column's sum.
        3 * np.eye(3) + np.roll(np.eye(3), 1, axis=0),
    ],
)
def test_an_asymmetric_q_is_named(Q):
    (warning,) = warnings_of(mg.Agent(np.shape(Q)[0], mg.Quadratic(Q)))
    assert warning.startswith("agent 1: Q is not symmetric, and only its symmetric part")


def test_the_asymmetric_q_in_a_stack_is_named():
    stack = mg.Agents(3, 2, mg.Quadratic([np.eye(2), TRIANGLE + TRIANGLE.T, TRIANGLE]))
    (warning,) = mg.solve(mg.Game(3, lambda _: stack, stacked=True)).warnings
    assert warning.startswith("agent 2: Q")


def test_round_off_and_split_entries_are_no_asymmetry():
    root = np.random.default_rng(0).normal(size=(20, 20))
    inverse = np.linalg.inv(root @ root.T)
    split = sparse.coo_array(([2, 2, 1, 0.25, 0.75], ([0, 1, 0, 1, 1], [0, 1, 1, 0, 0])))
    assert (inverse != inverse.T).any()
    for Q in (inverse, split, [[1, 1e-17], [-1e-17, 1]]):
        assert warnings_of(mg.Agent(np.shape(Q)[0], mg.Quadratic(Q))) == ()


def with_data(where, precision):
    import jax

    jax.config.update("jax_enable_x64", True)
    target = jax.numpy.array([0.1, 0.2], precision)
    hidden = {"target": target}
    nested = jax.jit(lambda x: ((x - hidden["target"]) ** 2).sum())
    costs = {
        "field": mg.Quadratic(1, target),
        "traced": mg.Autodiff(lambda x, _: nested(x)),
        "branching": mg.Autodiff(lambda x, _: ((x - target) ** 2).sum() if x[0] < 9 else x[0]),
        "closure": mg.Smooth(lambda x, _: x - np.asarray(target)),
        "gradient": mg.Smooth(lambda x, _: (x - 0.1).astype(precision)),
    }
    if where in costs:
        return mg.Agent(2, costs[where])
    # It first answers in single precision in the middle of the run.
    prox = mg.Prox(lambda v, _: v.astype(precision) if 0.5 < v[0] < 0.99 else v)
    return mg.Agent(2, mg.Quadratic(1, -1), prox)


@pytest.mark.parametrize("where", ["field", "traced", "branching", "closure", "gradient", "prox"])
def test_single_precision_is_named_with_its_cure(where):
    (warning,) = warnings_of(with_data(where, "float32"))
    assert "agent 1" in warning and "single precision" in warning and "jax_enable_x64" in warning
    assert warnings_of(with_data(where, "float64")) == ()


def test_numpy_data_has_the_precision_that_its_user_chose():
    assert warnings_of(mg.Agent(2, mg.Quadratic(1, np.ones(2, np.float32)))) == ()
