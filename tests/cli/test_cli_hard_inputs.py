"""The hard inputs of test_contract.py as they look from a shell, for every algorithm."""

import csv
import re
from pathlib import Path

import contract
import numpy as np
import pytest
from contract import EVALUATIONS, POP_SIZE, assert_sound, design_problem

import jaxmoea as jm
from jaxmoea import analysis
from jaxmoea.running import machine

pytestmark = [
    pytest.mark.parametrize("name", contract.every_algorithm()),
    pytest.mark.usually(name=["nsga2"]),
    pytest.mark.filterwarnings("default"),
    pytest.mark.usefixtures("quick_compiles"),
]

FILE = """
import numpy as np

import jaxmoea as jm
from contract import SIMULATOR, design_problem


def hard(**changes):
    return design_problem(**changes)


def parabola(lower=-1, upper=1):
    return jm.Problem(lambda x: (x - 0.3) ** 2, lower, upper)


def untraceable():
    return jm.Problem(lambda x: np.sin(x), [0, 0], [1, 1])


def simulator():
    return SIMULATOR.problem()
"""


@pytest.fixture
def run(name, jaxmoea):
    Path("own.py").write_text(FILE)
    usual = f"--algorithm {name} --option pop_size={POP_SIZE} --evaluations {EVALUATIONS} --out out"
    return lambda problem, more="": jaxmoea(f"run {problem} {usual} {more}")


def table(file):
    return list(csv.DictReader(Path("out", file).read_text().splitlines()))


def warned(err):
    """The warnings about the result, each of which is one line."""
    assert all(line.startswith("jaxmoea: warning: ") for line in err.splitlines())
    about_settings = "ODEMO starts|RNSGA2 has no reference_points"
    return [line for line in err.splitlines() if not re.search(about_settings, line)]


def finished(status, out, problem):
    """The stored result, once the command has succeeded and its files agree with that."""
    result = jm.load("out/result.npz")
    assert status == 0 and Path("out/fronts.png").read_bytes().startswith(b"\x89PNG")
    fronts = [result.front(i) for i in range(len(result))]
    assert f"{sum(front.feasible for front in fronts)} of {len(fronts)} seeds found" in out
    f = np.vstack([front.f for front in fronts])
    written = [[row[f"f{i + 1}"] for i in range(f.shape[1])] for row in table("fronts.csv")]
    np.testing.assert_array_equal(np.array(written, f.dtype).reshape(f.shape), f)
    for front in filter(len, fronts):
        assert_sound(front, problem)
    return result


# The problem always has a fixed and an integer variable, an equality and a maximised objective.
@pytest.mark.parametrize(
    ("changes", "warning", "feasible"),
    [
        ({"broken_f": "-inf", "broken_above": 0.4}, "NaN or infinite", True),
        ({"broken_g": "nan", "broken_above": 0.4}, "NaN or infinite", True),
        ({"broken_f": "nan", "broken_above": -9}, "found nothing valid", False),
        ({"limit": -1}, "no feasible point", False),
        ({"objective_scale": [0, 0]}, None, True),
        ({"steps": 5, "equality_weight": 1, "tolerance": 0.05}, None, True),
        ({"objective_scale": [2.0**40, 2.0**-30], "variable_scale": 2.0**-25}, None, True),
    ],
    ids=["infinity", "nan", "invalid", "infeasible", "constant", "ties", "sizes"],
)
def test_awkward_values_are_run_told_and_written(run, either_precision, changes, warning, feasible):
    options = (f"{key}={value}".replace(" ", "") for key, value in changes.items())
    status, out, err = run("own.py:hard", " --problem-option ".join(["--seeds 2", *options]))
    result = finished(status, out, design_problem(**changes))
    assert [warning in line for line in warned(err)] == [True] * bool(warning)
    assert result.front(0).f.dtype == either_precision
    assert [row["feasible"] for row in table("scores.csv")] == [str(feasible).lower()] * 2
    for row in table("fronts.csv"):
        assert float(row["fixed"]) == 0.25 and float(row["teeth"]) in range(3, 8)


@pytest.mark.exhaustive
@pytest.mark.parametrize("objectives", [1, 10])
def test_one_or_ten_objectives_at_the_size_that_a_refusal_names(run, precision, objectives):
    source = "own.py:parabola" if objectives == 1 else "dtlz2 --problem-option n_objectives=10"
    size = 1
    while (outcome := run(source, f"--option pop_size={size}"))[0]:
        assert outcome[0] == 2 and outcome[2].count("\n") == 1
        size, refused = int(outcome[2].rstrip(".\n").split()[-1]), size
        assert size > refused
    problem = jm.Problem(lambda x: (x - 0.3) ** 2, -1, 1)
    problem = problem if objectives == 1 else jm.problems.get("dtlz2", n_objectives=10)
    assert finished(*outcome[:2], problem).front().feasible


@pytest.mark.parametrize(
    ("problem", "more", "message"),
    [
        ("own.py:parabola", "--problem-option lower=2", "lower must not exceed upper"),
        ("own.py:parabola", "--problem-option upper=1e999", "bounds must be finite"),
        ("own.py:parabola", "--problem-option lower=[0,0] --problem-option upper=[1]", "shape"),
        ("own.py:untraceable", "", "Problem.from_host"),
        ("own.py:hard", "--evaluations 3", "evaluations=3 is less than the first batch"),
        ("own.py:hard", "--option popsize=8", "Did you mean pop_size?"),
        ("own.py:hard", "--option pop_size=2.5", "pop_size=2.5"),
    ],
)
def test_mistakes_end_in_one_line_before_compiling(run, compilations, problem, more, message):
    status, out, err = run(problem, more)
    assert (status, out) == (2, "") and message in err.splitlines()[-1]
    assert all("own.py" in line for line in err.splitlines() if line.startswith("  File"))
    assert not compilations and not Path("out").exists()


def test_each_rate_out_of_range_is_named(name, run):
    for rate in contract.rates_of(contract.build(name, design_problem())):
        status, _, err = run("own.py:hard", f"--option {rate}=-5")
        assert status == 2 and err.count("\n") == 1 and f"{rate}=-5 is out of range" in err


def test_a_run_too_large_for_the_memory_is_refused_with_the_estimate(run, monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda _: 1000)
    status, _, err = run("own.py:hard")
    assert status == 2 and "One seed needs about" in err.splitlines()[-1]


@pytest.mark.parametrize(("fault", "status"), [(ZeroDivisionError, 2), (KeyboardInterrupt, 130)])
def test_a_simulator_that_fails_resumes_from_its_checkpoint(name, run, monkeypatch, fault, status):
    options = "--option pop_size=10 --evaluations 700 --checkpoint progress"
    contract.SIMULATOR.teeth.clear()
    with monkeypatch.context() as broken:
        broken.setattr(contract.SIMULATOR, "fault", (400, fault))
        failed = run("own.py:simulator", options)
    assert failed[0] == status and (fault.__name__ in failed[2]) == (status == 2)
    so_far = len(jm.load("progress").merged_front())
    assert f"A front of {so_far} design" in analysis.explore("progress").html

    contract.SIMULATOR.teeth.clear()
    assert run("own.py:simulator", options)[0] == 0
    assert len(contract.SIMULATOR.teeth) - jm.load("out").check_calls[0] < 400
    whole = jm.run(contract.build(name, contract.SIMULATOR.problem(), 10), evaluations=700)
    np.testing.assert_array_equal(jm.load("out/result.npz").front().f, whole.front().f)
