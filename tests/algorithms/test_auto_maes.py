"""Auto's MA-ES, and the test of variable interaction that gives it its share."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import special_ortho_group

import jaxmoea as jm
from jaxmoea.algorithms.emitters.interaction import interaction, rectangles
from jaxmoea.algorithms.emitters.maes import MAES
from jaxmoea.algorithms.emitters.scalarised_maes import ScalarisedMAES
from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.emitters import Context, RestartedMAES
from jaxmoea.kernels.draws import Draws
from jaxmoea.pareto.population import Population

pytestmark = pytest.mark.usefixtures("quick_compiles")

KEY = np.array([0, 1], np.uint32)


@pytest.mark.parametrize("variables", [8, 80])
def test_a_strategy_learns_the_shape_of_a_narrow_valley(variables):
    """With few variables the valley is rotated; with many, only a diagonal is learnt."""
    matrix = np.diag(np.geomspace(1, 100, variables))
    if variables < 64:
        matrix = matrix @ special_ortho_group.rvs(variables, random_state=0)
    rng, strategy = np.random.default_rng(0), MAES.at(jnp.ones(variables), jnp.float32(0.2))
    sample, update = jax.jit(MAES.sample), jax.jit(MAES.update)
    for _ in range(200 + 10 * variables):
        noise = rng.standard_normal((20, variables), np.float32)
        heights = np.linalg.norm(sample(strategy, noise) @ matrix.T, axis=1)
        strategy = update(strategy, noise, heights.argsort().argsort())
    shape = strategy.shape if variables < 64 else np.diag(strategy.shape)
    assert heights.min() < 1e-3 and np.linalg.cond(matrix @ shape) < 8


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_run_finds_the_corner_of_two_constraints_whatever_their_unit(unit):
    """The least x + y + z with x + y >= 0.8 and 2z >= 0.2 + (x - y)**2 is at (0.4, 0.4, 0.1)."""

    @jax.jit
    def step(run, noise):
        x = run.strategy.sample(noise)
        g = jnp.c_[0.8 - x[:, 0] - x[:, 1], 0.2 + (x[:, 0] - x[:, 1]) ** 2 - 2 * x[:, 2]]
        rows = Population.of(x, x.sum(axis=1, keepdims=True), unit * g, jnp.ones(len(x), bool))
        return run.update(noise, rows, Normalisation(zero, zero + 1, jnp.ones(2)))[0]

    rng, zero, start = np.random.default_rng(0), jnp.zeros(1), jnp.full(3, 0.9, jnp.float32)
    strategy = MAES.at(start, jnp.float32(0.2))
    run = ScalarisedMAES(strategy, start, zero, jnp.ones(2), zero, jnp.float32(2), jnp.int32(0))
    for noise in rng.standard_normal((100, 20, 3), np.float32):
        run = step(run, noise)
    np.testing.assert_allclose(run.strategy.mean, [0.4, 0.4, 0.1], atol=0.003)


def test_the_runs_start_apart_if_nothing_is_feasible():
    box = jm.problems.get("zdt1", n_variables=5).box
    x = np.random.default_rng(0).random((40, 5), np.float32)

    @jax.jit
    def means(g):
        first = Population.of(x, x[:, :2], g[:, None], np.ones(40, bool))
        context = Context(box, None, Normalisation.of(first), 40, 1.0, 0.0)
        return RestartedMAES().start(first, context, Draws(KEY)).active.strategy.mean

    np.testing.assert_allclose(means(np.arange(40.0)), x[[0] * 4], atol=1e-6)
    least_violating, *others = np.asarray(means(1 + np.arange(40.0)))
    np.testing.assert_allclose(least_violating, x[0], atol=1e-6)
    assert np.all(np.sort(np.floor(3 * np.array(others)), axis=0).T == [0, 1, 2])


def test_interaction_is_the_share_of_pairs_that_interact():
    x = np.random.default_rng(0).uniform(-1, 1, (2400, 4)).astype(np.float32)
    moved = np.asarray(jax.jit(lambda x: rectangles(Draws(KEY), x, np.arange(4)))(x))

    @jax.jit
    def measured(f):
        none, every = np.zeros((len(x), 0), np.float32), np.ones(len(x), bool)
        return interaction(Population.of(x, f, none, every))

    cases = {
        0: lambda x: np.cos(9 * x).sum(axis=1),
        1 / 6: lambda x: x[:, 0] * x[:, 1] + x[:, 2] + x[:, 3],
        1: lambda x: x.sum(axis=1) ** 2,
    }
    for share, function in cases.items():
        assert measured(np.c_[moved[:, 0], function(moved)]) == pytest.approx(share, abs=0.05)


@pytest.mark.exhaustive
def test_it_reaches_the_cheap_end_of_the_welded_beam():
    result = jm.run(jm.Auto(jm.problems.get("welded_beam")), evaluations=15_000, seeds=15)
    assert np.median([result.front(i).f[:, 0].min() for i in range(15)]) < 1.02 * 2.381


@pytest.mark.exhaustive
def test_it_crosses_the_infeasible_regions_of_lircmop5():
    problem = jm.problems.get("lircmop5")
    result = jm.run(jm.Auto(problem), evaluations=300_000, seeds=3)
    for front in map(result.front, range(3)):
        assert jm.indicators.score("igd", front.f, reference=problem.pareto_front()) < 0.003
