"""Decoding users' files, and writing CSV."""

import codecs
import csv
import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpignep import GameError
from mpignep.files.tables.csv_out import write_csv
from mpignep.files.text import read_text

TEXT = "name,energy\nŁódź 東京,12.5\n"


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "table.csv").write_bytes(data)
        return tmp_path / "table.csv"

    return save


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_every_unicode_form_gives_the_same_text(saved, encoding, mark, ending):
    assert read_text(saved((mark + TEXT.replace("\n", ending)).encode(encoding))) == TEXT


@pytest.mark.parametrize("encoding", ["cp1252", "cp1250"])
def test_letters_that_the_code_pages_agree_on_are_read(saved, encoding):
    text = "Müller;Café;Größe;5 €\n"
    assert read_text(saved(text.encode(encoding))) == text


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Hélène", "cp1252"),
        ("Dvořák", "cp1250"),
        ("Иван", "cp1251"),
        ("Müller", "mac_roman"),
        ("Müller", "cp850"),
        ("東京", "shift_jis"),
    ],
)
def test_a_doubtful_code_page_is_never_guessed(saved, name, encoding):
    path = saved(f"name\r\nA\r\n{name}\r\n".encode(encoding))
    with pytest.raises(GameError, match=r"line 3: the file is not UTF-8.*CSV UTF-8"):
        read_text(path)
    assert read_text(path, code_page=encoding) == f"name\nA\n{name}\n"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04rest", "spreadsheet"),
        (b"\xd0\xcf\x11\xe0rest", "Excel workbook"),
        (b"MATLAB 5.0 MAT-file", "savecase"),
        (b"a,b\n\x93NUMPY\x01\x00", "not a text file: line 2"),
        ("a\nb".encode("utf-16")[:-1], "line 2: this is not valid utf-16"),
        (codecs.BOM_UTF8 + b"a\n\xfc", "line 2: this is not valid utf-8"),
        (b"x" * 101, "101 bytes; at most 100"),
    ],
)
def test_what_is_not_text_is_named(saved, data, cause):
    with pytest.raises(GameError, match=cause):
        read_text(saved(data), limit=100)


def test_what_is_not_a_file_is_named(saved, tmp_path):
    with pytest.raises(GameError, match="no encoding named 'zip'"):
        read_text(saved(b"a"), code_page="zip")
    with pytest.raises(GameError, match=r"does not exist. Did you mean 'table.csv'"):
        read_text(tmp_path / "tabel.csv")
    with pytest.raises(GameError, match="is a folder"):
        read_text(tmp_path)
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(GameError, match="is a pipe"):
        read_text(tmp_path / "pipe")


def read_back(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.floats(), min_size=1))
def test_numbers_read_back_exactly(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    write_csv(path, {"array": np.array(values), "list": values})
    assert path.read_bytes().startswith(b"array,list\n")
    table = np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)
    np.testing.assert_array_equal(table.T, [values, values])


def test_a_long_table_keeps_every_row(tmp_path):
    write_csv(tmp_path / "long.csv", {"row": np.arange(45_000)})
    np.testing.assert_array_equal(np.loadtxt(tmp_path / "long.csv", skiprows=1), np.arange(45_000))


@pytest.mark.parametrize(
    "name",
    [
        *("=1+1", "+49 30", "-x", "@SUM(A1)", " =1", "\tx", '=HYPERLINK("a","b")', "#N/A", "'tis"),
        *("007", "1-2", "3/4", "1.10", "1e5", "123456789012345678", "5%", "MAR1", "2 May", "true"),
    ],
)
def test_names_that_a_spreadsheet_would_change_stay_text(tmp_path, name):
    write_csv(tmp_path / "names.csv", {name: [name], "array": np.array([name]), "number": [-1.5]})
    assert read_back(tmp_path / "names.csv") == [
        ["'" + name, "array", "number"],
        ["'" + name, "'" + name, "-1.5"],
    ]


def test_no_formula_starts_where_another_locale_would_split_a_name(tmp_path):
    write_csv(tmp_path / "names.csv", {"name": ["a;=1", "b\n@x"]})
    assert read_back(tmp_path / "names.csv")[1:] == [["a;'=1"], ["b\n'@x"]]


def test_ordinary_names_are_kept_and_excel_is_told_of_utf8(tmp_path):
    names = ["Van 1", "12", "08:00", "May", 'Smith, "Jo"', "B-EV 12", "Łódź", ""]
    write_csv(tmp_path / "names.csv", {"name": names})
    assert (tmp_path / "names.csv").read_bytes().startswith(codecs.BOM_UTF8)
    assert read_back(tmp_path / "names.csv") == [["name"], *([name] for name in names)]
