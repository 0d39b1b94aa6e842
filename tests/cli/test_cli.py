"""The command line, as a user meets it."""

import csv
import errno
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.algorithms import ALGORITHMS

pytestmark = pytest.mark.usefixtures("quick_compiles")

SMALL = "--algorithm nsga2 --option pop_size=20 --evaluations 400 --seeds 4"
DESIGN = """
import jaxmoea as jm
from problems import LIMIT

problem = jm.Problem(
    lambda x: (x["a"], x["b"]),
    lower={"a": 0, "b": 0},
    upper={"a": 1, "b": 1},
    constraints=lambda x: x["a"] + x["b"] - LIMIT,
    maximize=True,
)
"""


def rows_of(text):
    return list(csv.DictReader(text.splitlines()))


def test_list_names_everything(jaxmoea):
    status, out, _ = jaxmoea("list")
    assert status == 0
    assert {*ALGORITHMS, *jm.problems.names(), "igd"} <= set(out.split())
    assert "pop_size=100" in jaxmoea("list NSGA-II")[1]


def test_run_writes_what_score_reads(jaxmoea):
    status, out, _ = jaxmoea(f"run kita {SMALL} --out out")
    assert status == 0
    assert "4 of 4 seeds found feasible points" in out
    assert Path("out/fronts.png").read_bytes().startswith(b"\x89PNG")
    last = [row for row in rows_of(Path("out/fronts.csv").read_text()) if row["seed"] == "3"]
    front = jm.load("out/result.npz").front(3)
    assert np.array_equal(np.float32([[row["x1"], row["x2"]] for row in last]), front.x)

    written = rows_of(Path("out/scores.csv").read_text())
    for file in ("fronts.csv", "result.npz"):
        scored = rows_of(jaxmoea(f"score out/{file} --problem kita --normalize --csv")[1])
        for name in ("igd", "hypervolume"):
            expected = [float(row[name]) for row in written]
            assert [float(row[name]) for row in scored] == pytest.approx(expected, rel=1e-4)

    before = Path("out/result.npz").read_bytes()
    status, _, err = jaxmoea(f"run kita {SMALL} --evaluations 380 --out out")
    assert (status, Path("out/result.npz").read_bytes()) == (2, before)
    assert "--overwrite" in err
    assert jaxmoea(f"run kita {SMALL} --evaluations 380 --out out --overwrite")[0] == 0
    assert Path("out/result.npz").read_bytes() != before


def test_a_full_disk_does_not_lose_the_result(jaxmoea, tmp_path, monkeypatch):
    save = jm.Result.save

    def save_unless_full(result, path):
        if path.parent.name == "out":
            raise OSError(errno.ENOSPC, "No space left on device")
        save(result, path)

    monkeypatch.setattr(jm.Result, "save", save_unless_full)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    status, _, err = jaxmoea(f"run kita {SMALL} --out out")
    (spare,) = tmp_path.glob("jaxmoea-*/result.npz")
    assert (status, len(jm.load(spare))) == (2, 4)
    assert f"No space left on device. The result is saved as {spare}" in err


def test_score_against_a_reference_file_or_point(jaxmoea):
    Path("front.txt").write_text("Kosten;Masse\n1,0;2,0\n2,0;1,0\n3;3\n", encoding="utf-16")
    Path("true.csv").write_text("0,2\n2,0\n")
    _, out, err = jaxmoea("score front.txt --reference true.csv --indicators igd --csv")
    assert rows_of(out) == [{"front": "front.txt", "points": "3", "igd": "1.0"}]
    assert "1 of 3 points are dominated" in err
    for arguments, volume in [("4 4", 8), ("0 0 --maximize all", 9), ("4 -1 --maximize 2", 10)]:
        (row,) = rows_of(jaxmoea(f"score front.txt --csv --reference-point {arguments}")[1])
        assert float(row["hypervolume"]) == volume


NAMED = "cost,mass\n1,90\n2,50\n4,10\n"


