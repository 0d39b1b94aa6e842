"""Each algorithm with its default settings, compiled as users compile it.

Most tests turn XLA's optimisations off. Some faults, such as fused copies of a value that round
differently, appear only with them on.
"""

import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from contract import ALGORITHMS, arrays, assert_same_bits, assert_sound

import jaxmoea as jm

# With none R-NSGA-II would be NSGA-II. This ε spreads its population over the whole front.
SETTINGS = {"rnsga2": {"reference_points": [15, 0], "epsilon": 0.015}}


def cut_short(x):
    """The front is ZDT1's from f1 = 0.2 on, in other units, with its optimum inside the box."""
    g = 1 + ((x[1:] - 0.37) ** 2).sum()
    return jm.Outcome((30 * x[0], -g * (1 - jnp.sqrt(x[0] / g)) / 7), constraints=0.2 - x[0])


@pytest.mark.parametrize("name", ALGORITHMS)  # In one process, which traces shared parts once.
@pytest.mark.usually(name=["auto", "nsga2", "nsga3"])
def test_the_front_is_near_the_true_one_whichever_program_ran(name):
    problem = jm.Problem(cut_short, np.zeros(10), 1, maximize=[False, True])
    algorithm = ALGORITHMS[name](problem, **SETTINGS.get(name, {}))
    result = jm.run(algorithm, evaluations=40_000, seeds=3, one_program=True)
    apart = jm.run(algorithm, evaluations=40_000, seeds=[2])
    assert_same_bits(arrays(apart.front()), arrays(result.front(2)))

    position = np.linspace(0.2, 1, 500)
    for front in map(result.front, range(3)):
        assert_sound(front, problem)
        assert front.feasible and len(front) >= 40
        assert moocore.igd(front.f * [1 / 30, -7], np.c_[position, 1 - np.sqrt(position)]) < 0.012
