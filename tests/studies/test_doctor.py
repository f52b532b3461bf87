import json
import os
import socket
import sys
from dataclasses import replace

import pytest
from running import MPIRUN, mpignep, python, run, write_script

from mpignep.cli.doctor import report_lines
from mpignep.parallel.communication.probe import Library, Speeds
from mpignep.studies.doctor import Process, diagnose

LIBRARY = Library("MPICH 4.2.0", "4.1", "/opt/mpi/libmpi.so", is_wheel=False, persistent=True)
QUICK = Speeds(latency=3e-6, reduction=5e-6, bandwidth=8e9)
VERSIONS = {"mpignep": "0.1.0", "MPI": LIBRARY.name, "NumPy": "2.0"}
ONE = Process("a", {0: "0", 1: "1"}, 2, 1, 2**30, VERSIONS, garbled=[])
OTHER = replace(ONE, host="b")


@pytest.mark.mpirun
def test_it_reports_the_launch_and_measures_an_exchange():
    done = mpignep("doctor", "--json", ranks=3)
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert (report["format"], report["ranks"], report["intact"]) == (1, 3, True)
    assert [(host["name"], host["ranks"]) for host in report["hosts"]] == [
        (socket.gethostname(), 3)
    ]
    assert report["library"]["name"].startswith(("MPICH", "Open MPI"))
    assert os.path.isfile(report["library"]["path"])
    assert all(0 < speed < float("inf") for speed in report["speeds"].values())
    crowded = any("runs 3 ranks on" in finding["trouble"] for finding in report["findings"])
    assert crowded == (len(os.sched_getaffinity(0)) < 3)


@pytest.mark.mpirun
def test_wrong_numbers_are_a_problem_that_names_the_sender(tmp_path):
    script = write_script(
        tmp_path,
        """
        from mpignep.cli.main import main
        from mpignep.parallel.communication.exchange import Exchange

        start = Exchange.start

        def garble(self):
            if self.world.rank == 1:
                self.outgoing[:1] += 1
            start(self)

        Exchange.start = garble
        raise SystemExit(main(["doctor"]))
        """,
    )
    done = python(script, ranks=2)
    assert done.returncode == 1
    assert f"Rank 0 on {socket.gethostname()} received wrong numbers from rank 1" in done.stdout


@pytest.mark.mpirun
def test_a_rank_that_never_answers_ends_the_job():
    silent = [":", "-n", 1, sys.executable, "-c", "import mpi4py.MPI, time; time.sleep(100)"]
    doctor = [sys.executable, "-m", "mpignep", "doctor", "--stall-timeout", 1]
    done = run([MPIRUN, "-n", 1, *doctor, *silent], timeout=60)
    assert done.returncode != 0
    assert "has waited 1 s for the others" in done.stderr and "firewall" in done.stderr


@pytest.mark.mpirun
@pytest.mark.parametrize(
    ("env", "cure"),
    [
        ({"SLURM_STEP_NUM_TASKS": "2"}, "Use srun --mpi=pmi"),
        ({"MPI4PY_LIBMPI": "/no/such/libmpi.so"}, 'pip install ".[mpich]"'),
    ],
)
def test_a_bad_launch_gets_its_cure(env, cure):
    done = mpignep("doctor", env=env)
    assert done.returncode == 2
    assert cure in done.stderr and "Traceback" not in done.stderr


@pytest.mark.mpirun
def test_the_cure_comes_before_a_start_that_may_crash():
    # MPICH dies under PMIx, and Open MPI 4 under an srun without it.
    is_open_mpi = "Open MPI" in run([MPIRUN, "--version"]).stdout
    env = {"SLURM_STEP_NUM_TASKS": "2"} | ({} if is_open_mpi else {"PMIX_RANK": "0"})
    done = mpignep("doctor", env=env)
    assert done.returncode != 0
    assert f"use srun --mpi={'pmix' if is_open_mpi else 'pmi2'}." in done.stderr.splitlines()[0]


def test_a_sound_launch_has_no_findings():
    checkup = diagnose(LIBRARY, [ONE, ONE, OTHER], QUICK)
    text = "\n".join(report_lines(checkup))
    assert "3 on 2 hosts" in text and text.endswith("No problems found.")
    assert "a: 2 ranks on 2 cores (2 CPUs); ranks a core 1, threads a core 1" in text
    assert "b: 1 rank on 2 cores (2 CPUs); ranks a core 0.5, threads a core 0.5" in text


@pytest.mark.parametrize(
    ("changes", "cure", "fatal"),
    [
        ({"processes": [ONE] * 3, "speeds": replace(QUICK, latency=1)}, "at most 2", False),
        ({"processes": [replace(ONE, cpus={0: "0"})] * 2}, "--bind-to none", False),
        ({"processes": [replace(ONE, cpus={0: "0-1", 1: "0-1"})] * 2}, "nomultithread", False),
        ({"processes": [replace(ONE, threads=2)] * 2}, "OMP_NUM_THREADS", False),
        ({"processes": [replace(ONE, shared_memory=2**20)] * 2}, "--shm-size", False),
        ({"processes": [ONE, replace(OTHER, versions=VERSIONS | {"NumPy": "1"})]}, "every", False),
        ({"processes": [ONE, replace(OTHER, versions=VERSIONS | {"MPI": "1"})]}, "every", True),
        ({"library": replace(LIBRARY, persistent=False)}, "MPICH 4", False),
        ({"library": replace(LIBRARY, is_wheel=True)}, "cluster/install", False),
        ({"speeds": replace(QUICK, latency=4e-5)}, "faster network", False),
        ({"processes": [ONE] * 2, "speeds": replace(QUICK, latency=1e-3)}, "other work", False),
    ],
)
def test_each_trouble_has_its_cure(changes, cure, fatal):
    sound = {"library": LIBRARY, "processes": [ONE, OTHER], "speeds": QUICK}
    (finding,) = diagnose(**sound | changes).findings
    assert cure in finding.cure and finding.fatal == fatal
