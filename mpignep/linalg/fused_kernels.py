"""Numba's versions of the loop's vector work, with one pass over the arrays each.

Apart from norms, they add in the order that NumPy and SciPy do, so that the numbers agree.
"""

import fcntl
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import perf_counter
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem
from numba.extending import overload

from mpignep.linalg.budget_projection import MOST_PASSES, ROUND_OFF, STRIDE_GROWTH
from mpignep.linalg.variable_errors import LONG_WAY
from mpignep.linalg.variable_errors import ROUND_OFF as UNCERTAIN
from mpignep.model.arrays import Index, Vector

compile_clock = SimpleNamespace(seconds=0.0)


def _kernel(function: Callable[..., Any], **more: Any) -> Any:
    """Compile on first use. Many may read Numba's cache at once, but a writer must be alone."""
    options = {"nogil": True, "error_model": "numpy", **more}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder can be written, so compile for this process alone.
        dispatcher = numba.njit(**options)(function)
    compile_now = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        began = perf_counter()
        dispatcher.targetctx.refresh()  # Most of the time of a first load, and it needs no lock.
        with open(__file__) as lock:
            with suppress(OSError):  # Some cluster file systems have no locks.
                cached = _is_cached(dispatcher, signature)
                fcntl.flock(lock, fcntl.LOCK_SH if cached else fcntl.LOCK_EX)
            try:
                return compile_now(signature)
            except Exception:
                # The cache is damaged or its disk is full. A true error comes again below.
                dispatcher._cache.disable()
                return compile_now(signature)
            finally:
                compile_clock.seconds += perf_counter() - began

    dispatcher.compile = compile_in_turn
    return dispatcher


def _is_cached(dispatcher: Any, signature: Any) -> bool:
    try:
        key = dispatcher._cache._index_key(signature, dispatcher.targetctx.codegen())
        return key in dispatcher._cache._cache_file._load_index()
    except Exception:  # There is no cache, or it is damaged.
        return False


def _add_row(total: float, matrix: Any, row: int, x: Vector) -> float:
    """total + (matrix x)[row]. Only compiled code calls it, and gets `_choose_add_row`'s choice."""
    raise TypeError("_add_row is for compiled code")


def _choose_add_row(total: Any, matrix: Any, row: Any, x: Any) -> Any:
    def absent(total: Any, matrix: Any, row: Any, x: Any) -> Any:
        return total

    def selection(total: Any, matrix: Any, row: Any, x: Any) -> Any:
        return total + x[matrix[0][row]]

    def one_a_row(total: Any, matrix: Any, row: Any, x: Any) -> Any:
        return total + matrix[1][row] * x[matrix[0][row]]

    def compressed(total: Any, matrix: Any, row: Any, x: Any) -> Any:
        starts, columns, values = matrix
        for entry in range(starts[row], starts[row + 1]):
            total += values[entry] * x[columns[entry]]
        return total

    if isinstance(matrix, numba.types.NoneType):
        return absent
    return (selection, one_a_row, compressed)[len(matrix) - 1]


def _follow(epilogue: Any, k: int, x: float, value: float) -> None:
    """Entry k of an `Epilogue`. Compiled code gets `_choose_follow`'s choice."""
    raise TypeError("_follow is for compiled code")


def _choose_follow(epilogue: Any, k: Any, x: Any, value: Any) -> Any:
    def absent(epilogue: Any, k: Any, x: Any, value: Any) -> None:
        pass

    def step(epilogue: Any, k: Any, x: Any, value: Any) -> None:
        epilogue[1][k] = x - epilogue[0][k] * value

    def correction(epilogue: Any, k: Any, x: Any, value: Any) -> None:
        epilogue[2][k] = (epilogue[1][k] - value) * epilogue[0][k] + x

    def box_step(epilogue: Any, k: Any, x: Any, value: Any) -> None:
        moved, lower, upper = x - epilogue[0][k] * value, epilogue[1][k], epilogue[2][k]
        moved = lower if moved < lower else moved
        epilogue[3][k] = upper if moved > upper else moved

    if isinstance(epilogue, numba.types.NoneType):
        return absent
    return (step, correction, box_step)[len(epilogue) - 2]


overload(_add_row, jit_options={"forceinline": True, "_nrt": False})(_choose_add_row)
overload(_follow, jit_options={"forceinline": True, "_nrt": False})(_choose_follow)


@_kernel
def affine(
    out: Vector,
    constant: Vector,
    diagonal: Vector,
    inner: Any,
    x: Vector,
    weights: Any,
    sums: Vector,
    coefficients: Any,
    multipliers: Vector,
    epilogue: Any,
) -> None:
    for k in range(len(out)):
        total = _add_row(diagonal[k] * x[k] + constant[k], inner, k, x)
        out[k] = total = _add_row(_add_row(total, weights, k, sums), coefficients, k, multipliers)
        _follow(epilogue, k, x[k], total)


@_kernel
def scatter(matrix: Any, x: Vector, out: Vector) -> None:
    for k in range(len(x)):
        out[matrix[0][k]] += x[k] if len(matrix) == 1 else matrix[-1][k] * x[k]


