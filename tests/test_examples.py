"""Each example runs, and shows what it says it does."""

import itertools
import runpy
from pathlib import Path

import jax
import moocore
import numpy as np
import pytest

pytestmark = pytest.mark.usefixtures("quick_compiles")

EXAMPLES = Path(__file__).parent.parent / "examples"


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")


def test_each_example_has_a_test():
    assert all(f"test_{path.stem}" in globals() for path in EXAMPLES.glob("*.py"))


def test_controller():
    front = example("controller")["front"]
    assert front.feasible and len(front) == 5
    assert front.x["stiffness"][0] > front.x["stiffness"][-1]


def test_inventory():
    found = example("inventory")
    front = found["front"]
    losses = [found["simulate"](front.design(i), 0, 500)["excess_loss"] for i in range(len(front))]
    assert front.feasible and len(front) > 5 and np.mean(np.array(losses) <= 0) > 0.8


def test_policy():
    found = example("policy")
    best = found["front"].design(0)
    error, energy = found["error_and_energy"](best, jax.random.key(9), episodes=256)
    assert error < 2.5 and energy < 2  # Without any torque the error is about 6.


def test_simulator(capsys):
    example("simulator")
    printed = capsys.readouterr().out
    f = np.array(printed.replace("[", " ").replace("]", " ").split(), float).reshape(5, 2)
    assert (np.diff(f[:, 0]) > 0).all() and (np.diff(f[:, 1]) < 0).all()


def test_external_program(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    found, printed = example("external_program"), capsys.readouterr().out
    log, front = found["log"], found["result"].front()
    assert front.feasible and len(front) > 5 and (log["height"] <= 6 * log["width"]).all()
    assert found["simulate"](front.design(0))["frequency"] == front.table()["frequency"][0]
    example("external_program")
    assert capsys.readouterr().out == printed  # With the calls' count and their time.


def test_sweep(compilations):
    found = example("sweep")
    jax.block_until_ready(found["sweep"](np.float32(found["rates"]) / 2, found["keys"]))
    assert [about["fun_name"] for about in compilations].count("jit(sweep)") == 1
    medians = np.median(found["scores"], axis=1)
    assert found["scores"].shape == (8, 30) and medians[0] > 1.5 * medians.min()


def test_new_algorithm():
    assert example("new_algorithm")["igd"] < 0.05


def test_mixed_design():
    found = example("mixed_design")
    front, table = found["front"], found["front"].table()
    assert front.feasible and (table["material"][0], table["fins"][0]) == ("aluminium", 4)
    assert table["material"][-1] == "copper" and table["fans[0]"][-1] and table["fans[1]"][-1]
    again = found["heat_sink"](front.design(found["knee"]))
    assert table["efficiency"][found["knee"]] == pytest.approx(float(again["efficiency"]), rel=1e-5)


def test_schedule():
    found = example("schedule")
    every = [[*found["simulate"](order).values()] for order in itertools.permutations(range(7))]
    assert found["front"].f.tolist() == sorted(moocore.filter_dominated(np.array(every)).tolist())
    assert len(found["front"]) > 1


def test_tuning():
    found = example("tuning")
    front = found["front"]
    assert len(front) > 3 and front.f[0, 0] < 0.03 and front.f[-1, 0] <= 0.15
    assert [*found["train"](front.design(-1)).values()] == front.f[-1].tolist()


def test_flax_network():
    found = example("flax_network")
    errors = [found["error_and_norm"](found[name])["error"] for name in ("start", "best")]
    assert errors[1] < 0.05 * errors[0]
