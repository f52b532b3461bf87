"""Which row of a table is its header, and which of its columns is taken for what."""

import re
from collections.abc import Mapping, Sequence
from itertools import compress, islice

from mpignep.base.errors import QUOTED_CELL, GameError, did_you_mean
from mpignep.base.records import record
from mpignep.files.tables.headings import Heading, is_unit, letters_of, split_unit
from mpignep.files.tables.rows import Rows

#: A user's own headings for some columns, as a mapping or as "arrival=Plugged in,energy=kWh".
Naming = str | Mapping[str, str] | None
#: Titles and notes may stand above the header, but not so many that all rows need be searched.
ROWS_ABOVE_HEADER = 50
_MOST_QUOTED, _SAMPLED_ROWS = 40, 50
#: A column that a heading may be: the rank of the name that it uses, its position and its unit.
Candidate = tuple[int, int, str]


@record
class Place:
    """Where a column is, and its unit. `is_guess` if only its position speaks for it."""

    heading: Heading
    position: int
    unit: str
    is_guess: bool = False


class Wanted:
    """The columns to look for. `option` is the parameter that gave `naming`, if there is one."""

    def __init__(
        self, headings: Sequence[Heading], naming: Naming = None, option: str = ""
    ) -> None:
        self.option = option
        self._named = self._read(naming, [heading.name for heading in headings])
        #: Without those that the user has ruled out.
        self.headings = [each for each in headings if self._named.get(each.name) != ""]
        for each in headings:
            if each.required and not each.optional_with and self._named.get(each.name) == "":
                raise GameError(f"{option} gives {each.name} no heading, but it is needed.")

    def _read(self, naming: Naming, names: list[str]) -> dict[str, str]:
        if isinstance(naming, str):
            # A heading may hold commas, so only one before another NAME= parts two pairs.
            pairs = [pair.partition("=") for pair in re.split(r"[,;](?=[\w ]+=)", naming)]
            if not all(equals for _, equals, _ in pairs):
                raise GameError(
                    f"{self.option} takes pairs, as in {names[1]}=HEADING,{names[2]}=HEADING, "
                    f"not {naming!r}."
                )
            naming = {name: heading for name, _, heading in pairs}
        known, named = {letters_of(name): name for name in names}, {}
        for name, heading in (naming or {}).items():
            if letters_of(name) not in known:
                raise GameError(
                    f"{self.option} names {name.strip()!r}, which is not one of this table's "
                    f"columns. Write COLUMN=HEADING.{did_you_mean(name.strip(), names)}"
                )
            named[known[letters_of(name)]] = (heading or "").strip().strip("\"'")
        return named

    def how_to_name(self, name: str, heading: str = "HEADING") -> str:
        pair = f"{self.option}={name}={heading}"
        return f"--set {pair}" if re.fullmatch(r"[\w=]+", pair) else f'--set "{pair}"'

    def is_named(self, heading: Heading) -> bool:
        return heading.name in self._named

    def _match(self, cell: str, heading: Heading) -> tuple[int, str] | None:
        if (named := self._named.get(heading.name)) is None:
            return heading.match(cell)
        text, unit = split_unit(cell)
        if cell and letters_of(named) in (letters_of(cell), letters_of(text)):
            known = heading.match(cell)
            unit = known[1] if known else unit or heading.unit_among(text)
            return (0 if cell == named else 1 + (letters_of(cell) != letters_of(named))), unit
        # The user may add a unit that the file does not state, or states in its own way.
        added = re.fullmatch(r"(.*)\(([^(]*)\)", named)
        if cell and added and letters_of(added[1]) == letters_of(cell):
            return 3, added[2]
        return None

    def _candidates(self, cells: list[str], heading: Heading) -> list[Candidate]:
        matches = ((place, self._match(cell, heading)) for place, cell in enumerate(cells))
        return sorted((match[0], place, match[1]) for place, match in matches if match)

    def _has(self, cells: list[str], name: str) -> bool:
        asked = (heading for heading in self.headings if heading.name == name)
        return any(self._match(cell, heading) for heading in asked for cell in cells)

    def _lacks(self, cells: list[str], heading: Heading) -> bool:
        if self.is_named(heading):
            return not self._has(cells, heading.name)
        return heading.required and not (
            self._has(cells, heading.name) or self._has(cells, heading.optional_with)
        )

    def is_header(self, cells: list[str]) -> bool:
        return not any(self._lacks(cells, heading) for heading in self.headings)

    def find_header(self, file: Rows) -> int:
        needed = [each for each in self.headings if each.required or self.is_named(each)]
        needs = f"It needs the columns {', '.join(each.name for each in needed if each.required)}."
        if not file.rows:
            raise GameError(f"{file.path} is empty. {needs}")
        top = [cells for _, cells in file.rows[:ROWS_ABOVE_HEADER]]
        missing = [[each for each in needed if self._lacks(cells, each)] for cells in top]
        best = min(range(len(top)), key=lambda row: (len(missing[row]), -len(top[row])))
        if not (lacking := missing[best]):
            return best
        found = quoted(top[best])
        lack = f"no row is a header. This one has {found}."
        if len(lacking) < len(needed):
            names = " or ".join(repr(self._named.get(each.name, each.name)) for each in lacking)
            lack = f"the header has no column {names}, only {found}."
        if self.option:
            pairs = "=HEADING,".join(each.name for each in lacking)
            needs += f" Name yours with {self.how_to_name(pairs)}."
        advice = "".join(f" {each.advice}" for each in lacking if each.advice)
        raise file.error(file.rows[best][0], f"{lack} {needs}{advice}")

    def places(self, file: Rows, line: int, header: list[str]) -> dict[str, Place]:
        places: dict[str, Place] = {}
        free = list(header)
        for heading in sorted(self.headings, key=lambda each: not self.is_named(each)):
            if heading.unless in places:
                continue
            if found := self._candidates(free, heading):
                found = _preferred(heading, found, file, line)
                rank, position, unit = found[0]
                if len(found) > 1 and found[1][0] == rank:
                    twins = quoted([header[position], header[found[1][1]]])
                    raise file.error(
                        line, f"two columns are headed {heading.name!r}: {twins}. Rename one."
                    )
                if heading.units and heading.factor(unit) is None:
                    raise file.error(line, self._unknown_unit(heading, header[position]))
                places[heading.name], free[position] = Place(heading, position, unit), ""
            elif self._lacks(free, heading) and heading.optional_with not in places:
                raise file.error(line, f"the column for {heading.name} is taken for another too.")
        for heading in self.headings:
            if heading.only_with and heading.only_with not in places:
                places.pop(heading.name, None)
            if heading.names_rows and heading.name not in places and free[0]:
                places[heading.name], free[0] = Place(heading, 0, "", is_guess=True), ""
        self._refuse_slips(file, line, free, places)
        return places

    def _unknown_unit(self, heading: Heading, cell: str) -> str:
        reason = f"the unit in {cell!r} is not known. Use one of: {heading.known_units}."
        if self.option:
            reason += f" Or state it with {self.how_to_name(heading.name, f'{cell} (UNIT)')}."
        return reason

    def _refuse_slips(
        self, file: Rows, line: int, free: list[str], places: Mapping[str, Place]
    ) -> None:
        """A misspelt optional column would otherwise be replaced by its default."""
        for heading in self.headings:
            if heading.name in places or heading.names_rows or heading.is_aside or heading.required:
                continue
            if cell := next((cell for cell in free if heading.resembles(cell)), None):
                mend = "If not, give it a heading that is less like that."
                if self.option:
                    mend = f"If so, add {self.how_to_name(heading.name, cell)}; if not, add "
                    mend += f"{self.how_to_name(heading.name, '')}."
                raise file.error(
                    line, f"the column {cell!r} is not known. Did you mean {heading.name!r}? {mend}"
                )


