"""`explore` and `pick`, workbooks, and progress."""

import csv
import io
import shlex
import signal
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from designs import LABEL, LIFE, MASS, STRESS, awkward_front, result_of

from jaxmoea import analysis, cli
from jaxmoea.files import progress
from jaxmoea.files.table_files import write_table

FRONT = awkward_front()
TABLE = FRONT.table()


@pytest.fixture
def pick(jaxmoea, capsys):
    result_of(FRONT).save("run/result.npz")

    def command(*arguments):
        return cli.main(["pick", "run", *arguments]), *capsys.readouterr()

    return command


def last(condition):
    return np.flatnonzero(condition)[-1]


@pytest.mark.parametrize(
    ("arguments", "row"),
    [
        ("", analysis.knee(FRONT)),
        ("--weights 1,5", analysis.best_by_weights(FRONT, [1, 5])),
        (f"--weights {LIFE}=5", analysis.best_by_weights(FRONT, [1, 5])),
        (f"--best {LIFE}", 39),
        (f"--limit '{MASS} at most 3'", last(TABLE[MASS] <= 3)),
        (f"--limit '{LIFE}>=80'", last(TABLE[LIFE] < 80) + 1),
        (f"--limit '{MASS}<=3' --limit 'Material = Steel'", 18),
        (f"--limit '{MASS}<=3' --limit 'material != steel' --limit open=true", 15),
        ("--limit 'width <= 0.1'", 0),  # As a float32 it is a little more.
        ("--limit 'ribs is 3' --best 1", 3),
        (f"--limit '3 >= {MASS}'", last(TABLE[MASS] <= 3)),
        (f"--limit '2 ≤ {MASS} ≤ 3'", last(TABLE[MASS] <= 3)),
        (f"--limit '2 < {MASS} < 3' --best 1", last(TABLE[MASS] <= 2) + 1),
        (f"--limit '−1e-3 ≤ {LIFE} ≤ 80' --best 2", last(TABLE[LIFE] <= 80)),
    ],
)
def test_picks(pick, arguments, row):
    status, out, _ = pick(*shlex.split(arguments), "--csv")
    (found,) = csv.DictReader(io.StringIO(out))
    assert (status, int(found["row"])) == (0, row)
    assert np.float32(found[MASS]) == TABLE[MASS][row]


def test_a_pick_is_told_under_the_users_names(pick):
    _, out, _ = pick("--limit", f"{MASS}<=1.08")
    assert f"The highest {LIFE} among the 4 designs with {MASS}<=1.08: row 3" in out
    assert LABEL in out and "maximised; front: 0 to 100" in out and "constraint; active" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--limit 'widht<3'", "Did you mean width?"),
        ("--limit width", "with the quotes"),
        ("--limit 'width<1,5'", "not a plain number"),
        ("--limit 'width>5'", "width goes from 0.1 to 1.1"),
        ("--limit material=tin", "is steel or @oak"),
        ("--limit 'material<steel'", "holds no numbers"),
        ("--limit 'width<1 and ribs>2'", "repeat --limit"),
        ("--limit 'material!=steel, ribs>2'", "repeat --limit"),
        ("--limit 'width =< 1'", "not one comparison"),
        ("--limit '0 < widht < 1'", "Did you mean width?"),
        ("--limit '1 > widht'", "Did you mean width?"),
        ("--limit '1 < width < 0.5'", "width goes from 0.1 to 1.1"),
        ("--weights 1,2,3", "a number for each"),
        ("--weights 'cost, total=2'", "give its position"),
        ("--weights 1,-2", "none negative"),
        ("--best width", "'width', which is not an objective"),
        ("--weights ribs=2", "'ribs', which is not an objective"),
        ("--out run/result.npz", "exists"),
        ("--out a.xls", ".csv or .xlsx"),
    ],
)
def test_mistakes(pick, arguments, message):
    status, _, err = pick(*shlex.split(arguments))
    assert status == 2 and message in err


def test_an_infeasible_pick_is_no_success(pick):
    result_of(awkward_front(broken=True)).save("run/result.npz")
    status, out, err = pick()
    assert status == 1 and "broken" in out and "No design is feasible" in err


def test_a_file_keeps_its_part_numbers_and_its_names_with_commas(jaxmoea):
    Path("a.csv").write_text(
        'part,order,"mass (kg, dry)","life[0,1]"\n'
        "007,9007199254740993,1,1\n010,,2,8\n120,9007199254740995,9,9\n"
    )
    roles = ["--columns", "mass (kg, dry),life[0,1]", "--maximize", "life[0,1]"]
    assert (
        cli.main(["pick", "a.csv", *roles, "--limit", "part!=010", "--all", "--out", "b.csv"]) == 0
    )
    assert Path("b.csv").read_text().splitlines()[1:] == [
        "0,true,007,9007199254740993,1.0,1.0",
        "2,true,120,9007199254740995,9.0,9.0",
    ]