@pytest.mark.parametrize(
    ("front", "reference", "options"),
    [
        (NAMED, NAMED, "--columns mass,cost"),
        (NAMED, NAMED, "--columns 2,1"),
        (NAMED, "Mass,Cost\n90,1\n50,2\n10,4\n", ""),
        ("mass,ribs,cost\n90,7,1\n50,7,2\n10,7,4\n", NAMED, ""),
        (NAMED, "mass,ribs,cost\n90,7,1\n50,7,2\n10,7,4\n", "--columns cost,mass"),
        ("mass,cost\nkg,EUR\n90,1\n50,2\n10,4\n", NAMED, ""),
        (NAMED, "90 1\n50 2\n10 4\n", "--columns mass,cost"),
        ("7 1 90\n7 2 50\n7 4 10\n", "8 1 90\n8 2 50\n8 4 10\n", "--columns 2,3"),
        (NAMED + "3,\n", "0,1\n1,90\n2,50\n4,10\n", "--skip-invalid --header"),
    ],
)
def test_a_front_scores_zero_against_its_own_points(jaxmoea, front, reference, options):
    Path("a.csv").write_text(front), Path("b.csv").write_text(reference)
    out = jaxmoea(f"score a.csv --reference b.csv --indicators igd --csv {options}")[1]
    assert rows_of(out) == [{"front": "a.csv", "points": "3", "igd": "0.0"}]


def test_several_fronts_follow_the_first_ones_names(jaxmoea):
    Path("a.csv").write_text(NAMED), Path("b.csv").write_text("mass,cost\n90,1\n50,2\n10,4\n")
    Path("c.csv").write_text(NAMED.replace("cost,mass", "f1,f2"))
    _, out, err = jaxmoea("score a.csv b.csv c.csv --reference-point 5 0 --maximize mass --csv")
    assert [row["hypervolume"] for row in rows_of(out)] == ["360.0"] * 3
    assert "c.csv: matched f1, f2 with cost, mass by position" in err


def test_columns_apply_to_an_array_too(jaxmoea):
    np.save("a.npy", [[7, 90, 1], [7, 50, 2], [7, 10, 4]]), Path("b.csv").write_text(NAMED)
    out = jaxmoea("score a.npy --reference b.csv --columns 3,2 --indicators igd --csv")[1]
    assert rows_of(out)[0]["igd"] == "0.0"


def test_a_comment_or_an_empty_column_changes_no_score(jaxmoea):
    Path("tab.txt").write_text("# Settings:\n# \tseed : 7\n1\t4\n2\t2\n4\t1\n")
    (row,) = rows_of(jaxmoea("score tab.txt --reference tab.txt --csv")[1])
    assert float(row["hypervolume"]) == pytest.approx(5.89)
    Path("notes.csv").write_text(
        "seed,feasible,f1,f2,note\n0,true,0.1,0.9,\n0,true,0.5,0.35,\n0,false,0.05,0.05,\n"
        "1,true,0.25,0.55,\n1,true,0.9,0.06,\n"
    )
    _, out, err = jaxmoea("score notes.csv --indicators maximum_spread --csv")
    spreads = [float(row["maximum_spread"]) for row in rows_of(out)]
    assert spreads == pytest.approx([0.680, 0.814], abs=1e-3)
    assert len(err.splitlines()) == 1 and "line 4 as infeasible" in err


def test_a_lone_front_is_not_scored_against_itself(jaxmoea):
    Path("own.py").write_text(
        "import jaxmoea as jm\nproblem = jm.Problem(lambda x: (x[0], 1 - x[0]), 0, 1)"
    )
    assert "hypervolume" not in jaxmoea(f"run own.py {SMALL} --seeds 1")[1]
    assert "hypervolume" in jaxmoea(f"run own.py {SMALL} --seeds 1 --reference-point 2 2")[1]


