"""Calls in other processes and threads: the same results, whatever fails, and nothing left over."""

import multiprocessing.pool
import os
import resource
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest
import simulators
from contract import assert_same_fronts, beam_search
from simulators import Counted, beam, uneven

import jaxmoea as jm

pytestmark = pytest.mark.usefixtures("quick_compiles")


def assert_all_ended(folder):
    def is_alive(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    pids = [int(pid) for path in folder.glob("*-*") for pid in path.name.split("-")]
    deadline = time.monotonic() + 30
    while any(map(is_alive, pids)):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert pids


def batch_of_beams(x):
    if (x[:, 0] > 0.9).any():
        raise ValueError("too thin")
    return tuple(np.column_stack(part) for part in beam(x.T))


def test_results_do_not_depend_on_who_makes_the_calls():
    run = partial(jm.run, evaluations=100, seeds=3, record=jm.Record(40, fronts=True))
    alone = run(beam_search(beam))
    with ThreadPoolExecutor(7) as threads, multiprocessing.pool.ThreadPool(2) as only_map:
        for where in {"workers": 1}, {"workers": 5}, {"executor": threads}, {"executor": only_map}:
            result = run(beam_search(lambda x: uneven(x), **where))
            assert_same_fronts(alone, result)
            np.testing.assert_array_equal(alone.history.evaluations, result.history.evaluations)


@pytest.mark.exhaustive
def test_a_local_dask_cluster():
    from distributed import Client

    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        result = jm.run(beam_search(beam, executor=client), evaluations=60, seeds=2)
    assert_same_fronts(result, jm.run(beam_search(beam), evaluations=60, seeds=2))


def test_a_seed_goes_on_while_another_waits_for_a_call():
    calls, released = [], threading.Event()

    def simulate(x):
        calls.append(x)
        if len(calls) == 21:  # The first of the second generation.
            assert released.wait(60)
        if len(calls) == 80:
            released.set()
        return beam(x)

    with ThreadPoolExecutor(2) as threads:
        result = jm.run(beam_search(simulate, executor=threads), evaluations=100, seeds=2)
    assert_same_fronts(result, jm.run(beam_search(beam), evaluations=100, seeds=2))


def test_errors_crashes_and_hangs_are_skipped_and_logged(tmp_path):
    search = beam_search(
        partial(simulators.unruly, tmp_path), workers=4, timeout=2, on_error="skip"
    )
    x0, log = [[0.9, 3], [0.9, 4], [0.9, 5]], tmp_path / "log"
    with pytest.warns(RuntimeWarning, match="calls failed and were skipped"):
        result = jm.run(search, evaluations=30, x0=x0, log=log)
    table = jm.read_log(log)
    errors = dict(zip(table["status"], table["error"], strict=True))
    assert "timeout=2 " in errors["timeout"] and "crashed" in errors["crashed"]
    assert "Diverged: the mesh diverged" in errors["error"]
    assert ((table["status"] != "ok") == (table["x1"] > 0.85)).all()
    assert result.invalid[0] == (table["x1"] > 0.85).sum() and result.front().x[:, 0].max() <= 0.85
    assert_all_ended(tmp_path)


@pytest.mark.parametrize(
    ("teeth", "error", "message"),
    [
        (3, TimeoutError, "timeout"),
        (4, ChildProcessError, "crashed"),
        (5, RuntimeError, "in unruly"),
    ],
)
def test_by_default_each_stops_the_run(teeth, error, message, tmp_path):
    search = beam_search(partial(simulators.unruly, tmp_path), timeout=1)
    with pytest.raises(error, match=message):
        jm.run(search, evaluations=30, x0=[0.9, teeth])


def test_if_the_whole_first_batch_fails_the_run_stops_and_tries_again_next_time(tmp_path):
    licence = tmp_path / "licence"
    counted = Counted(lambda x: licence.read_text() or beam(x))
    search, stores = beam_search(counted, on_error="skip"), {"log": tmp_path / "log"}
    with pytest.raises(FileNotFoundError, match="Every call of the first batch failed"):
        jm.run(search, evaluations=100, seeds=2, checkpoint=tmp_path, **stores)
    assert len(counted.calls) == 20
    licence.touch()
    assert not jm.run(search, evaluations=100, seeds=2, checkpoint=tmp_path, **stores).invalid.any()


@pytest.mark.filterwarnings("ignore:.*(skipped|NaN)")
def test_one_bad_row_fails_alone_in_any_batch():
    single = beam_search(lambda x: beam(x) if x[0] <= 0.9 else 1 / 0, on_error="skip")
    with ThreadPoolExecutor(3) as threads:
        for executor in None, threads:
            search = beam_search(batch_of_beams, batched=True, on_error="skip", executor=executor)
            assert_same_fronts(*(jm.run(each, evaluations=200) for each in (search, single)))
            f = search.problem.evaluate([[0.95, 1], [0.5, 1], [0.4, 1], [0.3, 1]]).f
            assert np.isnan(f[0]).all() and np.isfinite(f[1:]).all()


def test_calls_under_way_at_an_error_are_kept(tmp_path):
    def simulate(x):
        time.sleep(0.3 * (x[1] != 5))
        return beam(x) if x[1] != 5 else 1 / 0

    with ThreadPoolExecutor(3) as threads, pytest.warns(RuntimeWarning, match="under way"):
        search, x0 = beam_search(simulate, executor=threads), [[0, 1], [0, 2], [0, 5]]
        with pytest.raises(ZeroDivisionError):
            jm.run(search, evaluations=30, x0=x0, log=tmp_path / "log")
    assert jm.read_log(tmp_path / "log")["status"].tolist() == ["error", "ok", "ok"]


def test_a_worker_that_holds_a_large_model_stays_and_leaves_a_gpu_free():
    problem = jm.Problem.from_host(simulators.heavy, [0], [1], n_objectives=2, workers=1)
    processes, is_modest = problem.evaluate(np.zeros((5, 1))).f.T
    assert len({*processes}) == 1 and is_modest.all()


def test_workers_need_few_open_files_and_the_error_names_the_limit():
    limits, usual = resource.getrlimit(resource.RLIMIT_NOFILE), psutil.Process().num_fds()

    def files(x):
        return [psutil.Process(os.getppid()).num_fds()]

    problem = jm.Problem.from_host(files, [0], [1], n_objectives=1, workers=6)
    assert problem.evaluate(np.zeros((6, 1))).f.max() <= usual + 2 * 6 + 4
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, limits[1]))
    try:
        with pytest.raises(ValueError, match=r"workers=600 .* limit is 1024.*ulimit -n"):
            jm.run(beam_search(beam, workers=600), evaluations=10)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


SCRIPT = """
import functools, signal, jaxmoea as jm, simulators
signal.signal(signal.SIGINT, signal.default_int_handler)
hangs = functools.partial(simulators.hangs, ".")
jm.Problem.from_host(hangs, [0], [1], n_objectives=1, workers=2).evaluate([[0], [1]])
"""


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_the_run(ending, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(simulators.__file__).parent), prepend=":")
    with subprocess.Popen([sys.executable, "-c", SCRIPT], cwd=tmp_path) as process:
        while process.poll() is None and len([*tmp_path.iterdir()]) < 2:
            time.sleep(0.05)
        process.send_signal(ending)
    assert_all_ended(tmp_path)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"workers": 0}, "workers=0"),
        ({"timeout": -1}, "timeout=-1"),
        ({"on_error": "ignore"}, "raise, skip"),
        ({"timeout": 1, "executor": ThreadPoolExecutor()}, "do not go with executor"),
        ({"constraints": 3}, "not a function"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        beam_search(beam, **settings)


def test_a_function_that_cannot_be_sent_is_explained():
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent to worker"):
        jm.run(beam_search(lambda x: lock and beam(x), workers=2), evaluations=10)
