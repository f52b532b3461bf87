"""The point of the domains from which a run starts, and the data's size is measured."""

import numpy as np

from mpignep.base.arrays import Vector, frugal, ratio
from mpignep.operators.round_off import real_limits
from mpignep.operators.system import System
from mpignep.operators.units import Units
from mpignep.tuning.equilibration import Scaling

#: A domain may be far smaller than its bounds say, so points this much nearer them are tried too.
NEARER = (1.0, 1e-2, 1e-4, 1e-8, 1e-12)
#: Failing those, up to so many points are tried that are this share of the margin away.
MOST_ASIDE, ASIDE = 16, 0.1
#: A nonlinear row can be out by hundreds of digits, so for those the steps are finer.
SHARES = 0.1 ** np.arange(13)


def cold_start(system: System) -> tuple[Vector, Scaling]:
    """The point, and the scaling there. Collective."""
    if system.is_affine:
        scaling = Scaling(Units(system, np.zeros(0)))
        origin = system.domains.project(np.zeros(system.block.variables), scaling.units.step)
        return frugal(origin), scaling
    origin = _defined_point(system)
    return origin, Scaling(Units(system, origin))


def inner_point(system: System, margin: Vector | float, given: Vector | None) -> Vector:
    """`given`, or where that is NaN a point near zero and up to `margin` inside the bounds."""
    terms = system.domains
    inset = np.minimum((terms.upper - terms.lower) / 2, margin)
    point = np.clip(0.0, terms.lower + inset, terms.upper - inset)
    point = point if given is None else np.where(np.isnan(given), point, given)
    return terms.project(point, np.ones(len(point)))


def _defined_point(system: System) -> Vector:
    """Many costs are undefined on a bound, and far steeper beyond the rows than within."""
    margin = _fair_share(system)
    if system.rows.nonlinear is not None:
        margin *= _share_within_rows(system, margin)
    first = point = inner_point(system, margin, system.given_start)
    for share in NEARER:
        if _is_defined(system, point):
            return point
        # Halfway between two points of a domain, only the bounds that both touch are touched.
        point = (point + inner_point(system, share * margin, None)) / 2
    # A norm has no slope at zero, and a logarithm none on a row. The mean of points all round
    # touches only what they all touch.
    total = np.zeros(len(first))
    for count in range(1, MOST_ASIDE + 1):
        way = system.block.noise("start" + "'" * ((count - 1) // 2)) * (-1) ** (count - 1)
        total += inner_point(system, margin, first + ASIDE * margin * way)
        if _is_defined(system, total / count):
            return total / count
    return first


def _is_defined(system: System, x: Vector) -> bool:
    with system.block.faults.ignored():
        values = np.append(system.gradient.at(x), system.rows.at(x).offset)
    return not system.world.any(not np.isfinite(values).all())


def _share_within_rows(system: System, margin: Vector) -> float:
    """Of the margin, the largest from which a shorter one brings no row much nearer its limit."""
    best, least = 1.0, np.full(len(system.rows.held), np.inf)
    for share in SHARES:
        with system.block.faults.ignored():
            rows = system.rows.at(x := inner_point(system, share * margin, system.given_start))
        excess = np.nan_to_num(rows.excess(rows.usage(x)), nan=np.inf, posinf=np.inf)
        if system.world.any((excess < least / 2).any()):
            best, least = share, excess
        elif not system.world.any(np.isinf(least).any()):
            break
    return best


def _fair_share(system: System) -> Vector:
    """About what each variable could be if all shared their rows evenly, and at most 1."""
    rows, limits = system.rows, real_limits(system)
    present = rows.absolute.mapped(np.sign)
    members = rows.total(present.matvec(np.ones(system.block.variables)))
    return 1 / np.maximum(rows.absolute.rmatvec(ratio(members, limits)), 1)