@_kernel
def block_product(
    starts: Index,
    columns: Index,
    blocks: Vector,
    shape: tuple[float, ...],
    absolute: bool | None,
    x: Vector,
    constant: Vector,
    out: Vector,
) -> None:
    size = np.uint64(len(shape))
    for row in range(np.uint64(len(starts) - 1)):
        totals = shape  # A tuple stays in registers.
        for i in range(size):
            totals = tuple_setitem(totals, i, constant[row * size + i])
        for link in range(np.uint64(starts[row]), np.uint64(starts[row + np.uint64(1)])):
            column = np.uint64(columns[link]) * size
            for i in range(size):
                total = totals[i]
                for k in range(size):
                    entry = blocks[(link * size + i) * size + k]
                    total += (entry if absolute is None else abs(entry)) * x[column + k]
                totals = tuple_setitem(totals, i, total)
        for i in range(size):
            out[row * size + i] = totals[i]


@_kernel
def add_transposed_block_product(
    starts: Index,
    columns: Index,
    blocks: Vector,
    shape: tuple[float, ...],
    absolute: bool | None,
    y: Vector,
    out: Vector,
) -> None:
    size = np.uint64(len(shape))
    for row in range(np.uint64(len(starts) - 1)):
        for link in range(np.uint64(starts[row]), np.uint64(starts[row + np.uint64(1)])):
            for k in range(size):
                total = 0.0
                for i in range(size):
                    entry = blocks[(link * size + i) * size + k]
                    total += (entry if absolute is None else abs(entry)) * y[row * size + i]
                out[np.uint64(columns[link]) * size + k] += total


@partial(_kernel, fastmath={"reassoc"})
def square_distance(one: Vector, other: Vector | None, metric: Vector) -> float:
    total = 0.0
    for k in range(len(one)):
        move = one[k] if other is None else one[k] - other[k]
        total += move * move * metric[k]
    return total


@_kernel
def variable_errors(
    x: Vector,
    moved: Vector,
    direction: Vector,
    gradient: Vector,
    charged: Vector,
    linear: Vector,
    slopes: Vector,
    lower: Vector,
    upper: Vector,
    own: Vector,
    root: Vector,
    least: Vector,
    most: float,
) -> tuple[float, float, float, float]:
    """See `variable_errors`. A NaN shows in the gain."""
    error = size = gain = money = 0.0
    for k in range(len(x)):
        curvature, amount, move, pull = root[k] ** 2, abs(x[k]), x[k] - moved[k], abs(gradient[k])
        room = x[k] - lower[k] if move > 0 else upper[k] - x[k]
        unexplained, terms = abs(move) * curvature, max(pull, own[k] * amount, charged[k])
        wrong = unexplained + UNCERTAIN * max(terms, amount * curvature)
        yardstick = max(min(terms, most * root[k]), least[k])
        # Dividing only at a new record is several times quicker.
        if root[k] > 0 and wrong > error * yardstick > -yardstick:
            error = wrong / yardstick
        gain += (abs(direction[k]) + slopes[k]) * abs(move)
        if unexplained > 0:
            gain += unexplained * abs(min(room, unexplained / max(own[k], curvature / LONG_WAY)))
        size = max(size, amount * root[k])
        counted = most / root[k] if amount * root[k] > most else amount
        money += counted * (pull + abs(linear[k]) + slopes[k] + own[k] * counted)
    return error, size, gain, money


@_kernel
def box_step(
    x: Vector,
    direction: Vector,
    step: Vector,
    lower: Vector | None,
    upper: Vector | None,
    out: Vector,
) -> None:
    for k in range(len(out)):
        # Written so that a NaN passes through, as in NumPy.
        moved = x[k] - step[k] * direction[k]
        if lower is not None:
            moved = lower[k] if moved < lower[k] else moved
        if upper is not None:
            moved = upper[k] if moved > upper[k] else moved
        out[k] = moved


@_kernel
def correct(point: Vector, step: Vector, plus: Vector, minus: Vector | None, out: Vector) -> None:
    for k in range(len(out)):
        out[k] = (plus[k] if minus is None else plus[k] - minus[k]) * step[k] + point[k]


@_kernel
def project_on_budgets(
    point: Vector,
    step: Vector,
    lower: Vector,
    upper: Vector,
    least: Vector,
    most: Vector,
    offsets: Index,
    multiplier: Vector,
    out: Vector,
) -> None:
    """See `budget_projection`."""
    for agent in range(len(least)):
        first, last = np.uint64(offsets[agent]), np.uint64(offsets[agent + 1])
        now, stride, below, above = multiplier[agent], 1.0, -np.inf, np.inf
        for _ in range(MOST_PASSES):
            total = slope = 0.0
            for k in range(first, last):
                moved = point[k] - now * step[k]
                x = lower[k] if moved < lower[k] else moved
                out[k] = x = upper[k] if x > upper[k] else x
                total += x
                slope += step[k] * (x == moved)
            multiplier[agent] = now
            within = min(max(total, least[agent]), most[agent])
            gap = total - (most[agent] if now > 0 else least[agent] if now < 0 else within)
            if not abs(gap) > ROUND_OFF * (abs(total) + abs(now) * slope):
                break
            below, above = (now, above) if gap > 0 else (below, now)
            if slope != 0:
                following = now + gap / slope
            else:
                steps = step[first:last].sum()
                following = now + stride * (gap / steps) if steps != 0 else now
                stride *= STRIDE_GROWTH
            if least[agent] < most[agent] and following * now < 0 and below < 0 < above:
                following = 0.0
            if following == now:
                break
            if not below < following < above:
                following = (below + above) / 2
            if not below < following < above:
                break
            now = following
