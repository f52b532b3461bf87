"""Kills a random rank at a random moment, again and again, resuming each time."""

import os
import random
import signal
import time
from dataclasses import dataclass, field

import numpy as np
from running import mpignep, python_words, ranks_of, solution_of, started

from mpignep.files.checkpoints import read_part, saves_in


@dataclass
class Campaign:
    kills: int = 0
    during_saves: int = 0
    slowest_end: float = 0.0
    saved_iterations: list = field(default_factory=list)
    same_answer: bool = False


def saved_iteration(folder):
    """That of the newest save with all its files, each of which must pass its checksum."""
    whole = [save for save, ranks in saves_in(folder).items() if len(ranks) == save.ranks]
    parts = (
        [read_part(max(whole).path(folder, r))[1] for r in range(max(whole).ranks)] if whole else []
    )
    (count,) = {int(arrays["iteration.count"]) for arrays in parts} or {0}
    return count


def run_campaign(folder, kills, seed, ranks=3):
    rng, campaign, checkpoint = random.Random(seed), Campaign(), folder / "checkpoint"
    job = ["network", "--agents", "400", "--set", "monotonicity=0", "--tol", "0"]
    saving = ["--checkpoint", checkpoint, "--checkpoint-every", "0", "--resume"]
    for _ in range(kills):
        with started(python_words("-m", "mpignep", *job, *saving, ranks=ranks)) as process:
            assert process.stdout.readline().startswith("mpignep"), process.communicate(timeout=20)
            victim = rng.choice(ranks_of(process))
            time.sleep(rng.uniform(0, 0.2))
            # Half of the kills wait for a file to be in the middle of its writing.
            deadline = time.monotonic() + (5 if rng.random() < 0.5 else 0)
            while time.monotonic() < deadline and not any(checkpoint.glob(".*.partial")):
                pass
            os.kill(victim, signal.SIGKILL)
            killed_at = time.monotonic()
            _, errors = process.communicate(timeout=10)
        campaign.slowest_end = max(campaign.slowest_end, time.monotonic() - killed_at)
        assert process.returncode != 0 and "damaged" not in errors
        saves = saves_in(checkpoint)
        unfinished = any(len(found) < ranks for found in saves.values())
        campaign.kills += 1
        campaign.during_saves += unfinished or any(checkpoint.glob(".*.partial"))
        campaign.saved_iterations.append(saved_iteration(checkpoint))
        assert campaign.saved_iterations == sorted(campaign.saved_iterations), "a save was lost"
    job += ["--max-iter", campaign.saved_iterations[-1] + 100]
    for name, more in (("resumed", saving), ("whole", [])):
        assert mpignep(*job, *more, "--out", folder / name, ranks=ranks).returncode == 1
    resumed, whole = (solution_of(folder / name) for name in ("resumed", "whole"))
    campaign.same_answer = all(np.array_equal(resumed[name], whole[name]) for name in whole)
    return campaign
