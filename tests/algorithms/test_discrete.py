"""The search on problems whose variables are all discrete."""

import itertools

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from contract import build, every_algorithm

import jaxmoea as jm

pytestmark = pytest.mark.usefixtures("quick_compiles")

COSTS = np.random.default_rng(0).integers(1, 99, (2, 6, 5)).astype(float)


def by_table(x):
    """A cost for each variable's value, and one that couples neighbours."""
    places = jnp.arange(6)
    return jnp.asarray(COSTS)[:, places, x].sum(axis=1) + 7.0 * (x == jnp.roll(x, 1)).sum()


SMALL = {
    "binary": lambda: (
        jm.problems.get("knapsack", n_variables=15),
        itertools.product([0, 1], repeat=15),
    ),
    "order": lambda: (
        jm.problems.get("flow_shop", n_variables=8),
        itertools.permutations(range(8)),
    ),
    "integer": lambda: (
        jm.Problem(by_table, variables=jm.Integer(0, 4, shape=6)),
        itertools.product(range(5), repeat=6),
    ),
    "choice": lambda: (
        jm.Problem(by_table, variables=jm.Choice([*"abcde"], shape=6)),
        itertools.product(range(5), repeat=6),
    ),
}


@pytest.mark.parametrize("kind", SMALL)
@pytest.mark.usually(kind=["binary", "integer"])
def test_auto_returns_the_whole_front_that_brute_force_finds(kind):
    problem, designs = SMALL[kind]()
    f, g = map(np.asarray, problem.evaluate(np.array(list(designs))))
    expected = moocore.filter_dominated(f[(g <= 0).all(axis=1)], maximise=problem.maximize)
    result = jm.run(jm.Auto(problem), evaluations=20_000, seeds=3)
    assert len(expected) >= 4
    for front in map(result.front, range(3)):
        assert sorted(front.f.tolist()) == sorted(expected.tolist())


@pytest.mark.parametrize("name", every_algorithm())
@pytest.mark.usually(name=["nsga2"])
@pytest.mark.filterwarnings("ignore:ODEMO starts")
def test_copies_do_not_crowd_a_population(name):
    """The front is one design, of which a population would soon hold nothing but copies."""
    problem = jm.Problem(lambda x: (x.sum(), x.sum()), np.zeros(12), 1, integer=True)
    algorithm, key = build(name, problem), jax.random.key(0)
    state = algorithm.init(key, 10_000)
    while not algorithm.done(state):
        state = algorithm.step(state, key)
    held = algorithm.candidates(state.search)
    if name == "odemo":  # Its candidates repeat each objective's best, and lack its population.
        held = state.search.population.join(state.search.archive.archive.members)
    designs = np.asarray(problem.box.decode(held.x))[np.asarray(held.valid)]
    assert designs.sum(axis=1).min() <= 1
    assert np.unique(designs, axis=0, return_counts=True)[1].max() <= 2


def test_an_integer_of_0_or_1_is_searched_as_a_switch():
    new = jm.problems.get("knapsack", n_variables=30)
    function, data = new.evaluator.functions[0], new.data
    old = jm.Problem(lambda x: function(x > 0, data), np.zeros(30), 1, integer=True, maximize=True)
    fronts = [jm.run(jm.NSGA2(p, pop_size=20), evaluations=2_000).front() for p in (old, new)]
    np.testing.assert_array_equal(fronts[0].x, fronts[1].x)
    assert fronts[0].x.dtype == np.float32 and fronts[1].x.dtype == bool
