"""Stays within one day, whose end joins its beginning. Each has a variable for every slot."""

import numpy as np

import mpignep as mg
from mpignep.base.arrays import Index, Vector
from mpignep.files.tables.times.stamps import DAY, clock_label
from mpignep.games.charging.bills import JUST_UNDER, SLOT_DIGITS, Plan, report_on
from mpignep.games.charging.fleet import Fleet, Grid, vehicles
from mpignep.games.charging.stays import Stays


def game_of_a_day(stays: Stays, arrival: Vector, grid: Grid) -> mg.Game:
    """`arrival` is in hours after midnight."""
    count, slots = len(arrival), len(grid.capacity)
    labels = [clock_label(slot * grid.slot_hours) for slot in range(slots)]

    def fleet(ids: Index) -> Fleet:
        """A vehicle that is there for part of a slot can draw that part of its power."""
        edges = np.linspace(0, DAY, slots + 1) - arrival[ids, None]
        length = stays.length[ids, None]
        plugged = np.diff(edges.clip(0, length) + (edges + DAY).clip(0, length)) * slots / DAY
        most = plugged.round(SLOT_DIGITS) * stays.power[ids, None]
        energy = np.minimum(stays.energy[ids], most.sum(axis=1) * DAY / slots * JUST_UNDER)
        return Fleet(most, energy, stays.wear[ids])

    def report(solution: mg.Solution) -> mg.Report:
        plan = Plan(*np.divmod(np.arange(count * slots), slots))
        power = np.zeros((len(stays.names), slots))
        with np.errstate(all="ignore"):  # A run that diverged is reported too.
            np.add.at(power, stays.vehicle, solution.x.reshape(count, slots))
        return report_on(solution, stays, grid, plan, dict(zip(labels, power.T, strict=True)))

    return mg.Game(
        count,
        lambda ids: vehicles(fleet(ids), grid),
        stacked=True,
        # Limits must be finite, and the fleet cannot reach this one.
        limit=np.minimum(grid.capacity - grid.base_load, 2 * stays.power.sum() + 1),
        agent_names=stays.labels(),
        row_names=labels,
        name="charging",
        report=report,
    )
