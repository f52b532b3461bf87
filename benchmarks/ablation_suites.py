"""The games on which `ablation.py` turns each heuristic off, in suites by the method that runs."""

import runpy
import sys
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
from programs import Program, game_of

import mpignep as mg
from mpignep.games import charging, cournot, dispatch, network

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests/support"))
from game_families import FAMILIES  # noqa: E402
from honesty_check import case_of, family_of, seeds_of  # noqa: E402
from published import five_firms  # noqa: E402

SEEDS = range(3)
#: Each suite's limit on the iterations of a run.
MOST_ITERATIONS = {
    "pooled": 10_000,
    "graph": 10_000,
    "callbacks": 3_000,
    "auto": 3_000,
    "newton": 200,
}
#: So many of the honesty campaign's games are taken from each family that has an equilibrium.
FROM_EACH_FAMILY = 12
#: These are taken too, since each has shown a fault.
KNOWN_TO_BE_HARD = (379, 498, 636, 651)
#: The families without a solution, and the status that counts as solving one of them.
UNSOLVABLE = {"infeasible": "infeasible", "no_equilibrium": "diverged"}
STEEP_SLOPES = {
    "exponential": lambda x: np.expm1(x) - 20,
    "power": lambda x: x**5 - 20,
    "logarithmic": lambda x: -1 / x,
}


def built_in(sizes):
    """`sizes` gives the numbers of agents of each built-in game."""
    for module, counts in sizes.items():
        for agents in counts:
            for seed in SEEDS:
                name = f"{module.__name__.rpartition('.')[2]} {agents} seed {seed}"
                yield name, partial(module.build, agents=agents, seed=seed)
    for seed in SEEDS:
        yield f"the paper's case, seed {seed}", partial(cournot.build, seed=seed)
        yield f"merely monotone, seed {seed}", partial(network.build, 60, seed, monotonicity=0)
    yield "dispatch", partial(dispatch.build, ROOT / "examples/data/valley.m")


def programs(folder):
    for path in sorted(folder.glob("*.mat")):
        yield path.stem, partial(lambda path: game_of(Program.read(path)), path)


def planted(with_callbacks):
    """Small games with huge bounds, penalties, dependent rows and the like, in random units."""
    families = [name for name in FAMILIES if name != "not_monotone"]
    seeds = [seed for name in families for seed in islice(seeds_of(name), FROM_EACH_FAMILY)]
    for seed in (*seeds, *KNOWN_TO_BE_HARD):
        statement = case_of(seed).statement
        if with_callbacks == (statement.callbacks or statement.planted.congestion is not None):
            yield f"{family_of(seed)} {seed}", statement.game


def steep_game(slope, seed):
    """Six agents share two rows. Their curvature changes by many digits on the way."""
    rng = np.random.default_rng(seed)
    weights, uses = 10 ** rng.uniform(-2, 2, 6), rng.uniform(0.1, 1, (6, 2, 1))

    def agent(i):
        cost = mg.Smooth(lambda x, _: weights[i] * slope(x))
        return mg.Agent(1, cost, mg.Box(0, 100), uses[i], x0=30 if seed % 2 else None)

    return mg.Game(6, agent, limit=10 ** rng.uniform(-2, 1.5, 2))


def tolerance_of(name):
    """The games that are known to be hard are so at their own tolerances."""
    seed = next((seed for seed in KNOWN_TO_BE_HARD if f" {seed}" in name), None)
    return 1e-6 if seed is None else case_of(seed).tol


def status_wanted(name):
    return UNSOLVABLE.get(name.partition(" ")[0], "converged")


def examples_with_callbacks():
    for name in ("inverters", "nonlinear_market"):
        yield name, partial(lambda name: runpy.run_path(ROOT / f"examples/{name}.py")["game"], name)
    for kind, slope in STEEP_SLOPES.items():
        for seed in range(4):
            yield f"{kind} costs {seed}", partial(steep_game, slope, seed)
    for capacity in (None, 75):
        yield f"five firms, capacity {capacity}", partial(five_firms, capacity)


def suites(folder):
    """For each suite, its games as (name, a function that builds it, the settings of `solve`)."""
    large = {cournot: (1_000, 15_000), charging: (100, 1_000), network: (200, 6_000)}
    small = {cournot: (64, 1_000), charging: (30,), network: (100,)}
    quadratic = [*programs(folder), *planted(with_callbacks=False)]
    callbacks = [*planted(with_callbacks=True), *examples_with_callbacks()]
    pooled, ring = {"method": "fbf", "multipliers": "pooled"}, {"method": "fbf", "graph": "ring"}
    auto, newton = ({"method": name, "multipliers": "pooled"} for name in ("auto", "newton"))

    def run(games, settings, suffix=""):
        return [(name + suffix, build, settings) for name, build in games]

    return {
        "pooled": run([*built_in(large), *quadratic], pooled),
        "graph": run([*built_in(small), *quadratic], ring),
        "callbacks": run(callbacks, pooled) + run(callbacks, ring, " on a ring"),
        "auto": run([*quadratic, *callbacks], auto),
        "newton": run([*quadratic, *callbacks], newton),
    }
