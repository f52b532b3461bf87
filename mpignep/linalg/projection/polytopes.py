"""The projection on the sparse polyhedra of many agents at once.

With the rows' multipliers μ, it is x = clip(point − step·Gᵀμ). From a good μ, a few guesses of the
active set find it (Hintermüller, Ito and Kunisch, 2002). Otherwise an interior-point method gives
such a μ. All of that factors one matrix, of which only the diagonal changes.
"""

from collections.abc import Callable, Iterator

import numpy as np

from mpignep.base.arrays import Index, Mask, Vector, ratio
from mpignep.base.deadline import deadline
from mpignep.base.tolerances import DIFFERENCE_ROUND_OFF, EPSILON, ROUND_OFF, SOLVED_ROUND_OFF
from mpignep.linalg.bounds import Bounds
from mpignep.linalg.projection.dense import Polytope
from mpignep.linalg.projection.interior import interior_path
from mpignep.linalg.projection.sets import HELD, SparseSets

#: More guesses of the active set mean that the start was not near, or that they circle.
MOST_GUESSES = 5
#: The active set is guessed each time that the interior-point method's gap has fallen this far.
GAP_BETWEEN_GUESSES = 1e-8
#: A cost may be singular where a row is tight, so small moves take only this share of its slack.
SLACK_SHARE = 1e-5
#: Up to this many places in its G, an agent may fall back on the dense method.
MOST_DENSE = 40_000


