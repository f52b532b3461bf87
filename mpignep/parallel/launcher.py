"""What the launcher's environment says about this process. Nothing here starts MPI."""

import os

_SIZES = (
    "PMI_SIZE",
    "OMPI_COMM_WORLD_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "PMIX_SIZE",
    "SLURM_STEP_NUM_TASKS",
)
_RANKS = (
    "PMI_RANK",
    "OMPI_COMM_WORLD_RANK",
    "MV2_COMM_WORLD_RANK",
    "PMIX_RANK",
    "PALS_RANKID",
    "ALPS_APP_PE",
    "PMI_ID",
)


def _first_number(names: tuple[str, ...]) -> int | None:
    return next((int(v) for name in names if (v := os.environ.get(name, "")).isdecimal()), None)


def launched_size() -> int | None:
    """How many processes the launcher says that it started."""
    return _first_number(_SIZES)


def launched_rank() -> int:
    """This process's number among them."""
    return _first_number((*_RANKS, "SLURM_PROCID")) or 0


def may_have_peers() -> bool:
    """Whether a launcher may have started other processes beside this one."""
    size = launched_size()
    return _first_number(_RANKS) is not None if size is None else size > 1


def by_srun() -> bool:
    """Whether srun itself started this process, and not an mpirun inside a Slurm job."""
    inner = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")
    return "SLURM_STEP_NUM_TASKS" in os.environ and not any(name in os.environ for name in inner)
