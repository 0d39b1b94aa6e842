"""A reaction as a problem file, and helpers for its sheets."""

import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl

from jaxmoea.campaigns.experiments import read_experiments
from jaxmoea.campaigns.problem_file import read_problem

TOML = """
[variables]
temp = { min = 30, max = 130, step = 5, unit = "°C" }
hours = { min = 0.5, max = 24, log = true }
solvent = ["THF", "DMF", "Föhre"]
water = { min = 0, max = 2, when = { solvent = "THF" } }

[objectives]
yield = { goal = "maximise", unit = "%" }
cost = "minimize"

[limits]
purity = { at_least = 95 }
"""
SHEET = "xl/worksheets/sheet1.xml"
HEADER = ["temp", "hours", "solvent", "water", "yield", "cost", "purity"]
ROWS = [
    [80, 2.5, "THF", 0.25, 45.5, 12, 97],
    [60, 12.25, "DMF", None, None, None, None],
    [110, 1.5, "THF", 1.5, "failed", None, None],
    [140, 0.75, "Föhre", None, 61.5, None, 93.5],
]
X = [[80, 2.5, 0, 0.25], [60, 12.25, 1, 0], [110, 1.5, 0, 1.5], [140, 0.75, 2, 0]]
VALUES = [[45.5, 12, 97], [np.nan] * 3, [np.nan] * 3, [61.5, np.nan, 93.5]]


def campaign(folder, text=TOML):
    (folder / "reaction.toml").write_text(text, "utf-8")
    return read_problem(folder / "reaction.toml")


def as_csv(rows, separator=",", end="\n"):
    def cell(value):
        is_comma = separator == ";" and isinstance(value, float)
        return "" if value is None else str(value).replace(".", "," if is_comma else ".")

    return "".join(separator.join(map(cell, row)) + end for row in rows)


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def saved(path, rows):
    if path.suffix == ".xlsx":
        workbook(rows).save(path)
    else:
        path.write_text(as_csv(rows), "utf-8")
    return path


def parts(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewrite(path, change):
    """The XML of a workbook's first sheet."""
    old = parts(path)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in (old | {SHEET: change(old[SHEET].decode())}).items():
            archive.writestr(name, data)


def read(path, text=TOML):
    with warnings.catch_warnings(action="ignore"):
        return read_experiments(campaign(Path(path).parent, text), path)


def assert_is_the_sample(found):
    assert found.x[:4].tolist() == X
    np.testing.assert_array_equal(found.values[:4], VALUES)
    assert found.is_pending[:4].tolist() == [False, True, False, False]
    assert found.is_failed[:4].tolist() == [False, False, True, False]
