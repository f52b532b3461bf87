"""Going on from a checkpoint of format 1.

Its fingerprint was taken under the scaling that went with it. So that scaling is kept
here, frozen with all its numbers, to tell such a checkpoint's game. Nothing else uses it.
"""

import numpy as np

from mpignep.base.arrays import Vector, ratio
from mpignep.base.draws import uniform
from mpignep.files.checkpoints import fingerprint as new
from mpignep.files.checkpoints.parts import Arrays
from mpignep.operators.system import System
from mpignep.tuning.cold_start import inner_point


def migrated(arrays: Arrays) -> Arrays:
    """Its stop tests had no gap, so their residuals cannot be held against later ones."""
    history = arrays["loop.history"].reshape(-1, 7)
    padded = {"loop.history": np.column_stack([history, np.full(len(history), np.nan)])}
    dropped = ("loop.best_x", "loop.best_multipliers", "loop.best_residual")
    return {name: array for name, array in arrays.items() if name not in dropped} | padded


def fingerprint(system: System) -> new.Fingerprint:
    """Collective."""
    system = system.with_whole_terms()
    block, rows, terms = system.block, system.rows, system.terms
    noise, row_noise = block.noise("fingerprint"), uniform(0, "fingerprint", rows.held, -1, 1)
    if system.gradient.is_affine:
        step = terms.equalise_steps(ratio(1.0, _curvature(system)))
        origin, scale, accuracy = terms.project(np.zeros(len(step)), step), np.sqrt(step), 1e-12
    else:
        origin = inner_point(system, 1.0, system.given_start)
        scale, accuracy = 1e-3 * (np.abs(origin) + 1e-3), 1e-9
    point = terms.project(origin + scale * block.noise("probe"), scale**2)
    far = origin + 10 * scale * block.noise("far")
    near = terms.stepped(far, np.zeros(len(far)), terms.equalise_steps(scale**2))
    with block.faults.ignored():
        gradient = np.nan_to_num(system.gradient.at(point))
    parts = {
        new.COSTS: [(gradient * scale, noise), (np.log(scale + (scale == 0)), noise)],
        new.TERMS: [(v, noise) for v in (ratio(near, scale), *new.squashed_bounds(system))],
        new.ROWS: [(rows.rmatvec(row_noise) * scale, noise), new.limits_of(system, row_noise)],
    }
    return new.summed(system, parts, accuracy)


def _curvature(system: System) -> Vector:
    """Of a quadratic game."""
    gradient, rows, world = system.gradient, system.rows, system.world
    jacobian, sizes = gradient.jacobian(absolute=True), rows.absolute
    squares, limits = sizes.mapped(np.square), np.abs(rows.limits)
    own, width = gradient.own_curvature, system.terms.widths()
    slope = np.abs(gradient.linear) + system.terms.slopes()

    def sums() -> Vector:
        return np.maximum(jacobian.at(scale), jacobian.rmatvec(scale))

    least = np.maximum(own, 0.1 * ratio(slope, width))
    if world.any(((own < least) | (own == 0))[width > 0].any()):
        present = sizes.mapped(np.sign)
        allowed = ratio(present.rmatvec(np.sign(limits)), sizes.rmatvec(ratio(1.0, limits)))
        ranges = np.where(allowed > 0, np.minimum(width, allowed), width)
        extent = np.where(own == 0, ranges, width)
        ranges[np.isinf(ranges)] = extent[np.isinf(extent)] = 0
        row_norms = rows.total(sizes.matvec(ranges * (slope > 0)))
        price = ratio(row_norms, rows.total(squares.matvec(ratio(ranges, slope))))
        priced = ratio(
            squares.rmatvec(ratio(price, row_norms)), sizes.rmatvec(ratio(1.0, row_norms))
        )
        least = np.maximum(own, 0.1 * ratio(np.maximum(slope, priced), extent))
    least *= width > 0
    unknown, scale = (least == 0) & (width > 0), ratio(1.0, np.sqrt(least))
    left = unknown.copy()
    for _ in range(25 * world.any(unknown.any())):
        by_row = ratio(rows.magnitude(scale), rows.total(squares.matvec(scale**2)))
        coupling = sums() + sizes.rmatvec(by_row)
        reached = left & (coupling > 0)
        scale[reached], least[reached] = 1 / coupling[reached], 0.1 * coupling[reached] ** 2
        left &= ~reached
        if not world.any(reached.any()):
            break
    scale[left] = np.where(np.isinf(width), 1 / np.sqrt(slope + (slope == 0)), width)[left]
    guessed = world.any(left.any())
    for sweep in range(26):
        total = np.maximum(ratio(sums(), scale), least)
        if sweep == 25 or (world.max([(total * scale**2).max(initial=0)])[0] <= 8 and not guessed):
            break
        scale = np.where(total > 0, ratio(1.0, np.sqrt(total)), scale)
    return np.where(unknown, ratio(1.0, scale) ** 2, np.maximum(least, 1e-3 * total))
