"""Finds numbers that were rounded to single precision, which JAX does unasked."""

import sys
from collections.abc import Mapping
from dataclasses import is_dataclass
from inspect import getclosurevars, isfunction
from typing import Any

from mpignep.base.errors import missing_extra

#: The topic of the warning, and how it ends.
SINGLE = "single precision"
CURE = (
    "That keeps about 7 digits, so the answer may be off, or the tolerance out of reach. Use "
    'float64: with JAX, call jax.config.update("jax_enable_x64", True) before making any array.'
)


def load_jax(what: str) -> Any:
    """The module. It computes in single precision unless told, and could not reach a tolerance."""
    try:
        import jax
    except ImportError:
        raise missing_extra(what, "jax") from None
    jax.config.update("jax_enable_x64", True)
    return jax


def is_single(value: Any) -> bool:
    """Whether it is an array of floats with fewer than 64 bits."""
    dtype = getattr(value, "dtype", None)
    return getattr(dtype, "name", "") in ("float32", "float16", "bfloat16")


def holds_single_jax(stated: Any) -> bool:
    """Whether a field is such a JAX array, or is a function that names one.

    A NumPy array has the precision that its user chose, and is widened without loss.
    """
    if (jax := sys.modules.get("jax")) is None:
        return False

    def is_rounded(value: Any) -> bool:
        return isinstance(value, jax.Array) and is_single(value)

    def holds(value: Any) -> bool:
        if isfunction(value):
            return any(map(is_rounded, _named_by(value)))
        if is_dataclass(value):
            value = getattr(value, "__dict__", ())
        if isinstance(value, Mapping):
            value = list(value.values())
        return any(map(holds, value)) if isinstance(value, list | tuple) else is_rounded(value)

    return holds(stated)


def _named_by(function: Any) -> list[Any]:
    try:
        named = getclosurevars(function)
    except ValueError:  # It names a variable that has no value yet.
        return []
    return [*named.nonlocals.values(), *named.globals.values(), *(function.__defaults__ or ())]
