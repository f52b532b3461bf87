# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False, binding=False
"""The compiled twins of the NumPy code beside this file, with one pass over the arrays each.

Callers see to the lengths. None stands for an array that is left out.
"""

from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

from mpignep.base import tolerances
from mpignep.linalg import kkt_errors
from mpignep.linalg.projection import budgets

cdef extern from *:
    """
    /* The loops below are specialised by inlining them with constant arguments. */
    #ifdef __GNUC__
    #undef CYTHON_INLINE
    #define CYTHON_INLINE inline __attribute__((always_inline, unused))
    #endif
    """
    const unsigned long SOURCE_SUM

BUILT_FROM = SOURCE_SUM

ctypedef const double[::1] Given
ctypedef double[::1] Filled
ctypedef const int[::1] Places

cdef enum:
    EMPTY, SELECTS, ONE_A_ROW, COMPRESSED
    # So many entries of a few vectors stay in the nearest cache. Kernels take a chunk through
    # several simple loops, which a compiler can vectorise.
    CHUNK = 1024
    LANES = 3
    LARGEST_BLOCK = 32

cdef enum:
    STOPS, STEPS, CLIPS, CORRECTS

cdef int MOST_PASSES = budgets.MOST_PASSES
cdef double ROUND_OFF = tolerances.ROUND_OFF
cdef double STRIDE_GROWTH = budgets.STRIDE_GROWTH
cdef double EPSILON = tolerances.EPSILON
cdef double ATTAINABLE = tolerances.ATTAINABLE
cdef double LONG_WAY = kkt_errors.LONG_WAY

cdef struct Lines:
    int form
    const int* starts
    const int* columns
    const double* values


cdef class Packed:
    """A sparse matrix. Without `starts` each row has one entry, and without `values` that is 1."""

    cdef Lines lines
    cdef object _kept

    def __init__(self, Places starts=None, Places columns=None, Given values=None):
        self._kept = starts, columns, values
        self.lines.form = EMPTY
        if columns is not None:
            self.lines.form = SELECTS if values is None else ONE_A_ROW
            self.lines.columns, self.lines.values = &columns[0], _start(values)
        if starts is not None:
            self.lines.form, self.lines.starts = COMPRESSED, &starts[0]


cdef inline const double* _start(Given values) noexcept:
    if values is None:
        return NULL
    return &values[0]


# Written so that a NaN in the first argument passes through, as in NumPy.
cdef inline double _at_least(double value, double bound) noexcept nogil:
    return bound if value < bound else value


cdef inline double _at_most(double value, double bound) noexcept nogil:
    return bound if value > bound else value


cdef inline double _ratio(double top, double bottom) noexcept nogil:
    cdef double quotient = top / bottom
    return quotient if bottom != 0 else 0


cdef inline double _add_row(
    double total, Lines m, int form, Py_ssize_t row, const double* x, bint sizes=False
) noexcept nogil:
    """total + that row of M x; with `sizes`, of |M||x|."""
    cdef Py_ssize_t entry
    if form == SELECTS:
        total += _entry(x[m.columns[row]], sizes)
    elif form == ONE_A_ROW:
        total += _entry(m.values[row] * x[m.columns[row]], sizes)
    elif form == COMPRESSED:
        for entry in range(m.starts[row], m.starts[row + 1]):
            total += _entry(m.values[entry] * x[m.columns[entry]], sizes)
    return total


cdef inline double _entry(double value, bint sizes) noexcept nogil:
    return fabs(value) if sizes else value


