"""Whole campaigns, from Python and the command line."""

import csv
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from reaction import HEADER, ROWS, TOML, campaign, read, saved

import jaxmoea as jm
from jaxmoea.analysis.sources import candidates_in
from jaxmoea.campaigns.suggest import suggest

PREDICTED = [f"predicted_{name}{end}" for name in HEADER[4:] for end in ("", "_sd")]


def results(temp, hours, solvent, water):
    if solvent == "THF" and temp > 95:
        return "failed", None, None
    rate = {"THF": 1 + (water or 0), "DMF": 0.5, "Föhre": 1.6}[solvent] * np.exp((temp - 110) / 22)
    return round(100 * (1 - np.exp(-rate * hours)), 1), round(hours + temp / 20, 2), 101 - temp / 20


def test_ten_rounds_through_a_workbook(jaxmoea, compilations):
    campaign(Path())
    for number in range(10):
        if number == 5:
            campaign(Path(), TOML.replace("max = 130", "max = 100"))
        status, out, err = jaxmoea("suggest reaction.toml lab.xlsx --append")
        assert (status, err) == (0, "")
        assert f"as lines {2 + 4 * number} to {5 + 4 * number}" in out
        book = openpyxl.load_workbook("lab.xlsx")
        for row in [*book.active.rows][1:-1]:  # The last stays pending for a round.
            design = [cell.value for cell in row[:4]]
            for cell, value in zip(row[4:7], results(*design), strict=True):
                cell.value = "failed" if row[4].row == 3 else value
        book.save("lab.xlsx")
    assert not compilations
    found = read(Path("lab.xlsx"))
    assert len(np.unique(found.x, axis=0)) == 40 and found.x[20:, 0].max() <= 100
    failed, outside = found.is_failed[:36].sum(), (found.x[:, 0] > 100).sum()
    assert f"{35 - failed} measured\n  1 pending (line 37)\n  {failed} failed (line" in out
    assert outside and f"{outside} outside the bounds or options of temp" in out
    errors = found.table["predicted_cost"] - found.values[:, 1]
    assert np.nanmedian(np.abs(errors[20:])) < 0.3  # Costs go from 2 to 30.

    status, out, _ = jaxmoea("pick lab.xlsx --problem reaction.toml --limit cost<=10 --csv")
    (chosen,) = csv.DictReader(out.splitlines())
    is_allowed = (found.x[:, 0] <= 100) & (found.values[:, 1] <= 10)
    assert float(chosen["yield"]) == found.values[is_allowed, 0].max() > 90
    assert found.values[int(chosen["row"]) - 2, 0] == float(chosen["yield"])
    assert jaxmoea("explore lab.xlsx --problem reaction.toml")[0] == 0 and Path("lab.html").exists()


def test_suggestions_are_pending_when_given_back_and_predictions_are_of_raw_outputs(tmp_path):
    campaign(tmp_path)
    path = tmp_path / "reaction.toml"
    first = suggest(path, None, count=12)
    assert [*first] == HEADER[:4] + PREDICTED and np.isnan(first["predicted_yield"]).all()
    assert (np.isnan(first["water"]) == (first["solvent"] != "THF")).all()
    with pytest.warns(UserWarning, match="does not exist"):
        np.testing.assert_equal(suggest(path, tmp_path / "new.csv", count=12), first)
    assert not {*suggest(path, first)["hours"]} & {*first["hours"]}

    done = pd.DataFrame(first).fillna({"water": 0})
    done[HEADER[4:]] = [results(*row) for row in done[HEADER[:4]].itertuples(index=False)]
    second = suggest(path, done, count=2)
    np.testing.assert_allclose(second["predicted_purity"], 101 - second["temp"] / 20, atol=0.5)
    np.testing.assert_equal(suggest(path, done, count=2), second)
    third = suggest(path, pd.concat([done, pd.DataFrame(second)]), count=2)
    assert not pd.concat(map(pd.DataFrame, [second, third])).duplicated(HEADER[:4]).any()


def test_a_prediction_never_has_the_name_of_a_measurement():
    problem = jm.Problem.from_host(None, [0, 0], 1, objective_names=["a", "Predicted a", "a_sd"])
    names = [*suggest(problem, None, count=1)]
    assert names[:3] == ["x1", "x2", "predicted_a_2"] and len(names) == 8


