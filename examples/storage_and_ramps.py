"""Two thermal plants with ramp limits and a battery compete to sell over two days.

The multiplier of the battery's balance in an hour is what one more stored MWh is worth to it.

    mpirun -n 3 python examples/storage_and_ramps.py [PICTURE.png]
"""

import sys

import numpy as np
import scipy.sparse as sp

import mpignep as mg

T = 48
HOURS, NOW, BEFORE = np.arange(T), sp.eye_array(T), sp.eye_array(T, k=-1)
# The price is CHOKE − SLOPE · (all sales), in €/MWh. Demand peaks each evening, and sags at noon.
SLOPE = 0.2
CHOKE = 110 + sum(
    height * np.exp(-(((HOURS % 24 - hour) / 2.5) ** 2)) for hour, height in [(12, -55), (19, 70)]
)
PLANTS = [(20, 300, 12), (55, 200, 40)]  # €/MWh, MW, and MW an hour
POWER, ENERGY, EFFICIENCY = 60, 200, 0.9  # MW, MWh


def seller(sales, unit_cost, local):
    """`sales` maps its x to what it sells in each hour."""
    cost = mg.Quadratic(Q=1e-4, c=unit_cost - sales.T @ CHOKE, aggregate=SLOPE * sales.T)
    return mg.Agent(sales.shape[1], cost, local, contribution=sales)


def plant(unit_cost, capacity, ramp):
    change = (NOW - BEFORE).tocsr()[1:]
    ramps = mg.Polyhedron(sp.vstack([change, -change]), np.full(2 * T - 2, ramp), 0, capacity)
    return seller(NOW, unit_cost, ramps)


def battery():
    """x holds what it charges, what it discharges, and its level. It starts empty."""
    balance = sp.hstack([-EFFICIENCY * NOW, NOW, NOW - BEFORE])
    upper = np.repeat([POWER, POWER, ENERGY], T)
    local = mg.Polyhedron(balance, np.zeros(T), 0, upper, equalities=range(T))
    return seller(sp.hstack([-NOW, NOW, 0 * NOW]), 0, local)


game = mg.Game(3, lambda i: plant(*PLANTS[i]) if i < 2 else battery())

if __name__ == "__main__":
    result = mg.solve(game)
    base, peak, charge, discharge, _ = result.gather().x.reshape(5, T)
    price = CHOKE - SLOPE * (base + peak + discharge - charge)
    if 2 in result.duals:  # on the battery's rank
        value = result.duals[2].rows
        print(f"{result.status}: stored energy is worth up to {value.max():.0f} €/MWh")
    if 2 in result.duals and sys.argv[1:]:
        import matplotlib.pyplot as plt

        figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
        sales = {"base plant": base, "peak plant": peak, "battery": discharge - charge}
        for name, power in sales.items():
            left.step(HOURS, power, where="mid", label=name)
        right.step(HOURS, price, where="mid", label="price")
        right.step(HOURS, value, where="mid", label="value of stored energy")
        for axes, unit in ((left, "sales (MW)"), (right, "€/MWh")):
            axes.set(xlabel="hour", ylabel=unit)
            axes.legend(fontsize="small", ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
        figure.savefig(sys.argv[1])
