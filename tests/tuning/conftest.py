import numpy as np
import pytest

from mpignep.linalg.kernels import Kernels
from mpignep.operators.space import Space
from mpignep.parallel.communication.world import World


@pytest.fixture
def space():
    """Two variables, one multiplier and one z, with steps of 1."""
    with World() as world:
        made = Space(world, Kernels("numpy"), 2, np.ones(1, bool), 1)
        made.measure_by(np.ones(4))
        yield made
