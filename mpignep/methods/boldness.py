"""Steps longer than the local ones, for as long as they pass Tseng's test.

Row sums overstate an operator whose entries have mixed signs. The factor only ever falls, and not
below 1, so a run either keeps passing the test or ends on the steps that have a proof.
"""

import numpy as np

from mpignep.methods.method import Method

FIRST_FACTOR = 1.7
#: A step that stretches by more than the first is shortened to stretch by the second.
LONGEST, WANTED = 0.98, 0.9
#: The first steps are all tested, and then one in this many, with one reduction each.
TESTED_EVERY = 4


class Boldness:
    saved = ("factor",)

    def __init__(self, method: Method) -> None:
        self._method, self.factor = method, FIRST_FACTOR

    def shortens(self, iteration: int) -> bool:
        """After a step of FBF has been accepted. True if the factor fell."""
        if self.factor == 1 or (iteration > TESTED_EVERY and iteration % TESTED_EVERY):
            return False
        method, operators = self._method, self._method.operators
        pairs = (method.u, method.reported), (method.following, method.reported)
        change, move = operators.block.world.sum([operators.square_distance(*p) for p in pairs])
        if change <= LONGEST**2 * move:
            return False
        factor = self.factor * WANTED * np.sqrt(move / change)
        self.factor = float(factor) if factor > 1.05 else 1.0
        return True
