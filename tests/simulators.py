"""Host functions that count, fail, hang and crash. Worker processes import this without JAX."""

import os
import random
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

GENERATOR = np.random.default_rng(0)


def beam(x):
    return [x[0] + 0.1 * x[1], (1 - x[0]) ** 2 + 0.05 * (x[1] - 3) ** 2], [0.2 - x[0]]


class Counted:
    """Notes its calls, and raises `error` in place of call number `fails_at`, once."""

    def __init__(self, function=beam, fails_at=None, error=None):
        self.function, self.calls, self.faults = function, [], {fails_at: error}

    def __call__(self, x):
        if error := self.faults.pop(len(self.calls) + 1, None):
            raise error
        self.calls.append(tuple(x))
        return self.function(x)


def with_child(folder, x):
    """Starts a program that would run for minutes, and notes both process numbers."""
    child = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(300)"])
    Path(folder, f"{os.getpid()}-{child.pid}").touch()
    return child


def hangs(folder, x):
    with_child(folder, x).wait()


def unruly(folder, x):
    """Fails in one of three ways where x[0] is above 0.85."""
    if x[0] > 0.85 and x[1] % 3 == 0:
        hangs(folder, x)
    if x[0] > 0.85 and x[1] % 3 == 1:
        with_child(folder, x)
        os._exit(3)
    if x[0] > 0.85:
        raise Diverged(x[0], "mesh")
    return beam(x)


class Diverged(Exception):
    """Pickle cannot rebuild it."""

    def __init__(self, residual, part):
        super().__init__(f"the {part} diverged")


def uneven(x):
    time.sleep(0.01 * (x[0] > 0.5))
    return beam(x)


def noted(path, x):
    with Path(path).open("a") as file:
        file.write(f"{x.tolist()}\n")
    time.sleep(0.004)
    return beam(x)


def drawing(generators, x):
    """From generators that are sent with it, from one of its module, and from the global ones."""
    draws = [each.random() for each in (*generators, GENERATOR, random, np.random)]
    return {"a": x[0], "b": 1 - x[0], "g": -1, "draws": draws}


MODELS = []


def heavy(x):
    """Holds 400 MB, which a pool may take for a leak."""
    if not MODELS:
        MODELS.append(np.ones(50_000_000))
    time.sleep(0.55)
    return [os.getpid(), "XLA_PYTHON_CLIENT_PREALLOCATE" in os.environ]
