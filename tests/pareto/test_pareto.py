"""Sorting, ranking and crowding against their definitions, on awkward values."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from awkward import FINITE, samples

import jaxmoea as jm
from jaxmoea.algorithms.odemo.constraint_space import (
    beats_in_constraint_space,
    rank_in_constraint_space,
)
from jaxmoea.kernels.draws import Draws
from jaxmoea.pareto.density import crowding_distance
from jaxmoea.pareto.dominance import beaten, distinct_front
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.ranking import constrained_rank, rank_rows
from jaxmoea.pareto.truncation import best_by_rank_at_random, truncate_by_crowding

pytestmark = pytest.mark.usefixtures("quick_compiles")


def dominance(f):
    return (f[:, None] <= f[None]).all(axis=2) & (f[:, None] < f[None]).any(axis=2)


def peeled(beats, mask):
    ranks, left, front = np.full(len(mask), len(mask)), mask.copy(), 0
    while left.any():
        free = left & ~beats[left].any(axis=0)
        ranks[free], left, front = front, left & ~free, front + 1
    return ranks


def population(rng, rows):
    f, g = rng.integers(5, size=(rows, 2)) * 1.0, rng.integers(-3, 3, size=(rows, 2)) * 1.0
    f[rng.random(rows) < 0.1] = np.nan
    return Population.of(
        *map(jnp.asarray, (np.arange(rows)[:, None] * 1.0, f, g, rng.random(rows) < 0.9))
    )


def test_beaten_sees_a_lone_rival_in_any_slot(either_twin):
    rivals, f, check = np.zeros((53, 2), np.float32), np.float32([[0, 0], [0, 1]]), jax.jit(beaten)
    for slot in range(54):
        assert check(rivals, np.arange(53) == slot, f).tolist() == [False, slot < 53]


@pytest.mark.parametrize(
    "shape", [(1, 2), (70, 1), (70, 2), (70, 4), (1100, 2), (1100, 3)], ids=str
)
def test_rank_and_front_match_the_definition(shape, either_twin):
    front = jax.jit(distinct_front)
    for f, mask in samples(shape, repeats=1 if shape[0] > 100 else 4):
        expected = peeled(dominance(f), mask)
        f[~mask] = -np.inf
        np.testing.assert_array_equal(jm.pareto.rank(jnp.array(f), mask), expected)
        repeated = (np.triu((f[:, None] == f[None]).all(axis=2), 1) & mask[:, None]).any(axis=0)
        np.testing.assert_array_equal(front(f, mask), (expected == 0) & mask & ~repeated)


@pytest.mark.parametrize("objectives", [2, 3])
def test_many_rows_are_ranked_exactly_as_far_as_needed(objectives, either_twin, strict_promotion):
    f, masks = map(np.stack, zip(*samples((1100, objectives), repeats=1), strict=True))
    f[0, :600, -1] = -f[0, :600, :-1].sum(axis=1) - 9  # A front of many batches.
    found = jax.jit(jax.vmap(lambda f, mask: rank_rows(f, mask, 400)))(f, masks)
    for values, mask, ranks in zip(f, masks, np.asarray(found), strict=True):
        expected = peeled(dominance(values), mask)
        behind = np.sort(expected)[399] + 1
        np.testing.assert_array_equal(np.minimum(ranks, behind), np.minimum(expected, behind))


def test_rank_of_many_rows_matches_moocore():
    f = np.random.default_rng(0).random((6000, 3))
    np.testing.assert_array_equal(jm.pareto.rank(f), moocore.pareto_rank(f))


def test_rank_takes_lists_nan_float64_and_vmap():
    assert jm.pareto.rank([[1, 2], [np.nan, 0], [2, 3]]).tolist() == [0, 3, 1]
    assert jm.pareto.rank(np.array([[1e9, 1], [1e9 + 1, 1]])).tolist() == [0, 1]
    assert jm.pareto.rank(np.zeros((0, 2))).shape == (0,)
    f = jax.random.uniform(jax.random.key(0), (3, 60, 2))
    np.testing.assert_array_equal(
        jax.vmap(jm.pareto.rank)(f), [moocore.pareto_rank(np.array(a)) for a in f]
    )
    with pytest.raises(ValueError, match=r"shape \(3,\)"):
        jm.pareto.rank([1, 2, 3])


def plain_crowding(f, ranks, mirrored=False):
    """If `mirrored`, equal rows stand in the opposite order along the second objective."""
    total = np.zeros(len(f))
    for rank in np.unique(ranks):
        members = np.flatnonzero(ranks == rank)
        for k in range(f.shape[1]):
            members = members[::-1] if mirrored and k else members
            rows = members[np.lexsort(f[members, k:].T[::-1])]
            values = f[rows, k].astype(float)
            if np.ptp(values) > 0 or len(rows) == 1:
                total[rows[1:-1]] += (values[2:] - values[:-2]) / (np.ptp(values) or 1)
                total[rows[[0, -1]]] = np.inf
    return total


@pytest.mark.parametrize("objectives", [2, 3])
def test_crowding_and_truncation_match_the_definition(objectives, either_twin):
    truncate = jax.jit(lambda rows: truncate_by_crowding(rows, 20).x[:, 0])
    for f, mask in samples((64, objectives), special=FINITE):
        ranks = peeled(dominance(f), mask)
        room = plain_crowding(f, ranks)
        np.testing.assert_allclose(
            jax.jit(crowding_distance)(f, ranks.astype(np.int32)), room, rtol=1e-5, atol=1e-30
        )
        rows = Population.of(
            jnp.arange(64.0)[:, None], jnp.array(f), jnp.zeros((64, 0)), jnp.array(mask)
        )
        room = plain_crowding(f, ranks, mirrored=objectives == 2)
        kept, best = np.array(truncate(rows), int), np.lexsort((-room, ranks))[:20]
        np.testing.assert_array_equal(ranks[kept], ranks[best])
        np.testing.assert_allclose(room[kept], room[best], rtol=1e-5, atol=1e-30)


def test_constrained_ranks_order_rows_as_their_definitions_do():
    rng, size = np.random.default_rng(0), 60
    both = jax.jit(lambda rows: (constrained_rank(rows), rank_in_constraint_space(rows, size)))
    for _ in range(5):
        rows = population(rng, size)
        f, g, violation, mask, valid, feasible = map(
            np.array, (rows.f, rows.g, rows.violation, rows.mask, rows.valid, rows.feasible)
        )
        by_objectives = feasible[:, None] & feasible[None] & dominance(f)
        summed = by_objectives | (violation[:, None] < violation[None])
        each = by_objectives | (valid[:, None] & (dominance(np.maximum(g, 0)) | ~valid[None]))
        for ranks, beats in zip(both(rows), (summed, each), strict=True):
            dense = [np.unique(r, return_inverse=True)[1] for r in (ranks, peeled(beats, mask))]
            np.testing.assert_array_equal(*dense)
        first, second = rng.choice(np.flatnonzero(mask), (2, 200))
        wins = beats_in_constraint_space(rows[first], rows[second])
        np.testing.assert_array_equal(wins, each[first, second])


def test_ties_in_rank_are_broken_evenly():
    ranks = jnp.array([1, 1, 0, 1, 1, 2])
    keys = jax.random.split(jax.random.key(0), 4000)
    kept = jax.vmap(lambda key: best_by_rank_at_random(Draws(key), ranks, 3))(keys)
    shares = np.bincount(kept.ravel(), minlength=6) / 4000
    np.testing.assert_allclose(shares, [0.5, 0.5, 1, 0.5, 0.5, 0], atol=0.04)
