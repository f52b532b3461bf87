"""Local terms whose domain is one point."""

import numpy as np
import pytest

import mpignep as mg

TENTHS = [0.1, 0.2, -0.3]
POINTS = {
    "floor": (mg.Budget(-3, -1, 5), [-1, -1, -1]),
    "floor of a range": (mg.Budget(lower=[1, 2, 3], at_most=6), [1, 2, 3]),
    "floor but for round-off": (mg.Budget(0, TENTHS), TENTHS),
    "floor with round-off to spare": (mg.Budget(2e-16, TENTHS), TENTHS),
    "ceiling": (mg.Budget(6, upper=[1, 2, 3]), [1, 2, 3]),
    "ceiling of a range": (mg.Budget(lower=-np.inf, upper=-2, at_least=-6), [-2, -2, -2]),
    "ceiling but for round-off": (mg.Budget(0, -9, [-0.1, -0.2, 0.3]), [-0.1, -0.2, 0.3]),
    "empty": (mg.Budget(0, upper=5), [0, 0, 0]),
    "ball": (mg.Ball(0, [1, -2, 3]), [1, -2, 3]),
    "polyhedron": (mg.Polyhedron([[1, 1, 1]], [3], lower=1), [1, 1, 1]),
    "equalities": (mg.Polyhedron(np.tri(4, 3), [1, 3, 6, 6], equalities=range(4)), [1, 2, 3]),
}


def game(term, x0=None, limit=0):
    """Beside it a budget with room, and a free agent that takes what the row leaves."""
    agents = [
        mg.Agent(3, mg.Quadratic(1, [1, 2, -3]), term, A=[[1, 0, 0]], x0=x0),
        mg.Agent(2, mg.Quadratic(1, [0, -1]), mg.Budget(3)),
        mg.Agent(1, mg.Quadratic(1, -10), A=[[1]]),
    ]
    return mg.Game(3, agents.__getitem__, limit=[limit])


@pytest.mark.parametrize("kernels", ["numpy", "auto"])
@pytest.mark.parametrize("start", ["cold", "x0", "warm"])
@pytest.mark.parametrize("name", POINTS)
def test_the_only_point_is_the_answer(name, start, kernels):
    term, point = POINTS[name]
    earlier = mg.solve(game(mg.Box(4, 7))) if start == "warm" else None
    stated = game(term, x0=4 if start == "x0" else None, limit=point[0] + 2)
    # Local rows are met to the tolerance, and the other terms exactly.
    tol = 1e-14 if isinstance(term, mg.Polyhedron) else 1e-9
    result = mg.solve(stated, tol=tol, start=earlier, kernels=kernels)
    assert (result.status, result.warnings) == ("converged", ())
    np.testing.assert_allclose(result.x[0], point, rtol=0, atol=1e-13)
    np.testing.assert_allclose([*result.x[1], *result.x[2]], [1, 2, 2], atol=1e-6)


@pytest.mark.parametrize("name", POINTS)
def test_the_papers_start_at_zero_is_not_taken_for_the_answer(name):
    term, point = POINTS[name]
    alone = mg.Game(1, lambda _: mg.Agent(3, mg.Quadratic(1, [1, 2, -3]), term))
    result = mg.solve(alone, steps="paper")
    assert result.status == "converged"
    np.testing.assert_allclose(result.x[0], point, rtol=0, atol=1e-13)
