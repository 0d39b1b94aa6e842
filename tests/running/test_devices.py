"""Seeds over several devices and several processes. Each needs a fresh interpreter."""

import os
import re
import socket
import subprocess
import sys

import pytest
from contract import arrays, assert_same_bits

import jaxmoea as jm

SCRIPT = """
import os, sys, time, jax
from pathlib import Path
out, devices, *cluster = sys.argv[1:]
jax.config.update("jax_num_cpu_devices", int(devices))
if cluster:
    address, own, fault = cluster
    jax.distributed.initialize(
        address, 2, int(own), coordinator_bind_address=address, heartbeat_timeout_seconds=20
    )
    jax.devices()
    os.chdir(Path(out).parent)
import jaxmoea as jm
from jaxmoea.running.loop import Loop, Mode
from jaxmoea.running.plan import Plan
algorithm = jm.NSGA2(jm.problems.get("tnk"), pop_size=12)
options = dict(evaluations=600, seeds=7, record=jm.Record(300, indicators=["igd"]))
if cluster and own == "1":
    def die(_):
        while not list(Path().glob("jaxmoea-seeds-0-*")):
            time.sleep(0.1)
        os._exit(9)
    time.sleep(40 * (fault == "slow"))  # A collective would give up after 30 s.
    options["callback"] = {"slow": None, "error": lambda _: 1 / 0, "killed": die}[fault]
if not cluster:
    jm.run(algorithm, **options, checkpoint=out + ".d", callback=lambda r: r.evaluations[0] > 200)
    plan = Plan.of(algorithm, 600, None, None, 0)
    loops = [Loop(plan, Mode(one_program=one), 7, None) for one in (False, True)]
    programs = [program for loop in loops for program in loop._programs.values()]
    Path(out + ".hlo").write_text("".join(program.call.as_text() for program in programs))
jm.run(algorithm, **options, checkpoint=None if cluster else out + ".d").save(out)
"""


@pytest.fixture(scope="module", autouse=True)
def _shared_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXMOEA_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


def start(*arguments):
    direct = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    return subprocess.Popen([sys.executable, "-c", SCRIPT, *map(str, arguments)], env=direct)


def finish(*processes):
    try:
        assert [process.wait(300) for process in processes] == [0] * len(processes)
    finally:
        for process in processes:
            process.kill()


def contents(path):
    result = jm.load(path)
    return [arrays(result.front(i)) for i in range(7)], result.evaluations, result.history["igd"]


@pytest.fixture(scope="module")
def on_one_device(tmp_path_factory):
    path = tmp_path_factory.mktemp("one") / "result"
    finish(start(path, 1))
    return contents(path)


def test_seven_seeds_on_four_devices_agree_with_one_and_never_communicate(tmp_path, on_one_device):
    finish(start(tmp_path / "result", 4))
    assert_same_bits(contents(tmp_path / "result"), on_one_device)
    program = (tmp_path / "result.hlo").read_text()
    assert "num_partitions=4" in program
    assert not re.search(r"all-reduce|all-gather|all-to-all|collective-|reduce-scatter", program)


ELSEWHERE = """
import jax, numpy as np
jax.config.update("jax_num_cpu_devices", 2)
import jaxmoea as jm
from jax.experimental import io_callback
calls, table = [], np.linspace(0, 2, 999, dtype=np.float32)
placed = jax.device_put(table, jax.devices()[1])
def function(x):
    io_callback(lambda _: calls.append(1), None, x)
    return (x[0] * placed)[-1], 1 - x[0]
algorithm = jm.NSGA2(jm.Problem(function, [0], [1]), pop_size=4)
def check():
    calls.clear()
    result = jm.run(algorithm, evaluations=20, seeds=3, block_size=2)
    jax.effects_barrier()
    assert len(calls) == 60 and (result.front(2).f[:, 0] == 2 * result.front(2).x[:, 0]).all()
check()
with jax.set_mesh(jax.make_mesh((2,), ("d",))):
    check()
"""


def test_an_array_on_one_device_a_callback_and_the_users_mesh_work_on_two():
    finish(subprocess.Popen([sys.executable, "-c", ELSEWHERE]))


def two_processes(folder, fault):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    return [start(folder / str(own), 1, address, own, fault) for own in range(2)]


@pytest.mark.exhaustive
def test_two_processes_of_unequal_speed_agree_with_one(tmp_path, on_one_device):
    finish(*two_processes(tmp_path, "slow"))
    for own in range(2):
        assert_same_bits(contents(tmp_path / str(own)), on_one_device)
    assert not list(tmp_path.glob("jaxmoea-seeds-*"))


@pytest.mark.parametrize(("fault", "kept_in"), [("error", "0"), ("killed", "jaxmoea-seeds-0-*")])
@pytest.mark.usually(fault=["error"])
def test_finished_seeds_outlive_another_process(tmp_path, on_one_device, fault, kept_in):
    sound, faulty = two_processes(tmp_path, fault)
    try:
        assert faulty.wait(300) != 0
        if fault == "error":
            finish(sound)
    finally:
        sound.kill(), faulty.kill()
    result = jm.load(*tmp_path.glob(kept_in))
    assert result.seeds.tolist() == [0, 2, 4, 6]
    assert_same_bits([arrays(result.front(i)) for i in range(4)], on_one_device[0][::2])
