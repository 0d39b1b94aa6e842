"""Pruning by crowding and by hypervolume, against their definitions."""

from functools import partial

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

from jaxmoea.pareto import contributions, scalarising
from jaxmoea.pareto.contributions import REFERENCE, prune_by_contribution
from jaxmoea.pareto.directions import reference_directions
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.pruning import prune_by_crowding, truncate_by_pruning
from jaxmoea.pareto.staircases import Staircases

pytestmark = pytest.mark.usefixtures("quick_compiles", "x64")


def front_of(rng, rows, objectives):
    """Points of a sphere in lexicographic order, with each objective spanning [0, 1]."""
    f = scalarising.unit_vectors(rng.random((rows, objectives)))
    return ((f - f.min(axis=0)) / np.ptp(f, axis=0))[np.argsort(f[:, 0])]


# Normalisation and niching.


# Decomposition.


# Pruning.


def crowding(f):
    total = np.zeros(len(f))
    for column in f.T:
        rows = np.argsort(column)
        padded = np.r_[-np.inf, column[rows], np.inf]
        total[rows] += padded[2:] - padded[:-2]
    return total


def exact_contributions(f):
    volume = partial(moocore.hypervolume, ref=np.full(f.shape[1], REFERENCE))
    return volume(f) - np.array([volume(np.delete(f, row, axis=0)) for row in range(len(f))])


def prune_afresh(f, excess, worth):
    rows = np.arange(len(f))
    for _ in range(excess):
        rows = np.delete(rows, worth(f[rows]).argmin())
    return rows


@pytest.mark.parametrize(
    ("prune", "worth", "objectives"),
    [
        (prune_by_crowding, crowding, 2),
        (prune_by_crowding, crowding, 4),
        (prune_by_contribution, exact_contributions, 2),
        (prune_by_contribution, exact_contributions, 3),
    ],
)
def test_pruning_equals_revaluing_all_after_each_removal(either_twin, prune, worth, objectives):
    rng, prune = np.random.default_rng(6), jax.jit(prune)
    for start, rows, excess in [(0, 40, 25), (7, 30, 18), (20, 20, 1), (3, 9, 0), (0, 31, 20)]:
        f, front = 3 * rng.random((40, objectives)), np.zeros(40, bool)
        front[start : start + rows] = True
        f[front] = front_of(rng, rows, objectives)
        kept = np.flatnonzero(prune(f, front, np.int32(excess)))
        np.testing.assert_array_equal(kept, start + prune_afresh(f[front], excess, worth))


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_copies_add_no_volume_and_go_first(objectives, either_twin):
    f = front_of(np.random.default_rng(7), 10, objectives)
    origins = np.repeat(np.arange(10), [3, 1, 1, 2, 1, 1, 4, 1, 1, 2])
    prune = partial(jax.jit(prune_by_contribution), f[origins], np.ones(17, bool))
    assert origins[np.asarray(prune(np.int32(7)))].tolist() == [*range(10)]
    assert prune(np.int32(16)).sum() == 1


def each_contribution(contribution, f):
    def measure(f):
        return jax.lax.map(partial(contribution, tuple(f.T)), jnp.arange(len(f), dtype=jnp.int32))

    return np.asarray(jax.jit(measure)(f))


def test_slabs_are_exact_under_ties():
    f = reference_directions(3, 45)[np.random.default_rng(8).integers(45, size=35)]
    f = f[np.lexsort(f.T[::-1])]
    found = each_contribution(contributions.by_slabs, f)
    np.testing.assert_allclose(found, exact_contributions(f), atol=1e-12)


def test_staircases_are_exact_under_ties_and_after_removals():
    @jax.jit
    def measure(f, front, present):
        stairs = Staircases(f, front, REFERENCE)
        return jax.vmap(stairs.contribution, (None, 0))(present, jnp.arange(40, dtype=jnp.int32))

    rng = np.random.default_rng(8)
    for points in front_of(rng, 99, 3), reference_directions(3, 45), reference_directions(3, 10):
        f, front = points[rng.integers(len(points), size=40)], rng.random(40) < 0.9
        for present in front, front & (rng.random(40) < 0.4):
            found = measure(np.where(front[:, None], f, np.nan), front, present)
            np.testing.assert_allclose(found[present], exact_contributions(f[present]), atol=1e-12)


def test_of_equal_contributions_the_first_goes(either_twin):
    rng, prune = np.random.default_rng(11), jax.jit(prune_by_contribution)
    for _ in range(5):
        f = rng.multinomial(8, [1 / 3] * 3, 80) / 8  # In eighths, volumes have no rounding.
        f = f[np.lexsort(f.T[::-1])]
        kept = np.flatnonzero(prune(f, np.ones(80, bool), np.int32(70)))
        np.testing.assert_array_equal(kept, prune_afresh(f, 70, exact_contributions))


def test_pruning_by_rays_equals_estimating_all_after_each_removal(either_twin):
    f, kept = front_of(np.random.default_rng(12), 40, 4), np.ones(40, bool)
    estimate = jax.jit(jax.vmap(contributions.by_rays, (None, 0)))
    for _ in range(25):
        present = (*f.T[:-1], np.where(kept, f[:, -1], REFERENCE))
        kept[np.where(kept, estimate(present, np.arange(40)), np.inf).argmin()] = False
    found = jax.jit(prune_by_contribution)(f, np.ones(40, bool), np.int32(25))
    np.testing.assert_array_equal(found, kept)


def test_rays_estimate_contributions():
    f = front_of(np.random.default_rng(9), 30, 5)
    exact = exact_contributions(f)
    usual = each_contribution(contributions.by_rays, f) / exact
    assert np.median(np.abs(np.log(usual))) < np.log(1.5)
    many = each_contribution(partial(contributions.by_rays, rays=50_000), f) / exact
    assert np.median(np.abs(many - 1)) < 0.05


def test_truncation_keeps_whole_fronts_prunes_the_next_and_ranks_violation_last():
    rng = np.random.default_rng(10)
    first, second = front_of(rng, 5, 2), front_of(rng, 12, 2)
    f = np.vstack([first, second + 2, first + 9, first - 9]) * [1e6, 1e-6]
    g, rows = np.r_[np.zeros(22), 5, 1, 4, 2, 3][:, None], rng.permutation(27)

    @partial(jax.jit, static_argnums=0)
    def survivors(size):
        pool = Population.of(rows[:, None], jnp.asarray(f[rows]), g[rows], np.ones(27, bool))
        kept, ranks = truncate_by_pruning(pool, size, prune_by_contribution)
        return kept.x[:, 0], ranks

    kept, ranks = survivors(11)
    assert kept.tolist() == [*range(5), *(5 + prune_afresh(second, 6, exact_contributions))]
    assert ranks.tolist() == [0] * 5 + [1] * 6
    assert survivors(24)[0].tolist() == [*range(22), 23, 25]


# Variation.
