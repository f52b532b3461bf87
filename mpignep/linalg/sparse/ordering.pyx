# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False, binding=False
"""An order of elimination that keeps a factor sparse: approximate minimum degree.

It is the method of Amestoy, Davis and Duff (1996). An eliminated unknown becomes an element: the
clique of its neighbours. Unknowns with the same neighbours merge, and are eliminated together.
"""

import numpy as np

cdef extern from *:
    const unsigned long SOURCE_SUM

BUILT_FROM = SOURCE_SUM

cdef enum:
    NONE = -1
    # What a node is. A frozen unknown counts in its neighbours' degrees, but is never eliminated.
    GONE = 0
    UNKNOWN = 1
    FROZEN = 2
    ELEMENT = 3


def neighbours(const int[::1] rows, const int[::1] columns, int size):
    """Where each unknown's neighbours begin, their number, and the lists, each without repeats."""
    found = np.zeros(size + 1, np.int64), np.zeros(size, np.int32), np.empty(2 * len(rows), np.int32)
    cdef long long[::1] starts = found[0]
    cdef int[::1] counts = found[1], lists = found[2], seen = np.full(size, NONE, np.int32)
    cdef Py_ssize_t k
    cdef int one, other, kept
    for k in range(rows.shape[0]):
        starts[rows[k] + 1] += 1
        starts[columns[k] + 1] += 1
    for one in range(size):
        starts[one + 1] += starts[one]
    for k in range(rows.shape[0]):
        one, other = rows[k], columns[k]
        if one != other:
            lists[starts[one] + counts[one]], lists[starts[other] + counts[other]] = other, one
            counts[one] += 1
            counts[other] += 1
    for one in range(size):
        kept = 0
        for k in range(starts[one], starts[one] + counts[one]):
            if seen[lists[k]] != one:
                seen[lists[k]], lists[starts[one] + kept] = one, lists[k]
                kept += 1
        counts[one] = kept
    return found


