"""The parts of NSGA-III, MOEA/D, GDE3 and SMS-EMOA, against definitions and moocore."""

from collections import Counter
from functools import partial

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

from jaxmoea.operators.directions import reference_directions
from jaxmoea.operators.draws import Draws
from jaxmoea.operators.mating import tournament_by, two_mates
from jaxmoea.operators.repair import bounce_back
from jaxmoea.pareto import contributions, scalarising, subproblems
from jaxmoea.pareto.contributions import REFERENCE, prune_by_contribution
from jaxmoea.pareto.niching import associate, fill_niches
from jaxmoea.pareto.normalisation import Hyperplane, intercepts, normalised
from jaxmoea.pareto.pruning import prune_by_crowding, truncate_by_pruning
from jaxmoea.population import Population
from jaxmoea.variables import Box

pytestmark = pytest.mark.usefixtures("quick_compiles", "x64")


def draws(seed):
    return Draws(np.array([seed, 1], np.uint32))


def front_of(rng, rows, objectives):
    """Points of a sphere in lexicographic order, with each objective spanning [0, 1]."""
    f = scalarising.unit_vectors(rng.random((rows, objectives)))
    return ((f - f.min(axis=0)) / np.ptp(f, axis=0))[np.argsort(f[:, 0])]


# Normalisation and niching.


def test_normalised_values_survive_no_range_no_rows_and_huge_ones():
    f = jnp.array([[3.0, 7.0, 1.0, 1.5e308], [1.0, 7.0, 2.0, 0.0]])
    ideal, nadir = jnp.array([1, 7, np.inf, -1.5e308]), jnp.array([5, 7, -np.inf, 1.5e308])
    np.testing.assert_array_equal(normalised(f, ideal, nadir), [[0.5, 0, 0, 1], [0, 0, 0, 0.5]])


def test_intercepts_solve_the_linear_system():
    points = np.eye(5) + 0.3 * np.random.default_rng(0).random((5, 5))
    solve = jax.jit(intercepts)
    np.testing.assert_allclose(solve(points), 1 / np.linalg.solve(points, np.ones(5)))
    assert np.isnan(solve(points[[0, 1, 2, 3, 3]])).all()


def test_the_hyperplane_finds_the_nadir_at_any_scale_and_remembers_it():
    scale, shift = np.array([1e-8, 1.0, 1e8]), np.array([0.0, -5.0, 1e8])
    simplex = reference_directions(3, 10)
    # A nondominated outlier, a dominated row and an infeasible one must not set the nadir.
    f = np.vstack([simplex, [[0.01, 0.01, 9], [3, 3, 3], [-1, -1, -1]]]) * scale + shift
    feasible, front, update = np.arange(13) < 12, np.arange(13) < 11, jax.jit(Hyperplane.update)
    plane = update(Hyperplane.unknown(jnp.asarray(f)), f, ~np.ones(13, bool), ~np.ones(13, bool))
    plane = update(plane, f, feasible, front)
    inner = np.r_[simplex.max(axis=1) < 1, False, False, False]
    for found in (plane, update(plane, f, inner, inner)):
        np.testing.assert_allclose((found.ideal - shift) / scale, 0, atol=1e-9)
        np.testing.assert_allclose((found.nadir - shift) / scale, 1)


def test_without_a_hyperplane_the_nadir_is_the_worst_of_the_front_or_of_all():
    f, front = jnp.array([[0.0, 2, 5], [4, 0, 5], [9, 9, 8]]), jnp.array([True, True, False])
    plane = jax.jit(Hyperplane.update)(Hyperplane.unknown(f), f, jnp.ones(3, bool), front)
    np.testing.assert_array_equal(plane.nadir, [4, 2, 8])


@pytest.mark.parametrize(("objectives", "count"), [(2, 100), (5, 33)])
def test_rows_join_the_nearest_reference_line(objectives, count):
    f = np.random.default_rng(1).random((150, objectives))
    lines = reference_directions(objectives, count)
    feet = (f @ lines.T / (lines**2).sum(axis=1))[:, :, None] * lines
    distances = np.linalg.norm(f[:, None] - feet, axis=2)
    niches, keys = jax.jit(lambda f: associate(f, lines))(f)
    np.testing.assert_array_equal(niches, distances.argmin(axis=1))
    np.testing.assert_array_equal(np.argsort(keys), np.argsort(distances.min(axis=1)))


