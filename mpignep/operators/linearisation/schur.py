"""Solves (D + diagonal) v = r across ranks.

A rank factors its own interior, and sends only its Schur complement on the interface. All ranks
solve the sum of those, and each finds its interior from that. In one process there is no interface.
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from mpignep.linalg.factors import Factors, compressed
from mpignep.model.arrays import Entries, Vector
from mpignep.operators.linearisation.unknowns import Unknowns
from mpignep.parallel.world import World

#: The interior is solved for about this many numbers at a time, to bound the memory.
AT_ONCE = 2_000_000
#: A solution is refined until its residual is this share of the target, or at most so often.
REFINED, MOST_REFINEMENTS = 1e-10, 4
#: One that stays worse than this is solved again with pivoting.
USABLE = 1e-4


class SchurSolver:
    """`matrix` is this rank's part of D. Vectors are whole on the interface. All is collective."""

    def __init__(self, world: World, unknowns: Unknowns, matrix: Entries, signs: Vector) -> None:
        self._world, self._at, self._whole = world, unknowns, compressed(matrix)
        #: Whether a factor without pivoting has failed.
        self.pivots = False
        inner, shared = unknowns.interior, unknowns.shared
        self.interior = self._whole
        if len(shared):
            left, right = self._whole[:, inner], self._whole[:, shared]
            self.interior, self._below = left[inner].sorted_indices(), left[shared].tocsr()
            self._beside, self._corner = right[inner], right[shared]
        self._factors = Factors(self.interior, signs[inner])

    def times(self, v: Vector) -> Vector:
        return self._at.add_up(self._whole @ v)

    def factor(self, diagonal: Vector) -> None:
        at, self._diagonal = self._at, diagonal
        self._solve_interior = self._factors.factor(diagonal[at.interior], self.pivots)
        if not at.interface:
            return
        complement = np.zeros((at.interface, at.interface))
        if len(at.shared):
            own = self._corner.toarray() + np.diag((diagonal * at.owned)[at.shared])
            coupled = np.flatnonzero(np.diff(self._beside.indptr))
            for columns in np.array_split(coupled, 1 + len(coupled) * len(at.interior) // AT_ONCE):
                answers = self._solve_interior(self._beside[:, columns].toarray())
                own[:, columns] -= self._below @ answers
                self._world.beats += 1
            complement[np.ix_(at.places, at.places)] = own
        self._solve_interface = _dense_solver(self._world.count(complement))

    def solve(self, target: Vector) -> Vector:
        found, error = self._refined(target)
        if not error <= USABLE and not self.pivots:
            self.pivots = True
            self.factor(self._diagonal)
            return self._refined(target)[0]
        return found

    def _refined(self, target: Vector) -> tuple[Vector, float]:
        """The solution, and its relative residual."""
        best, least, found, rest = target * np.nan, np.inf, np.zeros(len(target)), target
        for _ in range(1 + MOST_REFINEMENTS):
            found = found + self._solved(rest)
            rest = target - self.times(found) - self._diagonal * found
            left, size = self._world.max([np.abs(v).max(initial=0) for v in (rest, target)])
            error, earlier = left / (size or 1), least
            if error < least:
                best, least = found, error
            if not REFINED < error < earlier / 2:
                break
        return best, least

    def _solved(self, target: Vector) -> Vector:
        at = self._at
        if not at.interface:
            return self._solve_interior(target)
        inner, part = target[at.interior], (target * at.owned)[at.shared]
        if len(at.shared):
            part -= self._below @ self._solve_interior(inner)
        found = np.empty(len(target))
        found[at.shared] = self._solve_interface(at.on_interface(part))[at.places]
        if len(at.shared):
            inner = inner - self._beside @ found[at.shared]
        found[at.interior] = self._solve_interior(inner)
        return found


def _dense_solver(matrix: Vector) -> Callable[[Vector], Vector]:
    """A singular matrix gives NaN or infinities."""
    # Rows differ by as many digits as the barrier has, which would mislead the pivoting.
    scale = 1 / np.abs(matrix).max(axis=1, initial=np.finfo(float).tiny)
    matrix *= scale[:, None]
    with warnings.catch_warnings(action="ignore"):
        factors = lu_factor(matrix, overwrite_a=True, check_finite=False)
    return lambda target: lu_solve(factors, scale * target, check_finite=False)
