"""What a report says that defaults resolved to is what the code uses."""

import jax
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.algorithms import ALGORITHMS
from jaxmoea.running import identity
from jaxmoea.studies.defaults import algorithm_settings, built_in_options
from jaxmoea.studies.measures import Yardstick

pytestmark = pytest.mark.filterwarnings("ignore:RNSGA2 has no")

PROBLEM = jm.problems.get("dtlz2", n_variables=8)
NOT_IN_USE = {"precision", "front_size", "reference_points", "weights", "optimizer"}
CASES = [(name, {}) for name in ALGORITHMS] + [
    ("spea2", {"encoding": "binary", "offspring": 7}),
    ("game", {"mutation": "1/bits"}),
]


@pytest.mark.parametrize(("name", "options"), CASES)
def test_no_default_is_left_as_none_and_sizes_are_the_algorithms_own(name, options):
    algorithm = ALGORITHMS[name](PROBLEM, pop_size=30, **options)
    settings = algorithm_settings(algorithm, 5_000)
    assert "Surrogate(" in settings.pop("emitters", "Surrogate(") or name == "ensemble"
    unused = NOT_IN_USE | {"bits"} if settings.get("encoding") == "real" else NOT_IN_USE
    assert {key for key, value in settings.items() if value is None} <= unused
    for key in settings:
        assert settings[key] == getattr(algorithm, f"_{key}", settings[key])


@pytest.mark.exhaustive
@pytest.mark.parametrize(("name", "options"), CASES)
def test_the_stated_settings_give_the_same_search(name, options, quick_compiles):
    algorithm = ALGORITHMS[name](PROBLEM, pop_size=30, **options)
    settings = algorithm_settings(algorithm, 5_000)
    settings.pop("emitters", None)  # They are stated as text.
    stated = ALGORITHMS[name](PROBLEM, **settings)
    states = []
    for each in algorithm, stated:
        key = jax.random.key(0)
        states.append(jax.tree.leaves(each.ask(each.init(key, 5_000), key)[1]))
    for ours, theirs in zip(*states, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("wfg4", {"n_objectives": 5}, {"n_objectives": 5, "n_variables": 28, "n_position": 8}),
        ("knapsack", {"n_variables": 9}, {"n_variables": 9, "n_objectives": 2, "seed": 0}),
    ],
)
def test_the_stated_options_give_the_same_problem(name, given, expected):
    problem = jm.problems.get(name, **given)
    assert built_in_options(problem, given) == expected
    again = jm.problems.get(name, **expected)
    assert identity.describe(jm.NSGA2(again)) == identity.describe(jm.NSGA2(problem))


@pytest.mark.parametrize("name", ["lircmop1", "maf1"])
def test_the_stated_options_give_the_same_reference_front(name):
    problem = jm.problems.get(name)
    options = built_in_options(problem, {})
    assert options and None not in options.values()
    assert np.array_equal(jm.problems.get(name, **options).pareto_front(), problem.pareto_front())


@pytest.mark.parametrize("normalize", [False, True])
def test_the_stated_reference_point_is_the_one_that_scores(normalize):
    reference, maximize = np.array([[0.0, 10, 5], [2, 30, 5]]), (False, True, False)
    point = Yardstick(maximize, reference).hypervolume_point
    assert point == pytest.approx((2.2, 8, 5.1))
    against = {"reference": reference, "maximize": maximize, "normalize": normalize}
    default = jm.indicators.score("hypervolume", [[1, 15, 4]], **against)
    stated = jm.indicators.score("hypervolume", [[1, 15, 4]], reference_point=point, **against)
    assert stated == pytest.approx(default)
