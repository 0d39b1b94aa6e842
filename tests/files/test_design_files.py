"""Tables of designs, of which some are not yet measured."""

import warnings

import numpy as np
import openpyxl
import pytest

import jaxmoea as jm
from jaxmoea.files.design_files import read_columns
from jaxmoea.files.wanted import Wanted


def read(tmp_path, text, known, as_text=()):
    (tmp_path / "plan.csv").write_text(text, "utf-8")
    labels = dict.fromkeys(as_text, ())
    return read_columns(tmp_path / "plan.csv", Wanted(known, labels=labels))


def test_words_stay_among_the_numbers_and_each_row_has_its_line(tmp_path):
    text = "# plan\nt;EE;rate\n0,5;PENDING;\n\n0,25;0,2;failed\n0,75;1e-3;10²\n"
    columns = read(tmp_path, text, ["t", "ee", "rate"])
    assert columns["t"].dtype == float and columns["t"].tolist() == [0.5, 0.25, 0.75]
    assert columns["ee"].tolist() == ["PENDING", 0.2, 0.001]
    assert np.isnan(columns["rate"][0]) and columns["rate"][1:].tolist() == ["failed", "10²"]
    assert columns.lines.tolist() == [3, 5, 6]


@pytest.mark.parametrize(("last", "value"), [("1.5", 1.5), ("pending", "pending")])
def test_a_first_row_without_a_number_is_a_design(tmp_path, last, value):
    text = f"wood,mass\nbirch,failed\n\nspruce,{last}\n"
    columns = read(tmp_path, text, ["wood", "mass"], ["wood"])
    assert columns["wood"].tolist() == ["birch", "spruce"] and columns.lines.tolist() == [2, 4]
    assert columns["mass"].tolist() == ["failed", value]


def test_names_and_labels_stay_as_they_are_written(tmp_path):
    labels = ["2.5 mm²", "5 µm", "钢（甲，乙）"]
    text = "T,t,area (m²),wire\n" + "".join(f"1,2,3,{label}\n" for label in labels)
    columns = read(tmp_path, text, ["T", "t", "area (m²)", "wire"], ["wire"])
    assert [*columns] == ["T", "t", "area (m²)", "wire"] and columns["wire"].tolist() == labels


@pytest.mark.parametrize("above", ["", "Plan\n\n", "sep=;\n"])
@pytest.mark.parametrize("separator", ",;\t|")
def test_a_table_of_choices_needs_no_number(tmp_path, above, separator):
    text = f"{above}wood,open\nred oak,true\nFöhre,FALSE\n".replace(",", separator)
    with warnings.catch_warnings(action="ignore"):
        columns = read(tmp_path, text, ["wood", "open"], ["wood"])
    assert columns["wood"].tolist() == ["red oak", "Föhre"] and columns["open"].tolist() == [1, 0]


def test_a_title_above_columns_without_names_loses_none(tmp_path):
    columns = read(tmp_path, "Start;;;\n0,5;2;3;\n", ["a", "b", "c"])
    assert {name: own.tolist() for name, own in columns.items()} == {"0": [0.5], "1": [2], "2": [3]}


@pytest.mark.parametrize("text", ["a;b\n2;3\n1.600;9\n", 'a,b\n2,3\n"1,600",9\n'])
def test_an_ambiguous_number_is_named_with_its_line(tmp_path, text):
    with pytest.raises(ValueError, match=r"line 3: the mark in '1.600' may be"):
        read(tmp_path, text, ["a", "b"])


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_known_takes_a_file(tmp_path, quick_compiles, suffix):
    path = tmp_path / f"lab.{suffix}"
    rows = [["Bench 2"], ["Größe", "Holz", "cost", "sag"], [0.5, "Föhre", -1, -2.5]]
    rows += [[0.25, "oak", "pending", None], [0.75, "oak", "failed", None]]
    if suffix == "csv":
        lines = (";".join(str(cell or "").replace(".", ",") for cell in row) for row in rows)
        path.write_text("\n".join(lines), "cp1252")
    else:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    kinds = {"Größe": jm.Real(0, 1), "Holz": jm.Choice(["oak", "Föhre"])}
    problem = jm.Problem.from_host(
        lambda x: (1, 1), variables=kinds, objective_names=["cost", "sag"]
    )
    with pytest.warns(UserWarning) as said:
        result = jm.run(jm.NSGA2(problem, pop_size=4), evaluations=8, known=path)
    assert any("1 with no result yet" in str(warning.message) for warning in said)
    found = {name: column.tolist() for name, column in result.front().table().items()}
    assert found == {"Größe": [0.5], "Holz": ["Föhre"], "cost": [-1], "sag": [-2.5]}
    with pytest.raises(ValueError, match=r"pass read_log\(path\)"):
        jm.run(jm.NSGA2(problem, pop_size=4), evaluations=8, known=tmp_path)
