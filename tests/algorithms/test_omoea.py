"""OMOEA and its parts, against the paper's definitions and scipy."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import cdist

import jaxmoea as jm
from jaxmoea.algorithms.omoea.clustering import average_linkage, representatives
from jaxmoea.algorithms.omoea.linear import linear_breeding, lower_dimensional_crossover
from jaxmoea.algorithms.omoea.orthogonal_crossover import (
    best_levels,
    cheapest_levels,
    main_effects,
    orthogonal_trials,
)
from jaxmoea.algorithms.omoea.parallel_linkage import linkage_in_rounds
from jaxmoea.kernels.draws import Draws
from jaxmoea.operators.orthogonal import orthogonal_array
from jaxmoea.pareto.population import Population

pytestmark = pytest.mark.usefixtures("quick_compiles")
KEY = np.array([0, 1], np.uint32)


def scipy_labels(f, size):
    return cut_tree(linkage(f, "average"), n_clusters=size).ravel()


def scipy_medoids(f, size):
    labels = scipy_labels(f, size)
    clusters = [np.flatnonzero(labels == label) for label in range(size)]
    return sorted(rows[cdist(f[rows], f[rows]).sum(axis=1).argmin()] for rows in clusters)


@pytest.mark.parametrize("cluster", [average_linkage, linkage_in_rounds])
def test_clustering_gives_scipys_partition(cluster, precision):
    rng, cluster = np.random.default_rng(0), jax.jit(cluster)
    for size in 1, 2, 7, 30, 60:
        f = (rng.normal(size=(120, 3)) ** 3).astype(precision)
        mask = rng.random(120) < 0.8
        labels = np.asarray(cluster(np.where(mask[:, None], f, np.nan), mask, size))
        ours, theirs = labels[mask], scipy_labels(f[mask], size)
        np.testing.assert_array_equal(ours[:, None] == ours, theirs[:, None] == theirs)
        np.testing.assert_array_equal(labels[~mask], np.flatnonzero(~mask))


def obvious_labels(line, mask, size):
    """For points on a line. Of equally near pairs the first merges, under its first row."""
    clusters, labels = [[row] for row in np.flatnonzero(mask)], np.arange(len(line))
    while len(clusters) > size:
        pairs = itertools.combinations(clusters, 2)
        a, b = min(pairs, key=lambda pair: np.abs(line[pair[0], None] - line[pair[1]]).mean())
        clusters.remove(b)
        a += b
        labels[a] = a[0]
    return labels


def test_rounds_merge_copies_and_ties_in_the_order_of_single_merges(x64, strict_promotion):
    rng, cluster = np.random.default_rng(2), jax.jit(jax.vmap(linkage_in_rounds, (0, 0, None)))
    lines = np.stack(
        [*(rng.integers(n, size=24) for n in (1, 6, 16, 40)), np.arange(24), 2 ** np.arange(24)]
    )
    masks = rng.random(lines.shape) < 0.85
    f = np.where(masks[..., None], np.stack([lines, 0 * lines], axis=2), np.inf)
    for size in 1, 3, 8, 15, 24:
        for line, mask, labels in zip(lines, masks, cluster(f, masks, size), strict=True):
            np.testing.assert_array_equal(labels, obvious_labels(line, mask, size))


def test_seeds_with_fronts_of_different_lengths_are_cut_together(either_twin):
    f = np.random.default_rng(3).random((3, 50, 3), np.float32)
    masks = np.arange(50) < np.array([[5], [20], [12]])
    found = jax.jit(jax.vmap(lambda f, mask: representatives(f, mask, 10)))(f, masks)
    assert np.flatnonzero(found[0]).tolist() == [*range(5)]
    for points, mask, kept in zip(f[1:], masks[1:], found[1:], strict=True):
        assert np.flatnonzero(kept).tolist() == scipy_medoids(points[mask], 10)


def test_representatives_are_the_medoids_at_every_packed_length(either_twin):
    rng, cut = np.random.default_rng(1), jax.jit(representatives, static_argnums=2)
    f = rng.random((150, 2), np.float32)
    for occupied in 0, 12, 13, 30, 31, 75, 76, 150:
        rows = np.sort(rng.permutation(150)[:occupied])
        kept = np.flatnonzero(cut(f, np.isin(np.arange(150), rows), 12))
        np.testing.assert_array_equal(kept, rows[scipy_medoids(f[rows], 12)] if occupied else [])
    repeated = np.repeat(f[:5], 30, axis=0)
    kept = np.flatnonzero(cut(repeated, np.ones(150, bool), 12))
    assert len(kept) == 12 and set(kept // 30) == set(range(5))


def test_crossover_coefficients_follow_the_law_of_rejection_sampling():
    # With unit vectors for parents, a child shows its coefficients.
    keys = jax.random.split(jax.random.key(0), 500)
    breed = jax.jit(jax.vmap(lambda key: lower_dimensional_crossover(Draws(key), jnp.eye(8), 5)))
    r = np.asarray(breed(keys))
    assert ((np.abs(r) > 1e-6).sum(axis=2) == 5).all()
    assert not r[:, range(8), range(8)].any()
    np.testing.assert_allclose(r.sum(axis=2), 1, atol=1e-5)

    free = np.random.default_rng(0).uniform(-1, 5, (200_000, 4))
    drawn = np.c_[free, 1 - free.sum(axis=1)][free.sum(axis=1) <= 2]
    for summary in np.min, np.max:
        assert stats.ks_2samp(summary(r, axis=2).ravel(), summary(drawn, axis=1)).pvalue > 1e-3


def test_linear_breeding_clips_then_mutates_then_copies():
    box = jm.Problem(lambda x: x, [0, 0, 2], [1, 1, 2]).box
    x = np.c_[np.random.default_rng(0).random(4000), np.full(4000, 0.5), np.full(4000, 2)]
    x = x.astype(np.float32)
    children = np.asarray(jax.jit(lambda: linear_breeding(Draws(KEY), box, x, 5, 0.4, 0.25))())
    assert children[:, 0].min() == 0 and children[:, 0].max() == 1 and (children[:, 2] == 2).all()
    assert (children[:, 0] == x[:, 0]).mean() == pytest.approx(0.25, abs=0.025)
    mutated = children[children[:, 1] != 0.5, 1]
    assert len(mutated) / 4000 == pytest.approx(0.4 * 0.75, abs=0.025)
    assert stats.kstest(mutated, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(("variables", "shape"), [(4, 9), (6, 25), (13, 27), (30, 81), (150, 625)])
def test_the_design_is_the_smallest_of_equation_2(variables, shape):
    assert orthogonal_array(cheapest_levels(variables), variables).shape == (shape, variables)


def test_main_effects_are_means_by_level():
    design, y = orthogonal_array(5, 6), np.random.default_rng(0).random(25, np.float32)
    means = [[y[column == level].mean() for column in design.T] for level in range(5)]
    np.testing.assert_allclose(jax.jit(lambda y: main_effects(design, y))(y), means, rtol=1e-5)


def test_an_experiment_finds_the_best_levels_of_an_additive_objective():
    design, rng = orthogonal_array(3, 30), np.random.default_rng(0)
    first, second, target = rng.random((3, 1, 30), np.float32)
    x = np.asarray(jax.jit(lambda: orthogonal_trials(design, first, second))())[0]
    levels = np.linspace(np.minimum(first, second)[0], np.maximum(first, second)[0], 3)
    np.testing.assert_allclose(x, levels[design, range(30)], rtol=1e-6)

    @jax.jit
    def predict(f, g, objective):
        return best_levels(
            design, Population.of(jnp.asarray(x), f, g, jnp.ones(81, bool)), objective
        )

    f, g = np.c_[x.sum(axis=1), ((x - target) ** 2).sum(axis=1)], np.zeros((81, 1))
    nearest = levels[np.abs(levels - target).argmin(axis=0), range(30)]
    np.testing.assert_allclose(predict(f, g, 0), levels[0], rtol=1e-6)
    np.testing.assert_allclose(predict(f * 1e30, g, 1), nearest, rtol=1e-6)
    np.testing.assert_allclose(predict(f, f[:, 1:], 0), nearest, rtol=1e-6)
    barred = design[:, 0] == 0
    share = (f[:, 0] - f[~barred, 0].min()) / np.ptp(f[~barred, 0])
    for fault, penalty in (1, 2), (np.nan, 3):
        y = np.where(barred, penalty, share)
        best = np.argmin([y @ (design == level) for level in range(3)], axis=0)
        found = predict(f, np.where(barred, fault, 0.0)[:, None], 0)
        np.testing.assert_allclose(found, levels[best, range(30)], rtol=1e-6)
        assert best[0] > 0


def bowl(x):
    return x[0], 30 * (1 - x[0] ** 0.5) + x[1] + x[2]


def test_as_published_discards_trials_and_evaluates_predictions_a_batch_later():
    problem = jm.Problem(bowl, [0] * 3, [1] * 3)
    algorithm = jm.OMOEA.as_published(problem, pop_size=10, front_size=4)
    state, held = algorithm.init(KEY, 10_000), [False]
    for _ in range(200):
        parents = np.asarray(state.search.population.x)
        batch, state = algorithm.ask(state, KEY)
        x, mask = np.asarray(batch.x), np.asarray(batch.mask)
        assert mask.tolist() == [True] * 10 + [held[-1]] + [mask[-1]] * 9
        held.append(mask[-1])
        state = algorithm.tell(state, np.stack(bowl(x.T), axis=1))
        pool = np.r_[parents, x[:11][mask[:11]]]
        assert (cdist(state.search.population.x, pool).min(axis=1) == 0).all()
    assert 10 <= sum(held) <= 32
    assert state.evaluations == 10 + 200 * 10 + 9 * sum(held) + sum(held[:-1])

    f, front = np.asarray(state.search.population.f), algorithm.front(state)
    assert np.flatnonzero(front.mask).tolist() == scipy_medoids(f, 4)


def test_survivors_are_the_medoids_of_the_scaled_first_front():
    algorithm, rng = (
        jm.OMOEA(jm.Problem(bowl, [0] * 3, [1] * 3), pop_size=10),
        np.random.default_rng(0),
    )
    state = algorithm.ask(algorithm.init(KEY, 1000, evaluate=False), KEY)[1]
    batch, state = algorithm.ask(algorithm.tell(state, np.full((10, 2), 1e6)), KEY)
    position = rng.random(20, np.float32)
    f = np.c_[position, 1000 * (1 - position) ** 4]
    survivors = algorithm.tell(state, f).search.population.f
    f = f[np.asarray(batch.mask)]
    expected = f[scipy_medoids(f / np.ptp(f, axis=0), 10)]
    np.testing.assert_array_equal(np.sort(survivors, axis=0), np.sort(expected, axis=0))


def test_sizes_are_the_papers_and_bad_ones_are_explained():
    problem = jm.problems.get("uf1")
    assert jm.OMOEA(problem).generation_size == 2760
    assert jm.OMOEA.as_published(problem).generation_size == 382
    with pytest.raises(ValueError, match=r"pop_size=7 .* parents=7 .* works is 8"):
        jm.OMOEA(problem, pop_size=7, parents=7)
    with pytest.warns(UserWarning, match="2,760 evaluations a generation"):
        jm.OMOEA(problem).check(10_000)
