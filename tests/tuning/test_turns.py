"""Whose turn it is, from made-up residuals."""

from mpignep.tuning.turns import MOST_PHASES_KEPT, PART_OF_RUN, QUICK, SHORTEST_PHASE, Turns

SLOW, SLOWER = QUICK**0.5, QUICK**0.01


def begun(first_change=0):
    turns = Turns(extrapolating=True, first_change=first_change)
    turns.begin_phase(0, 1.0)
    return turns


def phase(turns, gain):
    """Whether the way changes after the shortest phase, if that cuts the residual `gain` times."""
    end = turns.began + SHORTEST_PHASE
    while end - turns.began < end // PART_OF_RUN:
        end += 1
    before, changed = turns.extrapolating, turns.changes(end, turns.residual / gain)
    assert (turns.began, turns.extrapolating != before) == (end, changed)
    return changed


def test_a_phase_lasts_long_enough_for_its_rate_to_show():
    turns = begun()
    assert [turns.changes(SHORTEST_PHASE + more, 1.0) for more in (-1, 0)] == [False, True]
    late = 100 * SHORTEST_PHASE * PART_OF_RUN
    for length, changes in ((late // PART_OF_RUN - 1, False), (late // PART_OF_RUN, True)):
        turns = begun()
        turns.begin_phase(late - length)
        assert turns.changes(late, 1.0) == changes


def test_a_quick_way_goes_on_for_as_long_as_it_is_quick():
    turns = begun()
    assert not any(phase(turns, 1.1 * QUICK) for _ in range(MOST_PHASES_KEPT + 2))
    assert phase(turns, 0.9 * QUICK)


def test_a_slow_way_that_leads_gives_way_in_the_end_and_soon_gets_its_turn_back():
    turns = begun()
    assert not any(phase(turns, SLOW) for _ in range(MOST_PHASES_KEPT - 1))
    assert phase(turns, SLOW) and not turns.extrapolating
    assert phase(turns, SLOWER) and turns.extrapolating
    assert not any(phase(turns, SLOW) for _ in range(MOST_PHASES_KEPT - 1))


def test_nothing_changes_before_the_first_change():
    turns = begun(first_change=SHORTEST_PHASE + 1)
    assert [phase(turns, 1.0), phase(turns, 1.0)] == [False, True]


def test_a_residual_of_zero_counts_as_quick():
    assert not begun().changes(SHORTEST_PHASE, 0.0)
