"""A host function from the command line: its log, its workers, and where it starts."""

import csv
from pathlib import Path

import pytest

import jaxmoea as jm
from jaxmoea.files.locks import locked

pytestmark = pytest.mark.usefixtures("quick_compiles")

DESIGN = """
from pathlib import Path
import jaxmoea as jm

def simulate(x):
    with open("calls", "a") as file:
        file.write("x")
    if Path("broken").exists() and x["width"] > 0.8:
        raise KeyError("mesh")
    return {"cost": x["width"] + x["open"], "sag": SCALE - x["width"], "note": "=1+1"}

SCALE = 1
kinds = {"width": jm.Real(0, 1), "open": jm.Binary(), "wood": jm.Choice(["oak", "=elm", "7"])}
problem = jm.Problem.from_host(simulate, variables=kinds, objective_names=["cost", "sag"])
"""
RUN = "run truss.py --algorithm nsga2 --option pop_size=10 --evaluations 50"


@pytest.fixture
def calls(jaxmoea):
    Path("truss.py").write_text(DESIGN)
    return lambda: len(Path("calls").read_text())


def test_a_failed_run_goes_on_from_its_log_which_exports_as_csv(jaxmoea, calls):
    Path("broken").touch()
    status, _, err = jaxmoea(f"{RUN} --out out --timeout 60")
    assert status == 2 and "KeyError: 'mesh'" in err and 'raise KeyError("mesh")' in err
    Path("broken").unlink()
    status, out, err = jaxmoea(f"{RUN} --out out")
    assert status == 0 and "log.sqlite" in out and "To avoid these calls" in err
    checks = jm.load("out").check_calls[0]
    assert calls() == jm.load("out").evaluations[0] + checks + 1
    assert jaxmoea("explore out/log.sqlite")[0] == 0
    for source, page in ("out", "out/explore.html"), ("out/log.sqlite", "out/log.html"):
        behind = calls() - checks - 1 - len(jm.load(source).front())
        assert f"with {behind} other designs behind it" in Path(page).read_text("utf-8")

    rows = [*csv.DictReader(jaxmoea("export out")[1].splitlines())]
    assert len(rows) == calls() - checks and {row["wood"] for row in rows} == {"oak", "'=elm", "7"}
    assert {row["note"] for row in rows} == {"'=1+1", ""}
    assert jaxmoea("export out/log.sqlite --front --out front.csv")[0] == 0
    assert Path("front.csv").read_text().startswith("seed,feasible,width,open,wood,cost,sag,note")
    assert jaxmoea("export out --out front.csv")[0] == jaxmoea("export out/result.npz")[0] == 2


def test_the_same_command_extends_a_finished_run_and_another_is_refused(jaxmoea, calls):
    jaxmoea(f"{RUN} --out out --version 1")
    Path("truss.py").write_text(f"# A comment.{DESIGN}")
    assert jaxmoea(f"{RUN} --out out --version 1 --evaluations 80 --seeds 2")[0] == 0
    assert calls() == (jm.read_log("out/log.sqlite")["duration"] > 0).sum()
    assert jm.load("out").evaluations.min() > 70 and not Path("out/previous").exists()
    for change, message in [
        ("--seeds 2", "evaluations = 80, not 50"),
        ("--evaluations 80", "2 seeds, not 1"),
        ("--evaluations 80 --seeds 2 --option mutation_rate=0.5", "mutation_rate = None, not 0.5"),
    ]:
        status, _, err = jaxmoea(f"{RUN} --out out {change}")
        assert status == 2 and message in err and "--overwrite" in err


def test_a_jax_function_is_extended_only_with_the_same_trace(jaxmoea):
    text = (
        "import jaxmoea as jm\nproblem = jm.Problem(lambda x: (x[0], x[1] - 1 * x[0]), [0, 0], 1)"
    )
    for edit, more, status in (
        (text, 50, 0),
        (f"{text}  # Why.", 80, 0),
        (text.replace("1 *", "2 *"), 90, 2),
    ):
        Path("truss.py").write_text(edit)
        assert jaxmoea(f"{RUN} --out out --evaluations {more}")[0] == status
    assert jm.load("out").evaluations == [80]


def test_an_edit_stops_the_run_and_overwriting_keeps_the_old_log_apart(jaxmoea, calls):
    jaxmoea(f"{RUN} --out out")
    first = calls()
    assert jaxmoea(f"{RUN} --out out --overwrite")[0] == 0
    assert calls() == first + jm.load("out").check_calls[0]
    Path("truss.py").write_text(DESIGN.replace("SCALE = 1", "SCALE = 5"))
    status, _, err = jaxmoea(f"{RUN} --out out")
    assert status == 2 and "has changed" in err and jm.load("out").front().f[:, 1].max() <= 1
    assert "log-old-1.sqlite" in jaxmoea(f"{RUN} --out out --overwrite")[2]
    assert jm.load("out").front().f[:, 1].min() >= 4 and not Path("out/previous").exists()
    assert len(jm.read_log("out/log-old-1.sqlite")["sag"]) == first
    assert jaxmoea(f"{RUN} --out plain --no-log --time-limit 0")[0] == 0
    assert jm.load("plain").evaluations == [10] and not Path("plain/log.sqlite").exists()


