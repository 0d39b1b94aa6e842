"""Auto's helper population, which crosses infeasible regions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.algorithms.emitters.helper_population import HelperPopulation
from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.algorithms.ensemble.scalarising import spread_targets
from jaxmoea.definition.box import Box
from jaxmoea.kernels.draws import Draws
from jaxmoea.pareto.population import Population

BOX = Box(np.zeros(1, np.float32), np.ones(1, np.float32))
UNSCALED = Normalisation(*(np.float32(values) for values in ([0, 0], [1, 1], [1])))
start = jax.jit(lambda first: HelperPopulation.start(BOX, first, UNSCALED))


def rows(f, g):
    x, g = np.zeros((len(f), 1), np.float32), np.float32(g)[:, None]
    return jax.jit(Population.of)(x, np.float32(f), g, np.ones(len(f), bool))


def test_each_helper_is_the_best_point_towards_its_target_feasible_or_not():
    rng = np.random.default_rng(0)
    position = rng.random(60)
    f = np.c_[position, 1 - position] + 0.1 * rng.random((60, 1))
    f[0], g = (np.nan, -9), rng.normal(size=60)
    helpers = jax.jit(HelperPopulation.update)(
        start(rows(f[:30], g[:30])), rows(f[30:], g[30:]), UNSCALED, 5
    )
    best = [
        min(f[1:], key=lambda point: max(point - target) + 1.2 * sum(point))
        for target in np.asarray(spread_targets(np.arange(8, dtype=np.float32), 2))
    ]
    np.testing.assert_allclose(helpers.points.f, best, rtol=1e-6)
    assert 0 < np.sum(helpers.points.feasible) < 8


def test_only_a_notable_gain_ends_their_stagnation():
    helpers, update = start(rows([[1, 1]], [1])), jax.jit(HelperPopulation.update)
    for level, stalled in (2, 7), (0.999, 14), (0.9, 0):
        helpers = update(helpers, rows([[level, level]], [1]), UNSCALED, 7)
        assert helpers.stalled_children == stalled


@pytest.mark.parametrize(
    ("g", "stalled", "any_feasible", "share"),
    [
        (1, 0, True, 0.4),
        (1, 200, True, 0.2),
        (1, 10**9, True, 0),
        (1, 10**9, False, 0.6),
        (-1, 0, True, 0),
    ],
)
def test_they_breed_while_infeasible_and_gaining_or_while_nothing_is_feasible(
    g, stalled, any_feasible, share
):
    helpers = start(rows([[1, 1]], [g]))._replace(stalled_children=np.int32(stalled))
    choose = jax.jit(lambda own: own.choose(Draws(np.uint32([0, 1])), 4000, any_feasible))
    is_theirs, which = map(np.asarray, choose(helpers))
    assert is_theirs.mean() == pytest.approx(share, abs=0.03) and set(which) == set(range(8))


@pytest.mark.exhaustive
def test_every_seed_crosses_the_barrier_of_c1_dtlz3():
    dtlz3 = jm.problems.get("dtlz3", n_variables=12)

    def barred(x):
        f = dtlz3.evaluate(x[None])[0][0]
        return jm.Outcome(f, constraints=(jnp.sum(f**2) - 16) * (81 - jnp.sum(f**2)))

    result = jm.run(
        jm.Auto(jm.Problem(barred, dtlz3.lower, dtlz3.upper)), evaluations=60_000, seeds=8
    )
    assert max(np.median(np.linalg.norm(result.front(i).f, axis=1)) for i in range(8)) < 4
