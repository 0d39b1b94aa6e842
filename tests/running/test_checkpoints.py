"""Nothing is lost: kills, errors, damaged files, full disks."""

import errno
import os
import subprocess
import sys
import time

import jax
import numpy as np
import pytest
from contract import arrays, assert_same_bits
from pymoo.problems import get_problem

import jaxmoea as jm
from jaxmoea.files import storage

pytestmark = pytest.mark.usefixtures("quick_compiles")

ZDT = jm.problems.get("zdt1", n_variables=4)
SMALL = jm.NSGA2(ZDT, pop_size=10)
USUAL = {"evaluations": 500, "seeds": 2, "record": jm.Record(100, indicators=["igd"])}


def contents(result):
    fronts = [arrays(result.front(i)) for i in range(len(result))]
    return fronts, result.evaluations, result.history.evaluations, result.history["igd"]


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def halfway(tmp_path):
    jm.run(SMALL, **USUAL, checkpoint=tmp_path, callback=lambda r: r.evaluations[0] >= 200)
    return tmp_path


def test_a_stopped_run_resumes_and_a_finished_one_is_read_back(halfway):
    expected = contents(jm.run(SMALL, **USUAL))
    assert_same_bits(contents(jm.run(SMALL, **USUAL, checkpoint=halfway)), expected)
    finished = files(halfway)
    assert_same_bits(contents(jm.run(SMALL, **USUAL, checkpoint=halfway)), expected)
    assert files(halfway) == finished


SCRIPT = """
import sys, jaxmoea as jm
algorithm = jm.NSGA2(jm.problems.get("zdt1", n_variables=4), pop_size=10)
record = jm.Record(40_000, indicators=["igd"])
result = jm.run(algorithm, evaluations=800_000, seeds=5, record=record, checkpoint=sys.argv[1])
result.save(sys.argv[1] + ".npz")
"""


@pytest.mark.exhaustive
def test_runs_killed_at_several_moments_give_the_same_bits(tmp_path):
    cache = {"JAXMOEA_CACHE": str(tmp_path)}

    def start(name):
        command = [sys.executable, "-c", SCRIPT, tmp_path / name]
        return subprocess.Popen(command, env=os.environ | cache)

    def last_write():
        return max((p.stat().st_mtime_ns for p in tmp_path.glob("killed/seed-*")), default=0)

    assert start("alone").wait() == 0
    for delay in 0, 0.03, 0.1:
        before, process = last_write(), start("killed")
        while last_write() == before and process.poll() is None:
            time.sleep(0.002)
        time.sleep(delay)
        process.kill()
        assert process.wait() == -9
    assert start("killed").wait() == 0
    assert_same_bits(*(contents(jm.load(tmp_path / f"{name}.npz")) for name in ("killed", "alone")))


@pytest.mark.parametrize("error", [ZeroDivisionError("no licence"), KeyboardInterrupt()], ids=repr)
def test_a_host_error_surfaces_and_no_call_is_lost(tmp_path, error):
    calls = []

    def simulate(x):
        calls.append(x)
        if len(calls) == 135:
            raise error
        return x[0], 1 - x[0] + x[1]

    algorithm = jm.NSGA2(jm.Problem.from_host(simulate, [0, 0], 1, n_objectives=2), pop_size=10)
    with pytest.raises(type(error)) as caught:
        jm.run(algorithm, evaluations=200, checkpoint=tmp_path)
    assert caught.value is error
    resumed = jm.run(algorithm, evaluations=200, checkpoint=tmp_path)
    assert len(calls) == resumed.evaluations[0] + resumed.check_calls[0] + 1
    assert_same_bits(arrays(resumed.front()), arrays(jm.run(algorithm, evaluations=200).front()))


@pytest.mark.parametrize(
    ("algorithm", "changes", "reason"),
    [
        (SMALL, {"evaluations": 400}, "evaluations = 500, not 400"),
        (SMALL, {"seeds": [0, 2]}, "seeds = 2"),
        (SMALL, {"x0": [0.5] * 4}, "x0 = None"),
        (SMALL, {"record": None}, "record = "),
        (SMALL.replace(crossover_rate=0.5), {}, "crossover_rate = 0.9, not 0.5"),
        (jm.GDE3(ZDT, pop_size=10), {}, "algorithm = NSGA2, not GDE3"),
        (
            SMALL.replace(problem=jm.problems.get("zdt4", n_variables=4)),
            {},
            "bounds 0 to 1 for variable 1, not -5 to 5",
        ),
        (SMALL.replace(problem=jm.problems.get("zdt2", n_variables=4)), {}, "function has changed"),
    ],
)
def test_other_settings_are_refused_and_nothing_is_overwritten(halfway, algorithm, changes, reason):
    before = files(halfway)
    with pytest.raises(ValueError, match=reason):
        jm.run(algorithm, **USUAL | changes, checkpoint=halfway)
    assert files(halfway) == before


