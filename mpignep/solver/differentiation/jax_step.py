"""An equilibrium as a step in a function that JAX differentiates."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.parallel.communication.world import World
from mpignep.problem.precision import load_jax
from mpignep.solver.differentiation.slopes import Slopes
from mpignep.solver.result import Result


class Solving(Protocol):
    def update(self, *, c: Any, limit: Any) -> None: ...
    def solve(self) -> Result: ...
    def gradient(self, x: Any, multipliers: Any) -> Slopes: ...


def equilibrium(
    solver: Solving, lengths: tuple[int, int], world: World, c: Any, limit: Any
) -> tuple[Any, Any]:
    """`lengths` are those of this rank's x and of λ. Collective."""
    jax = load_jax("Solver.equilibrium")
    shapes = tuple(jax.ShapeDtypeStruct((length,), np.float64) for length in lengths)

    def solved(c: Any, limit: Any) -> tuple[Vector, Vector]:
        solver.update(c=c, limit=limit)
        if (result := solver.solve()).status != "converged":
            raise world.refusal(f"there is no equilibrium to go on with: {result.message}")
        return result.x.stacked, result.multipliers

    def slopes(c: Any, limit: Any, of_x: Any, of_multipliers: Any) -> tuple[Vector, Vector]:
        # The function may have solved for other numbers since.
        solved(c, limit)
        found = solver.gradient(of_x, of_multipliers)
        return found.c.stacked, found.limit

    def outside(function: Callable[..., Any], *arguments: Any) -> tuple[Any, ...]:
        if any(isinstance(argument, jax.core.Tracer) for argument in arguments):
            return tuple(jax.pure_callback(function, shapes, *arguments, vmap_method="sequential"))
        return tuple(map(jax.numpy.asarray, function(*arguments)))

    def backward(numbers: tuple[Any, Any], wanted: tuple[Any, Any]) -> tuple[Any, ...]:
        found = outside(slopes, *numbers, *wanted)
        return tuple(None if n is None else slope for n, slope in zip(numbers, found, strict=True))

    step = jax.custom_vjp(lambda *numbers: outside(solved, *numbers))
    step.defvjp(lambda *numbers: (outside(solved, *numbers), numbers), backward)
    given = (
        None if values is None else jax.numpy.asarray(values, np.float64).ravel()
        for values in (c, limit)
    )
    x, multipliers = step(*given)
    return x, multipliers