@pytest.mark.parametrize("how", ["--overwrite", "--version 2"])
def test_a_run_that_fails_leaves_no_file_of_the_run_before(how, jaxmoea, calls):
    jaxmoea(f"{RUN} --out out --version 1")
    edited = DESIGN.replace("SCALE = 1", "SCALE = 5")
    stop = f'Path("calls").stat().st_size > {calls() + 25}'
    Path("truss.py").write_text(
        edited.replace('Path("broken").exists() and x["width"] > 0.8', stop)
    )
    assert jaxmoea(f"{RUN} --out out {how}")[0] == 2
    assert not [*Path("out").glob("*.csv")] and jm.load("out").front().f[:, 1].min() >= 4
    assert jm.load("out/previous").front().f[:, 1].max() <= 1
    Path("truss.py").write_text(edited)
    assert jaxmoea(f"{RUN} --out out {how.replace('--overwrite', '')}")[0] == 0


def test_designs_that_tie_are_counted_and_exported(jaxmoea):
    Path("sums.py").write_text(
        "import jaxmoea as jm\n"
        "problem = jm.Problem(lambda x: (x.sum(), -x.sum()), [0, 0], [1, 1], integer=True)"
    )
    out = jaxmoea("run sums.py --algorithm nsga2 --option pop_size=10 --evaluations 50 --out s")[1]
    assert "in every objective: 1." in out
    assert [jaxmoea(f"export s {how}")[1].count("\n") for how in ("--front", "--ties")] == [4, 5]


@pytest.mark.parametrize("row", ["0.6,0,oak,hm,1", "hm,0,oak,1,1"])
def test_a_word_among_known_values_is_named_with_its_line(row, jaxmoea, calls):
    Path("a.csv").write_text(f"# bench\nwidth,open,wood,cost,sag\n0.5,0,oak,1,2\n\n{row}\n")
    status, _, err = jaxmoea(f"{RUN} --known a.csv")
    assert status == 2 and "'hm' in line 5" in err


def test_no_former_versions_result_is_lost(jaxmoea, calls):
    for version in "123":
        assert jaxmoea(f"{RUN} --out out --version {version}")[0] == 0
    places = "out/previous-1", "out/previous", "out"
    assert [jm.load(place).settings["problem"]["version"] for place in places] == [*"123"]


def test_a_folder_in_use_is_refused(jaxmoea, calls):
    with locked(Path("out")):
        status, _, err = jaxmoea(f"{RUN} --out out --overwrite")
    assert status == 2 and "in use by another run" in err and not Path("calls").exists()


def test_without_a_folder_some_designs_are_shown_and_the_calls_are_kept(jaxmoea, calls):
    status, out, err = jaxmoea(RUN)
    assert status == 0 and "--log results/simulate-1.sqlite" in err
    assert all(word in out for word in ("best cost", "knee", "wood", "search ignored: note"))
    assert "\nsag " in out.partition("knee")[2]
    assert len(jm.read_log("results/simulate-1.sqlite")["sag"]) == calls()


@pytest.mark.parametrize(
    "text",
    [
        "width,open,wood\n0.25,true,'=elm\n0.5,0,7\n",
        "Wood;comment;Open;Width\n=elm;old;TRUE;0,25\n7;new;FALSE;0,5\n",
        "0.25 1 =elm\n0.5 0 7\n",
    ],
)
def test_starting_points_from_a_table(text, jaxmoea, calls):
    Path("start.csv").write_text(text)
    assert jaxmoea(f"{RUN} --x0 start.csv --log log")[0] == 0
    table = jm.read_log("log")
    found = [table[name][:2].tolist() for name in ("width", "open", "wood")]
    assert found == [[0.25, 0.5], [True, False], ["=elm", "7"]]


@pytest.mark.parametrize("source", ["out", "out/log.sqlite", "out/merged.csv"])
def test_known_designs_from_what_a_run_wrote(source, jaxmoea, calls):
    jaxmoea(f"{RUN} --out out")
    assert jaxmoea(f"{RUN} --known {source} --out more --patience 30")[0] == 0
    tables = jm.load("out").front().table(), jm.read_log("more/log.sqlite")
    old, new = ({*zip(t["width"].tolist(), t["open"], t["wood"], strict=True)} for t in tables)
    assert len(old) > 5 and len(new) > 25 and not old & new


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("truss.py --x0 start.csv", "no column 'wood'"),
        ("zdt1 --workers 2", "JAX function"),
        ("truss.py --log start.csv", "not a log"),
    ],
)
def test_mistakes(more, message, jaxmoea, calls):
    Path("start.csv").write_text("width,open\n" + "0.5,1\n" * 30)
    status, _, err = jaxmoea(f"run {more}")
    assert status == 2 and message in err
