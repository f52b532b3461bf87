"""Whether the hosts have room for something, found out before it is built."""

import os

from mpignep.parallel.communication.world import World

#: No agent takes fewer bytes in a solve.
LEAST_BYTES = 100
#: Bytes that any host has.
ROOMY = 2**27


def make_room(world: World, agents: int) -> None:
    """Refuse a hopeless count. Linux would grant the memory, then kill without a word. Local."""
    world.load = f"a game of {agents:,} agents"
    if (least := LEAST_BYTES * (agents // world.size)) > ROOMY and least > (most := host_memory()):
        raise MemoryError(f"it needs over {least / 2**30:,.1f} GiB, and has {most / 2**30:,.1f}")


def tightest_host(world: World, needed: float) -> tuple[float, float]:
    """The bytes that its ranks need and that it has, on the host with least room. Collective."""
    hosts: dict[str, list[float]] = {}
    for host, (need, memory) in zip(
        world.hosts, world.allgather((needed, host_memory())), strict=True
    ):
        hosts.setdefault(host, [0, memory])[0] += need
    need, memory = max(hosts.values(), key=lambda pair: pair[0] / pair[1])
    return need, memory


def host_memory() -> float:
    """This host's memory in bytes, or the job's share where a control group limits it."""
    most = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    try:
        with open("/proc/self/cgroup") as listing:
            folder = listing.readlines()[-1].strip().rpartition(":")[2]
    except (OSError, IndexError):
        return most
    while True:
        try:
            with open(f"/sys/fs/cgroup{folder}/memory.max") as limit:
                most = min(most, float(limit.read()))
        except (OSError, ValueError):
            pass  # No limit at this level.
        if not folder:
            return most
        folder = folder.rpartition("/")[0]
