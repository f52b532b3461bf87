"""Electric vehicles that charge over the 24 hours of a day, behind one grid connection.

Vehicle i minimises ½ wear_i ‖x_i‖² + priceᵀx_i, where x_i is its energy in each hour (kWh). The
price rises with the total load, which may not exceed the connection's capacity. A user's
table may have shorter slots: x_i is then the mean power in each (kW), and the cost is per hour.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import mpignep as mg
from mpignep.model.arrays import Index, Vector
from mpignep.model.draws import uniform

SLOTS = 24
#: €/kWh with no load, and its rise for each kW of load a vehicle.
BASE_PRICE, PRICE_SLOPE = 0.10, 0.05
#: kW a vehicle.
CAPACITY = 3.0


@dataclass(frozen=True)
class Grid:
    """The other load and the capacity in each slot (kW), the price with no load (€/kWh), and
    its slope (€/kWh a kW). The slots fill one day, from midnight."""

    base_load: Vector
    capacity: Vector
    slope: float
    price: Vector | float = BASE_PRICE

    @property
    def slot_hours(self) -> float:
        return SLOTS / len(self.capacity)


@dataclass(frozen=True)
class Fleet:
    """For some vehicles: the most power in each slot, the energy needed, and the wear."""

    most: Vector
    energy: Vector
    wear: Vector


def build(
    agents: int | None = None,
    seed: int = 0,
    data: Path | None = None,
    grid: Path | None = None,
    capacity: float | None = None,
    slope: float | None = None,
    encoding: str | None = None,
) -> mg.Game:
    """A drawn fleet of `agents` vehicles (100) that mostly stay overnight, or the fleet in the
    table `data`, behind the connection in the table `grid` or one of a constant `capacity`."""
    if data is not None:
        from mpignep.games.charging_tables import from_tables

        if agents is not None:
            raise mg.GameError("The table given by --data sets the fleet, so leave out --agents.")
        return from_tables(Path(data), grid, capacity, slope, encoding)
    for name, value in {"grid": grid, "capacity": capacity, "slope": slope}.items():
        if value is not None:
            raise mg.GameError(f"{name} goes with a table of vehicles: add --data FLEET.csv.")
    count = 100 if agents is None else agents
    drawn = default_grid(count)
    return mg.Game(
        count,
        lambda ids: vehicles(draw_fleet(ids, seed), drawn),
        stacked=True,
        limit=drawn.capacity - drawn.base_load,
        row_names=[f"{hour:02}:00" for hour in range(SLOTS)],
        name="charging",
        report=lambda solution: report(solution, drawn),
    )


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
