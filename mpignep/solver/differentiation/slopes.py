"""The gradient of a function of an equilibrium."""

from dataclasses import dataclass

from mpignep.base.arrays import Vector
from mpignep.solver.result import OwnDecisions


@dataclass(frozen=True, eq=False)
class Slopes:
    """`c[i]` is ∂φ/∂c for this rank's agents, and `limit` is ∂φ/∂limit, the same on every rank."""

    c: OwnDecisions
    limit: Vector
    warnings: tuple[str, ...]
