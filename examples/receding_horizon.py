"""Receding-horizon control: homes with batteries share a feeder, and plan again every hour.

Each plan starts from the one before, moved on by an hour.

    mpirun -n 2 python examples/receding_horizon.py
"""

from dataclasses import replace

import numpy as np

import mpignep as mg

HOMES, HORIZON = 6, 12
POWER, STORAGE, FEEDER = 2.0, 8.0, 10.5  # kW, kWh, kW
WEAR, PRICE_SLOPE = 0.02, 0.01


def demand(hour):
    """All homes' forecast load over the horizon, in kW."""
    return HOMES * (1.5 + 0.6 * np.sin(2 * np.pi * (hour + np.arange(HORIZON)) / 24))


def plan(hour, stored):
    """The game at this hour. `stored[i]` is read only on the rank that owns home i."""
    running_total = np.tril(np.ones((HORIZON, HORIZON)))

    def home(i):
        room = np.repeat([STORAGE - stored[i], stored[i]], HORIZON)
        return mg.Agent(
            size=HORIZON,
            cost=mg.Quadratic(
                Q=WEAR * (1 + i),
                c=PRICE_SLOPE * (demand(hour) - 1.5 * HOMES),
                aggregate=PRICE_SLOPE * np.eye(HORIZON),
            ),
            local=mg.Polyhedron(np.vstack([running_total, -running_total]), room, -POWER, POWER),
            A=np.eye(HORIZON),
            contribution=np.eye(HORIZON),
        )

    return mg.Game(HOMES, home, limit=FEEDER - demand(hour))


def an_hour_later(solution):
    later = np.minimum(np.arange(HORIZON) + 1, HORIZON - 1)
    x = solution.x.reshape(HOMES, HORIZON)[:, later].ravel()
    return replace(solution, x=x, multipliers=solution.multipliers[later])


if __name__ == "__main__":
    stored, start = dict.fromkeys(range(HOMES), STORAGE / 2), None
    for hour in range(8):
        result = mg.solve(plan(hour, stored), start=start)
        if result.status != "converged":
            raise SystemExit(result.message)
        for i, charging in result.x.items():
            stored[i] += charging[0]
        start = an_hour_later(result.gather())
        if 0 in result.x:
            load = demand(hour)[0] + result.usage[0]
            print(f"hour {hour}: feeder {load:5.2f} kW, after {result.iterations} iterations")