@pytest.mark.filterwarnings("default")
def test_a_row_whose_constraint_is_blank_is_not_dropped_in_silence(jaxmoea):
    Path("a.csv").write_text("f1,f2,g1\n1,3,-1\n2,2,\n3,1,0\n")
    _, out, err = jaxmoea("pick a.csv --all")
    assert [line[0] for line in out.splitlines()[1:]] == ["0", "2"]
    assert "g1 has no value in 1 of 3 rows" in err


def test_a_folder_that_no_run_wrote_is_named(jaxmoea):
    Path("notes").mkdir()
    status, _, err = jaxmoea("pick notes")
    assert status == 2 and "notes: The folder holds no result.npz" in err


def test_explore_renews_only_its_own_page(jaxmoea):
    result_of(FRONT).save("run/result.npz")
    for _ in range(2):
        assert str(Path("run/explore.html")) in jaxmoea("explore run")[1]
    Path("run/result.html").write_text("mine")
    assert jaxmoea("explore run/result.npz")[0] == 2
    assert jaxmoea("explore run/result.npz --out run/result.npz --overwrite")[0] == 2
    assert Path("run/result.html").read_text() == "mine"


def test_a_workbook_keeps_text_as_text_and_score_reads_it(pick, jaxmoea):
    assert pick("--all", "--out", "run/all.xlsx")[0] == 0
    header, *rows = openpyxl.load_workbook("run/all.xlsx").active.values
    assert header == ("row", "feasible", *TABLE)
    assert rows[1][4:6] == (LABEL, False) and rows[0][2] == 0.1 and header[-1] == STRESS
    with zipfile.ZipFile("run/all.xlsx") as book:
        assert b"<f>" not in book.read("xl/worksheets/sheet1.xml")
    for suffix in "csv", "xlsx":
        assert jaxmoea(f"export run --front --out run/front.{suffix}")[0] == 0
    files = "run/front.csv run/front.xlsx run/all.xlsx"
    assert jaxmoea(f"score {files} --maximize 2 --reference-point 11 0 --out scores.xlsx")[0] == 0
    _, *scores = openpyxl.load_workbook("scores.xlsx").active.values
    assert len(scores) == 3 and len({row[1:] for row in scores}) == 1 and scores[0][1] == 40


def test_score_finds_a_problems_objectives_by_name(jaxmoea):
    Path("picked.csv").write_text("row,width,deflection,cost\n0,0.5,0.25,3\n1,0.7,0.5,2\n")
    options = "--problem welded_beam --indicators hypervolume --reference-point 4 1 --csv"
    _, out, _ = jaxmoea(f"score picked.csv {options}")
    assert out.splitlines()[1] == "picked.csv,2,1.25"


def test_a_workbook_keeps_every_digit(tmp_path):
    f = np.random.default_rng(0).normal(size=(20, 2)) * [1e-30, 1e30]
    write_table(tmp_path / "f.XLSX", {"f1": f[:, 0], "f2": f[:, 1], "note": np.full(20, "#N/A\a")})
    with pytest.warns(UserWarning, match="skipped note"):
        np.testing.assert_array_equal(analysis.read_front(tmp_path / "f.XLSX"), f)


def test_a_workbook_as_people_make_it(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "made.xlsx"
    book.active.append(["Notes on 3 designs"])
    sheet = book.create_sheet("Data")
    for row in ["Beam"], [], [None, "name", "cost", "life"], [None, 'a\n5"', 1.234, "2"]:
        sheet.append(row)
    sheet.append([None, "b; c", 3, 1.5])
    book.save(path)
    with pytest.warns(UserWarning) as said:
        assert analysis.read_front(path).tolist() == [[1.234, 2], [3, 1.5]]
    assert "'Data', of 2" in str(said[0].message)
    sheet.append([None, "d", "=C4+C5", 1])  # No program has computed it.
    book.save(path)
    with pytest.warns(UserWarning), pytest.raises(ValueError, match="line 6: a value is missing"):
        analysis.read_front(path)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(ValueError, match="workbook"):
        analysis.read_front(path)


@pytest.mark.parametrize(("is_terminal", "quiet"), [(True, 0), (True, 1e9), (False, 0)])
def test_progress_shows_on_a_terminal_after_a_while(jaxmoea, monkeypatch, is_terminal, quiet):
    np.savetxt("many.txt", np.c_[np.arange(5000), -np.arange(5000)] / 7)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setattr(progress, "QUIET_SECONDS", quiet)
    status, out, err = jaxmoea("score many.txt --reference-point 1000 1 --csv")
    assert status == 0 and out.startswith("front,points,") and "many.txt,5000," in out
    for label in "Reading the fronts", "Reading column 2", "Scoring":
        assert (label in err) == (is_terminal and not quiet)


def test_a_ctrl_c_during_garbage_collection_still_stops_the_command(jaxmoea, monkeypatch):
    class Garbage:
        def __del__(self):
            raise KeyboardInterrupt

    def command(_):
        Garbage()
        for _ in range(3000):
            time.sleep(0.01)
        return 0

    monkeypatch.setattr("jaxmoea.cli.listing.main", command)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A job may ignore it.
    try:
        assert jaxmoea("list")[0] == 130
    finally:
        signal.signal(signal.SIGINT, before)