cdef inline double _largest(const double* values, Py_ssize_t count, double found) noexcept nogil:
    cdef double other = found
    cdef Py_ssize_t k
    for k in range(count // 2):
        found, other = _at_least(found, values[2 * k]), _at_least(other, values[2 * k + 1])
    return _at_least(_at_least(found, other), values[count - 1])


cdef double _dot(const double* one, const double* other, Py_ssize_t count) noexcept nogil:
    # Four sums at once, since a compiler may not reorder one.
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef Py_ssize_t k, whole = count - count % 4
    for k in range(0, whole, 4):
        a, b = a + one[k] * other[k], b + one[k + 1] * other[k + 1]
        c, d = c + one[k + 2] * other[k + 2], d + one[k + 3] * other[k + 3]
    for k in range(whole, count):
        a += one[k] * other[k]
    return (a + b) + (c + d)


def compress(Places rows, Places columns, Given values, Py_ssize_t height, Py_ssize_t width):
    """The starts, columns and values of compressed rows. Entries at one place are added up."""
    found = np.zeros(height + 2, np.int32), np.empty(len(rows), np.int32), np.empty(len(rows))
    cdef int[::1] starts = found[0], new_columns = found[1], seen = np.full(width, -1, np.int32)
    cdef Filled new_values = found[2]
    cdef Py_ssize_t k, row
    cdef int place, column, count = 0, end = 0
    for k in range(rows.shape[0]):
        starts[rows[k] + 2] += 1
    for row in range(height):
        starts[row + 2] += starts[row + 1]
    for k in range(rows.shape[0]):
        place = starts[rows[k] + 1]
        new_columns[place], new_values[place] = columns[k], values[k]
        starts[rows[k] + 1] += 1
    for row in range(height):
        place, end = end, starts[row + 1]
        for k in range(place, end):
            column = new_columns[k]
            if seen[column] >= starts[row]:
                new_values[seen[column]] += new_values[k]
            else:
                seen[column], new_columns[count], new_values[count] = count, column, new_values[k]
                count += 1
        starts[row + 1] = count
    return found[0][: height + 1], found[1][:count], found[2][:count]


def add_product(Packed matrix, Given x, Filled out):
    cdef Lines m = matrix.lines
    cdef Py_ssize_t row
    for row in range(out.shape[0]):
        out[row] = _add_row(out[row], m, m.form, row, &x[0])


def add_wide_product(Packed matrix, const double[:, ::1] x, double[:, ::1] out):
    cdef Lines m = matrix.lines
    cdef Py_ssize_t row, entry, k, first, last
    cdef double value
    for row in range(out.shape[0]):
        first = m.starts[row] if m.form == COMPRESSED else row
        last = m.starts[row + 1] if m.form == COMPRESSED else row + 1
        for entry in range(first, last):
            value = 1 if m.form == SELECTS else m.values[entry]
            for k in range(out.shape[1]):
                out[row, k] += value * x[m.columns[entry], k]


def add_transposed_product(Packed matrix, Given y, Filled out, bint sizes):
    """With `sizes` it takes |y|."""
    cdef Lines m = matrix.lines
    cdef Py_ssize_t row, lane, length = y.shape[0] // LANES
    # Rows in a run often add to one place, and each must then wait for the one before.
    if m.form == SELECTS and not sizes:
        for row in range(length):
            for lane in range(LANES):
                out[m.columns[lane * length + row]] += y[lane * length + row]
    else:
        for row in range(length):
            for lane in range(LANES):
                _spread(m, lane * length + row, _entry(y[lane * length + row], sizes), &out[0])
    for row in range(LANES * length, y.shape[0]):
        _spread(m, row, _entry(y[row], sizes), &out[0])


cdef inline void _spread(Lines m, Py_ssize_t row, double value, double* out) noexcept nogil:
    cdef Py_ssize_t entry
    if m.form == SELECTS:
        out[m.columns[row]] += value
    elif m.form == ONE_A_ROW:
        out[m.columns[row]] += m.values[row] * value
    else:
        for entry in range(m.starts[row], m.starts[row + 1]):
            out[m.columns[entry]] += m.values[entry] * value


def affine(
    Filled out, Given constant, Given diagonal, Packed inner, Given x, Packed weights, Given sums,
    Packed coefficients, Given multipliers,
    Given step=None, Given lower=None, Given upper=None, Given earlier=None, Filled moved=None,
):
    """See `Kernels.affine`. The arguments from `step` on are an `Epilogue`."""
    cdef Pass it = Pass(
        inner.lines, weights.lines, coefficients.lines, x.shape[0], _start(constant),
        _start(diagonal), _start(x), _start(sums), _start(multipliers), _start(step), _start(lower),
        _start(upper), _start(earlier), <double*>_start(out), <double*>_start(moved),
    )
    # With constant arguments the loop has no branches left. These are FBF's, on a market.
    cdef bint is_market = it.weights.form == ONE_A_ROW and it.rows.form == SELECTS
    cdef int then = CORRECTS if it.earlier else CLIPS if it.lower else STEPS if it.step else STOPS
    if it.inner.form != EMPTY:
        _affine(it, it.inner.form, it.weights.form, it.rows.form, then)
    elif is_market and then == CLIPS:
        _affine(it, EMPTY, ONE_A_ROW, SELECTS, CLIPS)
    elif is_market and then == STEPS:
        _affine(it, EMPTY, ONE_A_ROW, SELECTS, STEPS)
    elif is_market and then == CORRECTS:
        _affine(it, EMPTY, ONE_A_ROW, SELECTS, CORRECTS)
    elif it.weights.form == EMPTY and it.rows.form == COMPRESSED:
        _affine(it, EMPTY, EMPTY, COMPRESSED, then)
    else:
        _affine(it, EMPTY, it.weights.form, it.rows.form, then)


cdef struct Pass:
    Lines inner, weights, rows
    Py_ssize_t count
    const double *constant
    const double *diagonal
    const double *x
    const double *sums
    const double *multipliers
    const double *step
    const double *lower
    const double *upper
    const double *earlier
    double *out
    double *moved


cdef inline void _affine(Pass it, int inner, int weights, int rows, int then) noexcept nogil:
    cdef Py_ssize_t k
    cdef double value
    for k in range(it.count):
        value = _add_row(it.diagonal[k] * it.x[k] + it.constant[k], it.inner, inner, k, it.x)
        value = _add_row(value, it.weights, weights, k, it.sums)
        value = _add_row(value, it.rows, rows, k, it.multipliers)
        if it.out != NULL:
            it.out[k] = value
        if then == CORRECTS:
            it.moved[k] = (it.earlier[k] - value) * it.step[k] + it.x[k]
        elif then == CLIPS:
            value = it.x[k] - it.step[k] * value
            it.moved[k] = _at_most(_at_least(value, it.lower[k]), it.upper[k])
        elif then == STEPS:
            it.moved[k] = it.x[k] - it.step[k] * value


cdef inline void _add_blocks(
    Lines m, Py_ssize_t count, Py_ssize_t size, bint sizes, const double* x, const double* constant,
    double* out,
) noexcept nogil:
    # A sum for each entry of a block, so that they can be taken side by side.
    cdef double totals[LARGEST_BLOCK * LARGEST_BLOCK]
    cdef const double* block
    cdef const double* read
    cdef double total
    cdef Py_ssize_t row, link, i, k, turn
    # Memory serves two streams quicker than one, so the two halves take turns.
    for turn in range(count):
        row = turn // 2 + turn % 2 * ((count + 1) // 2)
        for i in range(size * size):
            totals[i] = 0
        for link in range(m.starts[row], m.starts[row + 1]):
            if m.columns[link] >= 0:
                block, read = m.values + link * size * size, x + m.columns[link] * size
                for i in range(size):
                    for k in range(size):
                        totals[i * size + k] += _entry(block[i * size + k], sizes) * read[k]
        for i in range(size):
            total = constant[row * size + i]
            for k in range(size):
                total += totals[i * size + k]
            out[row * size + i] = total


def block_product(Packed matrix, Py_ssize_t size, bint sizes, Given x, Given constant, Filled out):
    """out = constant + M x, or with |M|. Blocks in column −1 are left out."""
    cdef Py_ssize_t count = x.shape[0] // size
    # With a constant size, the compiler keeps a block's sums in registers.
    if size == 2 and not sizes:
        _add_blocks(matrix.lines, count, 2, False, &x[0], &constant[0], &out[0])
    elif size == 3 and not sizes:
        _add_blocks(matrix.lines, count, 3, False, &x[0], &constant[0], &out[0])
    elif size == 4 and not sizes:
        _add_blocks(matrix.lines, count, 4, False, &x[0], &constant[0], &out[0])
    else:
        _add_blocks(matrix.lines, count, size, sizes, &x[0], &constant[0], &out[0])


def add_transposed_block_product(Packed matrix, Py_ssize_t size, bint sizes, Given y, Filled out):
    cdef Lines m = matrix.lines
    cdef Py_ssize_t row, link, i, k
    cdef const double* block
    cdef double total
    for row in range(y.shape[0] // size):
        for link in range(m.starts[row], m.starts[row + 1]):
            block = m.values + link * size * size
            for k in range(size if m.columns[link] >= 0 else 0):
                total = 0
                for i in range(size):
                    total += _entry(block[i * size + k], sizes) * y[row * size + i]
                out[m.columns[link] * size + k] += total


def box_step(Given x, Given direction, Given step, Given lower, Given upper, Filled out):
    cdef bint has_lower = lower is not None, has_upper = upper is not None
    cdef Py_ssize_t k
    cdef double moved
    for k in range(out.shape[0]):
        moved = x[k] - step[k] * direction[k]
        moved = _at_least(moved, lower[k]) if has_lower else moved
        out[k] = _at_most(moved, upper[k]) if has_upper else moved


def correct(Given point, Given step, Given plus, Given minus, Filled out):
    cdef bint subtracts = minus is not None
    cdef Py_ssize_t k
    for k in range(out.shape[0]):
        out[k] = (plus[k] - minus[k] if subtracts else plus[k]) * step[k] + point[k]


def product_of_moves(Given a, Given a_from, Given b, Given b_from, Given metric):
    cdef double one[CHUNK]
    cdef double other[CHUNK]
    cdef Py_ssize_t chunk, first, k, count
    cdef double total = 0
    for chunk in range((a.shape[0] + CHUNK - 1) // CHUNK):
        first = chunk * CHUNK
        count = min(CHUNK, a.shape[0] - first)
        if a_from is None:
            for k in range(count):
                one[k], other[k] = a[first + k], b[first + k]
        else:
            for k in range(count):
                one[k] = a[first + k] - a_from[first + k]
                other[k] = b[first + k] - b_from[first + k]
        for k in range(0 if metric is None else count):
            one[k] *= metric[first + k]
        total += _dot(one, other, count)
    return total


def largest_product(Given one, Given other, int power=1):
    cdef double largest = 0, size
    cdef Py_ssize_t k
    for k in range(one.shape[0]):
        if other[k] > 0:
            size = fabs(one[k] / other[k] if power < 0 else one[k] * other[k])
            size = size * other[k] if power == 2 else size
            if size != size:
                return size
            largest = _at_least(largest, size)
    return largest


def anderson_sums(
    Given u, Given origin, Given metric, const double[:, ::1] changes, Py_ssize_t slot,
    Py_ssize_t known,
):
    """See `anderson_passes`."""
    found = np.zeros(1 + 2 * known)
    cdef Filled sums = found
    cdef double move[CHUNK]
    cdef double change[CHUNK]
    cdef double weighed[CHUNK]
    cdef double weighed_change[CHUNK]
    cdef const double* other
    cdef Py_ssize_t first, k, j, count
    for first in range(0, u.shape[0], CHUNK):
        count = min(CHUNK, u.shape[0] - first)
        for k in range(count):
            move[k] = u[first + k] - origin[first + k]
            weighed[k] = move[k] * metric[first + k]
            if known:
                change[k] = move[k] - changes[slot, first + k]
                weighed_change[k] = change[k] * metric[first + k]
        sums[0] += _dot(move, weighed, count)
        for j in range(known):
            other = &changes[j, first]
            if j == slot:
                other = change
            sums[1 + j] += _dot(other, weighed, count)
            sums[1 + known + j] += _dot(other, weighed_change, count)
    return found


def anderson_step(
    Filled u, Filled origin, double[:, ::1] moves, double[:, ::1] changes, Py_ssize_t slot,
    Given weights,
):
    """See `anderson_passes`."""
    cdef double plain[CHUNK]
    cdef double move[CHUNK]
    cdef double correction[CHUNK]
    cdef Py_ssize_t chunk, first, count, k, j
    cdef Py_ssize_t known = weights.shape[0], next_slot = (slot + 1) % moves.shape[0]
    cdef double weight
    for chunk in range((u.shape[0] + CHUNK - 1) // CHUNK):
        first = chunk * CHUNK
        count = min(CHUNK, u.shape[0] - first)
        for k in range(count):
            plain[k], move[k], correction[k] = u[first + k], u[first + k] - origin[first + k], 0
        for k in range(count if known else 0):
            moves[slot, first + k] = plain[k] - moves[slot, first + k]
            changes[slot, first + k] = move[k] - changes[slot, first + k]
        for j in range(known):
            weight = weights[j]
            for k in range(count):
                correction[k] += weight * moves[j, first + k]
        for k in range(count):
            u[first + k] = origin[first + k] = plain[k] - correction[k]
        for k in range(count):
            moves[next_slot, first + k], changes[next_slot, first + k] = plain[k], move[k]


def variable_errors(
    Packed rows, Given multipliers, Given x, Given moved, Given gradient, Given linear,
    Given slopes, Given lower, Given upper, Given own, Given curvatures, Given least, double most,
):
    """See `kkt_errors`. A NaN shows in the gain."""
    cdef Lines m = rows.lines
    cdef double direction[CHUNK]
    cdef double terms[CHUNK]
    cdef double move[CHUNK]
    cdef double slope[CHUNK]
    cdef double errors[CHUNK]
    cdef double sizes[CHUNK]
    cdef double gains[CHUNK]
    cdef double worth[CHUNK]
    cdef double reach[CHUNK]
    cdef double inside[CHUNK]
    cdef double ones[CHUNK]
    cdef double error = 0, size = 0, gain = 0, spread = 0, objective = 0, free = 0
    cdef double curvature, amount, steepness, below, above, unexplained, term, wrong, normaliser
    cdef double least_curvature, quotient, counted, root
    cdef Py_ssize_t chunk, first, count, j, k
    for j in range(CHUNK):
        ones[j], slope[j] = 1, 0
    for chunk in range((x.shape[0] + CHUNK - 1) // CHUNK):
        first = chunk * CHUNK
        count = min(CHUNK, x.shape[0] - first)
        for j in range(count):
            direction[j] = _add_row(gradient[first + j], m, m.form, first + j, &multipliers[0])
            terms[j] = _add_row(0, m, m.form, first + j, &multipliers[0], True)
        if moved is None:
            for j in range(count):
                k = first + j
                quotient = _ratio(direction[j], curvatures[k])
                move[j] = x[k] - _at_most(_at_least(x[k] - quotient, lower[k]), upper[k])
        else:
            for j in range(count):
                move[j], slope[j] = x[first + j] - moved[first + j], slopes[first + j]
        for j in range(count):
            k = first + j
            curvature, amount, steepness = curvatures[k], fabs(x[k]), fabs(gradient[k])
            root = sqrt(curvature)
            unexplained, below, above = fabs(move[j]) * curvature, x[k] - lower[k], upper[k] - x[k]
            term = _at_least(_at_least(steepness, own[k] * amount), terms[j])
            wrong = unexplained + EPSILON * _at_least(term, amount * curvature)
            normaliser = _at_least(_at_most(term, most * root), fabs(least[k]))
            errors[j] = _ratio(wrong, normaliser if curvature > 0 else 0)
            least_curvature = _at_least(own[k], curvature * (1 / LONG_WAY))
            quotient = _at_least(unexplained - ATTAINABLE * _at_least(term, fabs(linear[k])), 0)
            quotient = _at_most(below if move[j] > 0 else above, _ratio(quotient, least_curvature))
            gains[j] = (fabs(direction[j]) + slope[j]) * fabs(move[j])
            gains[j] += unexplained * fabs(quotient)
            sizes[j], quotient = amount * root, most / root
            counted = quotient if sizes[j] > most else amount
            worth[j] = counted * (steepness + fabs(linear[k]) + slope[j] + own[k] * counted)
            reach[j] = unexplained * _at_most(fabs(below if move[j] > 0 else above), counted)
            inside[j] = 1.0 if _at_most(below, above) > 0 else 0.0
        spread, free = spread + _dot(reach, ones, count), free + _dot(worth, inside, count)
        error, size = _largest(errors, count, error), _largest(sizes, count, size)
        gain, objective = gain + _dot(gains, ones, count), objective + _dot(worth, ones, count)
    return error, size, gain, spread, objective, free


def row_errors(
    Given multipliers, Given usage, Given use, Given apart, Given limits,
    const unsigned char[::1] equality, const unsigned char[::1] owned, Given least_limits,
    Given norms, Given squares, double least, double most,
):
    """See `kkt_errors`. A NaN shows in the waste."""
    cdef double excess = 0, idle = 0, spread = 0, waste = 0
    cdef double slack, price, counted, normaliser, root, natural, unused
    cdef Py_ssize_t k
    for k in range(limits.shape[0]):
        slack, price, root = limits[k] - usage[k], fabs(multipliers[k]), sqrt(squares[k])
        counted = _at_most(use[k], most * norms[k])
        normaliser, natural = _at_least(counted, least_limits[k]), least * root
        natural = _at_most(natural, least_limits[k] if limits[k] != 0 else INFINITY)
        natural = _at_least(counted, natural) / squares[k]
        excess = _at_least(excess, (fabs(slack) if equality[k] else -slack) / normaliser)
        if not equality[k]:
            unused = INFINITY if multipliers[k] < 0 else slack / normaliser
            idle = _at_least(idle, _at_most(price / natural, unused))
        if apart[k] != 0:
            spread = _at_least(spread, apart[k] / _at_least(natural, _at_most(price, most / root)))
        waste += price * owned[k] * (fabs(slack) + EPSILON * counted)
    return excess, idle, spread, waste


def project_on_budgets(
    Given point, Given step, Given lower, Given upper, Given least, Given most,
    const long long[::1] offsets, Filled multiplier, Filled out,
):
    """See `projection.budgets`."""
    cdef Py_ssize_t agent, k, _
    cdef double now, stride, below, above, total, slope, steps, moved, x, gap, proposed
    for agent in range(least.shape[0]):
        now, stride, below, above = multiplier[agent], 1, -INFINITY, INFINITY
        for _ in range(MOST_PASSES):
            total = slope = 0
            for k in range(offsets[agent], offsets[agent + 1]):
                moved = point[k] - now * step[k]
                out[k] = x = _at_most(_at_least(moved, lower[k]), upper[k])
                total += x
                slope += step[k] * <double>(x == moved)
            multiplier[agent] = now
            if now == 0:
                gap = total - _at_most(_at_least(total, least[agent]), most[agent])
            else:
                gap = total - (most[agent] if now > 0 else least[agent])
            if not fabs(gap) > ROUND_OFF * (fabs(total) + fabs(now) * slope):
                break
            below, above = (now, above) if gap > 0 else (below, now)
            if slope != 0:
                proposed = now + gap / slope
            else:
                steps = 0
                for k in range(offsets[agent], offsets[agent + 1]):
                    steps += step[k]
                proposed = now + stride * (gap / steps) if steps != 0 else now
                stride *= STRIDE_GROWTH
            if below < 0 < above and (
                (least[agent] < most[agent] and proposed * now < 0) or (slope == 0 and gap * now < 0)
            ):
                proposed = 0
            if proposed == now:
                break
            if not below < proposed < above:
                proposed = (below + above) / 2
            if not below < proposed < above:
                break
            now = proposed
