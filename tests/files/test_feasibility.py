"""However a tool says that a row is infeasible, `pick` and `read_front` leave it out."""

import csv
from pathlib import Path

import pytest

from jaxmoea.analysis import read_front

pytestmark = pytest.mark.filterwarnings("default::jaxmoea.files.sheets.ReadingNotice")

FEASIBLE = [[2.5, 6.5], [6.5, 2.5]]
OPTUNA = "number,values_0,values_1,datetime_start,{},state\n" + "".join(
    f"{i},{f},2026-01-05 10:00:0{i},{{}},COMPLETE\n"
    for i, f in enumerate(["1.5,1.5", "2.5,6.5", "6.5,2.5"])
)
PLAIN = "pumping,salt,{}\n1.5,1.5,{}\n2.5,6.5,{}\n6.5,2.5,{}\n"


def picked(jaxmoea, text, options="", columns=(2, 3)):
    Path("a.csv").write_text(text)
    status, out, err = jaxmoea(f"pick a.csv --all {options}")
    rows = [*csv.reader(out.splitlines())][1:]
    assert all(row[1] == ("false" if status else "true") for row in rows)
    return status, [[float(row[i]) for i in columns] for row in rows], err


@pytest.mark.parametrize(
    "fields",
    [
        ("is_feasible,feasible_distance", "0,42.5", "1,-999", "1,-999"),
        ("isFeasible", "False", "True", "TRUE"),
        ("Feasible?", "no", "yes", "Y"),
        ("feasibility", "infeasible", "feasible", "Feasible"),
        ("constraints_satisfied", "0.0", "1.0", "1.0"),
        ("valid", "false", "true", "true"),
        ("is_feasible", "", "1", "1"),
        ("infeasible", "true", "false", "false"),
        ("CV", "0.3", "0.0", "0"),
        ("Constraint Violation", "1e-9", "0", "-0.0"),
        ("total_violation", "inf", "0", "0"),
        ("maxcv", "2", "0", "0"),
        ("n_violations", "1", "0", "0"),
        ("overall_constraint_violation", "-0.3", "0", "0"),
        ("g1,G_2", "-1,0.5", "0,-1", "-2,-1"),
        ("is_feasible,violation", "0,1", "1,1e-9", "1,0"),
    ],
    ids=lambda fields: fields[0],
)
def test_the_usual_names(jaxmoea, fields):
    for options in "", "--columns pumping,salt":
        assert picked(jaxmoea, PLAIN.format(*fields), options)[:2] == (0, FEASIBLE)
    with pytest.warns(UserWarning, match="left out line 2 as infeasible"):
        assert read_front("a.csv").tolist() == FEASIBLE


@pytest.mark.parametrize(
    "fields",
    [
        ("system_attrs_constraints:margin", "0.4", "-0.1", "-0.4"),
        ("system_attrs_constraints:0,system_attrs_constraints:1", "-1,2", "0,0", "-1,-1"),
        ("system_attrs_constraints", '"(-1.0, 0.5)"', '"(0.0, -1.0)"', '"[-1.0, -1.0]"'),
        ("system_attrs_constraints", '"(nan,)"', '"(0.0,)"', '"(-1.0,)"'),
    ],
)
def test_optunas_constraints(jaxmoea, fields):
    assert picked(jaxmoea, OPTUNA.format(*fields), columns=(3, 4))[:2] == (0, FEASIBLE)
    with pytest.warns(UserWarning, match="left out line 2 as infeasible"):
        assert read_front("a.csv").tolist() == FEASIBLE


@pytest.mark.parametrize("header", ["f1,f2,cv", "a,b,violation"])
def test_with_nothing_feasible_the_least_violation_is_shown(jaxmoea, header):
    text = f"{header}\n1,1,3\n2,2,0.5\n"
    assert picked(jaxmoea, text)[:2] == (1, [[2, 2]])


def test_a_name_that_may_mean_something_else(jaxmoea):
    text = PLAIN.format("cv", 0.1, 0.2, 0.3)
    status, _, err = picked(jaxmoea, text, "--columns 1,2")
    assert status == 2 and "cv is above 0 in every row" in err
    assert picked(jaxmoea, text, "--columns 1,2 --constraints cv")[0] == 1
    assert picked(jaxmoea, text, "--columns 1,cv")[:2] == (0, [[1.5, 1.5]])
    for name in "Cv", "valid", "feasibility":
        assert picked(jaxmoea, text.replace("cv", name), "--columns 1,2")[:2] == (0, [[1.5, 1.5]])


def test_a_constraint_of_unknown_sign_is_not_passed_over_in_silence(jaxmoea):
    text = PLAIN.format("constraint_1", 1, -1, -1)
    assert "did not use constraint_1" in picked(jaxmoea, text, "--columns 1,2")[2]
    _, points, err = picked(jaxmoea, text, "--columns 1,2 --constraints constraint_1")
    assert points == FEASIBLE and "did not use" not in err


def test_a_flag_that_is_no_flag_names_its_line(jaxmoea):
    text = PLAIN.format("is_feasible", "maybe", 1, 1)
    assert "line 2: is_feasible is 'maybe'" in picked(jaxmoea, text)[2]
    assert picked(jaxmoea, text, "--skip-invalid")[:2] == (0, FEASIBLE)


def test_score_knows_the_constraints_of_its_problem(jaxmoea):
    Path("own.py").write_text(
        "import jaxmoea as jm\nproblem = jm.Problem.from_host(None, [0], [1], "
        "objective_names=['pumping', 'salt'], constraint_names=['drawdown'])"
    )
    Path("a.csv").write_text(PLAIN.format("drawdown", 1, -1, 0))
    out = jaxmoea("score a.csv --problem own.py --reference-point 7.5 7.5 --csv")[1]
    assert out.splitlines()[1].startswith("a.csv,2,9.0,")


@pytest.mark.parametrize("fields", [("g1", 1, "(0.5)", 0), ("cv", 1, "about 0", 0)])
def test_an_unreadable_constraint_names_its_line(tmp_path, fields):
    (tmp_path / "a.csv").write_text(PLAIN.format(*fields))
    with pytest.raises(ValueError, match=f"line 3: {fields[0]} is"):
        read_front(tmp_path / "a.csv")
