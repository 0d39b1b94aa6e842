"""Score any algorithm on bbob-biobj, the 55 two-objective functions of COCO.

Usage: python experiments/quality/coco.py [ALGORITHM] [--variables 10] [--instances 1 2 3]
                                          [--budgets 20 100 1000 10000] [--option NAME=VALUE]

ALGORITHM is a name such as nsga2, or your own as FILE.py:NAME. A budget is in evaluations for each
variable, and each has a run of its own. COCO measures the gap between the hypervolume of all the
evaluated points and that of its reference front. The score is the share of 58 targets that the gap
has reached. It needs `pip install coco-experiment`.
"""

import argparse
import ast
import contextlib
import tempfile
import time
from pathlib import Path

import cocoex
import numpy as np

import jaxmoea as jm
from jaxmoea.studies.sources import build_algorithm

TARGETS = np.r_[10 ** np.arange(0, -5.1, -0.1), 0, -(10 ** np.arange(-5, -3.9, 0.2))]
BOUND = 5


class Stand:
    """One problem whose function can be exchanged, so that the algorithm is compiled once."""

    def __init__(self, variables):
        self.function, self.variables = None, variables
        corner = np.full(variables, BOUND)
        self.problem = jm.Problem.from_host(
            self._call, -corner, corner, n_objectives=2, batched=True
        )

    def _call(self, rows):
        return np.array([self.function(x) for x in rows])

    def gaps(self, algorithm, evaluations, instance, functions="1-55"):
        """The last gap on each function. The instance's number is also the seed."""
        options = f"dimensions: {self.variables} function_indices: {functions}"
        suite, found = cocoex.Suite("bbob-biobj", f"instances: {instance}", options), []
        for self.function in suite:
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                observer = cocoex.Observer("bbob-biobj", "log_nondominated: none")
                self.function.observe_with(observer)
                jm.run(algorithm, evaluations=evaluations, seeds=[instance], progress=False)
                self.function.free()
                (log,) = Path(folder).rglob("*_hyp.dat")
                found.append(float(log.read_text().splitlines()[-1].split()[1]))
        return np.array(found)


def score(gaps):
    return (gaps[..., None] <= TARGETS).mean()


def option(text):
    name, value = text.split("=", 1)
    return name, ast.literal_eval(value)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("algorithm", nargs="?", default="auto")
    parser.add_argument("--variables", type=int, default=10, choices=[2, 3, 5, 10, 20, 40])
    parser.add_argument("--instances", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--budgets", type=int, nargs="+", default=[20, 100, 1_000, 10_000])
    parser.add_argument("--option", type=option, action="append", default=[])
    arguments = parser.parse_args()
    cocoex.log_level("warning")
    stand = Stand(arguments.variables)
    algorithm = build_algorithm(arguments.algorithm, stand.problem, dict(arguments.option), False)
    for budget in arguments.budgets:
        began, evaluations = time.perf_counter(), budget * arguments.variables
        scores = [score(stand.gaps(algorithm, evaluations, i)) for i in arguments.instances]
        each = ", ".join(f"{value:.3f}" for value in scores)
        seconds = time.perf_counter() - began
        print(f"{budget:>6,} a variable: {np.mean(scores):.3f} ({each}) in {seconds:.0f} s")


if __name__ == "__main__":
    main()
