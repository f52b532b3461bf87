"""FBF's steps, longer than the local ones for as long as they pass Tseng's test.

Row sums overstate an operator whose entries have mixed signs. The factor only ever falls, and not
below 1, so a run either keeps passing its sample of tests or ends on the steps that have a proof.
"""

from typing import ClassVar

import numpy as np

from mpignep.tuning.steps.local import LocalSteps

#: A step whose ratio in the test is above the first is shortened, to make it the second.
LARGEST_RATIO, WANTED_RATIO = 0.98, 0.9
#: A smaller factor does not repay its tests.
LEAST_FACTOR = 1.05
#: The first steps are all tested, and then one in this many, with one reduction each.
TESTED_EVERY = 4


class LongSteps(LocalSteps):
    STORED: ClassVar = LocalSteps.STORED | {"boldness.factor": "factor"}
    #: About what row sums overstate on games with random signs.
    factor = 1.7

    def accepts(self, iteration: int) -> bool:
        """A step that fails is kept too, and only the later ones are shorter."""
        if self.factor == 1 or (iteration >= TESTED_EVERY and (iteration + 1) % TESTED_EVERY):
            return True
        method, space = self._method, self._space
        change, move = space.total(
            [space.square_distance(end, method.tried) for end in (method.u_next, method.u)]
        )
        if not change <= LARGEST_RATIO**2 * move:
            factor = self.factor * WANTED_RATIO * np.sqrt(move / change)
            self.factor = float(factor) if factor > LEAST_FACTOR else 1.0
            self.set_steps()
        return True
