"""cluster/solve.pbs under a real mpiexec. There is no PBS server here: qsub only takes notes."""

import sys
from pathlib import Path

import pytest
from running import MPIRUN, ROOT, run, summary_of


@pytest.mark.mpirun
def test_a_job_out_of_time_submits_one_successor_which_resumes(tmp_path):
    script = (ROOT / "cluster/solve.pbs").read_text()
    script = script.replace("arguments=(cournot)", "arguments=(cournot --multipliers pooled)")
    (tmp_path / "nodes").write_text("localhost\nlocalhost\n")
    (tmp_path / "qsub").write_text('#!/bin/sh\necho "$MPIGNEP_SUCCESSORS $*" >>submitted\n')
    (tmp_path / "qsub").chmod(0o755)
    folders = f"{tmp_path}:{Path(sys.executable).parent}:{Path(MPIRUN).parent}"
    variables = {"PBS_O_WORKDIR": str(tmp_path), "PBS_NODEFILE": str(tmp_path / "nodes")}

    def attempt(seconds):
        (tmp_path / "solve.pbs").write_text(script.replace("seconds=3300", f"seconds={seconds}"))
        words = ["bash", "-c", 'PATH=$1:$PATH exec bash "$2"', "-", folders, tmp_path / "solve.pbs"]
        done = run(words, env=variables)
        assert done.returncode == 0, done.stderr
        assert (tmp_path / "submitted").read_text() == "1 solve.pbs\n"
        return summary_of(tmp_path / "mpignep-job/run")["status"], done.stdout

    assert attempt(0)[0] == "time_limit"
    status, output = attempt(3300)
    assert status == "converged" and "on 2 ranks" in output and "resumed from save 1" in output