def test_study_checks_runs_and_reports_failure(jaxmoea, monkeypatch):
    Path("s.toml").write_text(
        "seeds = 4\nevaluations = 400\nproblems = ['kita']\n"
        "algorithms = [{ name = 'nsga2', options = { pop_size = 20 } }]"
    )
    assert jaxmoea("study s.toml --check")[1] == "s.toml: 1 cell of 4 seeds, 1,600 evaluations.\n"
    assert not Path("results").exists()
    status, out, err = jaxmoea("study s.toml")
    assert (status, Path("results/s/report.html").exists()) == (0, True)
    assert "igd, smaller is better" in out
    assert "[1/1] NSGA2 pop_size=20 on kita" in err
    assert "stored" in jaxmoea("study s.toml")[2]
    monkeypatch.setattr("jaxmoea.studies.runner.run", None)
    assert jaxmoea("study s.toml --out other")[0] == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("run welded_bean", "Did you mean welded_beam?"),
        ("run srn --algorithm nsag2", "Did you mean nsga2?"),
        ("run srn --seeds 0", "--seeds: '0' is not a whole number"),
        ("run srn --algorithm nsga2 --evaluations 5", "evaluations=5"),
        ("run srn --algorithm nsga2 --option pop_size=many", "pop_size='many'"),
        ("run srn --option pop_size", "not NAME=VALUE"),
        ("run srn --reference-point 1", "give 2 finite values"),
        ("run srn --out front.csv", "is a file"),
        ("run srn --out front.csv/inside", "Not a directory"),
        ("run absent.py:problem", "absent.py: No such file"),
        ("run plain.py:other", "plain.py has no 'other'"),
        ("run plain.py:problem", "must give a jm.Problem"),
        ("run plain.py:objectives", "name a jm.Problem"),
        ("run typo.py", "typo.py, line 1"),
        ("study absent.toml", "absent.toml: No such file"),
        ("study front.csv", "not TOML"),
        ("score front.csv", "no reference front"),
        ("score front.csv --problem tamaki", "2 column(s) of numbers, for 3 objectives"),
        ("score front.csv --problem srn --indicators idg", "Did you mean igd?"),
        ("score cut.npz --problem srn", "cut.npz"),
        ("score . --problem srn", "Is a directory"),
    ],
)
def test_a_mistake_takes_a_line_or_two(jaxmoea, line, message):
    Path("front.csv").write_text("1,2\n2,1\n")
    Path("plain.py").write_text("problem = 3\ndef objectives(x): return x\n")
    Path("typo.py").write_text("problem = (\n")
    Path("cut.npz").write_bytes(b"PK\x03\x04")
    status, out, err = jaxmoea(line)
    assert (status, out) == (2, "")
    assert message in err
    assert len(err.splitlines()) <= 2


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ("jm.Problem(lambda x: undefined, [0], [1])", "NameError"),
        ("jm.Problem(lambda x: float(x[0]), [0], [1])", "Problem.from_host"),
        ("jm.Problem.from_host(lambda x: 1 / 0, [0], [1], n_objectives=1)", "ZeroDivisionError"),
    ],
)
def test_an_error_in_the_users_code_shows_their_lines_only(jaxmoea, problem, message):
    Path("faulty.py").write_text(f"import jaxmoea as jm\nproblem = {problem}\n")
    status, _, err = jaxmoea(f"run faulty.py:problem {SMALL}")
    assert status == 2
    assert message in err
    frames = [line for line in err.splitlines() if line.startswith("  File")]
    assert frames
    assert all('faulty.py", line 2' in frame for frame in frames)


def in_new_process(folder, *arguments, **variables):
    inherited = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    path = str(Path(jm.__file__).parent.parent)
    return subprocess.run(
        [sys.executable, "-P", *arguments],
        cwd=folder,
        env=inherited | {"PYTHONPATH": path} | {k: str(v) for k, v in variables.items()},
        capture_output=True,
        text=True,
        check=True,
    )


only_xdg = pytest.mark.skipif(sys.platform == "win32", reason="the cache is elsewhere")


@only_xdg
@pytest.mark.exhaustive
def test_an_own_problem_runs_beside_its_problems_py_and_compiles_only_once(tmp_path):
    (tmp_path / "problems.py").write_text("LIMIT = 1.5\n")
    (tmp_path / "design.py").write_text(DESIGN)
    command = f"-m jaxmoea run design.py:problem {SMALL} --out out --overwrite".split()
    first = in_new_process(tmp_path, *command, XDG_CACHE_HOME=tmp_path / "cache")
    assert "the merged front of the seeds" in first.stdout
    assert first.stderr.endswith(": compiling\n") and first.stderr.count("\n") == 1
    merged = rows_of((tmp_path / "out/merged.csv").read_text())
    assert 1.45 < max(float(row["a"]) + float(row["b"]) for row in merged) <= 1.500001

    second = in_new_process(
        tmp_path, *command, XDG_CACHE_HOME=tmp_path / "cache", JAX_LOG_COMPILES=1
    )
    assert "Finished tracing" in second.stderr and "XLA compilation" not in second.stderr