def _preferred(heading: Heading, found: list[Candidate], file: Rows, line: int) -> list[Candidate]:
    if heading.prefers is None or len(found) < 2:
        return found
    below = list(islice((cells for number, cells in file.rows if number > line), _SAMPLED_ROWS))
    columns = ([cells[place] for cells in below if place < len(cells)] for _, place, _ in found)
    return list(compress(found, map(heading.prefers, columns))) or found


def with_units(file: Rows, start: int) -> list[str] | None:
    """The header with the units from the row below it, if that row holds nothing else."""
    header = file.rows[start][1]
    line, cells = file.rows[min(start + 1, len(file.rows) - 1)]
    units = [cell.strip("()[]").replace(" ", "") for cell in cells]
    if len(units) > len(header) or not all(map(is_unit, units)):
        return None
    headed = list(header)
    for place, unit in enumerate(units):
        if unit.strip("-–") and (stated := split_unit(header[place])[1]).lower() != unit.lower():
            if stated:
                raise file.error(line, f"the unit {unit!r} contradicts {header[place]!r}.")
            headed[place] += f" ({unit})"
    return headed


def quoted(cells: Sequence[str]) -> str:
    more = f" and {len(cells) - _MOST_QUOTED:,} more" if len(cells) > _MOST_QUOTED else ""
    return ", ".join(repr(cell[: 2 * QUOTED_CELL]) for cell in cells[:_MOST_QUOTED]) + more