def test_values_never_come_back_under_each_others_names(tmp_path):
    def run(*names):
        problem = jm.Problem.from_host(
            lambda x: {"a": x[0], "b": 11 - x[0]}, [0], [1], objective_names=names, version="1"
        )
        return jm.run(jm.NSGA2(problem, pop_size=10), evaluations=20, checkpoint=tmp_path)

    run("a", "b")
    with pytest.raises(ValueError, match=r"problem.names = \['a', 'b'\], not \['b', 'a'\]"):
        run("b", "a")


def test_a_function_rewritten_to_the_same_effect_resumes(halfway):
    def zdt1(x):
        g = 1 + 3 * x[1:].sum()
        return x[0], g - (g * x[0]) ** 0.5

    problem = jm.Problem(zdt1, np.zeros(4), 1, pareto_front=ZDT.pareto_front)
    result = jm.run(SMALL.replace(problem=problem), **USUAL, checkpoint=halfway)
    assert_same_bits(result.history["igd"][:, :3], jm.run(SMALL, **USUAL).history["igd"][:, :3])


@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b[: len(b) // 2],
        lambda b: b"",
        lambda b: b[:300] + b"?" + b[301:],
        lambda b: b"f1,f2",
    ],
    ids=["cut", "empty", "one byte", "text"],
)
def test_damaged_files_are_refused_and_nothing_is_overwritten(halfway, damage):
    jm.run(SMALL, evaluations=50).save(halfway / "result.npz")
    for path in halfway / "seed-000001.npz", halfway / "result.npz":
        path.write_bytes(damage(path.read_bytes()))
    before = files(halfway)
    with pytest.raises(ValueError, match=r"seed-000001\.npz is damaged"):
        jm.run(SMALL, **USUAL, checkpoint=halfway)
    with pytest.raises(ValueError, match=r"result\.npz is damaged"):
        jm.load(halfway)
    assert files(halfway) == before


def test_a_newer_format_or_another_kind_of_file_is_named(halfway, monkeypatch):
    with pytest.raises(ValueError, match=r"holds a state, not a result.*load_state"):
        jm.load(halfway / "seed-000000.npz")
    with monkeypatch.context() as future:
        future.setitem(storage.FORMAT_VERSIONS, "result", 99)
        jm.run(SMALL, evaluations=50).save(halfway / "result.npz")
    with pytest.raises(ValueError, match=r"format version 99.*upgrade"):
        jm.load(halfway)


def test_a_full_disk_leaves_the_old_files(halfway, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    result = jm.run(SMALL, **USUAL)
    result.save(halfway / "result.npz")
    before = files(halfway)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left.*Nothing was overwritten"):
        result.save(halfway / "result.npz")
    with pytest.raises(OSError, match="No space left"):
        jm.run(SMALL, **USUAL, checkpoint=halfway)
    assert files(halfway) == before


def test_tell_checks_what_it_is_given():
    problem = jm.Problem.from_host(None, [0, 0], 1, n_objectives=2, n_constraints=1)
    algorithm, key = jm.NSGA2(problem, pop_size=10), jax.random.key(0)
    batch, state = algorithm.ask(algorithm.init(key, 100, evaluate=False), key)
    assert_same_bits(algorithm.ask(state, jax.random.key(1))[0].x, batch.x)
    with pytest.raises(ValueError, match="g is missing"):
        algorithm.tell(state, batch.x)
    with pytest.raises(ValueError, match=r"f has shape \(9, 2\).*\(10, 2\)"):
        algorithm.tell(state, batch.x[:9], np.zeros(10))
    with pytest.raises(ValueError, match="no batch pending"):
        algorithm.tell(algorithm.tell(state, batch.x, np.zeros(10)), batch.x, np.zeros(10))
    with pytest.raises(ValueError, match="ask and tell"):
        jm.run(algorithm, evaluations=100)


def test_a_pymoo_problem_with_another_parameter_is_noticed(tmp_path):
    def run(alpha):
        problem = jm.Problem.from_pymoo(get_problem("dtlz4", n_var=4, alpha=alpha))
        jm.run(jm.NSGA2(problem, pop_size=10), evaluations=30, checkpoint=tmp_path)

    run(100), run(100)
    with pytest.raises(ValueError, match="function has changed"):
        run(1)


def test_a_folder_in_use_is_refused(tmp_path):
    def start_another(_):
        with pytest.raises(ValueError, match="in use by another run"):
            jm.run(SMALL, **USUAL, checkpoint=tmp_path)
        return True

    jm.run(SMALL, **USUAL, checkpoint=tmp_path, callback=start_another)
    assert jm.run(SMALL, **USUAL, checkpoint=tmp_path).evaluations.tolist() == [500, 500]
