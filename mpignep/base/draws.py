"""Random numbers by position, so that a draw does not depend on which rank makes it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpignep.base.arrays import Vector

Bits = NDArray[np.uint64]
#: Draws are made this many at a time, so that their passes stay in the processor's cache.
IN_CACHE = 16_000


def scramble(keys: NDArray[Any], salt: int | Bits = 0) -> Bits:
    """SplitMix64's output for each whole number in `keys` (Steele, Lea and Flood, 2014)."""
    bits: Bits = keys.astype(np.uint64)
    bits += np.uint64(1)
    bits *= np.uint64(0x9E3779B97F4A7C15)
    bits += np.uint64(salt % 2**64) if isinstance(salt, int) else salt
    bits ^= bits >> np.uint64(30)
    bits *= np.uint64(0xBF58476D1CE4E5B9)
    bits ^= bits >> np.uint64(27)
    bits *= np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return bits


def uniform(seed: int, quantity: str, keys: NDArray[Any], low: float, high: float) -> Vector:
    """One uniform draw for each key, from a stream of its own for each seed and quantity."""
    salt = seed
    for start in range(0, len(quantity), 7):
        letters = int.from_bytes(quantity[start : start + 7].encode(), "little")
        salt = int(scramble(np.array([letters]), salt)[0])
    flat, draws = keys.ravel(), np.empty(keys.size)
    for start in range(0, keys.size, IN_CACHE):
        part = slice(start, start + IN_CACHE)
        bits = scramble(flat[part], salt) >> np.uint64(11)
        draws[part] = bits.view(np.int64) * ((high - low) * 2.0**-53) + low
    return draws.reshape(keys.shape)
