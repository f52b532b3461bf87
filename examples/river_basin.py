"""The river basin pollution game (Krawczyk and Uryasev, 2000).

Three firms on a river sell in one market. Two stations limit the pollution that they add up to.

    mpirun -n 3 python examples/river_basin.py
    mpirun -n 3 python -m mpignep examples/river_basin.py
"""

import numpy as np

import mpignep as mg

# The price is 3 − 0.01 · (all output), and firm i's own cost is LINEAR[i] x + QUADRATIC[i] x².
INTERCEPT, SLOPE = 3.0, 0.01
LINEAR = [0.10, 0.12, 0.15]
QUADRATIC = [0.01, 0.05, 0.01]
# What one unit of each firm's output adds at each station.
POLLUTION = np.array([[3.25, 1.25, 4.125], [2.2915, 1.5625, 2.8125]])


def firm(i):
    return mg.Agent(
        size=1,
        cost=mg.Quadratic(
            Q=2 * (QUADRATIC[i] + SLOPE),
            c=LINEAR[i] - INTERCEPT,
            cross={j: SLOPE for j in range(3) if j != i},
        ),
        local=mg.Box(lower=0),
        A=POLLUTION[:, [i]],
    )


game = mg.Game(
    3, firm, graph=[(0, 1), (1, 2)], limit=[100, 100], row_names=["upstream", "downstream"]
)

if __name__ == "__main__":
    result = mg.solve(game, tol=1e-8)
    for i, output in result.x.items():
        print(f"firm {i} produces {output[0]:.4f}")
    if 0 in result.x:
        print(f"{result.status}, with pollution taxes {result.multipliers.round(4)}")
