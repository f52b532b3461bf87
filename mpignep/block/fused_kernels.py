"""Numba's versions of the loop's vector work, with one pass over the arrays each.

They add in the order that NumPy and SciPy do, and without fast math, so that the numbers agree.
"""

import fcntl
from collections.abc import Callable
from contextlib import suppress
from time import perf_counter
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba.extending import overload

from mpignep.block.budgets import MOST_PASSES, ROUND_OFF
from mpignep.model.arrays import Index, Vector

compile_clock = SimpleNamespace(seconds=0.0)


def _kernel(function: Callable[..., None]) -> Any:
    """Compile on first use, one process at a time: Numba's cache is not safe against a race."""
    options = {"nogil": True, "error_model": "numpy"}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder can be written, so compile for this process alone.
        dispatcher = numba.njit(**options)(function)
    compile_now = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        began = perf_counter()
        with open(__file__) as lock:
            with suppress(OSError):  # Some cluster file systems have no locks.
                fcntl.flock(lock, fcntl.LOCK_EX)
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


def _add_row(total: float, matrix: Any, row: int, x: Vector) -> float:
    """total + (matrix x)[row]. Only compiled code calls it, and gets `_choose_add_row`'s choice."""
    raise TypeError("_add_row is for compiled code")


def _choose_add_row(total: Any, matrix: Any, row: Any, x: Any) -> Any:
    def absent(total: Any, matrix: Any, row: Any, x: Any) -> Any:
        return total

    def one_a_row(total: Any, matrix: Any, row: Any, x: Any) -> Any:
        return total + matrix[1][row] * x[matrix[0][row]]

    def compressed(total: Any, matrix: Any, row: Any, x: Any) -> Any:
        starts, columns, values = matrix
        for entry in range(starts[row], starts[row + 1]):
            total += values[entry] * x[columns[entry]]
        return total

    if isinstance(matrix, numba.types.NoneType):
        return absent
    return one_a_row if len(matrix) == 2 else compressed


overload(_add_row, jit_options={"forceinline": True, "_nrt": False})(_choose_add_row)


@_kernel
def affine(
    out: Vector,
    constant: Vector,
    diagonal: Vector,
    x: Vector,
    inner: Any,
    weights: Any,
    sums: Vector,
    usage: Any,
    multipliers: Vector,
) -> None:
    for k in range(len(out)):
        total = _add_row(diagonal[k] * x[k] + constant[k], inner, k, x)
        out[k] = _add_row(_add_row(total, weights, k, sums), usage, k, multipliers)


@_kernel
def scatter(columns: Index, values: Vector, x: Vector, out: Vector) -> None:
    for k in range(len(x)):
        out[columns[k]] += values[k] * x[k]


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
    """See `budgets`."""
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
                stride *= 8
            if least[agent] < most[agent] and following * now < 0 and below < 0 < above:
                following = 0.0
            if following == now:
                break
            if not below < following < above:
                following = (below + above) / 2
            if not below < following < above:
                break
            now = following
