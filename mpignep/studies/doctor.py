"""Examines a launch, and says how to cure what is wrong with it."""

import faulthandler
import os
import platform
import shutil
import socket
import sys
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import mpignep
from mpignep.files.printing import counted
from mpignep.linalg import compiled
from mpignep.parallel.communication import probe
from mpignep.parallel.communication.collectives import CURE_FOR_LOSS
from mpignep.parallel.communication.world import World
from mpignep.parallel.launcher import launched_rank
from mpignep.parallel.shutdown.abort import LAST_RESORT, RANK_FAILED, abort
from mpignep.parallel.threads import THREAD_SETTINGS

#: Seconds for a short message above which a fast transport is probably not in use.
SLOW_ON_ONE_HOST, SLOW_BETWEEN_HOSTS = 50e-6, 20e-6
#: Bytes of /dev/shm to leave for the MPI library. A Docker container has this much in all.
SHARED_MEMORY = 64 * 2**20


@dataclass(frozen=True)
class Process:
    """What one rank sees. `cpus` maps each CPU that it may use to that CPU's physical core."""

    host: str
    cpus: dict[int, str]
    host_cpus: int
    threads: int
    shared_memory: int | None
    versions: dict[str, str]
    garbled: list[int]
    has_kernels: bool = True
    #: The senders whose long messages came wrong.
    lost: tuple[int, ...] = ()


@dataclass(frozen=True)
class Host:
    """`cpus` counts the hardware threads that its ranks may use, and `cores` the physical ones."""

    name: str
    ranks: int
    threads: int
    cpus: int
    cores: int
    all_cpus: int
    shared_memory: int | None


@dataclass(frozen=True)
class Finding:
    """A `fatal` one makes answers wrong or solves fail. The others cost time."""

    trouble: str
    cure: str
    fatal: bool = False


@dataclass(frozen=True)
class Checkup:
    """`speeds` is None for one rank, which has nobody to exchange with."""

    ranks: int
    library: probe.Library
    versions: dict[str, str]
    hosts: list[Host]
    intact: bool
    speeds: probe.Speeds | None
    findings: list[Finding]


def examine(timeout: float) -> Checkup | None:
    """Collective. The checkup is on rank 0."""
    with _within(timeout):
        library = probe.library()
        with World() as world:
            garbled, lost = (probe.garbled_senders(world, long) for long in (False, True))
            speeds = probe.speeds(world) if world.size > 1 else None
            processes = world.allgather(_this_process(library, garbled, lost))
    return diagnose(library, processes, speeds) if world.rank == 0 else None


@contextmanager
def _within(seconds: float) -> Iterator[None]:
    message = (
        f"error: rank {launched_rank()} on {socket.gethostname()} has waited {seconds:g} s for the "
        "others. Check that every host is up and runs this command, and that no firewall lies "
        "between them. With several network interfaces, name the right one: UCX_NET_DEVICES or "
        "FI_TCP_IFACE, or for Open MPI OMPI_MCA_btl_tcp_if_include. If the start is only slow, "
        "raise --stall-timeout."
    )
    timer = threading.Timer(seconds, abort, (message, RANK_FAILED))
    timer.daemon = True
    timer.start()
    # mpi4py keeps the interpreter's lock while MPI starts, which would hold the timer up too.
    faulthandler.dump_traceback_later(seconds + LAST_RESORT, exit=True, file=2)
    try:
        yield
    finally:
        timer.cancel()
        faulthandler.cancel_dump_traceback_later()


def _this_process(library: probe.Library, garbled: list[int], lost: list[int]) -> Process:
    host_cpus = os.cpu_count() or 1
    usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(host_cpus)
    # OpenMP's setting may be a list, with a number for each level of nesting.
    stated = [os.environ.get(name, "").partition(",")[0].strip() for name in THREAD_SETTINGS]
    threads = max((int(text) for text in stated if text.isdecimal()), default=0) or len(usable)
    versions = {"mpignep": mpignep.__version__, "MPI": library.name}
    versions["Python"] = platform.python_version()
    versions |= {name: version(name) for name in ("NumPy", "SciPy", "mpi4py")}
    free = shutil.disk_usage("/dev/shm").free if os.path.isdir("/dev/shm") else None
    cpus = {cpu: _core_of(cpu) for cpu in usable}
    seen = cpus, host_cpus, threads, free, versions, garbled
    return Process(socket.gethostname(), *seen, compiled.fused is not None, tuple(lost))


