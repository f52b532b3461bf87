from pathlib import Path

import pytest
from worked_games import (
    write_tables,
)

FIND_WORKED_GAMES = f"import sys; sys.path.insert(0, {str(Path(__file__).parents[1])!r})"
GAME_FILES = {
    "plants.py": "from worked_games import plants; game = plants()",
    "edge.py": "from worked_games import plants; game = plants([(0, 1)])",
    "stuck.py": "from worked_games import stuck; game = stuck()",
    "lopsided.py": "from worked_games import lopsided; game = lopsided()",
    "parities.py": "from worked_games import parities; game = parities()",
    "pairs.py": "from worked_games import two_pairs; game = two_pairs()",
    "river.py": "from published import RIVER_BASIN as game",
}


@pytest.fixture(autouse=True)
def among_game_files(in_an_empty_folder, monkeypatch):
    # The command sets it, and here it runs in the process of the other tests.
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    for name, text in GAME_FILES.items():
        Path(name).write_text(f"{FIND_WORKED_GAMES}\n{text}\n")
    write_tables()
