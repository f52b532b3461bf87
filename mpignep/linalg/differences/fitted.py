"""A square Jacobian where only given random moves are allowed, as within a polyhedron.

It is right along those moves. The functions are a stack, as in `coloured`.
"""

from collections.abc import Callable

import numpy as np

from mpignep.base.arrays import Index, Mask, Vector, ratio
from mpignep.base.deadline import deadline
from mpignep.linalg.differences.coloured import MISSED, Change, Slopes

#: Near a singularity a fit is rough, so only a miss by this share shows that it lacks columns.
ROUGHLY = 0.1
#: Moves span a direction if they go at least this share as far along it as along others.
SPANNED = 1e-8
#: A fit has so many more moves than unknowns, to show whether it holds.
SPARE_MOVES = 2
#: Where more rows than this read other variables, bands of these half-widths are tried first.
FEW_ROWS, BANDS = 32, (1, 2, 4, 8)
#: It keeps a band's normal equations regular where the moves span less than the band.
RIDGE = 1e-12


class Samples:
    """The moves that were `tried` and the changes that were `seen`, each (count, moves, n)."""

    def __init__(self, change: Change, move: Callable[[int], Vector], noise: Vector) -> None:
        self._change, self._move, self._noise = change, move, noise
        self.tried, self.seen = np.zeros((2, len(noise), 0, noise.shape[1]))

    def extend(self, unknowns: int) -> None:
        """To as many as a fit of so many unknowns needs."""
        tried, seen = [self.tried], [self.seen]
        for number in range(self.tried.shape[1], unknowns + SPARE_MOVES):
            tried.append((move := self._move(number))[:, None])
            seen.append(self._change(move)[:, None])
            if deadline.cuts():
                break
        self.tried, self.seen = np.concatenate(tried, axis=1), np.concatenate(seen, axis=1)

    def missed(self, expected: Vector, rows: Index, share: float) -> Mask:
        there = self.seen[:, :, rows]
        allowed = share * np.abs(there).max(axis=1, keepdims=True) + self._noise[:, None, rows]
        wrong: Mask = (np.abs(there - expected) > allowed).any(axis=(0, 1))
        return wrong


class FittedDifferences:
    """Rows that answer only their own variable take three moves. The others are fitted as a band,
    or else as one dense block."""

    def __init__(self) -> None:
        #: What the first fit found. Later ones may be too near a singularity to tell.
        self._coupled: Mask | None = None
        self._is_symmetric, self._band = False, 0

    def at(self, change: Change, move: Callable[[int], Vector], noise: Vector) -> Slopes:
        samples, every = Samples(change, move, noise), np.arange(noise.shape[1])
        if self._band:
            return _band(samples, self._band)[0]
        samples.extend(1)
        diagonal = ratio((samples.tried * samples.seen).sum(axis=1), (samples.tried**2).sum(axis=1))
        coupled = samples.missed(diagonal[:, None] * samples.tried, every, MISSED)
        if self._coupled is not None:
            coupled |= self._coupled
        rows, alone = every[coupled], every[~coupled]
        for width in BANDS if len(rows) > FEW_ROWS else ():
            slopes, expected = _band(samples, width)
            if not samples.missed(expected, every, 10 * MISSED).any():
                self._band = width if self._coupled is None else 0
                self._coupled = coupled if self._coupled is None else self._coupled
                return slopes
        # A Hessian is symmetric, so as a rule the coupled rows answer only their own variables.
        for columns in (rows, every) if len(rows) and not self._is_symmetric else (rows,):
            samples.extend(len(columns))
            block = _block(samples.tried[:, :, columns], np.nan_to_num(samples.seen[:, :, rows]))
            if not samples.missed(samples.tried[:, :, columns] @ block, rows, ROUGHLY).any():
                break
        if self._coupled is None:
            self._coupled, self._is_symmetric = coupled, len(rows) > 0 and columns is rows
        return Slopes(
            np.append(alone, np.tile(rows, len(columns))),
            np.append(alone, columns.repeat(len(rows))),
            np.hstack([diagonal[:, alone], block.reshape(len(noise), -1)]),
        )


def _scaled(tried: Vector) -> tuple[Vector, Vector]:
    """Each variable's moves over their largest, and that."""
    scale = np.abs(tried).max(axis=1, keepdims=True, initial=0)
    scale[scale == 0] = np.inf
    return np.nan_to_num(tried / scale), scale


def _band(samples: Samples, width: int) -> tuple[Slopes, Vector]:
    """The best slopes within `width` of the diagonal, and the changes that they give."""
    samples.extend(2 * width + 1)
    (tried, scale), n = _scaled(samples.tried), samples.tried.shape[2]
    columns = np.arange(n)[:, None] + np.arange(-width, width + 1)
    is_inside, columns = (columns >= 0) & (columns < n), columns.clip(0, n - 1)
    # For each function and row: the moves, by the variables of the band.
    near = (tried[:, :, columns] * is_inside).swapaxes(1, 2)
    across, seen = near.swapaxes(2, 3), np.nan_to_num(samples.seen).swapaxes(1, 2)[..., None]
    found = np.linalg.solve(across @ near + RIDGE * np.eye(2 * width + 1), across @ seen)
    values = (found[..., 0] / scale[:, 0, columns])[:, is_inside]
    slopes = Slopes(is_inside.nonzero()[0], columns[is_inside], values)
    return slopes, (near @ found)[..., 0].swapaxes(1, 2)


def _block(tried: Vector, seen: Vector) -> Vector:
    """For each function, the least slopes with tried · slopes = seen."""
    tried, scale = _scaled(tried)

    def fitted() -> Vector:
        slopes: Vector = np.linalg.pinv(tried, SPANNED) @ seen / scale.swapaxes(1, 2)
        return slopes

    found = deadline.awaited(fitted) if tried.shape[2] > FEW_ROWS else fitted()
    return np.zeros((len(seen), tried.shape[2], seen.shape[2])) if found is None else found
