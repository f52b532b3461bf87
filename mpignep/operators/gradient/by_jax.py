"""An Autodiff cost's gradient, and the slips that its value can hide."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpignep.base.arrays import Entries, Vector
from mpignep.problem.precision import is_single, load_jax
from mpignep.problem.user_code import Faults, UserFunction


def by_jax(
    cost: UserFunction, own_part: Entries, faults: Faults
) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The gradient, and its derivative at some arguments along others.

    `own_part` is the effect of the group's x on the aggregates that it reads.
    """
    jax, value = load_jax("mg.Autodiff"), cost.function

    def total(move: Any, x: Any, others: Any, *sums: Any) -> Any:
        effect = own_part.values * move.ravel()[own_part.rows]
        effect = jax.numpy.zeros(own_part.shape[1]).at[own_part.columns].add(effect)
        sums = tuple(s + effect.reshape(s.shape) for s in sums)
        return jax.numpy.sum(value(x + move, others, *sums))

    def slope(x: Any, *rest: Any) -> Any:
        """By a move apart from x, so that a derivative of this in x leaves the aggregates still."""
        return jax.grad(total)(jax.numpy.zeros_like(x), x, *rest)

    def change(base: Any, move: Any) -> Any:
        return jax.jvp(slope, base, move)[1]

    compiled: Any = jax.jit(slope)
    compiled_change: Any = jax.jit(change)
    is_new = True

    def gradient(x: Vector, others: Any, *sums: Vector) -> Any:
        nonlocal compiled, compiled_change, is_new
        others = dict(others) if isinstance(others, dict) else others
        try:
            if is_new:
                # Data from before the switch is still single, though the result is widened.
                is_new = False
                if x.ndim == 2 and len(x) > 1:
                    _doubt_the_stack(cost, faults, x, others, *sums)
                if _has_single(compiled.trace(x, others, *sums).jaxpr):
                    cost.doubt_precision(faults, "computes in")
            return compiled(x, others, *sums)
        except jax.errors.ConcretizationTypeError:
            # A Python `if` on a value can be differentiated, but not compiled.
            compiled, compiled_change = slope, change
            return compiled(x, others, *sums)
        except jax.errors.TracerArrayConversionError as error:
            error.add_note("An Autodiff cost must compute with jax.numpy, and not with numpy.")
            raise

    def derivative(base: tuple[Any, ...], move: tuple[Any, ...]) -> Any:
        plain = (
            tuple(dict(a) if isinstance(a, dict) else a for a in each) for each in (base, move)
        )
        return compiled_change(*plain)

    return gradient, derivative


def _has_single(traced: Any) -> bool:
    """Whether a jaxpr, or one inside it, reads a number in single precision."""
    if isinstance(traced, list | tuple):
        return any(map(_has_single, traced))
    return any(
        any(is_single(argument.aval) for argument in equation.invars)
        or _has_single(list(equation.params.values()))
        for equation in getattr(traced, "eqns", ())
    )


def _doubt_the_stack(cost: UserFunction, faults: Faults, x: Vector, *rest: Any) -> None:
    """All values are summed, so a wrong broadcast would be another game on each rank count."""
    jax, count = load_jax("mg.Autodiff"), len(x)
    values, pull_back = jax.vjp(lambda x: 1.0 * jax.numpy.asarray(cost.function(x, *rest)), x)
    if values.shape[:1] != (count,):
        return
    of_the_first = np.zeros(values.shape, values.dtype)
    of_the_first[0] = 1
    if values.shape[1:].count(count) > x.shape[1:].count(count):
        slip = (
            f"returns shape {values.shape}, and not one number for each agent. x has shape "
            f"{x.shape}: to pair it with one number an agent, write x[:, 0] or data[:, None]."
        )
    elif (np.abs(pull_back(of_the_first)[0][1:]) > 0).any():
        slip = (
            "lets one agent's cost depend on other rows of x, which holds only this rank's "
            "agents. Sum along axis=1, and get others' decisions through `reads` or `aggregates`."
        )
    else:
        return
    faults.doubt("stacked value", int(cost.ids[0]), f"{cost} {slip}")
