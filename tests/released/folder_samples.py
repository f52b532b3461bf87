"""The stored game folder, run folders and scaling study that commit 0dbc5dd made.

No later version may remake them. To make them again, put that commit's mpignep/ in place and run:

    PYTHONPATH=tests/support python tests/released/folder_samples.py

The game folder and the run folders have the planted equilibrium of checkpoint_games.py.
"""

import json
import shutil
import tempfile
from pathlib import Path

import running
from checkpoint_games import SAMPLE_FOLDER, insist_on

GAME = "game_folder_1_weights"
#: Each run of that folder, and its options.
RUNS = {
    "run_folder_1_sparse_copies": "--tol 1e-9",
    "run_folder_1_two_methods": "--tol 1e-9 --multipliers pooled",
}
STUDY, STUDIED = "scale_study_1_graph", "cournot --agents 4 --graph path --ranks 1"
GAME_FILE = f"""
import sys
sys.path.insert(0, {str(Path(__file__).resolve().parent)!r})
from checkpoint_games import PATH, sparse_game
game = sparse_game(PATH, curvature=1e-3, general_sets=True, weighted=True)
"""


def make(name, *words):
    shutil.rmtree(SAMPLE_FOLDER / name, ignore_errors=True)
    done = running.mpignep(*words, name, cwd=SAMPLE_FOLDER)
    assert done.returncode == 0, done.stdout + done.stderr


def hide_the_host(path):
    summary = json.loads(path.read_text())
    for rank in summary["ranks"]:
        rank["host"] = "localhost"
    path.write_text(json.dumps(summary, indent=2) + "\n")


def remake_samples():
    insist_on("0dbc5dd")
    with tempfile.TemporaryDirectory() as folder:
        make(GAME, "export", running.write_script(folder, GAME_FILE, "planted.py"))
    for name, options in RUNS.items():
        make(name, GAME, *options.split(), "--out")
    make(STUDY, "scale", *STUDIED.split(), "--repeats", 1, "--out")
    # Nothing reads the plots or the logs. The plots are large, and the logs name local paths.
    study = SAMPLE_FOLDER / STUDY
    for path in [*study.glob("*.png"), *study.glob("runs/*.log")]:
        path.unlink()
    for name in [*RUNS, STUDY]:
        for path in (SAMPLE_FOLDER / name).rglob("summary.json"):
            hide_the_host(path)


if __name__ == "__main__":
    remake_samples()