def test_the_last_designs_of_a_small_space():
    problem = jm.Problem.from_host(None, variables={"n": jm.Integer(1, 3)}, objective_names=["a"])
    with pytest.warns(RuntimeWarning, match="Only 1 of 4 designs"):
        assert suggest(problem, {"n": [1, 3], "a": [None, 2]})["n"].tolist() == [2]


def test_a_python_problem_keeps_its_known_constraints(jaxmoea, quick_compiles):
    Path("p.py").write_text(
        "import jaxmoea as jm\nproblem = jm.Problem.from_host(None, [0, 0], 1, n_objectives=2, "
        "constraints=lambda x: x.sum() - 0.5)"
    )
    assert jaxmoea("suggest p.py a.csv --append --count 9")[0] == 0
    table = pd.read_csv("a.csv")
    assert [*table][:5] == ["x1", "x2", "f1", "f2", "predicted_f1"]
    assert len(table) == 9 and (table.x1 + table.x2 <= 0.5).all()


def test_the_front_of_a_sheet(tmp_path):
    rows = [[80, 2.5, "THF", 0.25, 46.6, 12, 98], [50, 1, "DMF", None, 99, 1, 94]]
    rows += [[55, 1, "DMF", None, 99, 1, None], [135, 1, "DMF", None, 99, 1, 99]]
    rows += [[61, 1, "DMF", None, 10, 2, 99], [65, 1, "DMF", None, 9, 3, 99]]
    path, problem = saved(tmp_path / "a.csv", [HEADER, *ROWS, *rows]), campaign(tmp_path)
    with pytest.warns(UserWarning, match="averaged"):
        _, front, others, notices, *_ = candidates_in(path, problem=problem)
    assert front.rows.tolist() == [2, 10] and front.f.tolist() == [[46.05, 12], [10, 2]]
    assert front.table["purity"].tolist() == [97.5, 99] and front.maximize == (True, False)
    assert others.table["temp"].tolist() == [50, 55, 135, 65]
    assert others.feasible.tolist() == [False, False, True, True]
    assert re.findall(r"\d+", *notices) == ["2", "1", "1", "1", "1"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("suggest a.csv reaction.toml", "a.csv is given as the problem"),
        ("suggest other.toml a.csv", "other.toml: No such file"),
        ("suggest reaction.toml a.csv --seed -1", "seed=-1 is outside"),
        ("suggest reaction.toml b.ods --append", "end b.ods in .csv or .xlsx"),
        ("pick a.csv --problem reaction.toml", "has no design yet"),
        ("pick a.csv --problem reaction.toml --maximize cost", "leave out"),
    ],
)
def test_mistakes_on_the_command_line(jaxmoea, command, message):
    campaign(Path())
    saved(Path("a.csv"), [HEADER, *ROWS[1:]])
    status, _, err = jaxmoea(command)
    assert status == 2 and message in err


def test_the_command_imports_no_library_for_plots():
    code = "import sys, jaxmoea.cli.suggest; print({'matplotlib', 'plotly'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def follow(name, jaxmoea):
    """A page's files and commands. Returns its text, and what the last `suggest` printed."""
    page = (Path(__file__).parents[2] / "docs" / name).read_text("utf-8")
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page, re.M | re.S)
    for language, block in sorted(blocks, key=lambda pair: pair[0] != "toml"):
        if language in ("toml", "csv"):
            Path("reaction.toml" if language == "toml" else "lab.csv").write_text(block, "utf-8")
        for command in block.splitlines() if language == "console" else ():
            status, out, err = jaxmoea(" ".join(shlex.split(command)[1:]))
            assert status == 0, f"{command}: {err}"
            if "suggest" in command:
                printed = out
    return page, printed


def test_the_reference_page(jaxmoea):
    assert "Added to lab.xlsx as lines 2 to 5" in follow("suggest.md", jaxmoea)[1]


@pytest.mark.filterwarnings("ignore")
def test_the_walk(jaxmoea):
    page, printed = follow("walks/campaign.md", jaxmoea)
    assert printed.partition("\n\n")[0] in page and "±" in printed and Path("lab.html").is_file()
    assert len(table := pd.read_csv("lab.csv")) == 12 and table["yield (%)"][8:].isna().all()
