"""Each example runs, and shows what it says it does."""

import runpy
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

pytestmark = pytest.mark.usefixtures("quick_compiles")

EXAMPLES = Path(__file__).parent.parent / "examples"


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")


def test_each_example_has_a_test():
    assert all(f"test_{path.stem}" in globals() for path in EXAMPLES.glob("*.py"))


def test_network():
    found = example("network")
    evolved, refined = found["evolved"], found["refined"]
    assert (refined.f[0] < evolved.f[0] * [0.9, 1]).all()
    assert refined.x["slopes"].shape == (len(refined), 8)


def test_controller():
    front = example("controller")["front"]
    assert front.feasible and len(front) == 5
    assert front.x["stiffness"][0] > front.x["stiffness"][-1]


def test_simulator():
    # In a process of its own, since a spawned pool imports the main module.
    command = [sys.executable, EXAMPLES / "simulator.py"]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    f = np.array(printed.replace("[", " ").replace("]", " ").split(), float).reshape(5, 2)
    assert (np.diff(f[:, 0]) > 0).all() and (np.diff(f[:, 1]) < 0).all()


def test_sweep(compilations):
    found = example("sweep")
    jax.block_until_ready(found["sweep"](np.float32(found["rates"]) / 2, found["keys"]))
    assert [about["fun_name"] for about in compilations].count("jit(sweep)") == 1
    medians = np.median(found["scores"], axis=1)
    assert found["scores"].shape == (8, 30) and medians[0] > 1.5 * medians.min()


def test_new_algorithm():
    assert example("new_algorithm")["igd"] < 0.05
