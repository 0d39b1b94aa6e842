"""Sheets as people keep them, read by a problem."""

import datetime
import re

import numpy as np
import pandas as pd
import pytest
from reaction import (
    HEADER,
    ROWS,
    TOML,
    as_csv,
    assert_is_the_sample,
    campaign,
    read,
    rewrite,
    saved,
    workbook,
)

import jaxmoea as jm
from jaxmoea.campaigns.experiments import read_experiments
from jaxmoea.campaigns.measurements import read_measurements
from jaxmoea.cli.designs import starting_points
from jaxmoea.definition import tables
from jaxmoea.definition.known_table import read_known

EITHER = pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
UNITS = ["°C", "h", None, "eq", "%", "EUR", "%"]
LAYOUTS = {
    "plain": [HEADER, *ROWS],
    "titles": [["Suzuki coupling", 2027], [], ["inputs", None, None, None, "out"], HEADER, *ROWS],
    "units": [HEADER, UNITS, *ROWS],
    "spelling": [
        ["Temp [°C]", "HOURS / h", "solvent", "water (eq)", "Yield %", *HEADER[5:]],
        *ROWS,
    ],
    "gaps": [HEADER, ROWS[0], [], ["Round 2"], ROWS[1], HEADER, *ROWS[2:], ["Checked:", "JD"]],
    "totals": [["", *HEADER], *(["", *row] for row in ROWS), ["Max", 140, 12.25, "", 1.5, 61.5]],
    "numbered": [["#", *HEADER], *([f"#{i}", *row] for i, row in enumerate(ROWS, 1)), ["#5"]],
    "notes": [["vials", *HEADER, "yield (predicted)"], *(["1.234", *row, 7] for row in ROWS)],
    "reversed": [row[::-1] for row in [HEADER, *ROWS]],
    "formulas that wait": [HEADER, *ROWS, [None, None, None, None, "#DIV/0!", 5]],
    "words": [HEADER, ROWS[0], [60, "12.25", " dmf ", "n/a", "Pending", "-", None], *ROWS[2:]],
    "units in cells": [HEADER, ["80 °C", 2.5, "THF", 0.25, "45.5%", 12, 97], *ROWS[1:]],
    "inactive": [HEADER, ROWS[0], [60, 12.25, "DMF", 7], *ROWS[2:]],
}


@EITHER
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_sheet_gives_the_clean_ones_result(tmp_path, name, layout):
    found = read(saved(tmp_path / name, LAYOUTS[layout]))
    assert len(found) == 4
    assert_is_the_sample(found)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("separator", ",;\t")
def test_separators_and_encodings(tmp_path, separator, encoding):
    (tmp_path / "a.csv").write_bytes(as_csv([HEADER, *ROWS], separator, "\r\n").encode(encoding))
    assert_is_the_sample(read(tmp_path / "a.csv"))


@pytest.mark.parametrize("frame", [dict, pd.DataFrame, lambda t: pd.DataFrame(t).convert_dtypes()])
def test_columns_in_memory(tmp_path, frame):
    table = dict(zip(["Temp (°C)", *HEADER[1:]], map(list, zip(*ROWS, strict=True)), strict=True))
    assert_is_the_sample(read_experiments(campaign(tmp_path), frame(table)))


@EITHER
@pytest.mark.parametrize("rows", [[], [HEADER], [["Title"], HEADER, UNITS]])
def test_a_sheet_without_rows(tmp_path, name, rows):
    assert read(saved(tmp_path / name, rows)).x.shape == (0, 4)


@pytest.mark.parametrize(
    ("column", "cell", "is_failed"),
    [
        ("Status", "Failed", True),
        ("notes", "crashed", True),
        ("failed?", "x", True),
        ("n", "x", False),
    ],
)
def test_a_failure_in_another_column(tmp_path, column, cell, is_failed):
    found = read(saved(tmp_path / "a.csv", [[*HEADER, column], [*ROWS[1], cell]]))
    assert found.is_failed.tolist() == [is_failed]


def changed(column, value):
    return [
        HEADER,
        *ROWS[:3],
        [value if n == column else c for n, c in zip(HEADER, ROWS[3], strict=True)],
    ]


