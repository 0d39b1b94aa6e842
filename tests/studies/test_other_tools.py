"""Another tool's runs are a column like any other."""

import csv
import re
import runpy
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea import analysis
from jaxmoea.files.sheets import ReadingNotice
from jaxmoea.studies import runner
from jaxmoea.studies.figures import Drawing
from jaxmoea.studies.study_file import read_plan

ROOT = Path(__file__).parents[2]
LINE = np.c_[np.linspace(0, 1, 11), np.linspace(1, 2, 11)]  # The second objective is maximised.


def problem(**settings):
    return jm.Problem.from_host(
        None,
        [0],
        [1],
        objective_names=["cost", "life"],
        maximize=["life"],
        constraint_names=["stress", "balance"],
        n_equalities=1,
        tolerance=0.1,
        **{"name": "p", "pareto_front": lambda: LINE} | settings,
    )


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runner, "draw_problem", lambda *_: Drawing("", "p", b"", {}))


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def read(files, on=None, **keys):
    """The fronts by seed, and all that was said about them."""
    write({f"runs/p/{name}": text for name, text in files.items()})
    entry = {"label": "tool", "fronts": "runs/{problem}/*", "negated": False} | keys
    entry = {key: value for key, value in entry.items() if value is not None}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ReadingNotice)
        plan = read_plan({"problems": [on or problem()], "algorithms": [entry]})
    result = plan.cells["tool", "p"].result
    fronts = {seed: result.front(i).f.tolist() for i, seed in enumerate(result.seeds.tolist())}
    return fronts, " ".join(str(warning.message) for warning in caught)


BEST = [[0.1, 1.0], [0.9, 1.5]]


@pytest.mark.parametrize(
    ("text", "keys", "said"),
    [
        ("0.9 1.5\n0.1 1\n0.1 1\n0.95 1.2\n", {}, ""),
        ("Life;x;Cost\n1,5;7;0,9\n1;8;0,1\n", {}, ""),
        ("a,b,c\n7,0.9,1.5\n8,0.1,1\n", {"columns": ["b", 3]}, ""),
        ("0.9,-1.5\n0.1,-1\n", {"negated": True}, ""),
        ("0.9,1.5\n0.1,1\n", {"negated": None}, "in their own signs"),
        ("f1,f2,feasible\n0.9,1.5,true\n0.1,1,true\n0,9,false\n", {}, "as infeasible"),
        ("f1,f2,CV\n0.9,1.5,0\n0.1,1,0\n0,9,0.3\n", {}, "break cv"),
        ("a,b,g1,h1\n0.9,1.5,-1,0.1\n0.1,1,0,0\n0,9,-1,-0.2\n0,8,1,0\n", {}, "took a, b"),
        ("stress,cost,life,balance\n-1,0.9,1.5,0\n0,0.1,1,0\n2,0,9,0\n0,0,8,-1\n", {}, "stress"),
        ("cost,life,is_feasible,stress\n0.9,1.5,1,1e-9\n0.1,1,1,0\n0,9,0,1\n", {}, "is_feasible"),
        ("a,b,constraint_violation\n0.9,1.5,0\n0.1,1,0\n0,9,2\n", {}, "line 4 as infeasible"),
        ("0.9,1.5\n0.1,1\nnan,3\n", {"skip_invalid": True}, "as invalid"),
    ],
)
def test_a_run_is_its_feasible_nondominated_points_in_the_problems_signs(text, keys, said):
    fronts, notices = read({"only.csv": text}, **keys)
    assert fronts == {0: BEST}
    assert said in notices
    assert ("shows 0 of the 2 constraints" in notices) != bool(
        re.search("feasible|CV|g1|stress|violation", text)
    )


def test_runs_are_told_apart_by_file_or_by_seed_and_an_empty_one_counts():
    fronts, notices = read({"r10.csv": "0.5,1\n", "r9.csv": "f1,f2\n", "r2.csv": ""})
    assert [*fronts.items()] == [(2, []), (9, []), (10, [[0.5, 1]])]
    assert "r2.csv and 1 more: holds no point" in notices
    files = {"all.txt": "seed,f1,f2,cv\n4,0.1,1,0\n7,0.2,1,1\n4,0.9,1.5,0\n"}
    assert read(files, fronts="runs/{problem}/all.txt")[0] == {4: BEST, 7: []}


