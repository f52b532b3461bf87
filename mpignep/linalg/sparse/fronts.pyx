# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False, binding=False
"""The structure of a multifrontal factor (Duff and Reid, 1983), from the matrix's pattern alone.

The unknowns are numbered in their order of elimination. Only the first `count` are eliminated.
"""

from libc.stdlib cimport qsort

import numpy as np

cdef extern from *:
    const unsigned long SOURCE_SUM

BUILT_FROM = SOURCE_SUM

cdef enum:
    NONE = -1
    # A front takes in a further column while that adds no more zeros than these, or this part of it.
    FEW_ZEROS = 2
    PART_OF_FRONT = 16


def by_key(const int[::1] keys, int size):
    """Where the places with each key begin, and those places. Keys from `size` on come last."""
    found = np.zeros(size + 3, np.int64), np.empty(len(keys), np.int64)
    cdef long long[::1] starts = found[0], places = found[1]
    cdef Py_ssize_t k
    cdef int key
    for k in range(keys.shape[0]):
        starts[min(keys[k], size) + 2] += 1
    for key in range(size + 1):
        starts[key + 2] += starts[key + 1]
    for k in range(keys.shape[0]):
        key = min(keys[k], size) + 1
        places[starts[key]] = k
        starts[key] += 1
    return found[0][: size + 2], found[1]


def postorder(const int[::1] low, const int[::1] high, int count):
    """The same elimination in an order in which each subtree is one run, for entries low ≤ high."""
    cdef long long[::1] starts, places
    starts, places = by_key(high, count)
    cdef int[::1] parent, top, last_child, sibling, order
    parent, top, last_child, sibling = np.full((4, count + 1), NONE, np.int32)
    cdef int node, column, above, done = count
    cdef long long k
    for node in range(count):
        parent[node] = count
        for k in range(starts[node], starts[node + 1]):
            column = low[places[k]]
            while column != NONE and column < node:
                above, top[column] = top[column], node
                if above == NONE:
                    parent[column] = node
                column = above
    for node in range(count):
        sibling[node], last_child[parent[node]] = last_child[parent[node]], node
    order = found = np.empty(count, np.int32)
    node = count
    # Backwards, each node comes before its children, and the last child first.
    while node != NONE:
        column = last_child[node]
        if column == NONE:
            node = parent[node]
        else:
            done -= 1
            order[done], last_child[node], node = column, sibling[column], column
    return found


cdef int _compare(const void* one, const void* other) noexcept nogil:
    return (<int*>one)[0] - (<int*>other)[0]


cdef void _sort(int* values, long long count) noexcept nogil:
    cdef long long k, place
    cdef int value
    if count > 32:
        qsort(values, count, sizeof(int), _compare)
        return
    for k in range(1, count):
        value, place = values[k], k
        while place and values[place - 1] > value:
            values[place], place = values[place - 1], place - 1
        values[place] = value


def fronts(const long long[::1] starts, const int[::1] high, int size, int count):
    """From each column's rows, in postorder: each front's first column, where its further rows
    begin, those rows, and its number of children."""
    cdef int[::1] first = np.zeros(count + 1, np.int32), children = np.zeros(count, np.int32)
    cdef long long[::1] begins = np.zeros(count + 1, np.int64)
    cdef int[::1] rows = np.empty(4 * size + 1, np.int32), seen = np.full(size, NONE, np.int32)
    cdef int[::1] waiting = np.full(count, NONE, np.int32), sibling = np.empty(count, np.int32)
    cdef long long k, end = 0, earlier_end, kept, zeros = 0, added, pivots
    # The open front has its rows, unsorted, at the end of `rows`. Each is `seen` with this mark.
    cdef int front = NONE, mark = NONE, column, child, row, more
    cdef bint follows
    for column in range(count + 1):
        if end + 3 * <long long>size > rows.shape[0]:
            rows = np.resize(rows, 2 * rows.shape[0])
        follows = column < count and front != NONE and seen[column] == mark
        earlier_end, more = end, 0
        if column < count:
            mark = mark if follows else column
            for k in range(starts[column], starts[column + 1]):
                if high[k] > column and seen[high[k]] != mark:
                    seen[high[k]], rows[end], end = mark, high[k], end + 1
            child = waiting[column]
            while child != NONE:
                for k in range(begins[child] + 1, begins[child + 1]):
                    if seen[rows[k]] != mark:
                        seen[rows[k]], rows[end], end = mark, rows[k], end + 1
                child, more = sibling[child], more + 1
        if follows:
            pivots, added = column - first[front], end - earlier_end
            if zeros + pivots * added <= FEW_ZEROS + pivots * (end - begins[front]) // PART_OF_FRONT:
                zeros, children[front] = zeros + pivots * added, children[front] + more
                continue
        if front != NONE:
            kept = begins[front]
            for k in range(begins[front], earlier_end):
                if rows[k] >= column:
                    rows[kept], kept = rows[k], kept + 1
            _sort(&rows[begins[front]], kept - begins[front])
            for k in range(earlier_end, end):
                rows[kept + k - earlier_end] = rows[k]
            begins[front + 1], end = kept, kept + end - earlier_end
            if follows:
                for k in range(begins[front] + 1, kept):
                    rows[end], end = rows[k], end + 1
            elif kept > begins[front] and rows[begins[front]] < count:
                row = rows[begins[front]]
                sibling[front], waiting[row] = waiting[row], front
        front, zeros = front + 1, 0
        first[front] = column
        if column < count:
            children[front] = more + follows
    found = first[: front + 1], begins[: front + 1], rows[: begins[front]], children[:front]
    return [np.array(each) for each in found]


def complement_pattern(const long long[::1] begins, const int[::1] rows, int size):
    """The lower triangle of the union of cliques: where each column begins, and its rows.

    Each clique's `rows` are in rising order.
    """
    cdef long long[::1] starts, places, columns = np.zeros(size + 1, np.int64)
    cdef long long[::1] ends = np.repeat(begins[1:], np.diff(begins))
    starts, places = by_key(rows, size)
    cdef int[::1] found = np.empty(2 * size + 1, np.int32), seen = np.full(size, NONE, np.int32)
    cdef long long k, m, end = 0
    cdef int column
    for column in range(size):
        if end + size > found.shape[0]:
            found = np.resize(found, 2 * found.shape[0])
        for k in range(starts[column], starts[column + 1]):
            if end - columns[column] == size - column:
                break
            for m in range(places[k], ends[places[k]]):
                if seen[rows[m]] != column:
                    seen[rows[m]], found[end], end = column, rows[m], end + 1
        _sort(&found[columns[column]], end - columns[column])
        columns[column + 1] = end
    return np.array(columns), np.array(found[:end])
