"""An order that keeps a sparse factor sparse, and the factor's size before it is built."""

from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, tril
from scipy.sparse.csgraph import depth_first_order, minimum_spanning_tree
from scipy.sparse.linalg import spilu

from mpignep.base.arrays import Index, Vector

#: As in AMD, a row with more than this times √n entries goes last: it would slow the search.
DENSE_ROW = 10


def _pattern(matrix: Any) -> Any:
    ones = csc_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    return (ones + ones.T).tocsc()


def sparse_order(matrix: Any) -> Index:
    """By multiple minimum degree, on the pattern of the matrix and its transpose."""
    pattern = _pattern(matrix)
    counts = np.diff(pattern.indptr)
    dense = counts > DENSE_ROW * np.sqrt(len(counts))
    if not len(rest := np.flatnonzero(~dense)):
        return np.argsort(counts)
    dominant = (pattern[rest][:, rest] + diags_array(1e3 * counts[rest] + 1.0)).tocsc()
    # SciPy gives SuperLU's order only with a factor, so this one drops every entry.
    options = {"SymmetricMode": True}
    places = spilu(dominant, 1.0, 1.0, permc_spec="MMD_AT_PLUS_A", options=options).perm_c
    return np.concatenate([rest[np.argsort(places)], np.flatnonzero(dense)])


def column_counts(matrix: Any) -> Vector:
    """The entries in each column of the lower factor, in `sparse_order`.

    Row i of the factor is the union of the paths up to i in the elimination tree, from the entries
    of its row of the matrix (Gilbert, Ng and Peyton, 1994).
    """
    order, size = sparse_order(matrix), matrix.shape[0]
    lower = tril(_pattern(matrix)[order][:, order], -1, "coo")
    parent = _elimination_tree(lower)
    tree = csr_array((np.ones(size), (parent[:-1], np.arange(size))), (size + 1, size + 1))
    visit = np.argsort(depth_first_order(tree, size, return_predecessors=False))
    by_visit = np.lexsort((visit[lower.col], lower.row))
    rows, starts = lower.row[by_visit], lower.col[by_visit]
    # Each path counts from its start, up to where it joins the path before it or ends at i.
    ends, follows = rows.astype(np.int64), np.flatnonzero(rows[1:] == rows[:-1])
    ends[follows + 1] = _common_ancestors(parent, starts[follows], starts[follows + 1])
    counts = (
        np.bincount(starts, minlength=size + 1) - np.bincount(ends, minlength=size + 1)
    ).tolist()
    for node, above in enumerate(parent[:-1].tolist()):
        counts[above] += counts[node]
    return np.array([count + 1.0 for count in counts[:-1]])


def _elimination_tree(lower: Any) -> Index:
    """Each node's parent. One more node at the end is the root of all."""
    size = lower.shape[0]
    # The tree depends only on when parts become joined, which a spanning forest also shows.
    joins = minimum_spanning_tree(csr_array((lower.row + 1.0, (lower.row, lower.col)), lower.shape))
    ends = np.sort(np.array(joins.nonzero()), axis=0)
    parent, top = [size] * (size + 1), list(range(size))
    for earlier, later in ends[:, np.argsort(ends[1], kind="stable")].T.tolist():
        while top[earlier] != earlier:
            top[earlier] = top[top[earlier]]
            earlier = top[earlier]
        parent[earlier] = top[earlier] = later
    return np.array(parent)


def _common_ancestors(parent: Index, one: Index, other: Index) -> Index:
    """The lowest one of each pair, by jumps of 1, 2, 4 and more generations."""
    jumps = [parent]
    while (jumps[-1] != parent[-1]).any():
        jumps.append(jumps[-1][jumps[-1]])
    depth = np.zeros(len(parent), np.int64)
    reached = np.arange(len(parent))
    for power in reversed(range(len(jumps))):
        moves = jumps[power][reached] != parent[-1]
        reached, depth = np.where(moves, jumps[power][reached], reached), depth + (moves << power)
    deeper = depth[one] > depth[other]
    low, high = np.where(deeper, one, other), np.where(deeper, other, one)
    behind = depth[low] - depth[high]
    for power, jump in enumerate(jumps):
        low = np.where(behind >> power & 1, jump[low], low)
    for jump in reversed(jumps):
        apart = jump[low] != jump[high]
        low, high = np.where(apart, jump[low], low), np.where(apart, jump[high], high)
    return np.where(low == high, low, parent[low])
