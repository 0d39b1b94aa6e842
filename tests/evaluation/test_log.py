"""No paid evaluation is lost: the log, and the spare one of a run that has none."""

import contextlib
import re
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import jax
import mixed
import moocore
import numpy as np
import pytest
from contract import assert_same_fronts, beam_search
from simulators import Counted, beam

import jaxmoea as jm
from jaxmoea.files import log_file

pytestmark = pytest.mark.usefixtures("quick_compiles")

OF_A_LOG = "status", "error", "duration", "version"


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return tmp_path / "deep" / "calls?.sqlite"


def test_it_holds_every_evaluation_and_the_same_call_simulates_nothing(log):
    algorithm = beam_search(counted := Counted(), version="1")
    first = jm.run(algorithm, evaluations=200, seeds=[2, 9], log=log)
    table = jm.read_log(log)
    assert [*table] == ["seed", "x1", "x2", "f1", "f2", "g1", *OF_A_LOG]
    assert [(table["seed"] == seed).sum() for seed in (2, 9)] == first.evaluations.tolist()
    assert {*zip(table["x1"], table["x2"], strict=True)} == {*counted.calls}
    assert len(counted.calls) == len({*counted.calls})
    np.testing.assert_array_equal([table["f1"], table["f2"]], beam([table["x1"], table["x2"]])[0])
    assert [path.name for path in log.parent.iterdir()] == [log.name]

    counted.calls.clear()
    assert_same_fronts(first, jm.run(algorithm, evaluations=200, seeds=[2, 9], log=log))
    assert not counted.calls and len(jm.read_log(log)["seed"]) == len(table["seed"])
    assert_same_fronts(first, jm.run(beam_search(beam), evaluations=200, seeds=[2, 9]))

    feasible = np.c_[table["f1"], table["f2"]][(table["g1"] <= 0) & (table["seed"] == 9)]
    assert jm.load(log).front(1).f.tolist() == sorted(moocore.filter_dominated(feasible).tolist())


def test_it_can_be_read_during_the_run_under_the_users_names(log):
    seen = []

    def simulate(x):
        seen.append(len(jm.read_log(log)["mass"]))
        return mixed.on_host(x)

    problem = jm.Problem.from_host(simulate, variables=mixed.VARIABLES, **mixed.NAMES)
    front = jm.run(jm.NSGA2(problem, pop_size=10), evaluations=30, log=log).front()
    table = jm.read_log(log)
    assert seen == [*range(len(table["mass"]))]
    assert [*table] == ["seed", *front.table(), *OF_A_LOG]
    assert set(table["material"]) == {"steel", "oak", "=glass"} and table["ribs"].dtype == int
    mixed.assert_sound(jm.load(log).front(), problem)


@pytest.mark.parametrize("stochastic", [False, True])
def test_a_jax_function_gives_the_same_result_with_a_log_and_from_it(stochastic, log):
    def function(x, key=None):
        noise = 0.0 if key is None else jax.random.uniform(key)
        return {"a": x["p"][0], "b": 1 - x["p"][0] + x["p"][1] + noise, "twice": 2 * x["p"][1]}

    problem = jm.Problem(
        function, {"p": [0, 0]}, 1, objective_names=["a", "b"], stochastic=stochastic
    )
    algorithm = jm.NSGA2(problem, pop_size=10)
    plain = jm.run(algorithm, evaluations=100, seeds=2)
    for _ in range(2):
        assert_same_fronts(plain, jm.run(algorithm, evaluations=100, seeds=2, log=log))
        table = jm.read_log(log)
        assert len(table["a"]) == 200 and (table["twice"] == 2 * table["p[1]"]).all()


def test_a_noisy_function_is_replayed_call_by_call(log):
    counted = Counted(lambda x: (np.random.default_rng().random(2), [0]))
    algorithm = beam_search(counted, stochastic=True, version="1")
    runs = [jm.run(algorithm, evaluations=100, log=log) for _ in "ab"]
    assert len(counted.calls) == 100
    assert_same_fronts(*runs)


@pytest.mark.parametrize("error", [OSError("no licence"), KeyboardInterrupt()])
@pytest.mark.parametrize("call", [4, 190])
@pytest.mark.parametrize("store", ["log", "checkpoint"])
def test_after_an_error_only_the_call_that_failed_is_made_again(store, call, error, log):
    counted = Counted(fails_at=call, error=error)
    algorithm = beam_search(counted, version="1")
    with pytest.raises(type(error)):
        jm.run(algorithm, evaluations=200, **{store: log})
    resumed = jm.run(algorithm, evaluations=200, **{store: log})
    assert len(counted.calls) == len({*counted.calls}) == resumed.evaluations[0]
    assert_same_fronts(resumed, jm.run(beam_search(beam), evaluations=200))
    if store == "checkpoint":
        assert [path.name for path in log.iterdir()] == ["seed-000000.npz"]
    elif isinstance(error, OSError):
        table = jm.read_log(log)
        assert (table["status"][call - 1], table["error"][call - 1]) == (
            "error",
            "OSError: no licence",
        )


def test_with_neither_the_error_says_where_the_costly_calls_are(log, monkeypatch):
    monkeypatch.setattr("jaxmoea.evaluation.log._SECONDS_WORTH_A_FILE", 0.01)
    counted = Counted(lambda x: time.sleep(0.002) or beam(x), 25, OSError())
    algorithm = beam_search(counted, version="1")
    with pytest.raises(OSError) as caught:
        jm.run(algorithm, evaluations=40)
    path = re.search("log='(.*)'", caught.value.__notes__[0])[1]
    assert jm.run(algorithm, evaluations=40, log=path).evaluations == [len(counted.calls)]
    jm.run(algorithm, evaluations=40)
    assert len([*log.parent.parent.glob("jaxmoea-*")]) == 1


