"""The helper populations that tolerate some violation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.algorithms.ensemble.scalarising import spread_targets
from jaxmoea.emitters import ConstraintRelaxation, Context
from jaxmoea.parts import Population

UNSCALED = Normalisation(*(np.float32(values) for values in ([0, 0], [1, 1], [1])))
EMITTER = ConstraintRelaxation(targets=5, tolerance=0.3)


def context(budget=1e4):
    return Context(None, None, UNSCALED, 100, jnp.float32(budget), jnp.float32(1))


@jax.jit
def helpers_of(f, g):
    """The rows are seen twice, since the levels follow the helpers that it had before."""
    rows = Population.of(f[:, :1], f, g[:, None], jnp.ones(len(f), bool))
    return EMITTER.observe(EMITTER.start(rows, context(), None), rows, context())


def sample(shift=0.0):
    """Points that break the constraint more, the better they are. The first has no objectives."""
    position, height = np.random.default_rng(0).random((2, 300), np.float32)
    f = np.c_[position, 1 - position] + 0.2 * height[:, None]
    f[0] = np.nan, -9
    return f, np.float32(0.6 - height + shift)


def test_each_level_holds_its_ends_and_its_best_point_towards_each_target():
    f, g = sample()
    found = helpers_of(f, g).points
    held, violation = np.reshape(found.f, (4, 7, 2)), np.mean(found.violation[:7])
    levels, widest = (np.inf, 0.3 * violation, 0.09 * violation, 0), 0
    for own, level, niching in zip(held, levels, (0.3, 5, 5, 5), strict=True):
        allowed = f[1:][g[1:] <= level]
        ends = allowed[allowed.argmin(axis=0)]
        widest = np.ptp(ends, axis=0) if level == np.inf else widest
        scaled = (allowed - allowed.min(axis=0)) / np.maximum(np.ptp(ends, axis=0), widest)
        excess = scaled[None] - np.asarray(spread_targets(jnp.arange(5.0), 2))[:, None]
        cost = excess.mean(axis=2) + niching * np.ptp(excess, axis=2) / 2
        np.testing.assert_array_equal(own, [*ends, *allowed[cost.argmin(axis=1)]])
    assert violation > 0 and len(np.unique(held.reshape(4, -1), axis=0)) == 4


def test_a_level_that_no_point_meets_holds_the_least_violating_one():
    f, g = sample(shift=5)
    assert np.all(helpers_of(f, g).points.g[7:] == g[1:].min())


def test_a_dominated_point_stays_where_the_feasible_front_is_missing():
    f, g = sample(shift=5)
    f[1:3], g[1:3] = [[0, 1.2], [0.7, 1.3]], -1
    held = np.unique(helpers_of(f, g).points.f[21:], axis=0)
    np.testing.assert_array_equal(held, f[1:3])


@pytest.mark.parametrize(("shift", "budget", "share"), [(0, 1e4, 0.4), (0, 3e5, 0.1), (-1, 1e4, 0)])
def test_it_takes_its_generations_only_if_the_constraints_matter(shift, budget, share):
    assert EMITTER.share(helpers_of(*sample(shift)), context(budget)) == pytest.approx(share)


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
