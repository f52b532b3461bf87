"""A certificate that no decisions meet the shared rows.

The rows of polyhedra count among them here. By Farkas' lemma they cannot be met if some weights y,
positive on inequality rows, have yᵀ(Ax − b) > 0 on all of the agents' domains. The multipliers of
such a game drift along y. Convex rows lie above their tangents, so a certificate for those is one
for them.
"""

import numpy as np

from mpignep.base.arrays import Index, Mask, Vector, add_up, distinct, offsets_of
from mpignep.base.deadline import deadline
from mpignep.base.tolerances import ROUND_OFF, SOLVED_ROUND_OFF
from mpignep.linalg.krylov import conjugate_gradients
from mpignep.operators.system import System
from mpignep.stopping.conflict import MOST_NAMED_AGENTS, Conflict, Explaining
from mpignep.stopping.normalisers import FINEST
from mpignep.stopping.termination import Residuals

#: Where a domain is unbounded, feasible points are ruled out this many times the game's size away.
RULED_OUT = 1e8
#: Up to this many rows are each tried without, to name only those that matter.
MOST_TRIMMED = 24
#: Weights below these shares of the largest are dropped in turn: few rows make a clearer message.
CUT_OFFS = (0.3, 1e-2, 1e-9)
#: A local row with less than this share of the largest one's weight is not named.
NAMED = 1e-3
#: A certificate's weights are tried with so many decimals.
DIGITS = (1, 2, 3)
#: The lengths of the projected steps, in the game's size: far enough to reach any corner.
STEP_LENGTHS = (1e4, 1e6, 1e6, 1e6)
#: The round-off in weights that a game has solved linear equations for, where the largest is 1.
SOLVED_FOR = 1e-11
#: A slope just above that needs such steps to carry its variable to a bound.
FAR_STEP_LENGTHS = (1e16, 1e16)
#: A polish is tried at many stop tests, so it is kept short. It ends early at round-off.
MOST_POLISHES, MOST_POLISH_STEPS, POLISHED = 4, 50, 1e-31

#: Weights y, and the least that yᵀ(Ax − b) can be.
Proof = tuple[Vector, float]