def _core_of(cpu: int) -> str:
    with suppress(OSError):
        return Path(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list").read_text()
    return str(cpu)


def diagnose(
    library: probe.Library, processes: list[Process], speeds: probe.Speeds | None
) -> Checkup:
    by_host = defaultdict(list)
    for process in processes:
        by_host[process.host].append(process)
    hosts = [_host(name, residents) for name, residents in by_host.items()]
    findings = [
        *_faults(processes),
        *_placement(hosts),
        *_transport(library, hosts, speeds),
    ]
    intact = not any(process.garbled or process.lost for process in processes)
    return Checkup(len(processes), library, processes[0].versions, hosts, intact, speeds, findings)


def _host(name: str, processes: list[Process]) -> Host:
    cpus = {cpu: core for process in processes for cpu, core in process.cpus.items()}
    return Host(
        name,
        ranks=len(processes),
        threads=sum(process.threads for process in processes),
        cpus=len(cpus),
        cores=len(set(cpus.values())),
        all_cpus=processes[0].host_cpus,
        shared_memory=processes[0].shared_memory,
    )


def _faults(processes: list[Process]) -> Iterator[Finding]:
    for rank, process in enumerate(processes):
        if process.garbled:
            yield Finding(
                f"Rank {rank} on {process.host} received wrong numbers from rank "
                f"{process.garbled[0]}. Do not solve with this MPI library.",
                "Load another MPI library or a newer version, and run cluster/install again.",
                fatal=True,
            )
            break
        if process.lost:
            yield Finding(
                f"Rank {rank} on {process.host} received short messages from rank "
                f"{process.lost[0]}, but wrong numbers in a long one.",
                CURE_FOR_LOSS,
                fatal=True,
            )
            break
    if bare := next((p for p in processes if not p.has_kernels), None):
        yield Finding(
            f"The compiled kernels are missing or out of date on {bare.host}, so it runs on NumPy. "
            "Answers are right, but large games take longer.",
            "Install a C compiler and Python's headers (gcc and python3-dev), and then install "
            "mpignep again. pip install -v shows why a build fails.",
        )
    first = processes[0]
    for name, own in first.versions.items():
        if other := next((p for p in processes if p.versions[name] != own), None):
            yield Finding(
                f"The ranks' {name} differs: {own} on {first.host}, but {other.versions[name]} on "
                f"{other.host}.",
                f"Install one environment on every host, and name its Python in full, as in "
                f"{sys.executable} -m mpignep.",
                fatal=name in ("mpignep", "MPI"),
            )


def _placement(hosts: list[Host]) -> Iterator[Finding]:
    """Each trouble is told for the first host that has it."""
    if host := next((h for h in hosts if h.ranks > h.cpus), None):
        unbind = (
            f"The host has {host.all_cpus} CPUs, so ask the scheduler for more of them, or unbind "
            "the ranks (mpirun --bind-to none, srun --cpu-bind=none)."
        )
        yield Finding(
            f"{host.name} runs {host.ranks} ranks on {counted(host.cpus, 'CPU')}. Answers are "
            "right, but ranks wait for their turn, and timings say nothing about scaling.",
            unbind
            if host.ranks <= host.all_cpus
            else f"For speed, start at most {host.cpus} there. A rank can own many agents.",
        )
    if host := next((h for h in hosts if h.cores < h.ranks <= h.cpus), None):
        yield Finding(
            f"{host.name} runs {host.ranks} ranks on the hardware threads of "
            f"{counted(host.cores, 'core')}, so efficiency will look low.",
            "Give each rank a core (mpirun --bind-to core, srun --hint=nomultithread).",
        )
    if host := next((h for h in hosts if h.threads > max(h.ranks, h.cpus)), None):
        yield Finding(
            f"The ranks on {host.name} may start {host.threads} BLAS threads on "
            f"{counted(host.cpus, 'CPU')}.",
            f"Unset {', '.join(THREAD_SETTINGS)}, or set them to 1.",
        )
    for host in hosts:
        if host.ranks > 1 and host.shared_memory is not None and host.shared_memory < SHARED_MEMORY:
            yield Finding(
                f"{host.name} has only {host.shared_memory / 2**20:.0f} MiB free in /dev/shm, "
                "through which its ranks talk. When that is full they die of a bus error.",
                "Remove the files that your killed jobs left there, or enlarge it (docker run "
                "--shm-size=1g).",
            )
            break


def _transport(
    library: probe.Library, hosts: list[Host], speeds: probe.Speeds | None
) -> Iterator[Finding]:
    if not library.persistent:
        yield Finding(
            f"{library.name} has no persistent collectives, so each exchange is set up anew.",
            "If exchanges take much of the time, use MPICH 4, Open MPI 5 or newer.",
        )
    if library.is_wheel and len(hosts) > 1:
        yield Finding(
            "The MPI library is a PyPI wheel, which may not use this cluster's fast network.",
            "Load the site's MPI module, and make an environment with cluster/install.",
        )
    if speeds is None or any(host.ranks > host.cpus for host in hosts):
        return
    slow = f"A short message takes {speeds.latency * 1e6:,.0f} µs"
    if len(hosts) > 1 and speeds.latency > SLOW_BETWEEN_HOSTS:
        yield Finding(
            f"{slow}, which suggests TCP.",
            "If there is a faster network, use the site's MPI and check UCX_TLS and FI_PROVIDER. "
            "If not, give each rank many agents.",
        )
    elif speeds.latency > SLOW_ON_ONE_HOST:
        yield Finding(
            f"{slow} within one host.",
            "Stop other work on the host, give each rank a core (mpirun --bind-to core), and unset "
            "UCX_TLS and FI_PROVIDER if they force TCP.",
        )
