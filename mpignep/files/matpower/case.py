"""What a DC power flow needs of a MATPOWER case file (`help caseformat`)."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mpignep.base.arrays import EXACTLY_WHOLE, Index, Mask, Vector
from mpignep.base.errors import GameError
from mpignep.base.records import record
from mpignep.files.matpower.costs import CostCurves, read_costs
from mpignep.files.matpower.dc_lines import DcLines, read_dc_lines
from mpignep.files.matpower.fields import Field
from mpignep.files.matpower.m_file import read_fields
from mpignep.files.matpower.mat_file import is_mat_file, read_mat_fields
from mpignep.files.text import UnknownCodePage, read_text

# The format's own names for its columns, counted from 0.
BUS_I, BUS_TYPE, PD, GS = 0, 1, 2, 4
GEN_BUS, GEN_STATUS, PMAX, PMIN = 0, 7, 8, 9
F_BUS, T_BUS, BR_R, BR_X, RATE_A, TAP, SHIFT, BR_STATUS = 0, 1, 2, 3, 5, 8, 9, 10
ANGMIN, ANGMAX = 11, 12
REFERENCE, ISOLATED = 3, 4
#: MATPOWER takes a case that states no version, and has fewer generator columns, as version 1.
VERSION_2_GEN_COLUMNS = 21

#: Fields that would change the answer. Others, such as genfuel and areas, are passed over.
UNSUPPORTED = {
    "user-defined constraints": ("A",),
    "user-defined costs": ("N", "H", "Cw"),
    "interface flow limits": ("if",),
    "reserves": ("reserves",),
    "soft limits": ("softlims",),
    "storage units": ("storage",),
    "switches": ("switch",),
    "DC grids": ("busdc", "dcbus", "convdc", "dcconv", "branchdc", "dcbranch"),
    "pandapower's DC grids": ("bus_dc", "branch_dc", "vsc"),
    "controlled series capacitors": ("tcsc",),
    "three-phase buses": ("bus3p",),
}


@record
class Buses:
    """Those that are not isolated. `demand` is PD and `shunt` is GS, in MW."""

    number: Index
    name: list[str] | None
    demand: Vector
    shunt: Vector
    reference: Mask


@record
class Generators:
    """Those in service, of `listed` in the file. `number` is the row in mpc.gen, from 1, and
    `bus` is a position in `Buses`."""

    listed: int
    number: Index
    name: list[str] | None
    bus: Index
    lower: Vector
    upper: Vector
    cost: CostCurves


@record
class Branches:
    """Those in service. Angles are in radians, and a missing limit is infinite."""

    number: Index
    start: Index
    end: Index
    resistance: Vector
    reactance: Vector
    tap: Vector
    shift: Vector
    rating: Vector
    least_angle: Vector
    most_angle: Vector


@record
class Case:
    path: Path
    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    dc_lines: DcLines


@record
class _Places:
    """The file's bus numbers, rising, and each one's position in `Buses`; −1 if it is isolated."""

    numbers: Vector
    positions: Index

    def of(self, field: Field, numbers: Vector) -> Index:
        found = np.searchsorted(self.numbers, numbers)
        if (unknown := np.append(self.numbers, np.nan)[found] != numbers).any():
            row = int(unknown.argmax())
            raise field.error(f"names bus {numbers[row]:.15g}, which is not in mpc.bus.", row)
        return self.positions[found]


def read_case(path: Path, code_page: str | None = None) -> Case:
    """The checked case, without isolated buses and without what is out of service."""
    fields = _fields(path, code_page)
    _check_fields(path, fields)
    base = fields["baseMVA"].numbers(1)
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise fields["baseMVA"].error("must be one positive number.")
    buses, places = _buses(fields["bus"], fields.get("bus_name"))
    return Case(
        path,
        base.item(),
        buses,
        _generators(fields, places),
        _branches(fields["branch"], places, _is_version_1(fields)),
        read_dc_lines(fields, places.of),
    )


def _fields(path: Path, code_page: str | None) -> dict[str, Field]:
    if is_mat_file(path):
        return read_mat_fields(path)
    try:
        return read_fields(path, read_text(path, code_page=code_page))
    except UnknownCodePage:
        # The numbers are ASCII in every code page. Names that might be misspelt are left out.
        fields = read_fields(path, read_text(path, code_page="latin-1"))
        return {key: field for key, field in fields.items() if not key.endswith("_name")}


def _is_version_1(fields: Mapping[str, Field]) -> bool:
    if "version" in fields:
        return fields["version"].strings() == ["1"]
    return bool(fields["gen"].numbers(1).shape[1] < VERSION_2_GEN_COLUMNS)


def _check_fields(path: Path, fields: Mapping[str, Field]) -> None:
    if "version" in fields and fields["version"].strings() not in (["1"], ["2"]):
        raise fields["version"].error("is not '1' or '2', the versions that are supported.")
    for key, field in fields.items():
        for what, keys in UNSUPPORTED.items():
            if key.partition(".")[0] in keys and not field.is_empty:
                raise field.error(f"states {what}, which are not supported. Remove it to go on.")
    for key in ("baseMVA", "bus", "gen", "branch"):
        if key not in fields:
            raise GameError(
                f"{path} has no mpc.{key}. A case to dispatch needs baseMVA, bus, gen, branch "
                "and gencost."
            )
    if "gencost" not in fields:
        raise GameError(
            f"{path} has no mpc.gencost, and a dispatch needs costs. Add a row for each generator, "
            "as in [2 0 0 2 30 0] for 30 $/MWh. In pandapower, use create_poly_cost."
        )


def _names(field: Field | None, used: Mask) -> list[str] | None:
    names = field.strings() if field else []
    return [names[row] for row in used.nonzero()[0]] if len(names) == len(used) else None


def _buses(field: Field, names: Field | None) -> tuple[Buses, _Places]:
    table = field.numbers(13)
    number, kind = table[:, BUS_I], table[:, BUS_TYPE]
    whole = (number >= 0) & (number < EXACTLY_WHOLE) & (number == number.round())
    field.refuse(~whole, "has a bus number that is not a positive whole number.")
    repeated = np.ones(len(number), bool)
    rising, order = np.unique(number, return_index=True)
    repeated[order] = False
    field.refuse(repeated, "repeats the bus number of an earlier row.")
    field.refuse(~np.isin(kind, (1, 2, 3, 4)), "has a bus type that is not 1, 2, 3 or 4.")
    used = kind != ISOLATED
    field.require_finite(table, used, PD=PD, GS=GS)
    places = np.where(used, used.cumsum() - 1, -1)
    buses = Buses(
        number[used].astype(np.int64),
        _names(names, used),
        table[used, PD],
        table[used, GS],
        kind[used] == REFERENCE,
    )
    return buses, _Places(rising, places[order])


def _generators(fields: Mapping[str, Field], places: _Places) -> Generators:
    field = fields["gen"]
    table = field.numbers(10)
    bus = places.of(field, table[:, GEN_BUS])
    field.require_finite(table, bus >= 0, GEN_STATUS=GEN_STATUS)
    used = (table[:, GEN_STATUS] > 0) & (bus >= 0)
    if not used.any():
        raise field.error("has no generator in service.")
    lower, upper = table[:, PMIN], table[:, PMAX]
    ordered = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    field.refuse(used & ~ordered, "leaves no output between PMIN and PMAX.")
    rows = used.nonzero()[0]
    return Generators(
        len(table),
        rows + 1,
        _names(fields.get("gen_name"), used),
        bus[used],
        lower[used],
        upper[used],
        read_costs(fields["gencost"], len(table), rows, "generators"),
    )


def _branches(field: Field, places: _Places, is_version_1: bool) -> Branches:
    table = field.numbers(11)
    start, end = (places.of(field, table[:, side]) for side in (F_BUS, T_BUS))
    field.refuse(~np.isin(table[:, BR_STATUS], (0, 1)), "has a status that is not 0 or 1.")
    used = (table[:, BR_STATUS] == 1) & (start >= 0) & (end >= 0)
    field.require_finite(table, used, BR_R=BR_R, BR_X=BR_X, TAP=TAP, SHIFT=SHIFT)
    field.refuse(used & (start == end), "joins a bus to itself.")
    field.refuse(used & ~(table[:, RATE_A] >= 0), "needs a RATE_A of 0 (no limit) or more.")
    # Version 1 has no angle limits. A solved case keeps its flows in those columns.
    if is_version_1 or table.shape[1] <= ANGMAX:
        table = np.column_stack([table[:, :ANGMIN], np.zeros((len(table), 2))])
    field.refuse(used & ~(table[:, ANGMIN] <= table[:, ANGMAX]), "needs ANGMIN ≤ ANGMAX.")
    table = table[used]
    least, most = table[:, ANGMIN], table[:, ANGMAX]
    free = (least == 0) & (most == 0)
    return Branches(
        number=used.nonzero()[0] + 1,
        start=start[used],
        end=end[used],
        resistance=table[:, BR_R],
        reactance=table[:, BR_X],
        tap=np.where(table[:, TAP] == 0, 1, table[:, TAP]),
        shift=np.radians(table[:, SHIFT]),
        rating=np.where(table[:, RATE_A] == 0, np.inf, table[:, RATE_A]),
        least_angle=np.where(free | (least <= -360), -np.inf, np.radians(least)),
        most_angle=np.where(free | (most >= 360), np.inf, np.radians(most)),
    )
