"""Threads of one rank that solve at the same time."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from running import python, sharing_script

from mpignep.base.caching import cached_property

HEAD = "import threading, time\nfrom concurrent.futures import ThreadPoolExecutor\n"


def test_a_cached_property_is_computed_once_and_keeps_no_other_thread_waiting():
    both_inside = threading.Barrier(2, timeout=5)

    class Meeting:
        @cached_property
        def place(self):
            return both_inside.wait()

    meetings = [Meeting(), Meeting()]
    with ThreadPoolExecutor(2) as pool:
        places = list(pool.map(lambda meeting: meeting.place, meetings))
    assert sorted(places) == [0, 1]
    assert [meeting.place for meeting in meetings] == places


@pytest.mark.mpirun
@pytest.mark.waiting
def test_threads_solve_on_communicators_of_their_own(tmp_path):
    script = sharing_script(
        tmp_path,
        """
        from mpi4py import MPI
        comms = [MPI.COMM_WORLD.Dup() for _ in range(2)]

        def price(k, delay, graph):
            # The threads come in another order on each rank.
            time.sleep(delay * (k == MPI.COMM_WORLD.rank))
            return mg.solve(sharing(4 + 4 * k), comm=comms[k], graph=graph).multipliers[0]

        # Many rounds, so that the two solves meet at many points.
        for delay, graph in [(0.2, None), *[(0.001, None), (0, "ring")] * 25]:
            with ThreadPoolExecutor(2) as pool:
                prices = list(pool.map(price, range(2), [delay] * 2, [graph] * 2))
            np.testing.assert_allclose(prices, [8, 6], rtol=1e-5)
        print("done")
        """,
        HEAD,
    )
    finished = python(script, ranks=2)
    assert (finished.returncode, finished.stdout.count("done")) == (0, 2), finished.stderr


@pytest.mark.mpirun
@pytest.mark.waiting
def test_a_stuck_callback_is_named_though_another_thread_has_left_its_own(tmp_path):
    script = sharing_script(
        tmp_path,
        """
        from mpi4py import MPI
        is_stuck = threading.Event()

        def stuck(i):
            is_stuck.set()
            time.sleep(999)

        def solve_another():
            is_stuck.wait()
            mg.solve(sharing(4), comm=MPI.COMM_SELF)

        threading.Thread(target=solve_another).start()
        mg.solve(mg.Game(2, stuck), stall_timeout=2)
        """,
        HEAD,
    )
    finished = python(script, ranks=2, timeout=30)
    assert finished.returncode == 3
    assert "in the build" in finished.stderr
