"""The released `mg.Solver`. Its plants have 2x_i + c_i + λ = 0, and share a limit of 3."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import running
from script_tools import check_plants, run_script
from worked_games import PLANTS_X, close, plants, plants_after

import mpignep as mg


def bounded_plants():
    """`plants`, with a box and a polyhedron that do not bind."""
    local = [mg.Box(0, 10), mg.Polyhedron([[1]], [10])]
    return mg.Game(2, lambda i: mg.Agent(1, mg.Quadratic(2, [-8, -6][i]), local[i], [[1]], [1.5]))


def point_of(result):
    assert result.status == "converged", result.message
    return [*result.gather().x, *result.multipliers]


def test_a_solver_takes_a_method_and_a_tolerance():
    game, fixed = plants([(0, 1)]), {"steps": (0.11, 0.07, 0.13), "max_iter": 8}
    x, multiplier = plants_after(8, "forb", *fixed["steps"])
    for made in (
        mg.Solver(game, "forb", 0, **fixed),
        mg.Solver(game=game, method="forb", tol=0, **fixed),
    ):
        with made as solver:
            result = solver.solve()
        np.testing.assert_allclose([*result.gather().x, *result.multipliers], [*x, multiplier])


def test_a_solver_takes_the_keywords_of_solve():
    settings = {"steps": "adaptive", "multipliers": "consensus", "graph": "path", "copies": "all"}
    settings |= {"acceleration": "none", "max_iter": 9999, "time_limit": 90, "out": "run"}
    settings |= {"per_rank": True, "checkpoint": "saved", "checkpoint_every": 70, "resume": True}
    settings |= {"stall_timeout": 80, "partition": "work", "kernels": "numpy", "timings": True}
    settings |= {"verbose": True, "start": "earlier"}
    mg.solve(plants(limit=1), out="earlier")
    with mg.Solver(plants(), **settings) as solver:
        check_plants(solver.solve().gather())
    assert {key: running.summary_of("run")["settings"][key] for key in settings} == settings


def test_a_solve_starts_from_the_given_point_or_else_from_the_last():
    with mg.Solver(plants(), "fbf", 0, max_iter=0) as solver:
        close(solver.solve([0.5, 0.25]).x.stacked, [0.5, 0.25])
        close(solver.solve().x.stacked, [0.5, 0.25])
        check_plants(solver.solve(start=mg.solve(plants())).gather())


@pytest.mark.parametrize(
    ("update", "point"),
    [
        (lambda solver: solver.update(limit=[2]), [3, 2, 2]),
        (lambda solver: solver.update(c={0: -10}), [2.5, 0.5, 5]),
        (lambda solver: solver.update(c=np.array([-6, -8])), [1, 2, 4]),
        (lambda solver: solver.update(b={1: [3.5]}), [3, 2, 2]),
        (lambda solver: solver.update(lower={0: 2.5}), [2.5, 0.5, 5]),
        (lambda solver: solver.update(upper={0: 1}), [1, 2, 2]),
        (lambda solver: solver.update(h={1: [0.5]}), [2.5, 0.5, 3]),
    ],
)
def test_an_update_replaces_the_games_numbers(update, point):
    with mg.Solver(bounded_plants()) as solver:
        before = solver.solve()
        # A second update replaces the first, and does not add to it.
        for _ in range(2):
            update(solver)
            close(point_of(solver.solve()), point)
    check_plants(before.gather())


def test_a_bad_update_changes_nothing():
    with mg.Solver(bounded_plants()) as solver:
        with pytest.raises(mg.GameError):
            solver.update(limit=[2], c={0: np.nan})
        check_plants(solver.solve().gather())


def test_a_closed_solver_solves_no_more_and_its_results_stay():
    solver = mg.Solver(plants())
    result = solver.solve()
    solver.close()
    check_plants(result.gather())
    with pytest.raises(mg.GameError):
        solver.solve()


@pytest.mark.parametrize(
    ("gradient", "expected"),
    [
        # x₀ = (c₁ − c₀)/4 + limit/2, and λ = −(c₀ + c₁)/2 − limit.
        (lambda solver: solver.gradient(x={0: 1}), [-0.25, 0.25, 0.5]),
        (lambda solver: solver.gradient(multipliers=[1]), [-0.5, -0.5, -1]),
        (lambda solver: solver.gradient([1, 0], [2]), [-1.25, -0.75, -1.5]),
    ],
)
def test_a_gradient_gives_the_slopes_along_costs_and_limits(gradient, expected):
    with mg.Solver(plants()) as solver:
        solver.solve()
        slopes = gradient(solver)
    assert isinstance(slopes, mg.Slopes) and not slopes.warnings
    close([*slopes.c[0], *slopes.c[1], *slopes.limit], expected)


def test_slopes_warn_at_a_kink():
    # The plants want exactly 7, so the row holds with a multiplier of zero.
    with mg.Solver(plants(limit=7)) as solver:
        solver.solve()
        assert solver.gradient(multipliers=[1]).warnings


def test_jax_differentiates_an_equilibrium():
    import jax

    jax.config.update("jax_enable_x64", True)
    c, limit = np.array([-10.0, -6.0]), np.array([2.0])
    with mg.Solver(plants()) as solver:

        def payment(c, limit):
            x, multipliers = solver.equilibrium(c, limit)
            return multipliers[0] * x[0]

        close(np.concatenate(solver.equilibrium(c=c, limit=limit)), [3.5, 1.5, 3])
        slopes = jax.jit(jax.grad(payment, (0, 1)))(c, limit)
        # By the product rule, these are 3 times the slopes of x₀ and 3.5 times those of λ.
        close(np.concatenate(slopes), [-2.5, -1, -2])


def solve_again_on_two_ranks():
    from mpi4py import MPI

    rank = MPI.COMM_WORLD.rank
    with mg.Solver(plants(), comm=MPI.COMM_SELF) as solver:
        solver.update(limit=[2 * rank])
        alone = point_of(solver.solve())
    with mg.Solver(plants()) as solver:
        solver.update(c={rank: [-10, -6][rank]})
        result = solver.solve()
        slopes = solver.gradient(x={rank: 1 - rank})
    found = {
        "alone": alone,
        "pickled": pickle.loads(pickle.dumps(result.gather())).x.tolist(),
        "own": result.x.stacked.tolist(),
        "slopes": [list(slopes.c), slopes.c[rank][0], slopes.limit[0]],
    }
    Path(f"rank-{rank}.json").write_text(json.dumps(found))


@pytest.mark.mpirun
def test_on_several_ranks_each_gives_and_gets_its_own_agents_part():
    done = run_script(solve_again_on_two_ranks, ranks=2)
    assert done.returncode == 0, done.stderr
    first, second = (json.loads(Path(f"rank-{rank}.json").read_text()) for rank in (0, 1))
    close([first["alone"], second["alone"]], [[*PLANTS_X, 4], [3, 2, 2]])
    close([first["pickled"], second["pickled"], first["own"] + second["own"]], [[2.5, 0.5]] * 3)
    assert (first["slopes"][0], second["slopes"][0]) == ([0], [1])
    close([first["slopes"][1:], second["slopes"][1:]], [[-0.25, 0.5], [0.25, 0.5]])
