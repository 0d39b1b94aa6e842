"""Tables of designs, of which some are not yet measured."""

import numpy as np
import pytest

from jaxmoea.files.design_files import read_columns


def read(tmp_path, text, known, as_text=()):
    (tmp_path / "plan.csv").write_text(text, "utf-8")
    return read_columns(tmp_path / "plan.csv", known, as_text)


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
