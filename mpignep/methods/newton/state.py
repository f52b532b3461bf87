"""What a checkpoint keeps of Newton's method. It is apart, since the method itself loads SciPy."""

from dataclasses import dataclass, field

import numpy as np

from mpignep.base.arrays import Vector


def _nothing() -> Vector:
    return np.zeros(0)


@dataclass(eq=False)
class NewtonState:
    #: The point at which it took over.
    first_x: Vector = field(default_factory=_nothing)
    first_multipliers: Vector = field(default_factory=_nothing)
    #: The scaled unknowns, the slacks of their bounds, and those bounds' multipliers.
    y: Vector = field(default_factory=_nothing)
    s: Vector = field(default_factory=_nothing)
    z: Vector = field(default_factory=_nothing)
    #: The steps so far, and the error and the step at which there last was progress.
    steps: int = 0
    least_error: float = np.inf
    progressed: int = 0
    #: Whether a factor without pivoting has failed.
    pivots: bool = False