def niching_as_printed(rng, ranks, niches, distances, size):
    last = np.sort(ranks)[size - 1]
    chosen, waiting = [*np.flatnonzero(ranks < last)], [*np.flatnonzero(ranks == last)]
    while len(chosen) < size:
        counts = {niche: (niches[chosen] == niche).sum() for niche in niches[waiting]}
        niche = rng.choice([n for n in counts if counts[n] == min(counts.values())])
        members = [row for row in waiting if niches[row] == niche]
        row = rng.choice(members) if counts[niche] else min(members, key=distances.__getitem__)
        chosen.append(row), waiting.remove(row)
    return chosen


@pytest.mark.parametrize("size", [5, 9])
def test_niching_keeps_each_row_as_often_as_the_papers_loop(size):
    rng, trials = np.random.default_rng(2), 1500
    ranks = np.array([0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2], np.int32)
    niches = np.array([0, 0, 1, 0, 1, 1, 2, 2, 2, 3, 3, 3, 4, 5, 4], np.int32)
    distances = rng.permutation(15)
    fill = partial(fill_niches, ranks=ranks, niches=niches, distances=distances, size=size)
    keys = rng.integers(2**32, size=(trials, 2), dtype=np.uint32)
    ours = np.asarray(jax.jit(lambda k: jax.lax.map(lambda key: fill(Draws(key)), k))(keys))
    theirs = np.array([niching_as_printed(rng, ranks, niches, distances, size) for _ in keys])
    ours, theirs = (np.bincount(rows.ravel(), minlength=15) / trials for rows in (ours, theirs))
    np.testing.assert_array_equal(ours % 1 == 0, theirs % 1 == 0)
    np.testing.assert_allclose(ours, theirs, atol=0.07)


# Decomposition.


def test_scalarising_functions_by_hand():
    f, direction = list(jnp.array([3.0, 1.0])), np.array([[0.5, 0.5]])
    weights, unit = scalarising.tchebycheff_weights(direction), scalarising.unit_vectors(direction)
    assert scalarising.tchebycheff(f, weights[0]) == 6
    assert scalarising.boundary_intersection(f, unit[0], 5) == pytest.approx((4 + 5 * 2) / 2**0.5)


def test_each_tchebycheff_optimum_lies_along_its_direction():
    directions = reference_directions(3, 28)
    f, weights = scalarising.unit_vectors(directions), scalarising.tchebycheff_weights(directions)
    values = scalarising.tchebycheff(f.T[:, None], weights.T[:, :, None])
    np.testing.assert_array_equal(values.argmin(axis=1), np.arange(28))


def test_neighbourhoods_are_the_nearest_directions():
    points, near = reference_directions(3, 300), subproblems.neighbourhoods(3, 300, 7)
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    found = np.sort(np.take_along_axis(distances, near, axis=1))
    np.testing.assert_allclose(found, np.sort(distances)[:, :7], atol=1e-9)
    assert subproblems.neighbourhoods(1, 9, 3)[4].tolist() == [3, 4, 5]


def test_pools_and_mates_come_from_the_neighbourhood_or_from_everywhere():
    near, local = subproblems.neighbourhoods(2, 12, 4), np.arange(12) % 3 > 0

    @jax.jit
    def choose(key):
        return subproblems.random_pools(Draws(key), near, local), two_mates(Draws(key), near, local)

    allowed = [set(near[row]) if local[row] else set(range(12)) for row in range(12)]
    firsts, mated = [set() for _ in near], [set() for _ in near]
    for seed in range(150):
        (table, starts, stops), (a, b) = jax.device_get(choose(np.array([seed, 0], np.uint32)))
        assert (a != b).all()
        for row in range(12):
            assert sorted(table[starts[row] : stops[row]]) == sorted(allowed[row])
            firsts[row].add(table[starts[row]]), mated[row].update((a[row], b[row]))
    assert firsts == mated == allowed


def some_points(rng, rows, objectives=3):
    """Coarse values, so that there are ties; a third are infeasible and a few invalid."""
    violation = rng.choice([0, 0, 0, 0, 0, 0, 1, 2, np.inf], rows)
    return subproblems.Points(tuple(rng.integers(8, size=(objectives, rows)) / 4), violation)


