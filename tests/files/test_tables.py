"""Splitting tables, finding their header, and reading numbers and times."""

import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpignep import GameError
from mpignep.files.tables.clock import read_stays
from mpignep.files.tables.columns import Heading, read_columns
from mpignep.files.tables.csv_out import write_csv
from mpignep.files.tables.rows import read_rows

HEADINGS = (
    Heading("name", ("vehicle",)),
    Heading("energy", units={"kwh": 1, "mwh": 1000}),
    Heading("wear", required=False),
)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_bytes(text.encode())
        return tmp_path / "table.csv"

    return save


def test_rows_keep_their_line_numbers(saved):
    found = read_rows(saved('# a, note\n\n0  1\n "a\nb" 2 0,5 \n3 4\n'), comment="#")
    assert found.rows == [(3, ["0", "1"]), (4, ["a\nb", "2", "0,5"]), (6, ["3", "4"])]
    assert (found.delimiter, found.decimal) == (" ", ",")


@pytest.mark.parametrize(
    "text",
    [
        "name,energy\nVan 1,1234.5\nB,7\n",
        "name;energy\nVan 1;1234,5\nB;7",
        "name;energy\nVan 1;1.234,5\nB;7",
        "name;energy\nVan 1;1\xa0234,5\nB;7",
        "name\tenergy\nVan 1\t1,234.50\nB\t7",
        'name,energy\n"Van 1" , "1234,5"\nB,7',
        "sep=;\nname;energy\nVan 1;1,2345E+03\nB;7",
        "Fleet, north; May\n\n,,\n NAME , Energy (kWh),,\n,,\nVan 1,1234.5,,\n\nB,7\n# the end\n",
        "Our fleet, as of May, by depot;;\n;;\n;Vehicle;ENERGY_KWH\n;Van 1;1234,5\n;B;7\n",
        "energy [MWh]|colour|name\n1.2345|red|Van 1\n0.007||B\n",
        "name,energy\nVan 1,1234.5 kWh\nname,energy\nB,0.007MWh\n",
        'name   energy\n"Van 1"   1234.5\nB   7\n',
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(saved, text):
    table = read_columns(saved(text), HEADINGS)
    assert table.names("name") == ["Van 1", "B"]
    assert table.numbers("energy") == pytest.approx([1234.5, 7], rel=1e-15)
    assert table.numbers("wear", default=2).tolist() == [2, 2]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("name,energy\nA,1.234", 1.234),
        ("name;energy\nA;1.234\nB;2,5", 1234),
        ("name;energy\nA;1,234\nB;2,5", 1.234),
        ("name;energy\nA;1,234\nB;2.5", 1234),
        ("name;energy\nA;0,234", 0.234),
        ("name;energy\nA;−1.234.567", -1234567),
    ],
)
def test_other_cells_settle_what_a_mark_means(saved, text, value):
    assert read_columns(saved(text), HEADINGS).numbers("energy")[0] == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n\n", "is empty. It needs the columns name, energy"),
        ("A,1\nB,2", "row 1: no row is a header"),
        (
            "Title\nname,enrgy\nA,1",
            "row 2: the header has no column 'energy', only 'name', 'enrgy'",
        ),
        ("name,energy\n", "row 1: there are no rows"),
        ("name,energy,Energy\nA,1,2", "two columns are headed 'energy'"),
        ("name,energy,waer\nA,1,2", "'waer' is not known. Did you mean 'wear'"),
        ("name,energy (%)\nA,1", r"unit in 'energy \(%\)' is not known"),
        ("name,energy\nA,1\n\nB,7,5", "row 4: it has 3 cells, but the header has 2"),
        ("name,energy\nA,\n", "row 2: energy is empty"),
        ("name,energy\nA,nan\n", "row 2: energy is 'nan', which is not a number"),
        ("name,energy\nA,1e999\n", "row 2: energy is '1e999', which is too large"),
        ("name;energy\nA;1.234\n", "row 2: energy is '1.234', which may mean 1.234 or 1234"),
        ('name,energy\nA,"1,234"\n', "row 2: energy is '1,234', which may mean 1.234 or 1234"),
        ('name,energy\nA,1\n"B,2\nC,3\n', "row 3: a quote"),
    ],
)
def test_a_fault_is_named_with_its_row(saved, text, message):
    with pytest.raises(GameError, match=message):
        read_columns(saved(text), HEADINGS).numbers("energy")


