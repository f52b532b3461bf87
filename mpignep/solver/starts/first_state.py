"""The state that a run starts from."""

import os

import numpy as np
from numpy.typing import ArrayLike

from mpignep.base.arrays import Vector
from mpignep.methods.algorithm import Point
from mpignep.model.report import Solution
from mpignep.operators.system import System
from mpignep.solver.result import Result
from mpignep.solver.settings import Settings
from mpignep.tuning.equilibration import Scaling

Start = Result | Solution | str | os.PathLike[str] | ArrayLike


def first_state(
    system: System, origin: Vector, scaling: Scaling, settings: Settings, start: Point | None
) -> Vector:
    """The warm `start` if there is one; otherwise the agents' x0 or `origin`, with λ = z = 0.

    Collective.
    """
    held, given = system.multipliers, system.given_start
    exact = settings.has_plain_steps and not scaling.units.depends_on_point
    x = np.zeros(len(origin)) if exact else origin
    if start is not None:
        x = start.x
    elif given is not None:
        x = np.where(np.isnan(given), x, given)
    if not exact and x is not origin:
        x = system.domains.project(x, scaling.step)
    elif exact and not scaling.curvature.all():
        # The paper starts outside the domains, but a fixed variable has only one value to test.
        x = np.where(scaling.curvature > 0, x, origin)
    if start is None:
        return np.concatenate([x, np.zeros(held.copies + held.auxiliaries)])
    copies = held.spread(system.rows.signed(start.multipliers))
    # Each rank has read a start of its own, and they may differ.
    held.unify(copies)
    return np.concatenate([x, copies, held.balancing_auxiliaries(x)])
