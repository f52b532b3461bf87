"""A build function may reuse its arrays."""

import numpy as np
import pytest
from scipy import sparse

import mpignep as mg
from mpignep.problem.reading.groups import build_groups

AGENTS = 8


def agent(i, hold, matrix, as_stack):
    """Every array is another for each agent, and goes through `hold`."""
    rng = np.random.default_rng(i)

    def draw(name, *shape, shift=0.0):
        return hold(name, shift + rng.random(shape))

    lower, upper = draw("lower", 2, shift=-1), draw("upper", 2, shift=1)
    local = [
        mg.Box(lower, upper),
        mg.L1(draw("weight", 2), draw("center", 2), lower, upper),
        mg.Ball(draw("radius"), draw("middle", 2)),
        mg.Polyhedron(draw("G", 1, 2), draw("h", 1), lower, upper),
    ][i // 2]
    root, neighbour, link = rng.random((2, 2)), (i + 1) % AGENTS, draw("cross", 2, 2)
    cost = mg.Quadratic(
        hold("Q", matrix(root @ root.T + 3 * np.eye(2))),
        draw("c", 2, shift=-5),
        ([i], hold("neighbours", np.array([neighbour])), link) if as_stack else {neighbour: link},
        hold("aggregate", matrix(rng.random((2, 1)) / 9)),
    )
    A, contribution = (hold(name, matrix(rng.random((1, 2)))) for name in ("A", "contribution"))
    fields = (
        hold("size", np.array(2)),
        cost,
        local,
        A,
        draw("b", 1) / 4,
        draw("x0", 2),
        contribution,
    )
    return mg.Agents(1, *fields) if as_stack else mg.Agent(*fields)


@pytest.mark.parametrize("matrix", [np.array, sparse.csr_array, sparse.coo_array])
@pytest.mark.parametrize("form", ["one by one", "list of Agent", "list of Agents"])
def test_refilled_arrays_give_the_game_of_fresh_ones(form, matrix):
    buffers = {}

    def refill(name, value):
        buffer = buffers.setdefault(name, value if sparse.issparse(value) else np.array(value))
        if sparse.issparse(value):
            buffer.data[:] = value.data
        else:
            buffer[...] = value
        return buffer

    def solved(hold):
        def one(i):
            return agent(i, hold, matrix, as_stack=form == "list of Agents")

        stacked = form != "one by one"
        build = (lambda ids: [one(i) for i in ids]) if stacked else one
        return mg.solve(mg.Game(AGENTS, build, stacked=stacked), tol=0, max_iter=5).gather().x

    np.testing.assert_array_equal(solved(refill), solved(lambda _, value: value))


def test_one_agent_may_be_refilled_and_returned_again():
    c = np.zeros(1)
    same = mg.Agent(1, mg.Quadratic(1, c))

    def build(i):
        c[:] = -i
        return same

    np.testing.assert_allclose(mg.solve(mg.Game(3, build)).gather().x, [0, 1, 2], atol=1e-5)


def test_a_callback_may_write_to_the_array_that_gave_the_bounds():
    scratch = np.array([1.0, 2.0])
    cost = mg.Smooth(lambda x, _: np.subtract(x, 5, out=scratch.reshape(2, 1)))
    game = mg.Game(2, lambda _: mg.Agents(2, 1, cost, mg.Box(upper=scratch)), stacked=True)
    np.testing.assert_allclose(mg.solve(game).gather().x, [1, 2])


def test_a_lone_stack_is_read_in_place():
    c = np.arange(6.0)
    game = mg.Game(3, lambda _: mg.Agents(3, 2, mg.Quadratic(1, c)), stacked=True)
    (group,) = build_groups(game, np.arange(3))
    assert np.shares_memory(group.cost.linear, c)
