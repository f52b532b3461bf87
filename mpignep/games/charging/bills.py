"""What each stay and each vehicle of a user's fleet gets and pays."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import mpignep as mg
from mpignep.base.arrays import Index, add_up
from mpignep.files.tables.csv_out import Column
from mpignep.files.tables.times.stamps import clock_label
from mpignep.games.charging.fleet import Grid, report
from mpignep.games.charging.stays import Stays

#: Round-off in clock times must neither open a slot nor leave a vehicle short. So a slot's part
#: has so many digits, and an energy is kept this share below what fits.
SLOT_DIGITS, JUST_UNDER = 12, 1 - 1e-14


class Plan(NamedTuple):
    """The stay and the slot of each variable."""

    stay: Index
    slot: Index


def report_on(
    solution: mg.Solution, stays: Stays, grid: Grid, plan: Plan, of_vehicles: Mapping[str, Column]
) -> mg.Report:
    """`of_vehicles` are further columns for the vehicles' table."""
    with np.errstate(all="ignore"):  # A run that diverged is reported too.
        common, energy = report(solution, grid), solution.x * grid.slot_hours
        price = np.asarray(common.tables["slots"].columns["price"])
        parts = {
            "energy": energy,
            "cost": energy * price[plan.slot],
            "congestion_charge": energy * solution.multipliers[plan.slot],
        }
        bills = {key: add_up(plan.stay, each, len(stays.line)) for key, each in parts.items()}
        sums = {key: add_up(stays.vehicle, each, len(stays.names)) for key, each in bills.items()}
    by_stay: dict[str, Column] = {
        "name": [stays.names[vehicle] for vehicle in stays.vehicle.tolist()],
        "row": stays.line,
    }
    for key, when in (("arrival", stays.arrival), ("departure", stays.departure)):
        by_stay[key] = stays.clock.moments(when, "s") if stays.clock else [*map(clock_label, when)]
    tables = {
        **common.tables,
        "vehicles": mg.Table({"name": stays.names, **sums, **of_vehicles}),
        "stays": mg.Table({**by_stay, **bills}),
    }
    if skipped := stays.skipped:
        tables["skipped"] = mg.Table({"row": list(skipped), "reason": list(skipped.values())})
    return replace(common, tables=tables)
