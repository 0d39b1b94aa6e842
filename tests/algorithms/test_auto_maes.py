"""Auto's MA-ES, and the test of variable interaction that gives it its share."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import special_ortho_group

import jaxmoea as jm
from jaxmoea.algorithms.emitters.interaction import interaction, rectangles
from jaxmoea.algorithms.emitters.maes import MAES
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
