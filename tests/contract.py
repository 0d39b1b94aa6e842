"""Problems and checks that many tests share. The contract itself is in `jaxmoea.contract`."""

import warnings

import jax
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea import algorithms
from jaxmoea.contract.design import EVALUATIONS, POP_SIZE, design_igd, design_problem
from jaxmoea.contract.trial import arrays, rates_of
from jaxmoea.contract.trial import require_sound as assert_sound

__all__ = ["EVALUATIONS", "assert_sound", "design_igd", "design_problem", "rates_of"]

# SurrogateEA is Auto on a small budget, and is too slow for these budgets. test_auto_models.py
# tries its contract.
ALGORITHMS = {name: cls for name, cls in algorithms.ALGORITHMS.items() if name != "surrogateea"}
SMALL_ARCHIVES = {
    "auto": {"capacity": 40, "models": 100},
    "ensemble": {"capacity": 40},
    "game": {"capacity": 40},
    "moes": {"capacity": 40},
    "odemo": {"capacity": 40, "grid_after": 20},
}

# These need a host function, discrete moves, or other noise for each design. test_descent.py has
# ask and tell, and transformations, on problems that suit it.
BROKEN_BY_DESIGN = {
    "descent": {"host_function", "ask_and_tell", "empty_slots", "ties", "transformations"}
    | {"mixed_variables", "mixed_ask_and_tell"}
}


class Simulator:
    """Counts its calls, and checks that it is only ever given points that it could build."""

    def __init__(self):
        self.teeth, self.designs, self.fault = [], [], None

    def __call__(self, x):
        assert 0 <= x[0] <= 1 and x[1] in (1, 2, 3)
        if self.fault and len(self.teeth) == self.fault[0]:
            raise self.fault[1]
        self.teeth.append(x[1])
        self.designs.append(tuple(x))
        return [x[0] + 0.1 * x[1], 1 - x[0]], [0.2 - x[0]]

    def problem(self):
        return jm.Problem.from_host(
            self, [0, 1], [1, 3], n_objectives=2, n_constraints=1, integer=[False, True]
        )


SIMULATOR = Simulator()


def build(name, problem, pop_size=POP_SIZE):
    return ALGORITHMS[name](problem, pop_size=pop_size)


def every_algorithm():
    """That needs no gradients. Each one's tests stay in one process, and share compiled code."""
    names = (name for name in ALGORITHMS if name != "descent")
    return [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in names]


def contract_cases(usual):
    """Each group of rules for each algorithm, in both precisions.

    `make test` tries float32 for the algorithms that `usual` gives a group, and both precisions
    for NSGA-II where it gives them all. It keeps the others together, so that they share the
    compiled problems and the traces of their common parts.
    """
    for name in ALGORITHMS:
        for precision in "float32", "float64":
            for rules, names in usual.items():
                in_float64 = name == "nsga2" and names is ALGORITHMS
                is_usual = name in names if precision == "float32" else in_float64
                group = "contract" if is_usual and name != "nsga2" else name
                marks = [pytest.mark.xdist_group(group), *[pytest.mark.exhaustive] * (not is_usual)]
                label = f"{name}-{precision}-{rules.split()[0]}"
                if own := [r for r in rules.split() if r not in BROKEN_BY_DESIGN.get(name, ())]:
                    yield pytest.param(name, precision, own, marks=marks, id=label)


def assert_keeps(name, precision, rules):
    # Unoptimised code takes long over an archive of hundreds. test_quality.py has the usual sizes.
    options = SMALL_ARCHIVES.get(name) if precision == "float32" else None
    with jax.enable_x64(precision == "float64"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "RNSGA2 has no reference_points")
        jm.check_algorithm(ALGORITHMS[name], only=rules, options=options)


def assert_same_bits(first, second):
    for a, b in zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True):
        np.testing.assert_array_equal(a, b, strict=True)


def beam_search(function, **settings):
    """One compiled search for all tests of how a host function is called."""
    problem = jm.Problem.from_host(
        function, [0, 1], [1, 9], n_objectives=2, n_constraints=1, integer=[False, True], **settings
    )
    return jm.NSGA2(problem, pop_size=10)


def assert_same_fronts(first, second):
    np.testing.assert_array_equal(first.evaluations, second.evaluations)
    for i in range(len(first)):
        assert_same_bits(arrays(first.front(i)), arrays(second.front(i)))