class Certifier:
    """Looks for a certificate around the point of `now`. Every method is collective."""

    def __init__(self, system: System, now: Residuals) -> None:
        self._system, self._units, self._now = system, now.units, now
        self._rows, self._world = now.rows, system.world
        #: The shared rows that this rank owns.
        self._shared = now.rows.owned & (now.rows.held >= 0)

    def conflict(self, drift: Vector) -> Conflict | None:
        """That of a certificate made from `drift`, if it makes one."""
        weights = self._rows.signed(drift)
        share = np.abs(weights) * np.sqrt(self._units.row_squares)
        largest = self._world.max([share.max(initial=0)])[0]
        trials = (weights * (share >= least * largest) for least in CUT_OFFS)
        certificates = map(self._certificate, trials if 0 < largest < np.inf else ())
        found = next((each for each in certificates if each is not None), None)
        if found is None:
            return None
        if 1 < len(suspects := self._named(found[0])) <= MOST_TRIMMED:
            for row in suspects:
                fewer = self._certificate(found[0] * (self._rows.held != row))
                found = found if fewer is None else fewer
        return self._figures(*self._plainest(*found))

    def conflict_with_help(self, multipliers: Vector) -> Conflict | None:
        """That which the game itself finds from `multipliers`. It costs too much to try often."""
        game, rows = self._system.block.game, self._rows
        if not isinstance(game, Explaining):
            return None
        places, values = (
            self._world.gather(each[self._shared], everywhere=True)
            for each in (rows.held, multipliers)
        )
        sharper = game._sharpen(add_up(places, values, self._system.block.rows))
        weights = rows.signed(sharper[rows.held]) / (np.abs(sharper).max(initial=0) or 1)
        shortfall = self._test(weights, SOLVED_FOR, FAR_STEP_LENGTHS)[0]
        return None if shortfall is None else self._figures(weights, shortfall)

    def _plainest(self, weights: Vector, shortfall: float) -> Proof:
        """Weights of at most 1, with as few digits as still prove it, for a reader to follow."""
        largest = self._world.max([np.abs(weights).max(initial=0)])[0]
        weights = weights / largest
        for trial in (np.sign(weights), *(weights.round(digits) for digits in DIGITS)):
            if (found := self._test(trial)[0]) is not None:
                return trial, found
        return weights, shortfall / largest

    def _figures(self, weights: Vector, shortfall: float) -> Conflict:
        own = ((weights != 0) & self._shared).nonzero()[0]
        # Of nonlinear rows, these are the limits as stated, and not those of the tangents.
        limits = self._system.rows.limits
        rows, *columns = (
            self._world.gather(each[own], everywhere=True)
            for each in (self._rows.held, weights, limits)
        )
        order, least = np.argsort(rows), self._dot(weights * self._shared, limits) + shortfall
        least *= abs(least) > SOLVED_ROUND_OFF * shortfall
        scale = np.abs(columns[0]).max(initial=0) or 1
        figures = rows[order], columns[0][order] / scale, columns[1][order], least / scale
        return Conflict(*figures, *self._agents(weights))

    def _agents(self, weights: Vector) -> tuple[int, list[tuple[int, Index]]]:
        """How many agents take part, and the first few, each with its local rows that do."""
        block, rows, counts = self._system.block, self._rows, self._system.local_counts
        shares = np.abs(weights * np.sqrt(self._units.row_squares))[: rows.local]
        is_named, starts = shares > NAMED * shares.max(initial=0), offsets_of(counts)
        in_rows = rows.absolute.rmatvec(
            np.abs(weights) * np.append(is_named, rows.held[rows.local :] >= 0)
        )
        places = distinct(block.owner()[in_rows > 0])
        with_rows = np.diff(offsets_of(is_named)[starts])[places] > 0
        # Those with local rows come first, since their rows say more.
        first = [
            (int(block.ids[at]), np.flatnonzero(is_named[starts[at] : starts[at + 1]]))
            for at in places[np.argsort(~with_rows, kind="stable")][:MOST_NAMED_AGENTS]
        ]
        found = [agent for part in self._world.allgather(first) for agent in part]
        found.sort(key=lambda agent: (not len(agent[1]), agent[0]))
        return int(self._world.sum([len(places)])[0]), found[:MOST_NAMED_AGENTS]

    def _named(self, weights: Vector) -> Index:
        own = self._rows.held[(weights != 0) & self._shared]
        return np.sort(self._world.gather(own, everywhere=True))

    def _certificate(self, weights: Vector) -> Proof | None:
        """`weights`, or weights near them, if they prove it."""
        rows, free = self._rows, np.zeros(len(self._now.x), bool)
        for _ in range(MOST_POLISHES):
            if not self._dot(weights, self._now.usage - rows.limits) > 0:
                break
            shortfall, escaping = self._test(weights)
            if shortfall is not None:
                return weights, shortfall
            if not self._world.any((escaping & ~free).any()):
                break
            free |= escaping
            weights = self._rows.signed(self._polished(weights, free))
        return None

    def _dot(self, one: Vector, other: Vector) -> float:
        return float(self._world.sum([(one * self._rows.owned) @ other + deadline.poison()])[0])

    def _test(
        self, weights: Vector, doubt: float = 0.0, lengths: tuple[float, ...] = STEP_LENGTHS
    ) -> tuple[float | None, Mask]:
        """The least yᵀ(Ax − b), if long projected steps prove it positive, and the variables
        that never stop. Each weight may be off by `doubt`.

        A step of length t from x⁻ to x proves yᵀAz ≥ yᵀAx − ‖x − x⁻‖‖z − x‖/t on the domains.
        """
        units, rows, terms = self._units, self._rows, self._system.terms
        slope = rows.rmatvec(weights)
        slope[np.abs(slope) <= rows.absolute.rmatvec(10 * ROUND_OFF * np.abs(weights) + doubt)] = 0
        slope *= (step := units.step)
        steepest = self._world.max([np.abs(slope * units.sqrt_curvature).max(initial=0)])[0]
        size, x = max(self._now.size, self._now.data_size), self._now.x
        move, length = np.zeros(len(x)), 1.0
        with self._system.block.faults.ignored():
            for multiple in lengths if steepest > 0 else ():
                length = multiple * size / steepest
                x, earlier = terms.project(x - length * slope, step), x
                # What round-off leaves of a projection is no move.
                move = (np.abs(x - earlier) - ROUND_OFF * length * np.abs(slope)).clip(
                    0
                ) * units.sqrt_curvature
        moved, variables = self._world.sum([move @ move, len(x)])
        shortfall = self._dot(weights, rows.usage(x) - rows.limits)
        # A row whose terms all vanish still has a size, or round-off in the weights would count.
        sizes = rows.magnitude(x) + np.abs(rows.limits) + FINEST * size * units.row_norms
        noise = self._dot(np.abs(weights), sizes)
        unbounded = np.sqrt(moved * variables) / length * RULED_OUT * size
        return shortfall if shortfall > SOLVED_ROUND_OFF * noise + unbounded else None, move > 0

    def _polished(self, weights: Vector, free: Mask) -> Vector:
        """The nearest weights on the same rows with Aᵀy = 0 on `free`, by conjugate gradients.

        A drift has that only roughly, and an unbounded variable turns any rest into a gain.
        """
        rows, step, squares = self._rows, self._units.step * free, self._units.row_squares

        def normal_product(y: Vector) -> Vector:
            return rows.usage(step * rows.rmatvec(y))

        enough, scale = (
            POLISHED * self._dot(weights * squares, weights),
            (weights != 0) / squares,
        )
        return weights - conjugate_gradients(
            normal_product, self._dot, normal_product(weights), enough, MOST_POLISH_STEPS, scale
        )
