"""The statements with which MATPOWER's distribution cases convert kW and ohms, as in

    [PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD] = idx_bus;
    Sbase = mpc.baseMVA * 1e6;
    mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;

They name columns, name a number, or scale whole columns.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpignep.base.arrays import Vector
from mpignep.files.matpower.arithmetic import FUNCTIONS, NAME, NotFollowed, evaluate
from mpignep.files.matpower.fields import Field
from mpignep.files.matpower.text_field import TextField

#: The outputs of MATPOWER's idx_ functions, and their values. That is not the columns' order.
_CONSTANTS = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P "
        "LAM_Q MU_VMAX MU_VMIN",
        [1, 2, 3, 4, *range(1, 18)],
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN PC1 "
        "PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF "
        "MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_cost": ("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", [1, 2, *range(1, 6)]),
}
#: What a case of format version 1 returns in place of one struct, in this order.
_SEPARATE_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_NAMING = re.compile(rf"\[([\w\s,~]*)\]\s*=\s*({'|'.join(_CONSTANTS)})(?:\(\))?")
_ASSIGNMENT = re.compile(rf"({NAME}(?:\.{NAME})*)\s*(?:\(\s*:\s*,([^()]*)\))?\s*=(.*)", re.ASCII)


class Workspace:
    """What a file has assigned so far: the `fields` of its `outputs`, and named `numbers`."""

    def __init__(self, path: Path, outputs: list[str]) -> None:
        self.path, self._outputs = path, outputs
        self.fields: dict[str, TextField] = {}
        self.numbers: dict[str, float] = {}

    def key_of(self, name: str) -> str | None:
        """The field that a name stands for."""
        if len(self._outputs) > 1:
            return dict(zip(self._outputs, _SEPARATE_OUTPUTS, strict=False)).get(name)
        struct, _, key = name.partition(".")
        return key if key and struct == self._outputs[0] else None

    def returned(self) -> dict[str, Field]:
        if len(self._outputs) > 1:
            return {**self.fields, "version": TextField(self.path, "version", 1, "1", 1)}
        return dict(self.fields)

    def follow(self, statement: str, line: int) -> None:
        if statement == "define_constants":
            for names, values in _CONSTANTS.values():
                self.numbers.update(zip(names.split(), values, strict=True))
        elif found := _NAMING.fullmatch(statement):
            own_names, values = found[1].replace(",", " ").split(), _CONSTANTS[found[2]][1]
            self.numbers.update(zip(own_names, values, strict=False))
        elif found := _ASSIGNMENT.fullmatch(statement):
            name, columns, value = found[1], found[2], evaluate(found[3], self._look_up)
            if columns is None:
                self._assign_number(name, value, line)
            else:
                self._assign_columns(name, columns, value)
        else:
            raise NotFollowed

    def _assign_number(self, name: str, value: Vector, line: int) -> None:
        key = self.key_of(name)
        if value.ndim or (key is None and ("." in name or name in (*FUNCTIONS, *self._outputs))):
            raise NotFollowed
        if key is None:
            self.numbers[name] = float(value)
        else:
            self.fields[key] = TextField(self.path, name, line, repr(float(value)), line)

    def _assign_columns(self, name: str, columns: str, value: Vector) -> None:
        key, table = self._table(name)
        places = self._places(columns, table.shape[1], f"{name} has no column")
        if not value.ndim:
            raise NotFollowed
        if value.shape != (len(table), len(places)):
            raise NotFollowed("its two sides differ in size")
        table[:, places] = value
        self.fields[key] = replace(self.fields[key], converted=table)

    def _table(self, name: str) -> tuple[str, Vector]:
        if (key := self.key_of(name)) is None or key not in self.fields:
            raise NotFollowed
        return key, self.fields[key].numbers(1, ragged=key.endswith("cost"))

    def _look_up(self, name: str, index: str | None) -> Vector:
        if index is None and self.key_of(name) is None:
            return np.array(self._number(name))
        table = self._table(name)[1]
        if index is not None:
            rows, _, columns = index.partition(",")
            table = table[:, self._places(columns, table.shape[1], f"{name} has no column")]
            if rows.strip() == ":":
                return table
            table = table[self._places(rows, len(table), f"{name} has no row")]
        if table.size != 1:
            raise NotFollowed
        return table.reshape(())

    def _number(self, word: str) -> float:
        if word in self.numbers:
            return float(self.numbers[word])
        if any(word in names.split() for names, _ in _CONSTANTS.values()):
            raise NotFollowed(f"{word} is not defined. Put define_constants; before it")
        if not re.fullmatch(r"\d+", word, re.ASCII):
            raise NotFollowed
        return float(word)

    def _places(self, index: str, count: int, missing: str) -> list[int]:
        """Counted from 0, for an index such as PD, 3:4 or [PD, QD]."""
        index = re.sub(r"\s*:\s*", ":", index.strip())
        is_list = index.startswith("[") and index.endswith("]")
        places: list[int] = []
        for item in index[1:-1].replace(",", " ").split() if is_list else [index]:
            ends = [count if word == "end" else self._number(word) for word in item.split(":", 1)]
            for end in ends:
                if not 1 <= end <= count or end % 1:
                    raise NotFollowed(f"{missing} {end:g}")
            places += range(int(ends[0]) - 1, int(ends[-1]))
        return places
