"""Every algorithm through `run`, in a process that has none of conftest's compile options.

With its optimisations on, LLVM can take for ever over a loop, and fused copies of a value can round
differently. Each case is this file run as a script, under a limit on its processor time.
"""

import subprocess
import sys
from functools import partial

import jax
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.algorithms import ALGORITHMS
from jaxmoea.contract import mixed

resource = pytest.importorskip("resource")
pytestmark = pytest.mark.as_users

SECONDS = 120  # About five times what the slowest case takes.
BOX = np.full(4, 0.1), 10
SETTINGS = {"rnsga2": {"reference_points": [5, 5]}}


def spheres(x):
    return (x**2).sum(), ((x - 2) ** 2).sum()


def constrained(x):
    return jm.Outcome(spheres(x), constraints=(1 - x[0], x[1] - 8))


def as_mixed(x):
    values = mixed.on_host(x)
    return jm.Outcome((values["mass"], values["life"]), values["stress"])


PROBLEMS = {  # Each with the function, for NumPy, that says what is true of a design.
    "plain": (partial(jm.Problem, spheres, *BOX), lambda x: jm.Outcome(spheres(x))),
    "constrained": (partial(jm.Problem, constrained, *BOX), constrained),
    "mixed_on_host": (mixed.host_problem, as_mixed),
}
NAMES = [name for name in ALGORITHMS if name != "surrogateea"]  # With this budget, that is Auto.
CASES = [
    *((name, "float32", "plain") for name in NAMES),
    *((name, "float64", "constrained") for name in NAMES),
    ("nsga2", "float64", "plain"),
    ("nsga2", "float64", "mixed_on_host"),
    ("auto", "float64", "mixed_on_host"),
]


@pytest.mark.parametrize("case", CASES, ids="-".join)
def test_it_compiles_in_time_and_its_front_is_true(case):
    child = subprocess.run([sys.executable, __file__, *case], capture_output=True, text=True)
    assert child.returncode >= 0, f"It was ended by signal {-child.returncode}.\n{child.stderr}"
    assert child.returncode == 0, child.stderr


def run_case(name, precision, kind):
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS, SECONDS))
    jax.config.update("jax_enable_x64", precision == "float64")
    build, truth = PROBLEMS[kind]
    problem = build()
    algorithm = ALGORITHMS[name](problem, pop_size=40, **SETTINGS.get(name, {}))
    front = jm.run(algorithm, evaluations=2000).front()

    true = np.array([np.hstack(truth(front.design(row))) for row in range(len(front))])
    tolerance = 100 * np.finfo(precision).eps
    np.testing.assert_allclose(np.c_[front.f, front.g], true, tolerance, tolerance)
    costs = np.where(problem.maximize, -front.f, front.f)
    assert (costs[:, None] <= costs[None]).all(axis=2).sum() == len(front) > 1
    assert front.feasible and front.f.dtype == precision


if __name__ == "__main__":
    run_case(*sys.argv[1:])
