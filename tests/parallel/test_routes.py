"""Which way each shared sum travels."""

import numpy as np
import pytest

from mpignep.parallel.communication.shared_sum import routes

#: As docs/architecture.md has them.
DIRECT_SHARERS, WIDELY_SHARED = 8, 0.25
RANKS = 100 * DIRECT_SHARERS
WIDE = int(np.ceil(WIDELY_SHARED * RANKS))


@pytest.mark.parametrize(
    ("sharers", "ranks", "may_reduce", "way"),
    [
        (1, RANKS, True, "direct"),
        (DIRECT_SHARERS, DIRECT_SHARERS, True, "direct"),
        (DIRECT_SHARERS + 1, RANKS, True, "relayed"),
        (WIDE - 1, RANKS, True, "relayed"),
        (WIDE, RANKS, True, "reduced"),
        (RANKS, RANKS, False, "relayed"),
    ],
)
def test_each_sum_travels_in_one_way(sharers, ranks, may_reduce, way):
    found = routes(np.array([7]), np.array([sharers]), ranks, may_reduce)
    assert [name for name in ("direct", "relayed", "reduced") if getattr(found, name)[0]] == [way]


def test_homes_are_spread_evenly_over_the_sharers():
    homes = routes(np.arange(60), np.full(60, 20), RANKS, False).home
    assert np.bincount(homes).tolist() == [3] * 20


def test_ranks_that_hold_different_sums_agree_on_the_homes_of_those_they_share():
    keys, sharers = np.arange(50), np.random.default_rng(0).integers(1, 30, 50)
    whole, part = (routes(keys[at], sharers[at], RANKS, True) for at in (np.s_[:], np.s_[5::3]))
    np.testing.assert_array_equal(part.home, whole.home[5::3])
    assert (whole.home < sharers).all()


@pytest.mark.filterwarnings("error")
def test_a_sum_that_nobody_shares_has_the_first_home():
    assert routes(np.array([7]), np.array([0]), RANKS, True).home.tolist() == [0]