@EITHER
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (changed("hours", None), "no value for 'hours' in line 5"),
        (changed("solvent", "THF"), "no value for 'water' in line 5"),
        (changed("cost", "<0.1"), "'cost' must hold numbers, and has '<0.1' in line 5"),
        (changed("hours", "45 min"), "line 5: hours is '45 min'"),
        (changed("temp", "400 K"), "line 5: temp is '400 K'. Give it in °C"),
        (changed("purity", "93.5%"), "name the column 'purity (%)'"),
        (changed("hours", datetime.datetime(2027, 1, 5)), "has '2027-01-05 00:00:00' in line 5"),
        ([HEADER, [*ROWS[0][:4], 0.45, 1, 2], [*ROWS[0][:4], "45%", 1, 2]], "with a % sign too"),
        ([["temp (K)", *HEADER[1:]], *ROWS], "the problem gives temp in °C"),
        ([[*HEADER[:4], "yeild", *HEADER[5:]], *ROWS], "no column 'yield'. Add it, or rename"),
        ([[*HEADER[:4], "yield (pred.)", *HEADER[5:]], *ROWS], "no column 'yield'"),
        ([[*HEADER, "Cost"], *([*row, 1] for row in ROWS)], "two columns named 'cost'"),
        ([HEADER, ROWS[0], HEADER[::-1], ROWS[3][::-1]], "line 3: a second table begins"),
        (ROWS, "has no row with the problem's names"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, name, rows, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(saved(tmp_path / name, rows))


@pytest.mark.parametrize(
    ("line", "message"),
    [("80,2,DMF,,45,97", "Keep a separator"), ("80,2,5,DMF,,45,1,97", "decimal comma")],
)
def test_a_line_whose_cells_have_moved(tmp_path, line, message):
    (tmp_path / "a.csv").write_text(as_csv([HEADER, *ROWS]) + line, "utf-8")
    with pytest.raises(ValueError, match=f"line 6: .*{message}"):
        read(tmp_path / "a.csv")


def test_results_without_a_design_and_unknown_options_are_told(tmp_path):
    path = saved(tmp_path / "a.csv", [*changed("solvent", "DMFF"), [None] * 4 + [44, 12, 97]])
    with pytest.warns(UserWarning) as said:
        found = read_experiments(campaign(tmp_path), path)
    skipped, unknown = (str(warning.message) for warning in said)
    assert "skipped line 6" in skipped and re.search("line 5: .*'DMFF'.*Did you mean DMF", unknown)
    assert found.x[3, 2] == -1 and found.is_outside[3].tolist() == [True, False, True, False]


CODES = """
[variables]
code = ["007", "1-2", "none", "max", "#2", "=A1"]
on = { type = "binary" }
[objectives]
a = "min"
"""


@EITHER
def test_options_that_look_like_something_else(tmp_path, name):
    cells = [7, "1-2", "None", "max", "#2", "'=A1", 2]
    switches = ["yes", "No", True, "FALSCH", 1, 0, "TRUE"]
    rows = [["code", "on", "a"], *([*pair, 1] for pair in zip(cells, switches, strict=True))]
    assert read(saved(tmp_path / name, rows), CODES).x.T.tolist() == [
        [0, 1, 2, 3, 4, 5, -1],
        [1, 0, 1, 0, 1, 0, 1],
    ]
    for date in "02-Jan", datetime.datetime(2027, 1, 2):
        with pytest.raises(ValueError, match="line 2, as a spreadsheet has made a date of it"):
            read(saved(tmp_path / name, [rows[0], [date, 1, 1]]), CODES)


def test_a_workbooks_numbers_are_exact_beside_text_and_percentages_are_as_shown(tmp_path):
    book = workbook([HEADER, [80, 1.234, "THF", "0,25", 0.455, 12, 97]])
    book.active["E2"].number_format = "0.0%"
    book.active["G2"].number_format = '0"%"'
    book.save(tmp_path / "a.xlsx")
    found = read(tmp_path / "a.xlsx")
    assert (found.x.tolist(), found.values.tolist()) == ([[80, 1.234, 0, 0.25]], [[45.5, 12, 97]])
    with pytest.raises(ValueError, match=r"yield is '45.5%'.*name the column 'yield \(%\)'"):
        read(tmp_path / "a.xlsx", TOML.replace(', unit = "%"', ""))


@pytest.mark.parametrize("value", ["", "0"])
def test_a_formula_that_was_never_computed(tmp_path, value):
    path = saved(tmp_path / "a.xlsx", changed("cost", "=A5/10"))
    rewrite(path, lambda xml: re.sub(r"<v ?/>|<v></v>", f"<v>{value}</v>", xml))
    with pytest.raises(ValueError, match="line 5: cost is a formula whose value was not saved"):
        read(path)


def test_the_zero_of_a_formula_whose_input_is_empty_is_no_result(tmp_path):
    masses = [3, None, 0, None]
    rows = [[80, 2, "DMF", None, f"=H{i}*2", f"=D{i}*2", None, m] for i, m in enumerate(masses, 2)]
    path = saved(tmp_path / "a.xlsx", [[*HEADER, "mass"], *rows])

    def computed(xml):
        xml = re.sub(r"<v ?/>|<v></v>", "<v>0</v>", xml)
        xml = xml.replace("<f>H2*2</f><v>0", '<f t="shared" si="0" ref="E2:E5">H2*2</f><v>6')
        return re.sub(r"<f>H[34]\*2</f>", '<f t="shared" si="0"/>', xml)

    rewrite(path, computed)
    np.testing.assert_equal(read(path).values[:, :2].T, [[6, np.nan, 0, np.nan], [0] * 4])


def test_the_sheet_is_found_by_its_names_and_must_be_the_only_one(tmp_path):
    book = workbook([["solvent", "price", "litres"], ["THF", 3, 4]])
    for row in [HEADER, *ROWS]:
        (book["Runs"] if "Runs" in book else book.create_sheet("Runs")).append(row)
    book.save(path := tmp_path / "a.xlsx")
    assert_is_the_sample(read(path))
    copy = book.copy_worksheet(book["Runs"])
    book.save(path)
    with pytest.raises(ValueError, match="on the sheets 'Runs' and 'Runs Copy'"):
        read(path)
    copy.sheet_state = "hidden"
    book.save(path)
    assert_is_the_sample(read(path))


def test_the_measured_rows_with_their_roles(tmp_path):
    rows = [[*HEADER, "id", "predicted_cost"], *([*row, i, 3] for i, row in enumerate(ROWS))]
    campaign(tmp_path)
    found = read_measurements(tmp_path / "reaction.toml", saved(tmp_path / "a.xlsx", rows))
    assert found.roles[:3] == (HEADER[:4], ["yield", "cost"], ["purity at least 95"])
    expected = {"temp": [80, 140], "hours": [2.5, 0.75], "solvent": ["THF", "Föhre"]}
    expected |= {"water": [0.25, np.nan], "yield": [45.5, 61.5], "cost": [12, np.nan]}
    expected |= {"purity at least 95": [-2, 1.5], "purity": [97, 93.5], "id": [0, 3]}
    np.testing.assert_equal(found.table, expected)
    assert (found.numbers.tolist(), found.is_inside.tolist()) == ([2, 5], [True, False])


def test_known_constraints_are_computed_and_equalities_have_their_tolerance(quick_compiles):
    problem = jm.Problem.from_host(
        None,
        variables={"a": jm.Real(0, 1), "wall": jm.Choice([2, 3])},
        objective_names=["f"],
        constraint_names=["known", "balance"],
        n_equalities=1,
        constraints=lambda x: x["a"] - 0.5,
        tolerance=0.25,
    )
    table = {"a": [0.25, 1, 0], "wall": [2, 3, 4], "f": [1, 2, 3], "balance": [-1, 0, 0]}
    with pytest.warns(UserWarning, match="row 3: wall is 4"):
        found = read_measurements(problem, table).table
    np.testing.assert_equal(
        found, table | {"known": [-0.25, 0.5, np.nan], "balance": [0.75, -0.25, -0.25]}
    )


def test_a_header_alone_knows_nothing_and_starts_nothing(tmp_path):
    problem = jm.Problem.from_host(lambda x: x, [0, 0], 1, n_objectives=2)
    path = saved(tmp_path / "a.csv", [["x1", "x2", "f1", "f2", "notes"]])
    assert read_known(path, problem, problem.evaluator.function()) is None
    with pytest.raises(ValueError, match="holds no designs"):
        starting_points(path, problem)


def test_starting_points_may_leave_inactive_cells_empty(tmp_path):
    problem = campaign(tmp_path).problem
    table = tables.read_table(saved(tmp_path / "a.csv", [HEADER, *ROWS[:2]]), problem)
    x = tables.designs_in("x0", table, problem)
    with pytest.raises(ValueError, match="x0 has 'oil' for solvent; give one of"):
        tables.designs_in("x0", table | {"solvent": ["THF", "oil"]}, problem)
    assert problem.space.layout.flatten("x0", x).tolist() == [[80, 2.5, 0, 0.25], [60, 12.25, 1, 0]]


@pytest.mark.parametrize(("mark", "other"), [",.", ".,"])
def test_a_number_typed_with_the_other_mark_is_not_taken_for_thousands(tmp_path, mark, other):
    def sheet(cost):
        rows = [HEADER, ["80", f"2{mark}5", "DMF", "", "45", cost, "97"]]
        rows.append(["85", "3", "DMF", "", "45", f"1{other}234", "97"])
        (path := tmp_path / "a.csv").write_text("\n".join(map(";".join, rows)), "utf-8")
        return path

    with pytest.raises(ValueError, match=r"line 3: the mark in '1.234' may be a decimal mark"):
        read(sheet(f"1{mark}5"))
    assert read(sheet("980")).f[:, 1].tolist() == [980, 1234]
