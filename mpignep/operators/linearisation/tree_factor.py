"""A sparse factor across ranks, by elimination along a tree of them.

Each rank first eliminates the unknowns that it alone touches, all ranks at once. Then it adds its
children's Schur complements to its own, eliminates the unknowns that end with it, and sends the
rest to its parent. Right sides flow up in the same way, and solutions flow back down.

Eliminating an unknown joins all its neighbours. So where that would make a large complement dense,
as a storage level that links all hours does, the unknown is delayed: it is sent up with the rest.
"""

from dataclasses import replace

import numpy as np

from mpignep.base.arrays import Entries, Index, Vector, add_up, join_entries, offsets_of
from mpignep.base.caching import cached_property
from mpignep.linalg.sparse.elimination import elimination_of
from mpignep.operators.linearisation.unknowns import Unknowns

#: Bytes for an entry of a factor's two triangles, and for one of a Schur complement's on its way.
FACTOR_BYTES, COMPLEMENT_BYTES = 16, 150
#: An unknown may be delayed if its elimination would join more shared unknowns than these.
MOST_JOINED = 48


class _Stage:
    """Eliminates the unknowns of matrices with this pattern, but for the last `shared` ones.

    It passes on the `delayed` ones, and then those.
    """

    def __init__(self, pattern: Entries, shared: int) -> None:
        size, self.delayed = pattern.shape[0], 0
        self._pattern, self._order = pattern, np.arange(size)
        self.elimination = whole = elimination_of(pattern, shared)
        if whole.complement_size > len(pattern.rows) and len(late := whole.joining(MOST_JOINED)):
            is_kept = self._order >= size - shared
            is_kept[late] = True
            order = np.argsort(is_kept, kind="stable")
            other = elimination_of(pattern := _moved(pattern, order), shared + len(late))
            direct = np.count_nonzero(is_kept[self._pattern.rows] & is_kept[self._pattern.columns])
            if 2 * other.complement_size + direct < whole.complement_size:
                self.elimination, self._pattern, self._order = other, pattern, order
                self.delayed = len(late)
        self.kept = shared + self.delayed
        sizes = self.elimination.entries + 2 * self.elimination.widest**2
        self.bytes = FACTOR_BYTES * sizes + COMPLEMENT_BYTES * self.elimination.complement_size

    @cached_property
    def passed(self) -> Entries:
        """The pattern of the Schur complement."""
        pattern, kept, (rows, columns) = self._pattern, self.kept, self.elimination.complement
        count, every = pattern.shape[0] - kept, np.arange(kept)
        self._direct = np.flatnonzero((pattern.rows >= count) & (pattern.columns >= count))
        self._is_lower = rows != columns
        parts = (
            (pattern.rows[self._direct] - count, pattern.columns[self._direct] - count),
            (every, every),
            (rows, columns),
            (columns[self._is_lower], rows[self._is_lower]),
        )
        keys = np.concatenate([rows * np.int64(kept) + columns for rows, columns in parts])
        keys, self._slots = np.unique(keys, return_inverse=True)
        return Entries(keys // max(kept, 1), keys % max(kept, 1), np.zeros(len(keys)), (kept, kept))

    def factor(self, values: Vector, diagonal: Vector, signs: Vector | None) -> Vector:
        """It returns the values of the Schur complement."""
        diagonal, count = diagonal[self._order], len(self.passed.rows)
        added = self.elimination.factor(
            values, diagonal, None if signs is None else signs[self._order]
        )
        own = values[self._direct], diagonal[len(diagonal) - self.kept :]
        return add_up(
            self._slots, np.concatenate([*own, added[0], added[-1][self._is_lower]]), count
        )

    def forward(self, target: Vector) -> Vector:
        """The right side that goes with the Schur complement."""
        self._reduced = self.elimination.forward(target[self._order] if self.delayed else target)
        return self._reduced[len(target) - self.kept :]

    def backward(self, kept: Vector) -> Vector:
        """The whole solution, from that of the Schur complement."""
        self._reduced[len(self._reduced) - self.kept :] = kept
        found = self.elimination.backward(self._reduced)
        if self.delayed:
            found[self._order] = found.copy()
        return found


def _moved(pattern: Entries, order: Index) -> Entries:
    place = np.argsort(order)
    return replace(pattern, rows=place[pattern.rows], columns=place[pattern.columns])


class TreeFactor:
    """For matrices with this rank's part of the `pattern`. Every method is collective.

    No more is planned once a rank would need over `room` bytes, and then it does not fit.
    """

    def __init__(self, unknowns: Unknowns, pattern: Entries, room: float) -> None:
        self._at, route = unknowns, unknowns.route
        self._tree = tree = route.tree
        self._order = np.append(unknowns.interior, unknowns.shared)
        pattern = _moved(pattern, self._order) if len(unknowns.shared) else pattern
        self._own = own = _Stage(pattern, len(unknowns.shared))
        self.stages = [own.elimination]
        #: What this rank needs, and how many shared unknowns end with it.
        self.bytes, self.ending = own.bytes, route.ending
        if tree.world.size == 1:
            return
        complements = [
            _described(own, self.bytes <= room),
            *map(tree.receive_numbers, tree.children),
        ]
        # The delayed unknowns of all these complements come first, and then those of the route.
        starts = offsets_of(np.array([numbers[0] for numbers in complements]))
        self._size, parts = int(starts[-1]) + route.size, []
        self._places: list[Index] = []
        for k, shared in enumerate([route.own, *route.of_children.values()]):
            self._places.append(at := np.append(np.arange(*starts[k : k + 2]), starts[-1] + shared))
            rows, columns = np.split(complements[k][1:], 2)
            parts.append((Entries(at[rows], at[columns], np.zeros(len(rows)), (0, 0)), 0, 0))
        self._counts = [len(part.rows) for part, _, _ in parts[1:]]
        self._shared = _Stage(join_entries(parts, (self._size,) * 2), route.size - route.ending)
        self.stages.append(self._shared.elimination)
        self.bytes += self._shared.bytes
        if tree.parent is not None:
            tree.send_numbers(tree.parent, _described(self._shared, self.bytes <= room))

    def factor(self, values: Vector, diagonal: Vector, signs: Vector | None) -> None:
        """Of the matrix plus the owners' `diagonal`. With `signs` it is symmetric."""
        tree, order = self._tree, self._order
        if tree.world.size == 1:
            self._own.elimination.factor(values, diagonal, signs)
            return
        diagonal = (diagonal * self._at.owned)[order]
        own = self._own.factor(values, diagonal, None if signs is None else signs[order])
        values = np.concatenate([own, *map(tree.receive, tree.children, self._counts)])
        # The signs serve only for pivots that cancel to zero, and most shared unknowns are rows.
        signs = None if signs is None else np.full(self._size, -1.0)
        passed = self._shared.factor(values, np.zeros(self._size), signs)
        if tree.parent is not None:
            tree.send(tree.parent, passed)
        tree.world.rounds += tree.depth

    def solve(self, target: Vector) -> Vector:
        """Only the owners' entries of `target` count, and all holders get the solution."""
        tree, alone = self._tree, self._own.elimination
        if tree.world.size == 1:
            return alone.backward(alone.forward(target))
        (own, *of_children), shared = self._places, np.zeros(self._size)
        shared[own] = self._own.forward((target * self._at.owned)[self._order])
        for child, places in zip(tree.children, of_children, strict=True):
            shared[places] += tree.receive(child, len(places))
        shared = self._shared.backward(tree.through_parent(self._shared.forward(shared)))
        for child, places in zip(tree.children, of_children, strict=True):
            tree.send(child, shared[places])
        found = np.empty(len(target))
        found[self._order] = self._own.backward(shared[own])
        return found


def _described(stage: _Stage, fits: bool) -> Index:
    """The number of delayed unknowns, and the complement's rows and columns."""
    passed = stage.passed if fits else Entries.empty((0, 0))
    return np.concatenate([[stage.delayed], passed.rows, passed.columns]).astype(np.int64)
