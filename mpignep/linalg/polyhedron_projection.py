"""The projection on one polyhedron.

DAQP (Arnström et al., 2022) is quick, and as a rule right. Its answer is checked, and where that
is not exact to round-off, `GoldfarbIdnani` goes on from the limits that it found.
"""

import numpy as np

from mpignep.base.arrays import Mask, Vector, ratio
from mpignep.base.records import record
from mpignep.base.tolerances import ROUND_OFF
from mpignep.linalg.goldfarb_idnani import GoldfarbIdnani

#: DAQP's code for an equality, and its infinity.
_EQUALITY, _NO_BOUND = 5, 1e30
#: Rows may contradict each other by this share of their terms, as a user's own sums do.
CONSISTENT = 1e-10
#: An answer that misses a row by this share is beyond both that and round-off.
FAILED = 1e-7
#: A step of zero counts as this share of the least other: it moves only if nothing else can.
STIFF = 1e-32


@record
class Polytope:
    """Gx ≤ h, with equality on the marked rows, and lower ≤ x ≤ upper. It may be unbounded.

    The search leaves out the rows marked `implied`, as round-off in them looks like a conflict.
    """

    G: Vector
    h: Vector
    equality: Mask
    lower: Vector
    upper: Vector
    implied: Mask

    def is_empty(self) -> bool:
        """False also where the projection fails, which is no fault of the data."""
        origin, scale = np.clip(0.0, self.lower, self.upper), 1 / self._column_sizes()
        x, sides = self._by_daqp(origin, scale, None)
        if x is not None:
            return False
        x, _ = self._by_tableau(origin, scale, sides)
        return x is not None and not self._contains(x, CONSISTENT)

    def project(self, point: Vector, step: Vector, memory: Vector | None) -> Vector | None:
        """The nearest point in the metric of `step`, or None if the search fails.

        The signs of `memory` are the sides at which the bounds, and then the rows, last held.
        """
        if not step.all():
            step = np.where(step > 0, step, STIFF * step[step > 0].min(initial=1))
        point, scale = np.where(self.lower == self.upper, self.lower, point), np.sqrt(step)
        x, sides = self._by_daqp(point, scale, memory)
        if x is None:
            x, sides = self._by_tableau(point, scale, sides)
            if x is None or not self._contains(x, FAILED):
                return None
        if memory is not None:
            memory[:] = sides
        return x

    def _by_tableau(
        self, point: Vector, scale: Vector, guess: Vector
    ) -> tuple[Vector | None, Vector]:
        floor = np.where(self.equality & ~self.implied, self.h, -np.inf)
        least = np.concatenate([self.lower / scale, floor])
        most = np.concatenate([self.upper / scale, np.where(self.implied, np.inf, self.h)])
        found = GoldfarbIdnani(point / scale, self.G * scale, least, most).solve(guess)
        if found is None:
            return None, guess
        return self._within_bounds(found[0] * scale, found[1]), found[1]

    def _by_daqp(
        self, point: Vector, scale: Vector, memory: Vector | None
    ) -> tuple[Vector | None, Vector]:
        """The projection if it is exact, and in any case an estimate of the sides."""
        import daqp

        # DAQP's tolerances are absolute, so it gets unit curvature, unit rows and a unit distance.
        rows = self.G * (scale * (self.lower < self.upper))
        lengths = np.sqrt((rows**2).sum(axis=1))
        empty = (lengths == 0) | self.implied
        rows[empty], lengths[empty] = 0, 1
        room = np.where(empty, np.inf, (self.h - self.G @ point) / lengths)
        floor = np.where(self.equality & ~empty, room, -np.inf)
        most = np.concatenate([(self.upper - point) / scale, room])
        least = np.concatenate([(self.lower - point) / scale, floor])
        distance = max(least.max(), -most.min())
        if distance <= 0:
            fits = self._fits(point, self.equality, np.abs(point), 10 * ROUND_OFF)
            return point if fits else None, np.zeros(len(most))
        terms = (np.abs(self.h) + np.abs(self.G) @ np.abs(point)) / lengths
        # Rows that are far from binding add no round-off.
        near = np.abs(room) <= distance
        noise = max(1.0, float(terms[near].max(initial=0)) / distance)
        most, least = (np.clip(bound / distance, -_NO_BOUND, _NO_BOUND) for bound in (most, least))
        sense = np.where(most == least, _EQUALITY, 0).astype(np.intc)
        problem = np.eye(len(point)), np.zeros(len(point)), rows / lengths[:, None], most, least
        starts = [{}] if memory is None or not memory.any() else [{"dual_start": memory.copy()}, {}]
        for start in starts:
            shift, _, outcome, info = daqp.solve(
                *problem, sense.copy(), primal_tol=ROUND_OFF * noise, **start
            )
            if outcome > 0 and np.isfinite(shift).all():
                break
        else:
            return None, (most < 0) - (least > 0).astype(np.float64)
        sides, moved = np.sign(info["lam"]), point + scale * distance * shift
        x = self._within_bounds(moved, sides)
        # Digits that a far point or a long step has cost are no excuse.
        reach = np.minimum(np.abs(x) + np.abs(point) + scale * distance * noise, np.abs(x).max())
        tight = self.equality | (sides[len(x) :] != 0)
        return x if self._fits(x, tight, reach, 10 * ROUND_OFF) else None, sides

    def _within_bounds(self, x: Vector, sides: Vector) -> Vector:
        """With the bounds that hold met exactly."""
        sides, x = sides[: len(x)], np.minimum(np.maximum(x, self.lower), self.upper)
        return np.where(sides > 0, self.upper, np.where(sides < 0, self.lower, x))

    def _column_sizes(self) -> Vector:
        """Each variable's largest entry in the rows, once those are of one size."""
        sizes = np.abs(self.G)
        largest: Vector = (sizes * ratio(1.0, sizes.max(axis=1))[:, None]).max(axis=0, initial=0)
        return np.where(largest > 0, largest, 1)

    def _contains(self, x: Vector, share: float) -> bool:
        """Round-off in one row's limit can show up in any other, so all variables count."""
        sizes = self._column_sizes()
        reach = np.abs(x * sizes)[self.G.any(axis=0)].max(initial=0) / sizes
        return self._fits(x, self.equality, reach, share)

    def _fits(self, x: Vector, tight: Mask, reach: Vector, share: float) -> bool:
        """Whether x meets the rows, to this share of their terms at variables of size `reach`."""
        excess = self.G @ x - self.h
        allowed = share * (np.abs(self.h) + np.abs(self.G) @ reach)
        return bool((np.where(tight, np.abs(excess), excess) <= allowed).all())


def implied_equalities(G: Vector, equality: Mask, movable: Mask) -> Mask:
    """Equalities that follow from the others, in the variables that are `movable`."""
    implied, listed = np.zeros(len(G), bool), np.flatnonzero(equality)
    if len(listed) > 1 and movable.any():
        rows = G[listed][:, movable]
        rows = rows * ratio(1.0, np.abs(rows).max(axis=1))[:, None]
        rows = rows * ratio(1.0, np.abs(rows).max(axis=0))
        if (rank := np.linalg.matrix_rank(rows)) < len(listed):
            from scipy.linalg import qr

            implied[listed[qr(rows.T, mode="r", pivoting=True)[1][rank:]]] = True
    return implied
