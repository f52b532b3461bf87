"""Kills a random rank at a random moment, again and again, resuming each time."""

import os
import random
import shutil
import signal
import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from running import mpignep, python_words, ranks_of, solution_of, started

from mpignep.files.checkpoints.parts import read_part, saves_in

KINDS = {
    "graph": "network --agents 400 --set monotonicity=0 --graph grid --tol 0",
    "pooled": "network --agents 400 --set monotonicity=0 --multipliers pooled --tol 0",
    "Newton": "charging --agents 800 --method newton --tol 1e-9",
}


@dataclass
class Campaign:
    kills: int = 0
    during_saves: int = 0
    slowest_end: float = 0.0
    furthest: int = 0
    finished: int = 0
    same_answer: bool = True


def saved_iteration(folder):
    """That of the newest save with all its files, each of which must pass its checksum."""
    whole = [save for save, ranks in saves_in(folder).items() if len(ranks) == save.ranks]
    parts = (
        [read_part(max(whole).path(folder, r))[1] for r in range(max(whole).ranks)] if whole else []
    )
    (count,) = {int(arrays["iteration.count"]) for arrays in parts} or {0}
    return count


def run_campaign(folder, kind, kills, seed, ranks=3):
    """A run that reaches its end is compared with an uninterrupted one, and begins anew."""
    rng, campaign, checkpoint = random.Random(seed), Campaign(), folder / "checkpoint"
    job = KINDS[kind].split()
    saving = ["--checkpoint", checkpoint, "--checkpoint-every", "0", "--resume"]
    saved, wholes = 0, {}

    def finish():
        """Newton's method ends by itself, and the others get a little further."""
        until = () if kind == "Newton" else ("--max-iter", saved + 100)
        mpignep(*job, *until, *saving, "--out", folder / "resumed", ranks=ranks)
        if until not in wholes:
            mpignep(*job, *until, "--out", folder / "whole", ranks=ranks)
            wholes[until] = solution_of(folder / "whole")
        resumed = solution_of(folder / "resumed")
        campaign.same_answer &= all(np.array_equal(resumed[n], v) for n, v in wholes[until].items())
        campaign.finished += 1
        for name in ("checkpoint", "resumed"):
            shutil.rmtree(folder / name)

    # On a slow machine the first kills may all come before the first save.
    while campaign.kills < kills or (not campaign.furthest and campaign.kills < 10 * kills):
        with started(python_words("-m", "mpignep", *job, *saving, ranks=ranks)) as process:
            assert process.stdout.readline().startswith("mpignep"), process.communicate(timeout=20)
            victims = ranks_of(process)
            time.sleep(rng.uniform(0, 0.2))
            # Half of the kills wait for a file to be in the middle of its writing.
            deadline = time.monotonic() + (5 if rng.random() < 0.5 else 0)
            while time.monotonic() < deadline and process.poll() is None:
                if any(checkpoint.glob(".*.partial")):
                    break
            if process.poll() is None and victims:
                with suppress(ProcessLookupError):
                    os.kill(rng.choice(victims), signal.SIGKILL)
            killed_at = time.monotonic()
            out, errors = process.communicate(timeout=10)
        assert "damaged" not in errors
        if "converged" in out:  # The kill came too late to count.
            finish()
            saved = 0
            continue
        campaign.slowest_end = max(campaign.slowest_end, time.monotonic() - killed_at)
        assert process.returncode != 0
        unfinished = any(len(found) < ranks for found in saves_in(checkpoint).values())
        campaign.kills += 1
        campaign.during_saves += unfinished or any(checkpoint.glob(".*.partial"))
        before, saved = saved, saved_iteration(checkpoint)
        assert saved >= before, "a save was lost"
        campaign.furthest = max(campaign.furthest, saved)
    finish()
    return campaign
