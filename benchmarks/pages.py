"""How benchmarks put their figures into the docs, between marker comments."""

import os
import platform
import re
from pathlib import Path

import numpy as np

DOCS = Path(__file__).parents[1] / "docs"


def table(headings, rows, text_columns=1):
    rule = ["---"] * text_columns + ["---:"] * (len(headings) - text_columns)
    return [f"| {' | '.join(map(str, row))} |" for row in (headings, rule, *rows)]


def machine():
    listing = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.exists() else None
    return (
        f"{found[1] if found else platform.machine()}, {os.cpu_count()} cores; "
        f"Python {platform.python_version()}, NumPy {np.__version__}"
    )


def rewrite(page, name, lines):
    """Replace the section `name` of a page, and print it."""
    begin, end = f"<!-- {name}: begin -->", f"<!-- {name}: end -->"
    before, _, rest = (DOCS / page).read_text("utf-8").partition(begin)
    (DOCS / page).write_text("\n".join([before + begin, *lines, rest[rest.index(end) :]]), "utf-8")
    print("", *lines, sep="\n")
