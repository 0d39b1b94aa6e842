"""NSGA-III, MOEA/D, GDE3 and SMS-EMOA as wholes: what the contract suite leaves open."""

import json
from pathlib import Path

import jax
import moocore
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.algorithms import ALGORITHMS
from jaxmoea.pareto.directions import reference_directions

pytestmark = pytest.mark.usefixtures("quick_compiles")

PYMOO = json.loads(
    (Path(__file__).parents[2] / "experiments/quality/versus_pymoo.json").read_text()
)


@pytest.mark.parametrize(
    ("name", "problem"),
    [("nsga3", "dtlz2 3"), ("moead", "zdt1 2"), ("gde3", "dtlz2 3"), ("smsemoa", "zdt1 2")],
)
@pytest.mark.usually(name=["moead", "gde3"])
def test_igd_is_near_pymoos(name, problem):
    theirs, problem = PYMOO[f"{name} {problem} 100 25000"], jm.problems.get(problem.split()[0])
    result = jm.run(ALGORITHMS[name](problem), evaluations=25_000, seeds=5)
    ours = [moocore.igd(result.front(i).f, problem.pareto_front()) for i in range(5)]
    assert np.median(ours) < 1.15 * np.median(theirs)


def test_pbi_puts_a_point_on_each_direction_whatever_the_scale():
    dtlz2, scale = jm.problems.get("dtlz2"), np.array([1e-3, 1, 1e3])
    problem = jm.Problem(lambda x: dtlz2.evaluate(x[None]).f[0] * scale, dtlz2.lower, dtlz2.upper)
    algorithm = jm.MOEAD(problem, pop_size=28, decomposition="pbi")
    f, lines = jm.run(algorithm, evaluations=20_000).front().f / scale, reference_directions(3, 28)
    assert moocore.igd(f, lines / np.linalg.norm(lines, axis=1, keepdims=True)) < 0.02


def test_steady_state_sms_emoa_reaches_the_best_hypervolume_of_a_line():
    problem = jm.Problem(lambda x: (x[0], 1 - x[0]), 0, 1)
    result = jm.run(jm.SMSEMOA(problem, pop_size=6, offspring=1), evaluations=5_001)
    assert result.evaluations[0] == 5_001
    np.testing.assert_allclose(np.sort(result.front().f[:, 0]), np.linspace(0, 1, 6), atol=0.01)


def test_gde3_sets_each_trial_against_its_own_parent():
    problem = jm.Problem(lambda x: x, [0, 0], [1, 1], constraints=lambda x: x[0])
    algorithm, key = jm.GDE3(problem, pop_size=5), jax.random.key(0)
    _, state = algorithm.ask(algorithm.init(key, 100, evaluate=False), key)
    parents = [[1, 1], [5, 5], [7, 7], [0, 0], [0, 0]], [[0], [0], [0], [2], [9]]
    _, state = algorithm.ask(algorithm.tell(state, *parents), key)
    # Dominated though better than other rows; dominating; incomparable; less and more violating.
    trials = [[2, 2], [4, 4], [6, 8], [9, 9], [3, 3]], [[0], [0], [0], [1], [10]]
    survivors = algorithm.tell(state, *trials).search.f
    assert sorted(survivors.tolist()) == [[1, 1], [4, 4], [6, 8], [7, 7], [9, 9]]


def test_a_neighbourhood_larger_than_the_population_is_refused():
    with pytest.raises(ValueError, match=r"neighbours=11 exceeds pop_size.* 10\."):
        jm.MOEAD(jm.problems.get("zdt1"), pop_size=10, neighbours=11)
