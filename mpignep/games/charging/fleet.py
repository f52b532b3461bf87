"""Vehicles and their grid connection: their data, drawn or given, as agents and as a report."""

import numpy as np

import mpignep as mg
from mpignep.base.arrays import Index, Vector
from mpignep.base.draws import uniform
from mpignep.base.records import record

SLOTS = 24
#: €/kWh with no load, and its rise for each kW of load a vehicle.
BASE_PRICE, PRICE_SLOPE = 0.10, 0.05
#: kW a vehicle: low enough that the grid's limit binds in some hours.
CAPACITY = 3.0


@record
class Grid:
    """The other load and the capacity in each slot (kW), the price with no load (€/kWh), and
    its slope (€/kWh a kW). The slots last so many `hours`, or else fill one day."""

    base_load: Vector
    capacity: Vector
    slope: float
    price: Vector | float = BASE_PRICE
    hours: float | None = None

    @property
    def slot_hours(self) -> float:
        return self.hours or SLOTS / len(self.capacity)


@record
class Fleet:
    """For some vehicles: the most power in each slot, the energy needed, and the wear."""

    most: Vector
    energy: Vector
    wear: Vector


def default_grid(count: int) -> Grid:
    """A household load with an evening peak and a valley before dawn."""
    angle = 2 * np.pi * np.arange(SLOTS) / SLOTS
    load = 1.7 + 0.7 * np.cos(angle - 4.4) + 0.35 * np.cos(2 * (angle - 5.1))
    return Grid(count * load, np.full(SLOTS, count * CAPACITY), PRICE_SLOPE / count)


def draw_fleet(ids: Index, seed: int) -> Fleet:
    arrival = uniform(seed, "arrival", ids, 15, 23).astype(np.int64)
    stay = uniform(seed, "stay", ids, 9, 17).astype(np.int64)
    power = np.array([3.7, 7.4, 11.0])[uniform(seed, "power", ids, 0, 3).astype(np.int64)]
    plugged = (np.arange(SLOTS) - arrival[:, None]) % SLOTS < stay[:, None]
    return Fleet(
        most=plugged * power[:, None],
        energy=uniform(seed, "energy", ids, 10, 32),
        wear=uniform(seed, "wear", ids, 0.01, 0.04),
    )


def vehicles(fleet: Fleet, grid: Grid) -> mg.Agents:
    slots = len(grid.capacity)
    each_slot = np.eye(slots)
    return mg.Agents(
        count=len(fleet.energy),
        size=slots,
        cost=mg.Quadratic(
            Q=np.repeat(fleet.wear, slots),
            c=grid.price + grid.slope * grid.base_load,
            aggregate=grid.slope * each_slot,
        ),
        local=mg.Budget(total=fleet.energy / grid.slot_hours, upper=fleet.most),
        A=each_slot,
        contribution=each_slot,
    )


def report(solution: mg.Solution, grid: Grid) -> mg.Report:
    load = grid.base_load + solution.usage
    slot = np.arange(len(load))
    table = {
        "hour": slot if len(slot) == SLOTS else slot * grid.slot_hours,
        "base_load": grid.base_load,
        "charging": solution.usage,
        "capacity": grid.capacity,
        "price": grid.price + grid.slope * load,
        "multiplier": solution.multipliers,
    }
    return mg.Report(
        figures={
            "energy": float(solution.usage.sum()) * grid.slot_hours,
            "peak_load": float(load.max()),
        },
        tables={"slots": mg.Table(table, show=True)},
    )
