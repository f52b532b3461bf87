"""Five firms with power-law costs and an isoelastic demand (Murphy, Sherali and Soyster, 1982).

They share a capacity of 75. The price is undefined at zero supply, and no Lipschitz constant is
known, so the solver adapts its steps. The firms read only the total supply, as an aggregate.

    mpirun -n 5 python examples/nonlinear_market.py
"""

import mpignep as mg

LINEAR = [10, 8, 6, 4, 2]
POWER = [1.2, 1.1, 1.0, 0.9, 0.8]
ELASTICITY = 1.1


def firm(i):
    def gradient(x, others, supply):
        price = (5000 / supply) ** (1 / ELASTICITY)
        marginal_revenue = price * (1 - x / (ELASTICITY * supply))
        return LINEAR[i] + (x / 5) ** (1 / POWER[i]) - marginal_revenue

    return mg.Agent(
        size=1,
        cost=mg.Smooth(gradient, aggregates=[0]),
        local=mg.Box(lower=0),
        A=[[1]],
        contribution=[[1]],
    )


game = mg.Game(5, firm, limit=[75], row_names=["capacity"])

if __name__ == "__main__":
    result = mg.solve(game)
    solution = result.gather()
    if 0 in result.x:
        print(f"{result.status}: outputs {solution.x.round(3)}")
