"""Small games whose equilibria have closed forms, for the tests of the released interface."""

import csv
import time
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

import mpignep as mg

PLANTS_X, PLANTS_MULTIPLIER = [2, 1], 4


def plants(graph=None, limit=3, **public):
    """The costs x² − 8x and x² − 6x, and x₀ + x₁ ≤ limit. Then λ = 7 − limit."""

    def plant(i):
        return mg.Agent(1, mg.Quadratic(2, [-8, -6][i]), A=[[1]], b=[limit / 2])

    return mg.Game(2, plant, graph, **public)


def plants_after(iterations, method, rho, sigma, tau):
    """The reported x and λ of `plants` on one edge, by the table in docs/methods.md."""
    one, zero, L = np.eye(2), np.zeros((2, 2)), np.array([[1, -1], [-1, 1]])
    B = np.block([[zero, one, zero], [-one, zero, -L], [zero, L, zero]])
    D = B + np.block([[2 * one, zero, zero], [zero, L, zero], [zero, zero, zero]])
    constant, S = np.array([-8, -6, 1.5, 1.5, 0, 0]), np.repeat([rho, tau, sigma], 2)
    is_multiplier = np.repeat([False, True, False], 2)

    def backward(v):
        return np.where(is_multiplier, v.clip(0), v)

    u = before = np.zeros(6)
    for _ in range(iterations):
        forward = u - S * (D @ u + constant)
        reported = backward(forward)
        if method == "fb":
            reported = np.where(
                is_multiplier, backward(forward - 2 * S * (B @ (reported - u))), reported
            )
        if method == "forb":
            reported = backward(forward - S * (D @ (u - before)))
        correction = {"fbf": D, "fbhf": B}.get(method, 0 * B) @ (u - reported)
        before, u = u, reported + S * correction
    return reported[:2], reported[2:4].mean()


def stuck():
    """Its gradient hangs."""
    return mg.Game(1, lambda i: mg.Agent(1, mg.Smooth(lambda x, others: time.sleep(60))))


def lopsided():
    """Agent 0 is far larger than the others. Agents read only those of their own parity."""
    sizes = [200, *[1] * 7]

    def agent(i):
        cross = {j: np.full((sizes[i], sizes[j]), 1e-3) for j in range(i % 2, 8, 2) if j != i}
        return mg.Agent(sizes[i], mg.Quadratic(1, -1, cross))

    return mg.Game(8, agent)


def parities():
    """Equal agents that read only those of their own parity. Each plays 1."""

    def agent(i):
        return mg.Agent(1, mg.Quadratic(2, -5, {j: [[1]] for j in range(i % 2, 8, 2) if j != i}))

    return mg.Game(8, agent)


def two_pairs(graph="path"):
    """Each of eight agents wants 1. Agents 0 and 2 share a limit of 1, and 6 and 7 one of 0.5."""

    def agent(i):
        return mg.Agent(1, mg.Quadratic(1, -1), A=[[int(i in (0, 2))], [int(i in (6, 7))]])

    return mg.Game(8, agent, graph, limit=[1, 0.5])


PAIRS_X, PAIRS_MULTIPLIERS = [0.5, 1, 0.5, 1, 1, 1, 0.25, 0.25], [0.5, 0.75]
#: On a path: the count of copies, and the agents of the longest path that has a row's multiplier.
#: With sparse copies, agent 1 relays the first row's.
PAIRS_COPIES = {"sparse": (3 + 2, 3), "all": (8 + 8, 8)}


def check_copies(kind, copies, row_connectivity):
    """A path of n agents has the connectivity 2 − 2 cos(π/n), which is estimated from above."""
    count, longest = PAIRS_COPIES[kind]
    assert copies == count
    assert 0.999 < row_connectivity / (2 - 2 * np.cos(np.pi / longest)) < 1.5


def two_buses(resistance=0):
    """Power costs 10 at bus 1 and 30 at bus 2, which takes 100 MW. Two lines of reactance 0.1
    join them. The first carries at most 20 MW, and the second has the given resistance."""
    return f"""function mpc = two_buses
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0 0 0 0 1 1 0 220 1 1.1 0.9;
    2 2 100 0 0 0 1 1 0 220 1 1.1 0.9;
];
mpc.gen = [
    1 0 0 0 0 1 100 1 500 0;
    2 0 0 0 0 1 100 1 500 0;
];
mpc.branch = [
    1 2 0 0.1 0 20 0 0 0 0 1 -360 360;
    1 2 {resistance} 0.1 0 0 0 0 0 0 1 -360 360;
];
mpc.gencost = [
    2 0 0 2 10 0;
    2 0 0 2 30 0;
];
"""


#: Two generators with the marginal cost 10, and a load of 100 MW.
ONE_MARKET = two_buses().replace("2 30 0", "2 10 0").replace("0.1 0 20", "0.1 0 0")
#: A name that the Western and Central European code pages read differently.
NAME, CODE_PAGE = "Łódź", "cp1250"
TABLES = {
    # At the price 10 − supply they sell 10/3 and 7/3, for 13/3.
    "firms.csv": f"firm,market,cost\n{NAME},town,1\nother,town,2\n",
    "markets.csv": "market,intercept,slope\ntown,10,1\n",
    # 60 kWh in a day are 2.5 kW. At the prices below, with a slope s, the first twelve hours get
    # 0.02/(0.02 + 2s) kW more than that, and the others as much less.
    "fleet.csv": f"name,arrival,departure,energy,power\n{NAME},0:00,24:00,60,10\n",
    "grid.csv": "base_load,price\n" + 12 * "0,0.10\n" + 12 * "0,0.14\n",
    "owners.csv": f"generator,owner\n1,{NAME}\n2,{NAME}\n",
    "two_buses.m": two_buses(resistance=0.1),
    "one_market.m": ONE_MARKET,
    # A DC line takes up to 10 MW from bus 1 to bus 2, and loses a tenth.
    "dc_line.m": two_buses() + "mpc.dcline = [1 2 1 0 0 0 0 1 1 0 10 0 0 0 0 0 0.1];\n",
    # The tables below have headings that must be named, and decimal commas that could group
    # thousands. The second firm sells its capacity of 1, and the first the 2 that the town has
    # room for, at the price 9. The town's multiplier is 2.
    "offers.csv": "firm;market;Alpha;quadratic;capacity\nA;town;1,000;1,000;\nB;town;2,000;0;1\n",
    "towns.csv": "market;Beta;slope;capacity\ntown;12,000;1;3\n",
    # In Oslo the first stay is from 18:00 to 20:00. It takes all that it can in the second hour,
    # which is cheaper. The next has no end, and the last is after 6 April.
    "log.csv": "name;Alpha;Beta;energy\n"
    "A;03/04/2025 16:00 UTC;03/04/2025 18:00 UTC;8,000\n"
    "B;03/04/2025 08:00 UTC;NA;9,000\n"
    "A;06/04/2025 17:00 UTC;06/04/2025 20:00 UTC;6,000\n"
    "C;09/04/2025 17:00 UTC;09/04/2025 20:00 UTC;7,000\n",
    "tariff.csv": "base_load;Gamma\n" + 18 * "0;1\n" + "0;2\n" + 5 * "0;1\n",
}


def write_tables(encoding="utf-8"):
    for name, text in TABLES.items():
        Path(name).write_text(text, encoding)


def columns_of(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        headings, *rows = csv.reader(file)
    return {heading: [row[place] for row in rows] for place, heading in enumerate(headings)}


def numbers(column):
    return np.array(column, float)


def close(found, expected):
    assert_allclose(found, expected, rtol=1e-4, atol=1e-4)
