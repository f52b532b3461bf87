"""Electric vehicles that charge over the 24 hours of a day, behind one grid connection.

Vehicle i minimises ½ wear_i ‖x_i‖² + priceᵀx_i, where x_i is its energy in each hour (kWh). The
price rises with the total load, which may not exceed the connection's capacity.
"""

from dataclasses import dataclass

import numpy as np

import mpignep as mg
from mpignep.model.arrays import Index, Vector
from mpignep.model.draws import uniform

SLOTS = 24
#: €/kWh with no load, and its rise for each kW of load a vehicle.
BASE_PRICE, PRICE_SLOPE = 0.10, 0.05
#: kW a vehicle.
CAPACITY = 3.4


@dataclass(frozen=True)
class Grid:
    """The other load and the capacity in each hour (kW), and the price's slope (€/kWh a kW)."""

    base_load: Vector
    capacity: Vector
    slope: float


@dataclass(frozen=True)
class Fleet:
    """For some vehicles: the most energy in each hour, the energy needed, and the wear."""

    most: Vector
    energy: Vector
    wear: Vector


def build(agents: int = 100, seed: int = 0) -> mg.Game:
    """A drawn fleet of `agents` vehicles that mostly stay overnight."""
    grid = default_grid(agents)
    return mg.Game(
        agents,
        lambda ids: vehicles(draw_fleet(ids, seed), grid),
        stacked=True,
        limit=grid.capacity - grid.base_load,
        row_names=[f"{hour:02}:00" for hour in range(SLOTS)],
        name="charging",
        report=lambda solution: report(solution, grid),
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
    return mg.Agents(
        count=len(fleet.energy),
        size=SLOTS,
        cost=mg.Quadratic(
            Q=np.repeat(fleet.wear, SLOTS),
            c=BASE_PRICE + grid.slope * grid.base_load,
            aggregate=grid.slope * np.eye(SLOTS),
        ),
        local=mg.Budget(total=fleet.energy, upper=fleet.most),
        A=np.eye(SLOTS),
        contribution=np.eye(SLOTS),
    )


def report(solution: mg.Solution, grid: Grid) -> mg.Report:
    load = grid.base_load + solution.usage
    table = {
        "hour": np.arange(SLOTS),
        "base_load": grid.base_load,
        "charging": solution.usage,
        "capacity": grid.capacity,
        "price": BASE_PRICE + grid.slope * load,
        "multiplier": solution.multipliers,
    }
    return mg.Report(
        figures={"energy": float(solution.usage.sum()), "peak_load": float(load.max())},
        tables={"slots": mg.Table(table, show=True)},
    )
