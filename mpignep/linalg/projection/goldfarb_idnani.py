"""The nearest point of a polyhedron, however degenerate or badly scaled it is.

This is the dual method of Goldfarb and Idnani (1983), on a simplex tableau. A solver that factors
the rows' Gram matrix must guess their rank from one tolerance, and forms its answer as the point
plus a shift, which loses a far point's digits. Here a dependent row is a row of exact zeros, every
test compares a sum with its own terms, and the answer is formed from the limits that hold.
"""

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.base.deadline import deadline
from mpignep.base.tolerances import ROUND_OFF

#: A difference below this share of its terms is zero, but for the round-off of earlier pivots.
CANCELLED = 1e-11
#: Free columns are kept below this, so that their Gram matrix is well conditioned. It is above 1
#: so that each exchange gains, and they end.
LARGEST_ENTRY = 2.0
#: A limit is seldom taken up more than twice, so this many turns for each mean a cycle.
TURNS_A_LIMIT = 20


class GoldfarbIdnani:
    """Minimises ‖y − point‖ subject to least ≤ (y, rows·y) ≤ most.

    (y, rows·y) is `table` times its own entries `names`. Each of those is either held at a limit,
    on the `side` +1 for `most` or −1 for `least`, or is free, with side 0.
    """

    def __init__(self, point: Vector, rows: Vector, least: Vector, most: Vector) -> None:
        self._point, self._least, self._most = point, least.copy(), most.copy()
        self._size = size = len(point)
        self._table, self._names = np.vstack([np.eye(size), rows]), np.arange(size)
        #: The largest term that has gone into each entry, which its round-off is a share of.
        self._terms = np.abs(self._table)
        self._side, self._multipliers = np.zeros(size), np.zeros(size)
        self._values = np.zeros(len(least))

    def solve(self, guess: Vector) -> tuple[Vector, Vector] | None:
        """y, and the multiplier of each limit. `guess` estimates the sides at which they hold.

        A limit that cannot be met is passed over, so the caller must know that there is a point.
        """
        self._begin(np.where(self._least == self._most, 1.0, guess))
        for _ in range(TURNS_A_LIMIT * len(guess)):
            named = self._values[self._names]
            self._values = values = self._table @ named
            if not np.isfinite(values).all() or deadline.cuts():
                break
            missed = np.maximum(values - self._most, self._least - values)
            wrong = np.flatnonzero(missed > ROUND_OFF * (np.abs(self._table) @ np.abs(named)))
            if not len(wrong):
                multipliers = np.zeros(len(guess))
                multipliers[self._names] = self._side * self._multipliers
                return values[: self._size], multipliers
            distance = missed[wrong] / np.abs(self._table[wrong]).sum(axis=1).clip(1e-300)
            self._meet(int(wrong[distance.argmax()]))
        return None

    def _begin(self, guess: Vector) -> None:
        """Hold the guessed limits, but for dependent ones and those with negative multipliers."""
        size, fixed = self._size, self._least == self._most
        guess = guess * np.isfinite(np.where(guess > 0, self._most, self._least))
        # Equalities come first, since nothing may take their place later.
        for chosen in (fixed, (guess != 0) & ~fixed):
            for limit in np.flatnonzero(chosen).tolist():
                if self._table[limit, self._side == 0].any():
                    self._hold(limit, guess[limit], 0.0)
        while True:
            self._balance()
            free, table = self._side == 0, self._table[:size]
            named = np.where(self._side > 0, self._most[self._names], self._least[self._names])
            named[free] = 0
            basis = table[:, free]
            named[free] = np.linalg.solve(basis.T @ basis, basis.T @ (self._point - table @ named))
            self._values = self._table @ named
            self._multipliers = self._side * ((self._point - self._values[:size]) @ table)
            if not (wrong := (self._multipliers < 0) & ~fixed[self._names]).any():
                return
            self._side[wrong] = 0

    def _meet(self, limit: int) -> None:
        """Raise this limit's multiplier until it is met. Others are let go as theirs reach 0."""
        side = 1.0 if self._values[limit] > self._most[limit] else -1.0
        target, multiplier = (self._most if side > 0 else self._least)[limit], 0.0
        while True:
            self._balance()
            free, table, row = self._side == 0, self._table[: self._size], side * self._table[limit]
            basis = table[:, free]
            direction = np.linalg.solve(basis.T @ basis, row[free])
            falls = self._side * (row - (basis @ direction) @ table)
            may_go = np.flatnonzero((falls > 0) & (self._least < self._most)[self._names])
            lengths = self._multipliers[may_go].clip(0) / falls[may_go]
            rate, missed = row[free] @ direction, max(side * (self._values[limit] - target), 0)
            whole, part = missed / rate if rate > 0 else np.inf, lengths.min(initial=np.inf)
            length = min(whole, part)
            if not length < np.inf:
                (self._most if side > 0 else self._least)[limit] = self._values[limit]
                return
            self._values -= length * (self._table[:, free] @ direction)
            self._multipliers -= length * falls
            multiplier += length
            if whole <= part:
                self._hold(limit, side, multiplier)
                self._values[limit] = target
                return
            self._side[may_go[lengths.argmin()]] = 0

    def _hold(self, limit: int, side: float, multiplier: float) -> None:
        column = int((np.abs(self._table[limit]) * (self._side == 0)).argmax())
        self._pivot(limit, column)
        self._side[column], self._multipliers[column] = side, multiplier

    def _balance(self) -> None:
        """Name the free columns by the entries of y that move most along them."""
        free, table = np.flatnonzero(self._side == 0), self._table[: self._size]
        for column in free[self._names[free] >= self._size].tolist():
            self._pivot(int(np.abs(table[:, column]).argmax()), column)
        while (sizes := np.abs(table[:, free])).max(initial=0) > LARGEST_ENTRY:
            entry, place = divmod(int(sizes.argmax()), len(free))
            self._pivot(entry, int(free[place]))

    def _pivot(self, entry: int, column: int) -> None:
        if self._names[column] == entry:
            return
        table, terms, pivot = self._table, self._terms, self._table[entry, column]
        unit, unit_terms = table[:, column] / pivot, terms[:, column] / abs(pivot)
        change = np.outer(unit, table[entry])
        table -= change
        np.maximum(terms, np.abs(change), out=terms)
        kept = np.abs(table) > CANCELLED * terms
        table *= kept
        terms *= kept
        table[:, column], terms[:, column], self._names[column] = unit, unit_terms, entry
        terms[entry, column] = 1