@pytest.mark.parametrize("known", [{}, {"pareto_front": None}])
def test_negated_objectives_are_never_scored_in_silence(known):
    files = {"0.csv": "0.1,-1.1\n0.5,-1.5\n0.9,-1.9\n"}
    with pytest.raises(ValueError, match=r"look negated.*Set negated = true"):
        read(files, problem(**known), negated=None)
    assert "fit better with negated = true" in read(files, problem(**known))[1]


def test_copies_and_points_beyond_the_true_front_are_noted():
    notices = read({"a.csv": "0.1,1.5\n", "a - Copy.csv": "0.1,1.5\n"})[1]
    assert "hold the same run" in notices and "2 points lie well beyond" in notices


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"fronts": "absent/{problem}/*"}, r"fronts: no file matches absent/uf1/\*"),
        ({"fronts": "{problem}*.csv"}, "uf10.csv would count for both uf1 and uf10"),
        ({"fronts": "{problem}.csv"}, r"uf10.csv has 2 column\(s\) of numbers, for 3"),
        ({"fronts": "{problem}.csv", "name": "nsga2"}, r"\[1\].name: .* leave it out"),
        ({"fronts": "{problem}.csv", "columns": [1.5]}, "columns: list the columns by name"),
        ({"name": "nsga2", "negated": True}, "negated: .* it goes with fronts"),
    ],
)
def test_a_mistake_is_reported_with_its_key(entry, message):
    write({"uf1.csv": "0.5,1.5\n", "uf10.csv": "0.5,1.5\n"})
    with pytest.raises(ValueError, match=message):
        read_plan({"problems": ["uf1", "uf10"], "algorithms": [{"label": "tool"} | entry]})


@pytest.mark.filterwarnings("ignore:.*shows 0 of the 2 constraints")
def test_unequal_numbers_of_runs_are_scored_and_tested_and_a_changed_file_is_seen():
    gaps = {"far": [0.3, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6], "near": [0.01, 0.02, 0.03]}
    for tool, own in gaps.items():
        write({f"{tool}/{i + 1}.csv": f"0.5,{1.5 - gap}\n" for i, gap in enumerate(own)})
    content = {
        "indicators": ["igd", "coverage"],
        "problems": [problem()],
        "algorithms": [{"label": t, "fronts": f"{t}/*.csv", "negated": False} for t in gaps],
    }
    study = analysis.run_study(content, "out")
    for tool, own in gaps.items():
        expected = [np.linalg.norm(LINE - [0.5, 1.5 - gap], axis=1).mean() for gap in own]
        assert study.scores["igd", tool, "p"] == pytest.approx(expected)
    assert study.scores["coverage", "near", "p"].tolist() == [1] * 3
    table = Path("out/tables.md").read_text()
    assert " +** |" in table and "over 7 runs of far; 3 runs of near." in table
    rows = csv.DictReader(Path("out/scores.csv").read_text().splitlines())
    assert [row["seed"] for row in rows][-3:] == ["1", "2", "3"]

    write({"near/1.csv": "0.5,0.25\n"})
    changed = analysis.run_study(content, "out")
    assert changed.scores["igd", "near", "p"][0] > study.scores["igd", "far", "p"].max()
    shutil.rmtree("near")
    assert analysis.load_study("out").result("near", "p").front(0).f.tolist() == [[0.5, 0.25]]


@pytest.mark.filterwarnings("ignore")
def test_the_example_reads_pymoos_runs_as_pymoo_scores_them():
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    shutil.copytree(ROOT / "examples" / "versus_pymoo", ".", dirs_exist_ok=True)
    runpy.run_path("run_pymoo.py")
    theirs = minimize(get_problem("tnk"), NSGA2(pop_size=20), ("n_eval", 400), seed=2).F
    read = read_plan(Path("study.toml")).cells["pymoo", "tnk"].result.front(2)
    assert read.f.tolist() == sorted(theirs.tolist())