NAMES = st.text("ab ,;\t|\"'=é#.1", min_size=1).map(str.strip).filter(lambda s: s and s[0] != "'")


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(NAMES, st.integers(-(10**7), 10**7)), min_size=1, max_size=5),
    st.sampled_from(",;\t"),
    st.sampled_from(".,"),
)
def test_what_a_csv_writer_saves_is_read_back(tmp_path_factory, rows, delimiter, decimal):
    text = io.StringIO()
    cells = [(name, f"{cents / 100:.2f}".replace(".", decimal)) for name, cents in rows]
    csv.writer(text, delimiter=delimiter).writerows([("name", "energy"), *cells])
    path = tmp_path_factory.getbasetemp() / "written.csv"
    path.write_bytes(text.getvalue().encode())
    table = read_columns(path, HEADINGS)
    assert table.names("name") == [name for name, _ in rows]
    assert table.numbers("energy").tolist() == [cents / 100 for _, cents in rows]


def test_names_in_our_own_files_read_back(tmp_path):
    names = ["007", "=A1", "'tis", "Zoë"]
    write_csv(tmp_path / "ours.csv", {"name": names, "energy": [1, 2, 3, 4]})
    assert read_columns(tmp_path / "ours.csv", HEADINGS).names("name") == names


def stays(path):
    return read_stays(read_columns(path, (Heading("in"), Heading("out"))), "in", "out")


@pytest.mark.parametrize(
    ("cells", "begin", "length"),
    [
        ("18:30;07:00", 18.5, 12.5),
        ("18:30:00;7", 18.5, 12.5),
        ("6:30 PM;7 a.m.", 18.5, 12.5),
        ("6:30\u202fpm;31:00", 18.5, 12.5),
        ("18h30;7h", 18.5, 12.5),
        ("18,5;7", 18.5, 12.5),
        ("12:15 AM;12:15 PM", 0.25, 12),
        ("0:00;24:00", 0, 24),
        ("22;0", 22, 2),
        ("24:00;6:00", 0, 6),
        ("2025-02-28T18:30;2025-03-01 07:00:00", 18.5, 12.5),
        ("01/02/2025 18:30;02/02/2025 18:30", 18.5, 24),
        ("1/2/25 6:30 PM;1/3/25 7:00 AM", 18.5, 12.5),
        ("31.12.2025 18:30;01.01.2026 07:00", 18.5, 12.5),
    ],
)
def test_stays(saved, cells, begin, length):
    assert [each.item() for each in stays(saved(f"in;out\n{cells}"))] == [begin, length]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("18:75;7", "row 2: in is '18:75', which is not a time"),
        ("13:00 PM;7", "not a time"),
        ("-1;7", "not a time"),
        ("1830;700", "not a time"),
        ("25:00;7", "in is later than 24:00"),
        ("8;8:00", "the same time"),
        ("6;31", "by 24 hours at most"),
        ("2025-03-01 18:00;2025-03-03 07:00", "by 24 hours at most"),
        ("2025-03-01 18:00;2025-03-01 07:00", "out must be after in"),
        ("18.30;07.00", "'18.30', which may be hours or a clock time"),
        ("0,75;0,25", "'0,75', which may be a fraction of a day"),
        ("\n".join(f"2025-03-0{d} 8:00;2025-03-0{d} 9:00" for d in "123"), "row 4.*third date"),
    ],
)
def test_a_doubtful_stay_is_refused(saved, cells, message):
    with pytest.raises(GameError, match=message):
        stays(saved(f"in;out\n{cells}"))
