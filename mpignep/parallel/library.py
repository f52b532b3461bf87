"""Finding and starting the MPI library, and telling when the launcher is not its own."""

import os
import sys
from collections.abc import Callable
from typing import Any

from mpignep.model.errors import GameError
from mpignep.parallel.launcher import by_srun, launched_rank, launched_size, may_have_peers


def load_mpi() -> Any:
    """The mpi4py.MPI module. Importing it starts MPI."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise _launch_error(
            f"no MPI library could be loaded ({str(error).splitlines()[0]}). On a cluster, load "
            "its MPI module or set MPI4PY_LIBMPI to the library's path. On your own machine, "
            'in your clone of mpignep: pip install ".[mpich]"'
        ) from None
    return MPI


def _launch_error(message: str) -> GameError:
    error = GameError(message)
    error.agreed, error.speaker = True, launched_rank() == 0
    return error


def launched_communicator() -> Any:
    """COMM_WORLD, or None where this process is alone and so needs no MPI library."""
    if not may_have_peers() and "mpi4py.MPI" not in sys.modules:
        return None
    has_wheel = os.path.exists(os.path.join(sys.prefix, "lib", "libmpi.so.12"))
    in_doubt = has_wheel and "OMPI_COMM_WORLD_SIZE" in os.environ
    mpi = start_mpi(_refuse_open_mpis_launcher) if in_doubt else load_mpi()
    if mpi.COMM_WORLD.Get_size() == 1 and (started := launched_size() or 1) > 1:
        raise _mismatch(
            f"the launcher started {started} processes, but each believes that it is alone", mpi
        )
    return mpi.COMM_WORLD


def start_mpi(check: Callable[[Any], None]) -> Any:
    """As `load_mpi`, but `check` sees the module first: a wrong launcher can make a start fatal."""
    if "mpi4py.MPI" in sys.modules:
        return load_mpi()
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)
    check(mpi := load_mpi())
    if not mpi.Is_initialized():
        mpi.Init_thread()
    return mpi


def own_communicator() -> Any:
    """This process alone: COMM_SELF, or None where MPI has not been started."""
    return load_mpi().COMM_SELF if "mpi4py.MPI" in sys.modules else None


def _refuse_open_mpis_launcher(mpi: Any) -> None:
    """Under it the MPICH wheel dies as it starts."""
    if mpi.get_vendor()[0] != "Open MPI":
        raise _mismatch("Open MPI's launcher started this job", mpi)


def _mismatch(observed: str, mpi: Any) -> GameError:
    vendor = mpi.get_vendor()[0]
    plugin = "pmix" if vendor == "Open MPI" else "pmi2"
    cure = (
        f"Use srun --mpi={plugin} (srun --mpi=list shows what Slurm offers)."
        if by_srun()
        else f"Use the mpirun that came with {vendor}; for a wheel it is beside "
        f"{sys.executable}. Or set MPI4PY_LIBMPI to the launcher's own library."
    )
    return _launch_error(
        f"{observed}: the launcher does not match the MPI library ({vendor}). {cure}"
    )