WEIGHTS = np.random.default_rng(3).integers(1, 9, (30, 3)) / 4


def cost_of(points, row, subproblem):
    value = (np.array(points.f)[:, row] * WEIGHTS[subproblem, : len(points.f)]).max()
    return points.violation[row], value * (points.violation[row] == 0)


def thirty_subproblems(objectives=3):
    return subproblems.Subproblems(
        scalarising.tchebycheff, tuple(jnp.asarray(WEIGHTS.T[:objectives]))
    )


def test_each_subproblem_starts_with_the_best_row_left():
    points, free, expected = some_points(np.random.default_rng(4), 36), [*range(36)], []
    for subproblem in range(30):
        expected.append(min(free, key=lambda row: cost_of(points, row, subproblem)))
        free.remove(expected[-1])
    assert subproblems.assign(thirty_subproblems(), points).tolist() == expected


@pytest.mark.parametrize(("objectives", "limit"), [(2, 2), (3, 40)])
def test_replacement_equals_the_papers_loop(either_twin, objectives, limit):
    rng, near = np.random.default_rng(5), subproblems.neighbourhoods(3, 30, 6)

    @jax.jit
    def replace(key, local, parents, children):
        pools = subproblems.random_pools(Draws(key), near, local)
        problems = thirty_subproblems(objectives)
        return pools, subproblems.replace_neighbours(problems, parents, children, pools, limit)

    for seed in range(20):
        parents, children = (some_points(rng, 30, objectives) for _ in range(2))
        key, local = np.array([seed, 0], np.uint32), rng.random(30) < 0.7
        (table, starts, stops), winners = jax.device_get(replace(key, local, parents, children))
        held, expected = [cost_of(parents, i, i) for i in range(30)], [-1] * 30
        for child in range(30):
            pool = table[starts[child] : stops[child]]
            for i in [i for i in pool if cost_of(children, child, i) <= held[i]][:limit]:
                held[i], expected[i] = cost_of(children, child, i), child
        assert winners.tolist() == expected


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
def test_copies_add_no_volume_and_go_first(objectives):
    f = front_of(np.random.default_rng(7), 10, objectives)
    origins = np.repeat(np.arange(10), [3, 1, 1, 2, 1, 1, 4, 1, 1, 2])
    prune = partial(jax.jit(prune_by_contribution), f[origins], np.ones(17, bool))
    assert origins[np.asarray(prune(np.int32(7)))].tolist() == [*range(10)]
    assert prune(np.int32(16)).sum() == 1


def each_contribution(contribution, f):
    def measure(f):
        return jax.lax.map(partial(contribution, tuple(f.T)), jnp.arange(len(f), dtype=jnp.int32))

    return np.asarray(jax.jit(measure)(f))


def test_slabs_are_exact_under_ties(either_twin):
    f = reference_directions(3, 45)[np.random.default_rng(8).integers(45, size=35)]
    f = f[np.lexsort(f.T[::-1])]
    found = each_contribution(contributions.by_slabs, f)
    np.testing.assert_allclose(found, exact_contributions(f), atol=1e-12)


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


def test_tournaments_prefer_the_smaller_cost_and_share_ties():
    wins = Counter(
        jax.jit(lambda: tournament_by(draws(0), jnp.array([1, 2, 0, 1]), 6000))().tolist()
    )
    np.testing.assert_allclose([wins[i] / 6000 for i in range(4)], [0.25, 0, 0.5, 0.25], atol=0.03)


def test_bouncing_lands_evenly_between_the_origin_and_the_bound():
    box = Box(jnp.array([0.0, 0, 0, 2]), jnp.array([1.0, 1, 1, 2]))
    x, origin = np.tile([-3, 0.7, 4, 2], (4000, 1)), np.tile([0.4, 0.4, 0.4, 2], (4000, 1))
    found = jax.jit(lambda: bounce_back(draws(1), box, x, origin))()
    expected = np.linspace([0, 0.7, 0.4, 2], [0.4, 0.7, 1, 2], 5)
    np.testing.assert_allclose(
        np.quantile(found, np.linspace(0, 1, 5), axis=0), expected, atol=0.02
    )
