"""The projection on one small polyhedron, for points at which the sparse one is not exact."""

import numpy as np

from mpignep.base.arrays import Mask, Vector, ratio
from mpignep.base.records import record
from mpignep.linalg.projection.goldfarb_idnani import GoldfarbIdnani

#: A step of zero counts as this share of the least other: it moves only if nothing else can.
STIFF = 1e-32


@record
class Polytope:
    """Gx ≤ h, with equality on the marked rows, and lower ≤ x ≤ upper. It may be unbounded."""

    G: Vector
    h: Vector
    equality: Mask
    lower: Vector
    upper: Vector

    def project(self, point: Vector, step: Vector, guess: Vector) -> tuple[Vector, Vector] | None:
        """The nearest point in the metric of `step`, and the rows' multipliers.

        The signs of `guess` estimate the sides at which the bounds, and then the rows, hold. A row
        that cannot be met is passed over, so the caller must check the point.
        """
        if not step.all():
            step = np.where(step > 0, step, STIFF * step[step > 0].min(initial=1))
        point, scale = np.where(self.lower == self.upper, self.lower, point), np.sqrt(step)
        # Round-off in rows that follow from the others would look like a conflict.
        implied = self._implied_equalities()
        floor = np.where(self.equality & ~implied, self.h, -np.inf)
        least = np.concatenate([self.lower / scale, floor])
        most = np.concatenate([self.upper / scale, np.where(implied, np.inf, self.h)])
        found = GoldfarbIdnani(point / scale, self.G * scale, least, most).solve(np.sign(guess))
        if found is None:
            return None
        y, of_rows = found[0], found[1][len(point) :]
        x = np.where(
            y <= least[: len(y)], self.lower, np.where(y >= most[: len(y)], self.upper, y * scale)
        )
        return x.clip(self.lower, self.upper), of_rows

    def _implied_equalities(self) -> Mask:
        implied, listed = np.zeros(len(self.G), bool), np.flatnonzero(self.equality)
        if len(listed) > 1 and (movable := self.lower < self.upper).any():
            rows = self.G[listed][:, movable]
            rows = rows * ratio(1.0, np.abs(rows).max(axis=1))[:, None]
            rows = rows * ratio(1.0, np.abs(rows).max(axis=0))
            if (rank := np.linalg.matrix_rank(rows)) < len(listed):
                from scipy.linalg import qr

                implied[listed[qr(rows.T, mode="r", pivoting=True)[1][rank:]]] = True
        return implied
