"""These tests run on every rank of one mpirun: see launch/test."""

import sys
from pathlib import Path

import pytest


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def folder(comm, tmp_path):
    """One scratch folder for all ranks."""
    yield Path(comm.bcast(str(tmp_path)))
    comm.Barrier()


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    report = yield
    mpi = sys.modules.get("mpi4py.MPI")
    if report.failed and mpi is not None and mpi.COMM_WORLD.size > 1:
        # The other ranks would wait for this one for ever.
        text = f"\nFAILED on rank {mpi.COMM_WORLD.rank}: {item.nodeid}\n{report.longreprtext}"
        item.config.pluginmanager.getplugin("capturemanager").suspend_global_capture()
        print(text, file=sys.__stderr__, flush=True)
        mpi.COMM_WORLD.Abort(1)
    return report
