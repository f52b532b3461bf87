"""The fused kernels against NumPy's."""

import numpy as np
import pytest

import mpignep as mg
from mpignep.games import charging, cournot, network


@pytest.mark.parametrize("method", ["fbf", "fbhf", "fb", "forb"])
@pytest.mark.parametrize(
    "game", [cournot.build(agents=500), charging.build(agents=50), network.build(agents=200)]
)
def test_numba_and_numpy_give_the_same_numbers(game, method):
    one, other = (mg.solve(game, method, 0, max_iter=25, kernels=k) for k in ("numpy", "numba"))
    np.testing.assert_allclose(one.x.stacked, other.x.stacked, rtol=0, atol=1e-11)
    assert one.residual == pytest.approx(other.residual, rel=1e-4, abs=1e-12)
