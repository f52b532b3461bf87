"""A game folder on three hosts that share only a network: see cluster/throwaway-hosts."""

import re
import shutil
import sys
import time

import numpy as np
import pytest
from running import MPIRUN, ROOT, mpignep, run, solution_of, started, summary_of

pytestmark = [pytest.mark.cluster, pytest.mark.xdist_group("hosts")]

HOSTS, RIVER = ROOT / "cluster/throwaway-hosts", ROOT / "examples/river_basin_folder"
NAMES = ["h1", "h2", "h3"]
FILES = ["--per-rank", "--out", "run", "--checkpoint", "checkpoint"]
STALL, SILENCE = 5, 10


class Hosts:
    def __init__(self, folder):
        self.folder = folder
        self.disks = [folder / name for name in NAMES]

    def ask(self, verb, *words):
        done = run([HOSTS, verb, self.folder, *words])
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    def job(self, *words):
        launcher = [MPIRUN, "-launcher-exec", ROOT / "cluster/guarded-ssh", "-f", "hostfile"]
        return [*launcher, "-n", 3, sys.executable, "-m", "mpignep", *words]

    def files_seen_by(self, name):
        return set(self.ask("on", name, "find", "-type", "f", "-printf", "%P\n").split())

    def ranks_left(self):
        listings = [self.ask("on", name, "ps", "-eo", "args") for name in NAMES]
        return sum("-m mpignep" in line for text in listings for line in text.splitlines())

    def decisions(self):
        parts = []
        for rank, disk in enumerate(self.disks):
            with np.load(disk / f"run/decisions-{rank}.npz") as arrays:
                assert arrays["agents"].tolist() == [rank]
                parts.append(arrays["x"])
        return np.concatenate(parts)


@pytest.fixture
def hosts(tmp_path):
    if (checked := run([HOSTS, "check"])).returncode:
        pytest.skip(checked.stderr.strip())
    hosts = Hosts(tmp_path / "hosts")
    try:
        hosts.ask("up")
        for agent, disk in enumerate(hosts.disks):
            (disk / "game/agents").mkdir(parents=True)
            for name in ("game.toml", f"agents/{agent}.toml"):
                shutil.copy(RIVER / name, disk / "game" / name)
        yield hosts
    finally:
        hosts.ask("down")


def assert_one_process_answer(hosts, options):
    alone = hosts.folder.parent / "alone"
    assert mpignep(RIVER, *options, "--out", alone).returncode == 0
    assert summary_of(hosts.disks[0] / "run")["iterations"] == summary_of(alone)["iterations"]
    np.testing.assert_allclose(hosts.decisions(), solution_of(alone)["x"], atol=1e-10, rtol=0)


def wait_until(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_private_hosts_give_the_one_process_answer_and_keep_their_own_files(hosts):
    tight = ["--tol", "1e-11"]  # Enough iterations for their traffic to stand out.
    hosts.ask("run", *hosts.job("game", *tight, *FILES))
    assert_one_process_answer(hosts, tight)

    iterations = summary_of(hosts.disks[0] / "run")["iterations"]
    for rank, name in enumerate(NAMES):
        own = {"game/game.toml", f"game/agents/{rank}.toml", f"run/decisions-{rank}.npz"}
        own.add(f"checkpoint/save-000001.rank-{rank}-of-3.npz")
        if rank == 0:
            own |= {"run/summary.json", "run/history.csv", "run/graph.npz"}
        assert hosts.files_seen_by(name) == own
        # An iteration is 6 or more packets of over 66 bytes. A launch alone is about 30,000 bytes.
        assert min(map(int, hosts.ask("traffic", name).split())) > 6 * 66 * iterations > 80_000

    assert "verified: a v-GNE" in hosts.ask("run", *hosts.job("verify", "game", "run"))


def test_a_cut_link_ends_the_job_on_every_host_and_resume_finishes_it(hosts, tmp_path):
    # A weak edge makes the run last well beyond its first saves.
    (tmp_path / "links.csv").write_text("0,1,1\n1,2,0.03\n")
    options = ["--graph", tmp_path / "links.csv", "--acceleration", "none", "--tol", "1e-9"]
    job = hosts.job("game", *options, *FILES, "--resume", "--stall-timeout", STALL)
    words = [HOSTS, "run", hosts.folder, *job, "--checkpoint-every", 0]
    with started(words, env={"MPIGNEP_SSH_SILENCE": str(SILENCE)}) as launcher:
        saves = hosts.disks[1] / "checkpoint"
        wait_until(lambda: len(list(saves.glob("save-*"))) > 1 or launcher.poll() is not None, 100)
        hosts.ask("cut", "h2")
        _, errors = launcher.communicate(timeout=SILENCE + 20)
    assert launcher.returncode not in (0, 1, 2), errors
    waited = re.search(r"stalled: rank \d on h\d has waited (\d+) s", errors)
    assert waited and STALL <= int(waited[1]) < SILENCE, errors
    wait_until(lambda: not hosts.ranks_left(), SILENCE + 10)
    assert not (hosts.disks[0] / "run/summary.json").exists()

    hosts.ask("mend", "h2")
    resumed = re.search(r"from .*save \d+ .* at iteration ([\d,]+)", hosts.ask("run", *job))
    assert 0 < int(resumed[1].replace(",", "")) < summary_of(hosts.disks[0] / "run")["iterations"]
    assert_one_process_answer(hosts, options)
