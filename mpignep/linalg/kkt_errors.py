"""The stop test's passes over the variables and the rows. fused.pyx has the same as loops."""

from typing import NamedTuple

import numpy as np

from mpignep.base.arrays import Mask, Vector, ratio
from mpignep.base.tolerances import ATTAINABLE, EPSILON

#: In the gap, an agent with a flat cost may move this many reference steps: so a bound such as
#: 1e20 stands for none, and a wide one that is real still counts.
LONG_WAY = 1e6
#: This many variables at a time keep all the passes in the processor's cache.
IN_CACHE = 8_000


class Variables(NamedTuple):
    """For each variable. `moved` is prox(x − step·(F + Aᵀλ)), and `slopes` are the local term's.

    Both are None where all terms are boxes. `own` is the cost's true curvature, `curvature` is
    1/step, or 0 where x is fixed, and |`least`| is the least normaliser.
    """

    x: Vector
    moved: Vector | None
    gradient: Vector
    linear: Vector
    slopes: Vector | None
    lower: Vector
    upper: Vector
    own: Vector
    curvature: Vector
    least: Vector


def variable_errors(
    charges: Vector, sizes: Vector, at: Variables, most: float
) -> tuple[float, ...]:
    """The largest relative error and scaled x, and four sums of costs.

    Those are what the agents could gain by single variables; what they could if all moved by their
    own size, as along a chain; the objective scale; and its part from variables off their bounds.

    `charges` is Aᵀλ and `sizes` is |A|ᵀ|λ|. No scaled term counts for more than `most`.
    """
    found = np.empty((len(at.x) // IN_CACHE + 1, 6))
    for number in range(len(found)):
        piece = slice(number * IN_CACHE, (number + 1) * IN_CACHE)
        there = Variables._make(None if values is None else values[piece] for values in at)
        found[number] = _errors(charges[piece], sizes[piece], there, most)
    return *found[:, :2].max(axis=0), *found[:, 2:].sum(axis=0)


def _errors(charges: Vector, sizes: Vector, at: Variables, most: float) -> tuple[float, ...]:
    direction, curvature, moved = at.gradient + charges, at.curvature, at.moved
    root = np.sqrt(curvature)
    if moved is None:
        moved = np.clip(at.x - ratio(direction, curvature), at.lower, at.upper)
    amount, move, slopes = np.abs(at.x), at.x - moved, 0.0 if at.slopes is None else at.slopes
    room = np.where(move > 0, at.x - at.lower, at.upper - at.x)
    unexplained, steepness = np.abs(move, out=move) * curvature, np.abs(at.gradient)
    terms = np.maximum(np.maximum(steepness, at.own * amount), sizes)
    # A slope can be lost in huge multipliers, and its step in a huge x.
    lost = EPSILON * np.maximum(terms, amount * curvature)
    error = ratio(unexplained + lost, np.maximum(np.minimum(terms, most * root), np.abs(at.least)))
    real = (unexplained - ATTAINABLE * np.maximum(terms, np.abs(at.linear))).clip(0)
    further = np.minimum(room, ratio(real, np.maximum(at.own, curvature / LONG_WAY)))
    gain = (np.abs(direction) + slopes) @ move + unexplained @ np.abs(further)
    size = amount * root
    counted = np.where(size > most, ratio(most, root), amount)
    spread = unexplained @ np.minimum(np.abs(room), counted)
    worth = counted * (steepness + np.abs(at.linear) + slopes + at.own * counted)
    sums = map(float, (gain, spread, worth.sum(), worth @ ((at.lower < at.x) & (at.x < at.upper))))
    return error.max(initial=0, where=root > 0), size.max(initial=0), *sums


def row_errors(
    multipliers: Vector,
    usage: Vector,
    use: Vector,
    apart: Vector,
    limits: Vector,
    equality: Mask,
    owned: Mask,
    least_limits: Vector,
    norms: Vector,
    squares: Vector,
    least: float,
    most: float,
) -> tuple[float, float, float, float]:
    """The largest infeasibility, complementarity and disagreement, and the owned |λ|ᵀ|b − Ax|.

    `norms` and `squares` are each scaled row's 1-norm and squared 2-norm. `use` is |A||x|, and
    `apart` how far the copies of λ are from it. `least_limits` are the least normalisers. `least`
    and `most` are the smallest and the largest scaled size that counts.
    """
    slack, price, root = limits - usage, np.abs(multipliers), np.sqrt(squares)
    use = np.minimum(use, most * norms)
    normaliser = np.maximum(use, least_limits)
    # The multiplier that would move the row by its own size. A huge limit is no such size.
    floor = np.minimum(least * root, np.where(limits != 0, least_limits, np.inf))
    natural = np.maximum(use, floor) / squares
    idle = np.minimum(price / natural, np.where(multipliers < 0, np.inf, slack / normaliser))
    return (
        (np.where(equality, np.abs(slack), -slack) / normaliser).max(initial=0),
        idle.max(initial=0, where=~equality),
        (apart / np.maximum(natural, np.minimum(price, most / root))).max(initial=0),
        float((price * owned) @ (np.abs(slack) + EPSILON * use)),
    )