class Polytopes(SparseSets):
    def project(
        self, point: Vector, step: Vector, start: Vector, kinks: bool
    ) -> tuple[Vector, Vector]:
        """The prox in the metric of `step`, and its μ, from a `start` for that.

        Without `kinks` only the constraints count. An agent whose search fails gets NaN.
        """
        sets = self.sets
        counted = kinks | np.isinf(sets.most)
        limits = np.where(counted, sets.least, 0), np.where(counted, sets.most, 0)
        is_lost = self._any_variable(~np.isfinite(point))
        point = np.where(is_lost[self._of_variable], 0, point)
        start = np.nan_to_num(start, posinf=0, neginf=0).clip(*limits)
        x, mu, left = self._by_active_sets(point, step, start, limits, ~is_lost)
        last_gap = 1.0
        for inner, rounded, gap in self._path(point, step, limits, left):
            x, mu = self._merged(left, inner, (x, mu))
            if gap <= GAP_BETWEEN_GUESSES * last_gap:
                *found, wrong = self._by_active_sets(point, step, rounded, limits, left)
                (x, mu), left, last_gap = self._merged(left & ~wrong, found, (x, mu)), wrong, gap
                if not left.any():
                    break
        for agent in np.flatnonzero(left).tolist() if not deadline.cuts() else ():
            self._by_dense_method(agent, point, step, x, mu, kinks)
        if left.any():
            is_lost |= left & self._misses(x, DIFFERENCE_ROUND_OFF)
        x[is_lost[self._of_variable]] = np.nan
        return x, mu

    def conflict(self) -> tuple[int, Index] | None:
        """An agent whose set is shown to be empty, and its rows that take part."""
        sets = self.sets
        x, mu = np.clip(0.0, sets.lower, sets.upper), np.zeros(len(sets.h))
        if not (left := self._misses(x, SOLVED_ROUND_OFF)).any():
            return None
        point, step, earlier = x, ratio(1.0, self._column_sizes**2), mu
        limits = tuple(np.where(np.isinf(sets.most), end, 0) for end in (sets.least, sets.most))
        for inner, _, _ in self._path(point, step, limits, left):
            earlier, (x, mu) = mu, self._merged(left, inner, (x, mu))
            if not (left := left & self._misses(x, SOLVED_ROUND_OFF)).any():
                return None
        drift = (mu - earlier).clip(*limits)
        for agent in np.flatnonzero(left).tolist() if not deadline.cuts() else ():
            decided = self._by_dense_method(agent, point, step, x, mu, kinks=False)
            if self._misses(x, SOLVED_ROUND_OFF)[agent] if decided else self._proves(drift)[agent]:
                shares = np.abs(drift) * self._norms(step) * (sets.owner == agent)
                return agent, np.flatnonzero(shares > 1e-3 * shares.max())
        return None

    def inner_moves(self, x: Vector, room: Vector) -> Callable[[Vector], Vector]:
        """Turns a move of at most `room` into one like it that keeps x in the set.

        It lies in Dikin's ellipsoid: a row changes by no more than a small share of its slack.
        """
        sets, norms, noise = self.sets, self._norms(room**2), self._round_off(x) / 10
        is_equality = np.isinf(sets.least)
        slack = np.where(is_equality, 0, SLACK_SHARE * (sets.h - self._G.matvec(x)).clip(0))
        slack = np.where(np.isinf(sets.most), slack, np.inf)
        diagonal = np.append(np.where(room > 0, 1, HELD), (slack / norms) ** 2)

        def inner(move: Vector) -> Vector:
            solve = self._solver(room**2, norms, diagonal)
            # A row that is nearly tight keeps a part of its change, in proportion to its slack.
            kept = self._G.matvec(move) * np.minimum(slack / norms, 1)
            for _ in range(MOST_GUESSES):
                wrong = (self._G.matvec(move) - kept) * (slack < norms)
                if (np.abs(wrong) <= slack + noise).all():
                    break
                move = move + room * solve(np.append(0 * x, wrong / norms))[: len(x)]
            change = self._G.matvec(move)
            too_far = np.maximum.reduceat(np.abs(ratio(move, room)), self._starts[:-1]).clip(1)
            change = np.where(is_equality, np.abs(change), change)
            np.maximum.at(too_far, sets.owner, ratio(change, 2 * slack + noise))
            return np.where(np.isfinite(move), move / too_far[self._of_variable], 0)

        return inner

    def _by_active_sets(
        self, point: Vector, step: Vector, mu: Vector, limits: tuple[Vector, ...], left: Mask
    ) -> tuple[Vector, Vector, Mask]:
        """x and μ, and those of the agents `left` whose x is not exact."""
        sets, (least, most), norms = self.sets, limits, self._norms(step)
        # It is updated and not formed anew, so that a far point costs x no digits.
        aim, largest = point - step * self._G.rmatvec(mu), np.abs(mu)
        for guess in range(MOST_GUESSES + 1):
            x = aim.clip(sets.lower, sets.upper)
            excess = self._G.matvec(x) - sets.h
            # Where a row holds with a multiplier of zero, round-off gives that either sign.
            signed = mu.clip(least, most)
            mu = np.where(np.abs(mu - signed) * norms**2 <= self._round_off(x), signed, mu)
            left = left & self._is_wrong(x, excess, mu, limits)
            if guess == MOST_GUESSES or not left.any():
                break
            wanted = (mu + excess / norms**2).clip(least, most)
            active, free = (least < wanted) & (wanted < most), (x == aim) & (step > 0)
            change = np.where(active, 0, wanted - mu)
            excess -= self._G.matvec(free * step * self._G.rmatvec(change))
            diagonal = np.append(np.where(free, 1, HELD), np.where(active, 0, HELD))
            found = self._solver(step, norms, diagonal)(np.append(0 * x, active * excess / norms))
            change = np.where(left[sets.owner], change + found[len(x) :] / norms, 0)
            mu = np.where(active | ~left[sets.owner], mu + change, wanted)
            aim -= step * self._G.rmatvec(change)
            largest = np.maximum(largest, np.abs(mu))
        # Along rows that follow from one another μ can be huge, and its round-off stays in x.
        size = np.maximum.reduceat(np.abs(x) + np.abs(point), self._starts[:-1])
        noise = EPSILON * step * self._absolute.rmatvec(largest)
        is_noisy = self._any_variable(noise > ROUND_OFF * size[self._of_variable]) & ~left
        if is_noisy.any():
            anew = self._on_face(point, step, x, mu, limits)
            is_noisy &= ~self._is_wrong(anew[0], self._G.matvec(anew[0]) - sets.h, mu, limits)
            x, mu = self._merged(is_noisy, anew, (x, mu))
        return x, mu, left

    def _on_face(
        self, point: Vector, step: Vector, x: Vector, mu: Vector, limits: tuple[Vector, ...]
    ) -> tuple[Vector, Vector]:
        """The projection on the face that x and μ show, with a μ no larger than it needs."""
        sets, G, norms = self.sets, self._G, self._norms(step)
        active, free = (limits[0] < mu) & (mu < limits[1]), (sets.lower < x) & (x < sets.upper)
        solve = self._solver(step, norms, np.append(np.where(free, 1, HELD), ~active * HELD))
        aim = point - step * G.rmatvec(least := mu * ~active)
        for _ in range(MOST_GUESSES):
            excess = active * (G.matvec(np.where(free, aim, x)) - sets.h) / norms
            change = solve(np.append(0 * x, excess))[len(x) :] / norms
            aim, least = aim - step * G.rmatvec(change), least + change
        # From the least multipliers towards μ, until they press on the same bounds.
        x = np.where(free, aim, x).clip(sets.lower, sets.upper)
        wrong = (aim - x) * (aim.clip(sets.lower, sets.upper) != x), least.clip(*limits) - least
        shares = ratio(np.concatenate(wrong), np.append(step * G.rmatvec(mu - least), mu - least))
        np.maximum.at(share := np.zeros(len(sets.sizes)), self._of_unknown, np.abs(shares))
        return x, (least + share.clip(0, 1)[sets.owner] * (mu - least)).clip(*limits)

    def _is_wrong(self, x: Vector, excess: Vector, mu: Vector, limits: tuple[Vector, ...]) -> Mask:
        least, most = limits
        wrong = np.maximum(np.where(mu < most, excess, 0), np.where(mu > least, -excess, 0))
        return self._any_row(~(wrong <= self._round_off(x)) | (mu < least) | (mu > most))

    def _path(
        self, point: Vector, step: Vector, limits: tuple[Vector, ...], left: Mask
    ) -> Iterator[tuple[tuple[Vector, Vector], Vector, float]]:
        """The interior-point method's x and μ, its rounded μ, and its gap."""
        if not left.any():
            return
        sets, G, n, norms = self.sets, self._G, len(point), self._norms(step)
        first, root = point.clip(sets.lower, sets.upper), np.sqrt(step)
        lower = np.append(ratio(sets.lower - first, root), limits[0] * norms)
        upper = np.append(ratio(sets.upper - first, root), limits[1] * norms)
        owner = self._of_unknown
        moves = (lower < upper) & left[owner]
        constant = np.append(ratio(first - point, root), (sets.h - G.matvec(first)) / norms) * moves

        def value(y: Vector) -> Vector:
            of_x = y[:n] + root * G.rmatvec(y[n:] / norms)
            whole: Vector = constant + np.append(of_x, -G.matvec(root * y[:n]) / norms) * moves
            return whole

        def factor(diagonal: Vector) -> Callable[[Vector], Vector]:
            diagonal[:n] += 1
            return self._solver(step, norms, np.where(moves, diagonal, HELD))

        length, force = np.zeros((2, len(left)))
        np.maximum.at(length, owner, np.abs(np.clip(-constant, lower, upper)))
        np.maximum.at(force, self._of_variable, np.abs(constant[:n]))
        # A point may be wrong only by the round-off of its last multipliers.
        length = np.where(length > 0, length, force)
        bounds = Bounds(np.where(moves, lower, -np.inf), np.where(moves, upper, np.inf), moves)
        path = interior_path(value, factor, bounds, owner, length, force + length, n)
        for y, rounded, gap in path:
            x, mu = (first + root * y[:n]).clip(sets.lower, sets.upper), y[n:] / norms
            yield (x, mu.clip(*limits)), (rounded[n:] / norms).clip(*limits), gap

    def _by_dense_method(
        self, agent: int, point: Vector, step: Vector, x: Vector, mu: Vector, kinks: bool
    ) -> bool:
        """Improves the agent's x and μ in place. False if it is too large, or the method fails."""
        sets, own = self.sets, slice(*self._starts[agent : agent + 2])
        mine, is_constraint = sets.owner == agent, np.isinf(sets.most)
        rows = np.flatnonzero(mine & is_constraint)
        if len(rows) * sets.sizes[agent] > MOST_DENSE or (kinks and (mine & ~is_constraint).any()):
            return False
        G, lower, upper = self._by_rows[rows][:, own].toarray(), sets.lower[own], sets.upper[own]
        domain = Polytope(G, sets.h[rows], np.isinf(sets.least[rows]), lower, upper)
        sides = np.append((x[own] == upper) * 1.0 - (x[own] == lower), 0 * rows)
        if (found := domain.project(point[own], step[own], sides)) is not None:
            x[own], mu[rows] = found
        return found is not None

    def _proves(self, weights: Vector) -> Mask:
        """The agents for which these weights on the rows are Farkas' certificate."""
        sets, slope = self.sets, self._G.rmatvec(weights)
        slope[np.abs(slope) <= DIFFERENCE_ROUND_OFF * self._absolute.rmatvec(np.abs(weights))] = 0
        x = np.where(slope > 0, sets.lower, np.where(slope < 0, sets.upper, 0))
        terms = np.append(slope * x, -weights * sets.h)
        owner, count = self._of_unknown, len(sets.sizes)
        least, size = (np.bincount(owner, each, count) for each in (terms, np.abs(terms)))
        return least > DIFFERENCE_ROUND_OFF * size
