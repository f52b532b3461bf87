"""Kills a random rank at a random moment 100 times, resuming each time.

    python benchmarks/faults.py

Rewrites its result in docs/statuses.md. A hang, a lost save or another answer is an error.
"""

import sys
import tempfile
from pathlib import Path

import pages

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from kill_campaign import run_campaign

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        campaign = run_campaign(Path(folder), kills=100, seed=1)
    assert campaign.same_answer
    lines = [
        f"Of {campaign.kills} kills, {campaign.during_saves} left a save unfinished. "
        f"Every job ended within {campaign.slowest_end:.1f} s, no whole save was lost,",
        f"and after {campaign.saved_iterations[-1] + 100:,} iterations the answer had the bits of "
        "an uninterrupted run.",
    ]
    pages.rewrite("statuses.md", "faults", lines)