cdef class MinimumDegree:
    """It takes over the arrays of `neighbours`. An unknown's list has its elements first."""

    cdef long long[::1] starts, first_member
    cdef int[::1] counts, lists, elements, members, weight, degree, frozen_in, outside
    cdef int[::1] head, after, before, merged, last_merged, visited, in_pivot, bucket, same_hash
    cdef long long[::1] compared
    cdef unsigned char[::1] kind
    cdef long long used, comparison
    cdef int size, frozen, left, lowest

    def __init__(self, starts, counts, lists, is_frozen):
        self.starts, self.counts, self.lists = starts, counts, lists
        size = self.size = len(counts)
        self.kind = np.where(is_frozen, FROZEN, UNKNOWN).astype(np.uint8)
        self.frozen = np.count_nonzero(is_frozen)
        self.left, self.members = size - self.frozen, np.empty(4 * size + 1, np.int32)
        self.first_member, self.compared = np.zeros((2, size), np.int64)
        self.elements, self.frozen_in, self.outside = np.zeros((3, size), np.int32)
        self.weight, self.last_merged = np.ones(size, np.int32), np.arange(size, dtype=np.int32)
        self.degree, self.head = counts.copy(), np.full(size + 1, NONE, np.int32)
        self.after, self.before, self.merged, self.visited = np.full((4, size), NONE, np.int32)
        self.in_pivot, self.bucket, self.same_hash = np.full((3, size), NONE, np.int32)

    def order(self):
        """The unknowns that are not frozen."""
        found = np.empty(self.left, np.int32)
        cdef int[::1] order = found
        cdef int node, pivot, done = 0
        for node in range(self.size - 1, -1, -1):
            if self.kind[node] == UNKNOWN:
                self._enlist(node)
        while self.left:
            while self.head[self.lowest] == NONE:
                self.lowest += 1
            node = pivot = self.head[self.lowest]
            self._delist(pivot)
            if self.used + self.size > self.members.shape[0]:
                self.members = np.resize(self.members, 2 * self.members.shape[0])
            self._make_element(pivot)
            self._update_neighbours(pivot)
            while node != NONE:
                order[done], node = node, self.merged[node]
                done += 1
        return found

    cdef inline void _enlist(self, int node) noexcept:
        cdef int degree = self.degree[node], first = self.head[degree]
        self.after[node], self.before[node], self.head[degree] = first, NONE, node
        if first != NONE:
            self.before[first] = node
        self.lowest = min(self.lowest, degree)

    cdef inline void _delist(self, int node) noexcept:
        if self.before[node] == NONE:
            self.head[self.degree[node]] = self.after[node]
        else:
            self.after[self.before[node]] = self.after[node]
        if self.after[node] != NONE:
            self.before[self.after[node]] = self.before[node]

    cdef inline void _join(self, int pivot, int node) noexcept:
        if self.in_pivot[node] == pivot or not UNKNOWN <= self.kind[node] <= FROZEN:
            return
        self.in_pivot[node], self.members[self.used] = pivot, node
        self.used += 1
        if self.kind[node] == FROZEN:
            self.frozen_in[pivot] += 1
        else:
            self.degree[pivot] += self.weight[node]
            self._delist(node)

    cdef void _make_element(self, int pivot) noexcept:
        """An element's `degree` is the weight of its members that are not frozen."""
        cdef long long k, m, start = self.starts[pivot]
        cdef int other
        self.kind[pivot], self.degree[pivot], self.first_member[pivot] = ELEMENT, 0, self.used
        self.left -= self.weight[pivot]
        for k in range(start, start + self.counts[pivot]):
            other = self.lists[k]
            if k >= start + self.elements[pivot]:
                self._join(pivot, other)
            elif self.kind[other] == ELEMENT:
                self.kind[other] = GONE
                for m in range(self.first_member[other], self.first_member[other] + self.counts[other]):
                    self._join(pivot, self.members[m])
        self.counts[pivot] = self.used - self.first_member[pivot]

    cdef void _update_neighbours(self, int pivot) noexcept:
        cdef long long k, m, first = self.first_member[pivot]
        cdef int node, element, degree
        # How much of each other element lies outside the pivot's.
        for m in range(first, self.used):
            node = self.members[m]
            if self.kind[node] == UNKNOWN:
                for k in range(self.starts[node], self.starts[node] + self.elements[node]):
                    element = self.lists[k]
                    if self.visited[element] != pivot:
                        self.visited[element], self.outside[element] = pivot, self.degree[element]
                    self.outside[element] -= self.weight[node]
        for m in range(first, self.used):
            if self.kind[self.members[m]] == UNKNOWN:
                self._prune(self.members[m], pivot)
        for m in range(first, self.used):
            if self.kind[self.members[m]] == UNKNOWN:
                self._merge_twins(self.visited[self.members[m]])
        for m in range(first, self.used):
            node = self.members[m]
            if self.kind[node] == UNKNOWN:
                degree = min(self.degree[node] + self.degree[pivot], self.left) - self.weight[node]
                self.degree[node] = degree + min(self.outside[node], self.frozen)
                self.visited[node] = NONE
                self._enlist(node)

    cdef void _prune(self, int node, int pivot) noexcept:
        """Drop from the list what the pivot's element covers, and put that element in.

        It leaves the weight of the other neighbours in `degree`, a bound on all the frozen ones in
        `outside`, and a hash of the list in `visited`.
        """
        cdef long long k, start = self.starts[node], end = start, free = 0, key = 0
        cdef long long frozen = self.frozen_in[pivot]
        cdef int other, elements = 0
        for k in range(start, start + self.counts[node]):
            other = self.lists[k]
            if k < start + self.elements[node]:
                if self.kind[other] != ELEMENT:
                    continue
                if self.outside[other] == 0 and self.frozen_in[other] == 0:
                    self.kind[other] = GONE
                    continue
                free, frozen = free + self.outside[other], frozen + self.frozen_in[other]
                elements += 1
            elif self.in_pivot[other] == pivot or not UNKNOWN <= self.kind[other] <= FROZEN:
                continue
            elif self.kind[other] == FROZEN:
                frozen += 1
            else:
                free += self.weight[other]
            self.lists[end], key = other, key + other
            end += 1
        if end == start:
            self.degree[pivot] -= self.weight[node]
            self.left -= self.weight[node]
            self._merge(node, pivot)
            return
        # There is room, since the pivot or one of its elements has left the list.
        self.lists[end] = self.lists[start + elements]
        self.lists[start + elements] = pivot
        self.elements[node], self.counts[node] = elements + 1, end - start + 1
        self.degree[node], self.outside[node] = min(free, self.degree[node]), min(frozen, self.size)
        self.visited[node] = key % self.size
        self.same_hash[node], self.bucket[key % self.size] = self.bucket[key % self.size], node

    cdef inline void _merge(self, int node, int into) noexcept:
        self.kind[node] = GONE
        self.weight[into] += self.weight[node]
        self.merged[self.last_merged[into]], self.last_merged[into] = node, self.last_merged[node]

    cdef void _merge_twins(self, int key) noexcept:
        cdef int other, node = self.bucket[key]
        cdef long long k
        cdef bint is_twin
        self.bucket[key] = NONE
        while node != NONE and self.same_hash[node] != NONE:
            if self.kind[node] == UNKNOWN:
                self.comparison += 1
                for k in range(self.starts[node], self.starts[node] + self.counts[node]):
                    self.compared[self.lists[k]] = self.comparison
                other = self.same_hash[node]
                while other != NONE:
                    is_twin = self.kind[other] == UNKNOWN and self.counts[other] == self.counts[node]
                    k = self.starts[other]
                    while is_twin and k < self.starts[other] + self.counts[other]:
                        is_twin, k = self.compared[self.lists[k]] == self.comparison, k + 1
                    if is_twin:
                        self._merge(other, node)
                    other = self.same_hash[other]
            node = self.same_hash[node]
