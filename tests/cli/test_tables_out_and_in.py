"""What we write as a table has the same names and values everywhere, and reads back."""

import codecs
import csv
import io
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from designs import noisy_front, result_of

import jaxmoea as jm
from jaxmoea import analysis, cli
from jaxmoea.analysis.sources import candidates_in
from jaxmoea.cli.designs import known_designs, starting_points
from jaxmoea.files.front_csv import fronts_to_csv
from jaxmoea.fronts.names import NO_NAMES, Names

pytestmark = pytest.mark.filterwarnings("default::jaxmoea.files.sheets.ReadingNotice")

GREEK = "σ_max,Δp (m²),材料\n1,2,Müller\n2,1,铝（½）\n"
BEAM = jm.problems.get("welded_beam")
BEAM_X, BEAM_F = [[0.5, 2, 9, 1], [1, 3, 10, 4]], [[8, 0.003], [36, 0.0005]]


def rows_of(text):
    return [*csv.DictReader(text.splitlines())]


@pytest.mark.parametrize("options", ["--all --csv", "--best 2"])
def test_redirected_output_is_utf_8(jaxmoea, monkeypatch, options):
    Path("a.csv").write_text(GREEK, "utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "cp1252"))
    assert cli.main(["pick", "a.csv", *options.split()]) == 0
    assert all(name in written.getvalue().decode() for name in ("σ_max", "Δp (m²)", "铝（½）"))


def test_a_file_has_a_mark_for_excel_unless_it_is_ascii(jaxmoea):
    Path("a.csv").write_text(GREEK, "utf-8")
    jaxmoea("pick a.csv --all --out b.csv")
    assert Path("b.csv").read_bytes().startswith(codecs.BOM_UTF8 + b"row,")
    assert pd.read_csv("b.csv")["材料"].tolist() == ["Müller", "铝（½）"]
    Path("a.csv").write_text("a,b\n1,2\n")
    jaxmoea("pick a.csv --all --out c.csv")
    assert Path("c.csv").read_bytes() == b"row,feasible,a,b\n0,true,1.0,2.0\n"


@pytest.mark.parametrize(
    ("name", "values", "rows"),
    [
        ("note", "a a a a a", [0, 3]),
        ("Generation", "0 1 2 1 2", [0, 3]),
        ("id", "1 2 3 4 5", [0, 3]),
        ("", "0 1 2 0 1", [0, 3]),
        ("id", "17 42 42 3 3", [0, 1, 3]),
        ("wood", "oak ash oak ash ash", [0, 1, 3]),
    ],
)
def test_a_repeated_design_counts_once_and_a_tied_one_stays(jaxmoea, name, values, rows):
    designs = ["100,1.5,9.5"] * 3 + ["40,4.5,2.5"] * 2
    lines = map(",".join, zip([name, *values.split()], ["size,co2,cost", *designs], strict=True))
    Path("a.csv").write_text("\n".join(lines))
    out = jaxmoea("pick a.csv --columns co2,cost --all")[1]
    assert [int(row["row"]) for row in rows_of(out)] == rows
    assert f"the {len(rows)} designs of the front" in jaxmoea("pick a.csv --columns co2,cost")[1]


def test_an_exported_log_gives_the_front_of_its_last_version(jaxmoea):
    Path("a.csv").write_text(
        "seed,a,b,status,error,duration,version\n0,1,1,ok,,0.5,\n0,2,3,ok,,0.1,2\n0,3,2,ok,,0.2,2\n"
    )
    assert [row["row"] for row in rows_of(jaxmoea("pick a.csv --all")[1])] == ["1", "2"]
    with pytest.warns(UserWarning, match="line 2 as of an earlier version"):
        assert analysis.read_front("a.csv").tolist() == [[2, 3], [3, 2]]


@pytest.mark.parametrize("is_beside", [True, False])
@pytest.mark.parametrize("is_numbered", [True, False])
def test_a_built_in_problems_table_is_read_under_either_names(jaxmoea, is_numbered, is_beside):
    front = jm.Front(*map(np.array, (BEAM_X, BEAM_F)), -np.ones((2, 4)), (False,) * 2)
    front = replace(front, names=BEAM.names)
    text = fronts_to_csv({"all": front})
    header, _, rows = text.partition("\n")
    assert header == "seed,feasible,cost,deflection,g1,g2,g3,g4,weld size,weld length,height,width"
    numbered = "seed,feasible,f1,f2,g1,g2,g3,g4,x1,x2,x3,x4"
    (path := Path("merged.csv")).write_text(f"{numbered}\n{rows}" if is_numbered else text)
    if is_beside:
        result = result_of(front)
        result.settings["problem"]["maximize"] = [False, False]
        result.save("result.npz")

    found = candidates_in(path).front
    assert found.f.tolist() == BEAM_F and len(found.variables) == len(found.constraints) == 4
    assert analysis.read_front(path).tolist() == BEAM_F
    assert rows_of(jaxmoea("score merged.csv --problem welded_beam --csv")[1])[0]["points"] == "2"
    assert starting_points(path, BEAM).tolist() == BEAM_X
    assert known_designs(path, BEAM)["f1" if is_numbered else "cost"].tolist() == [8, 36]


def test_a_table_without_names_has_those_of_the_front_and_its_extra_outputs(jaxmoea):
    x, extras = {"f0": np.ones(2), "f1": np.ones(2)}, np.array([{"note": "a"}, {"note": "b"}])
    front = jm.Front(x, np.eye(2) * [1, -1], np.zeros((2, 0)), (False, True), extras=extras)
    result_of(front).save("result.npz")
    jaxmoea("export result.npz --front --out front.csv")
    assert {*pd.read_csv("front.csv")} == {"seed", "feasible", *front.table()}
    assert analysis.read_front("front.csv").tolist() == [[0, -1], [1, 0]]


@pytest.mark.parametrize("is_beside", [True, False])
@pytest.mark.parametrize(
    "names", [NO_NAMES, None, Names(("fit", "fit_error"), ("samples",), ("seed",))]
)
def test_errors_and_counts_are_written_and_read_back_as_such(jaxmoea, names, is_beside):
    front = noisy_front(names)
    if is_beside:
        result_of(front).save("result.npz")
    Path("fronts.csv").write_text(fronts_to_csv({0: front}))
    table = pd.read_csv("fronts.csv")
    assert table["feasible"].tolist() == [True, True, True, False]
    assert table.iloc[0, -4:].tolist() == [0.0123, 1.5, 0.1, 16]

    objectives = [*map(front.names.objective, range(2))]
    constraint = front.names.constraint(0)
    roles = {} if is_beside else {"maximize": [2], "constraints": [constraint]}
    found = candidates_in("fronts.csv", **roles).front
    assert found.objectives == objectives and found.constraints == [constraint]
    assert {*found.variables} <= {"x1", "width", "seed", "seed_2"}
    assert found.f.tolist() == front.f[:3].tolist()
    errors, samples = found.statistics
    assert [found.table[errors[name]][0] for name in objectives] == [0.0123, 1.5]
    assert found.table[samples][0] == 16
    if is_beside or names == NO_NAMES:
        assert analysis.read_front("fronts.csv").tolist() == front.f[:3].tolist()


def test_pick_gives_each_mean_with_its_error(jaxmoea):
    result_of(noisy_front()).save("result.npz")
    status, out, _ = jaxmoea("pick result.npz --best mass")
    lines = [line.split() for line in out.splitlines()]
    assert status == 0 and "among the 3 designs" in out and "_error" not in out
    assert ["mass", "1.235", "±", "0.012"] in [line[:4] for line in lines]
    assert ["samples", "16"] in [line[:2] for line in lines]
    assert rows_of(jaxmoea("pick result.npz --csv")[1])[0]["life_error"] == "1.5"

    result_of(noisy_front()[3:]).save("result.npz")
    status, out, _ = jaxmoea("pick result.npz")
    assert status == 1 and "-0.10 ± 0.10" in out and "not surely met" in out
    assert rows_of(jaxmoea("export result.npz --front")[1])[0]["feasible"] == "false"


@pytest.mark.parametrize("names", [NO_NAMES, None])
def test_score_takes_a_tables_directions_from_the_result_beside_it(jaxmoea, names):
    result_of(noisy_front(names)[1:3]).save("result.npz")
    jaxmoea("export result.npz --front --out front.csv")
    (row,) = rows_of(jaxmoea("score front.csv --reference-point 5 0 --csv")[1])
    assert float(row["hypervolume"]) == pytest.approx(2 * 80.1234 + 95)


def test_objectives_are_not_matched_by_position_against_their_names(jaxmoea):
    Path("a.csv").write_text("cost,mass\n1,2\n")
    Path("b.csv").write_text("mass,price\n2,1\n")
    status, _, err = jaxmoea("score a.csv --reference b.csv")
    assert status == 2 and "mass in another place" in err