def test_the_log_of_another_problem_is_refused_and_left_alone(log):
    jm.run(beam_search(beam), evaluations=30, log=log)
    others = {
        "n_variables = 2, not 3": {"lower": [0, 0, 0], "upper": 1, "n_constraints": 1},
        "n_constraints = 1, not 0": {"lower": [0, 0], "upper": 1},
        "another layout": {"lower": {"a": 0, "b": 0}, "upper": 1, "n_constraints": 1},
    }
    for message, settings in others.items():
        other = jm.NSGA2(jm.Problem.from_host(beam, n_objectives=2, **settings), pop_size=10)
        with pytest.raises(ValueError, match=f"another problem, with {message}"):
            jm.run(other, evaluations=30, log=log)
    again = jm.run(beam_search(beam), evaluations=30, log=log)
    assert len(jm.read_log(log)["f1"]) == again.evaluations[0]


def test_a_function_can_be_mended_after_its_error(log):
    def simulator(limit):
        return lambda x: beam(x) if x[0] < limit else 1 / 0

    with pytest.raises(ZeroDivisionError):
        jm.run(beam_search(simulator(0.99)), evaluations=2_000, log=log)
    mended = jm.run(beam_search(simulator(2)), evaluations=2_000, log=log)
    assert_same_fronts(mended, jm.run(beam_search(beam), evaluations=2_000))


@pytest.mark.parametrize("text", ["b\udcf6se", "a\0b"])
def test_an_error_with_undecodable_bytes_is_logged_and_skipped_with_one_warning(text, log):
    def simulate(x):
        if x[0] > 0.7:
            raise OSError(text)
        return beam(x) if x[0] > 0.1 else None

    with pytest.warns(RuntimeWarning, match="were skipped.*gave a NaN") as caught:
        jm.run(beam_search(simulate, on_error="skip"), evaluations=60, log=log)
    assert len(caught) == 1
    assert (
        f"OSError: {text.encode(errors='backslashreplace').decode()}" in jm.read_log(log)["error"]
    )


def test_other_files_are_refused_and_left_alone(log):
    log.parent.mkdir()
    with contextlib.closing(sqlite3.connect(log)) as other:
        other.execute("CREATE TABLE trials (x)")
    (text := log.with_name("notes.txt")).write_text("Three days of notes. " * 20)
    jm.run(beam_search(beam), evaluations=10, log=(newer := log.with_name("newer")))
    with contextlib.closing(sqlite3.connect(newer)) as other:
        other.execute("PRAGMA user_version = 99")
    for path, message in (log, "not a log"), (text, "not a log"), (newer, "upgrade"):
        before = path.read_bytes()
        for use in jm.read_log, lambda path: jm.run(beam_search(beam), evaluations=10, log=path):
            with pytest.raises(ValueError, match=message):
                use(path)
        assert path.read_bytes() == before
    with pytest.raises(FileNotFoundError):
        jm.read_log(log.with_name("missing"))


@pytest.mark.parametrize("fault", ["locked", "full"])
def test_a_locked_log_or_a_full_disk_is_explained_and_loses_nothing(fault, log, monkeypatch):
    monkeypatch.setattr(log_file, "_SECONDS_FOR_A_LOCK", 0.05)
    connect, opened = sqlite3.connect, []
    monkeypatch.setattr(
        sqlite3, "connect", lambda *a, **k: opened.append(connect(*a, **k)) or opened[-1]
    )

    def simulate(x):
        if len(counted.calls) == 25 and fault == "locked":
            sqlite3.connect(log, isolation_level=None).execute("BEGIN IMMEDIATE")
        elif len(counted.calls) == 25:
            opened[0].execute("PRAGMA max_page_count = 1")
        return beam(x)

    counted = Counted(simulate)
    with pytest.raises(OSError, match=f"{fault}.*What it holds is kept") as caught:
        jm.run(beam_search(counted), evaluations=500, log=log)
    opened[1].close()
    spare = re.search(r"read_log\('(.*)'\)", caught.value.__notes__[0])[1]
    assert len(jm.read_log(log)["f1"]) + 1 == len(counted.calls) >= 25
    assert jm.read_log(spare)["x1"].tolist() == [counted.calls[-1][0]]


SCRIPT = """
import functools, sys
import jaxmoea as jm
from contract import beam_search
from simulators import noted

function = functools.partial(noted, "calls")
search = beam_search(function, workers=int(sys.argv[1]) or None, version="1")
store = {"checkpoint": "checkpoint"} if sys.argv[2] == "both" else {}
jm.run(search, evaluations=600, seeds=2, log="log", **store).save("result")
"""


@pytest.mark.parametrize(
    ("kills", "workers", "stores"),
    [
        (3, 2, "both"),
        pytest.param(20, 0, "log", marks=pytest.mark.exhaustive),
        pytest.param(20, 3, "both", marks=pytest.mark.exhaustive),
    ],
)
def test_a_killed_run_repeats_only_the_calls_in_flight(
    kills, workers, stores, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXMOEA_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]), prepend=":")
    command, calls = [sys.executable, "-c", SCRIPT, str(workers), stores], Path("calls")
    calls.touch()
    for count in np.sort(np.random.default_rng(0).choice(1_000, kills, replace=False)):
        with subprocess.Popen(command) as process:
            while process.poll() is None and calls.read_text().count("\n") <= count:
                time.sleep(0.003)
            process.kill()
    subprocess.run(command, check=True)
    lines = calls.read_text().splitlines()
    assert len(lines) - len(set(lines)) <= kills * max(workers, 1)
    assert_same_fronts(jm.load("result"), jm.run(beam_search(beam), evaluations=600, seeds=2))
