"""A communication graph as a text file, with one edge a row."""

import re
from collections.abc import Sequence
from functools import cache
from itertools import takewhile
from pathlib import Path

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.base.errors import QUOTED_CELL, GameError
from mpignep.files.tables.columns import read_columns
from mpignep.files.tables.headings import Heading
from mpignep.files.tables.names import Names
from mpignep.files.tables.rows import Rows, is_number, read_rows
from mpignep.files.text import read_text

_HEADINGS = (
    Heading("from", ("source", "first", "agent1", "node1", "agent_a", "agent_i", "i", "u", "a")),
    Heading("to", ("target", "second", "agent2", "node2", "agent_b", "agent_j", "j", "v", "b")),
    Heading("weight", ("weights", "w"), required=False),
)
#: The third column of NetworkX's write_edgelist.
_ATTRIBUTES = re.compile(r'(?<=[ \t,;|])"?\{((?:\'.*)?)\}"?')
_WEIGHT = re.compile(r"(?:^|, )'weight': (?:np\.\w+\()?([^,()]*)")
#: A failed formula, such as #N/A or #DIV/0!, which would otherwise pass for a note.
_ERROR_CELL = re.compile(r'(?m)#(N/A|NV|[A-Z/0]{3,}[!?])(?=[\t,;|"]| *$| \d)')
#: Not 1.000 or 1,000, which may mean 1 or 1000.
_PLAIN = re.compile(r"[-+]?\d+([.,](?!\d{3}$)\d*)?([eE][-+]?\d+)?", re.ASCII)
_SHAPE = "Each row is two agents and an optional weight, as in: 0, 1, 0.5"

Row = tuple[int, list[str]]
#: A name is sought among so many letters of a lone cell, since each gap in it costs a look-up.
_LONGEST_LEAD = 200


def read_edge_list(path: Path, agent_names: Sequence[str] | None) -> Vector:
    """One row (i, j, weight) for each edge. The file gives agents by number or by name."""
    agents = Names("agent", None if agent_names is None else len(agent_names), agent_names)
    file, rows = _edge_rows(path, agents)

    @cache
    def known(cell: str) -> int:
        if agents.has_digit_names or not is_number(cell) or agents.named(cell) is not None:
            return agents.number_of(cell)
        # Spreadsheets and numpy.savetxt write agent 1 as 1.0.
        number = float(cell.replace(",", ".")) if _PLAIN.fullmatch(cell) else np.nan
        return agents.number_of(int(number) if number.is_integer() else number)

    edges = np.ones((len(rows), 3))
    for edge, (line, cells) in zip(edges, rows, strict=True):
        if not 2 <= len(cells) <= 3 or not all(cells[:2]):
            found = ", ".join(repr(cell[:QUOTED_CELL]) for cell in cells[:5])
            raise file.error(line, f"its cells are {found}. {_SHAPE}")
        try:
            edge[:2] = ends = known(cells[0]), known(cells[1])
        except GameError as error:
            raise file.error(line, str(error)) from None
        if ends[0] == ends[1]:
            raise file.error(line, f"the edge joins agent {cells[0]} to itself. Remove it.")
        if len(cells) == 3 and cells[2]:
            edge[2] = file.number(cells[2], line, "the weight")
            if edge[2] < 0:
                raise file.error(line, "the weight is negative. Weights must be positive.")
    return edges


def _edge_rows(path: Path, agents: Names) -> tuple[Rows, list[Row]]:
    """The rows below any title and header, with their cells in the order from, to, weight."""
    has_notes = not any(name.startswith("#") for name in agents.names)
    if has_notes and (failed := _ERROR_CELL.search(text := read_text(path))):
        line = text.count("\n", 0, failed.start()) + 1
        raise GameError(
            f"{path}, row {line}: {failed[0]} is a spreadsheet's error. Mend that cell."
        )
    file = read_rows(path, comment="#" if has_notes else None, prepare=_with_weights_alone)
    rows = [(line, _without_note(cells) if has_notes else cells) for line, cells in file.rows]
    rows = [row for row in rows if row[1]]
    first = next((k for k, (_, cells) in enumerate(rows) if not _is_title(cells, agents)), None)
    if first is None:
        raise GameError(f"{path} holds no edges. {_SHAPE}")
    cells = rows[first][1]
    if len(cells) == 1 or any(_is_agent(cell, agents) for cell in cells[:2]):
        return file, rows[first:]
    # A header must be a known one: were it skipped unread, so would an edge with two slips be.
    try:
        table = read_columns(path, _HEADINGS)
    except GameError as error:
        if len(agents.names):
            raise
        raise GameError(f"{error} Agents are numbers, since this game has no names.") from None
    columns = zip(table.lines, table.rows, *(table.cells(h.name) for h in _HEADINGS), strict=True)
    return table.file, [
        (line, cells) for line, row, *cells in columns if not (has_notes and row[0][:1] == "#")
    ]


def _is_agent(cell: str, agents: Names) -> bool:
    return is_number(cell) or agents.named(cell) is not None


def _is_title(cells: list[str], agents: Names) -> bool:
    """A lone cell that is not an edge with the wrong separator."""
    parts = re.split(r"[\s,;|]+", cells[0])
    leads = (
        cells[0][: gap.start()] for gap in re.finditer(r"[\s,;|-]|$", cells[0][:_LONGEST_LEAD])
    )
    return (
        len(cells) == 1
        and not all(map(is_number, (part.strip("()[]") for part in parts)))
        and not any(_is_agent(lead, agents) for lead in leads)
    )


def _without_note(cells: list[str]) -> list[str]:
    return list(takewhile(lambda cell: not cell.startswith("#"), cells))


def _with_weights_alone(text: str) -> str:
    """With NetworkX's {'weight': 2, 'km': 7} as 2."""

    def weight(attributes: re.Match[str]) -> str:
        found = _WEIGHT.search(re.sub(r"\{[^{}]*\}", "", attributes[1]))
        return found[1] if found else ""

    return _ATTRIBUTES.sub(weight, text)
