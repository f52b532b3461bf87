"""FBF's steps, longer than the local ones for as long as they pass Tseng's test.

Row sums overstate an operator whose entries have mixed signs. The factor only ever falls, and not
below 1, so a run either keeps passing the test or ends on the steps that have a proof.
"""

from typing import ClassVar

import numpy as np

from mpignep.operators.space import Steps
from mpignep.operators.system import System
from mpignep.tuning.equilibration import Scaling
from mpignep.tuning.steps.local import LocalSteps
from mpignep.tuning.steps.rule import Stepper

#: About what row sums overstate on games with random signs.
FIRST_FACTOR = 1.7
#: A step that stretches by more than the first is shortened to stretch by the second.
LONGEST, WANTED = 0.98, 0.9
#: A smaller factor does not repay its tests.
LEAST_FACTOR = 1.05
#: The first steps are all tested, and then one in this many, with one reduction each.
TESTED_EVERY = 4


class LongSteps(LocalSteps):
    STORED: ClassVar = {"boldness.factor": "length"}

    def __init__(self, system: System, method: Stepper, scaling: Scaling) -> None:
        super().__init__(system, method, scaling)
        #: The steps over the local ones.
        self.length = FIRST_FACTOR

    def at(self, weight: float) -> Steps:
        steps = super().at(weight)
        np.multiply(steps.diagonal, self.length, out=steps.diagonal)
        return steps

    def reconsider(self, iteration: int) -> bool:
        if self.length == 1 or (iteration > TESTED_EVERY and iteration % TESTED_EVERY):
            return False
        method, space = self._method, self._space
        change, move = space.total(
            [space.square_distance(end, method.reported) for end in (method.u, method.u_next)]
        )
        if change <= LONGEST**2 * move:
            return False
        factor = self.length * WANTED * np.sqrt(move / change)
        self.length = float(factor) if factor > LEAST_FACTOR else 1.0
        return True
