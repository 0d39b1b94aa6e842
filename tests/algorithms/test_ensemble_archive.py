"""The ensemble's archive, its isolation and normalisation, and the thinning of a front."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from populations import UNSCALED, rows
from scipy.spatial import KDTree

import jaxmoea as jm
from jaxmoea.algorithms.ensemble.archive import IsolationArchive
from jaxmoea.algorithms.ensemble.isolation import isolation
from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.algorithms.ensemble.scalarising import worse_if_undefined
from jaxmoea.results.thinning import thin


def line(position):
    return np.c_[position, 1 - np.array(position)]


def numbers(population):
    return np.asarray(population.x)[np.asarray(population.mask), 0].astype(int).tolist()


@jax.jit
def ordered(first, pool_size):
    """The archive after the last 2 of the rows have joined the others."""
    archive = IsolationArchive.of(first[:-2], UNSCALED, len(first) - 2)
    return archive._replace(front_size=len(first) - 2).add(first[-2:], UNSCALED, pool_size)


@pytest.mark.parametrize(("objectives", "ratio", "rank_weight"), [(3, 5, 0), (4, 1.8, 0.1)])
def test_isolation_follows_its_definition(objectives, ratio, rank_weight):
    rng = np.random.default_rng(0)
    f, mask = rng.integers(0, 9, (60, objectives)).astype(np.float32), rng.random(60) < 0.8
    f[:, 2] = 16 - f[:, 0] - f[:, 1] + f[:, 2] // 3
    f[:, 3:] //= 4
    expected = np.full(60, -np.inf)
    stretched = f + rank_weight * (f[mask, None] < f).sum(axis=0) / 60
    for i in np.flatnonzero(mask):
        distances = [np.inf]
        for j in np.flatnonzero(mask):
            gap = stretched[j] - stretched[i]
            gain, loss = (gap[gap > 0] ** 2).sum(), (gap[gap < 0] ** 2).sum()
            if gain <= ratio * loss if j < i else ratio * gain < loss:
                distances.append(gain + loss if gain else -loss)
        expected[i] = min(distances) or -np.inf
    assert (expected > 0).sum() > 10 and (np.isfinite(expected) & (expected < 0)).sum() > 5
    found = jax.jit(isolation)(f, f, mask, np.arange(60))
    np.testing.assert_allclose(found[expected != -np.inf], expected[expected != -np.inf], rtol=1e-5)
    assert (np.asarray(found)[expected == -np.inf] == -np.inf).all()


def test_isolation_along_a_curve_is_the_distance_to_an_earlier_row_or_to_one_further_ahead(
    either_twin,
):
    rng = np.random.default_rng(0)
    place = rng.permutation(np.cumsum(rng.uniform(1, 2, 11))) / 20
    f = np.float32([*line(place), line(place)[3], line(place)[5] + [0.01, 0.02], [0, 0]])
    measure, mask, priority = jax.jit(isolation), np.arange(14) < 13, np.arange(14)
    expected = [min(2 * (place[:i] - place[i]) ** 2, default=np.inf) for i in range(11)]
    np.testing.assert_allclose(
        measure(f, f, mask, priority), [*expected, -np.inf, -5e-4, -np.inf], rtol=1e-3
    )

    f[-1] = line(place)[0] + [0.002, -0.004]  # The last row, but well ahead of the first.
    found = measure(f, f, np.ones(14, bool), priority)
    assert found[0] == pytest.approx(2e-5, rel=1e-2) and found[-1] > 1e-3


def test_the_archive_puts_ends_then_isolated_dominated_infeasible_and_invalid_rows():
    f = [[np.nan, 0], [0, 0], [0, 0], [2, 2], [0.6, 0.6], [0, 0], [0, 0]]
    f += line([0.5, 0.52, 0.2, 0, 1]).tolist()
    first = rows(f, g=[0, 2e-9, 1e-9] + [0] * 9, mask=[True] * 5 + [False] * 2 + [True] * 5)
    archive, reward, _ = ordered(first, 10)
    assert numbers(archive.members) == [7, 10, 11, 9, 8, 4, 3, 2, 1, 0]
    assert archive.front_size == 5 and archive.archive.dropped == 0
    np.testing.assert_allclose(reward, np.sqrt(2) * np.array([0.2, 0.48]), rtol=1e-5)


@jax.jit
def in_units_of_the_first_two(first, pool_size):
    normalisation = Normalisation.of(first[:2])
    archive = IsolationArchive.of(first[:-2], normalisation, len(first) - 2)
    return archive.add(first[-2:], normalisation, pool_size)[0].members


@pytest.mark.parametrize(
    ("units", "least"),
    [([0.5, 1, 1], 2), ([1e6, 1e-6, 1], 3), ([1e-9, 1, 1e9], 2), ([3, 1e5, 1e-7], 8)],
)
def test_infeasible_rows_have_one_order_in_any_units_and_the_least_violating_stays(units, least):
    """The constraints' sizes are 1, 4 and 6. The first two rows do not show the last."""
    g = [[2, -1, 0], [-0.5, 16, 0], [0.6, 0, 0], [0, 1, 0], [0.1, np.nan, 0], [np.inf, 0.2, 0]]
    g += [[np.inf, 0, 0], [np.nan, 0, 0], [0, 0, 3], [0.2, 0.4, 12]]
    first = rows(np.ones((10, 2)), np.array(g) * units)
    assert numbers(in_units_of_the_first_two(first, 8)) == [3, 8, 2, 0, 9, 1, 5, 4]
    assert numbers(in_units_of_the_first_two(first, 2)) == [3, 2 if least == 2 else 8]


@pytest.mark.parametrize("units", [[1, 1], [1e-4, 1e4]])
def test_rows_without_objectives_cost_more_by_their_normalised_violation(units):
    g = np.array([[9, 9], [0, 2], [1, 0], [0.1, np.nan], [0, 0]]) * units
    first = rows([[1, 1], *[[np.nan, 0]] * 4], g)
    normalisation = UNSCALED._replace(constraint_size=np.float32([1, 4]) * np.float32(units))
    assert (np.diff(jax.jit(worse_if_undefined)(np.ones(5), first, normalisation)) > 0).all()


def test_a_full_archive_keeps_the_ends_drops_one_of_a_close_pair_and_counts_it():
    position = [0.001, 0.999, 0.3, 0.301, 0.6, 0.601, 0.45, 0.15, 0.8, 0.9, 0, 1]
    archive, *_ = ordered(rows(line(position)), 10)
    assert set(range(12)) - set(numbers(archive.members)) == {3, 5}
    archive, *_ = ordered(rows(line(position)), 4)
    assert {10, 11} < set(numbers(archive.members)[:4]) and len(numbers(archive.members)) == 10
    assert archive.front_size == 4 and archive.archive.dropped == 2


def test_more_starting_points_than_capacity_keep_the_best():
    first = rows([[5, 5], [4, 4], [3, 3], [0, 1], [1, 0]])
    archive = jax.jit(lambda first: IsolationArchive.of(first, UNSCALED, 2))(first)
    assert sorted(numbers(archive.members)) == [3, 4]


def test_among_many_objectives_a_dominance_resistant_point_is_kept_only_as_an_end():
    front = np.random.default_rng(0).dirichlet(np.ones(4), 40) + 0.01
    front[:4] = 0.01 + np.eye(4)
    first = rows([*front, [0.002, 50, 1, 1], [0.001, 1, 1, 90]])
    normalisation = Normalisation(
        *(np.full(4, value, np.float32) for value in (0, 1)), np.ones(1, np.float32)
    )
    archive, _, sets_scale = jax.jit(
        lambda first: IsolationArchive.of(first[:41], normalisation, 41).add(
            first[41:], normalisation, 41
        )
    )(first)
    kept = np.array(numbers(archive.members))
    assert sorted(kept) == [*range(40), 41] and sorted(kept[sets_scale]) == [*range(40)]


def test_among_many_objectives_a_flat_tail_stays_covered_as_the_archive_overflows():
    """Three costs rise with the size, and a risk falls over nine decades."""
    rng = np.random.default_rng(0)
    size = rng.random((60, 50, 1))
    f = np.concatenate([(0.2 + size) * rng.dirichlet(np.ones(3), (60, 50)), 10 ** (-9 * size)], 2)
    batches = jax.tree.map(lambda a: a.reshape(60, 50, *a.shape[1:]), rows(f.reshape(-1, 4)))

    @jax.jit
    def fill(batches):
        def add(carry, batch):
            archive, normalisation = carry
            archive, _, sets_scale = archive.add(batch, normalisation, 200)
            return (archive, normalisation.update(archive.members.f, sets_scale, 0.1, 40)), None

        first = jax.tree.map(lambda a: a[0], batches)
        normalisation = Normalisation.of(first)
        archive = IsolationArchive.of(first, normalisation, 200)
        return jax.lax.scan(add, (archive, normalisation), batches)[0][0].members

    kept = size.ravel()[numbers(fill(batches))]
    assert np.histogram(kept, 5, (0, 1))[0].min() >= 15


def test_a_gain_too_small_for_the_normalisation_is_kept():
    first = rows([[1e-30, 0.5], [0.9, 0.1], [5, 5], [2e-30, 0.4], [3e-30, 0.6]])
    assert sorted(numbers(ordered(first, 2)[0].members)) == [0, 1, 3]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.usually(sign=[1])
def test_a_long_tail_is_covered_to_its_end(sign, quick_compiles):
    """Cost against a failure probability that falls over nine decades."""
    problem = jm.Problem(lambda x: (x[0], sign * 10.0 ** -x[0]), 0, 9, maximize=[False, sign < 0])
    result = jm.run(jm.Auto(problem), evaluations=10_000, seeds=3)
    for cost in (result.front(i).f[:, 0] for i in range(3)):
        assert cost[0] == 0 and cost[-1] == 9 and np.diff(cost).max() < 0.15


@pytest.mark.filterwarnings("ignore:.*stopped early")
def test_no_nondominated_point_is_lost_while_there_is_room(quick_compiles):
    seen = []

    def simulate(x):
        seen.append(np.float32([x[0] / 10, 10.0 ** (-x[0] / 10)]))
        return seen[-1]

    algorithm = jm.Auto(jm.Problem.from_host(simulate, 0, 90, integer=True, n_objectives=2))
    early = jm.run(algorithm, evaluations=10_000, callback=lambda r: r.evaluations[0] > 250)
    np.testing.assert_array_equal(early.front().f, np.unique(seen, axis=0))
    assert len(jm.run(algorithm, evaluations=10_000).front()) == 91


def test_parents_and_neighbours_follow_their_definitions():
    rng = np.random.default_rng(1)
    f, targets = rng.random((101, 2)), rng.random((30, 2))
    own, among = rng.integers(101, size=30), rng.integers(4, 100, size=30)

    @jax.jit
    def choose(first):
        archive = IsolationArchive.of(first, UNSCALED, 101)._replace(front_size=70)
        towards = archive.best_towards(jnp.asarray(targets), UNSCALED)
        return towards, archive.neighbours(jnp.asarray(own), jnp.asarray(among), UNSCALED)

    towards, neighbours = choose(rows(f))
    np.testing.assert_array_equal(towards, (f[:70] - targets[:, None]).max(axis=2).argmin(axis=1))
    place, distance = np.arange(101), np.linalg.norm(f - f[own, None], axis=2)
    for parity, found in enumerate(neighbours):
        allowed = (place % 2 == parity) & (place < among[:, None]) & (place != own[:, None])
        np.testing.assert_array_equal(found, np.where(allowed, distance, np.inf).argmin(axis=1))


def test_the_normalisation_shrugs_off_an_outlier_and_settles_on_the_front():
    f = np.c_[np.linspace(3, 5, 50), np.linspace(7e6, 6e6, 50)].astype(np.float32)
    normalisation = jax.jit(Normalisation.of)(rows([*f, [1e12, np.nan], [1e12, 6e6]]))
    assert 0.3 < normalisation.span[0] < 3 and normalisation.constraint_size == 1
    update = jax.jit(Normalisation.update)
    np.testing.assert_array_equal(
        update(normalisation, f, np.arange(50) == 3, 0.1, 40).span, normalisation.span
    )
    for _ in range(100):
        normalisation = update(normalisation, f, np.ones(50, bool), 0.1, 40)
    np.testing.assert_allclose(normalisation.scaled(f), line(np.linspace(0, 1, 50)), atol=1e-3)


def test_thinning_spaces_an_uneven_front_evenly_in_any_units():
    f = line(np.linspace(0, 1, 3000) ** 2)
    chosen = thin(f, 24)
    assert chosen[0] == 0 and chosen[-1] == 2999
    *gaps, last = np.diff(f[chosen, 0])
    np.testing.assert_allclose(gaps, 1 / 23, rtol=0.06)
    assert 1 / 25 < last < 2 / 23
    np.testing.assert_array_equal(thin(f * [2.0**60, 2.0**-60], 24), chosen)


@pytest.mark.parametrize("size", [1, 2, 3, 17, 39, 40, 50])
def test_thinning_gives_the_size_and_the_best_rows_among_ties_and_constants(size):
    f = np.c_[np.random.default_rng(size).integers(0, 4, (40, 2)), np.ones(40)]
    chosen = thin(f, size)
    assert len(set(chosen)) == len(chosen) == min(size, 40)
    assert (f[chosen].min(axis=0) == f.min(axis=0))[:size].all()


def test_thinning_many_objectives_adds_the_row_that_serves_the_others_best():
    f = np.random.default_rng(0).dirichlet(np.ones(5), 80)
    f[0] = 0, 1e6, 0.2, 0.2, 0.2
    chosen = list(set(f.argmin(axis=0)))
    capped = np.minimum(f, np.delete(f, chosen, axis=0).max(axis=0))
    unit = (capped - capped.min(axis=0)) / np.ptp(capped, axis=0)
    images = np.clip(2 * unit[:, None] - unit[KDTree(unit).query(unit, 9)[1]], 0, 1)
    gaps = unit[:, None] - images.reshape(1, -1, 5)
    distances = np.sqrt((np.where(gaps > 0, 1, 0.02) * gaps**2).sum(axis=2))
    while len(chosen) < 20:
        chosen.append(min(range(80), key=lambda row: distances[[*chosen, row]].min(axis=0).sum()))
    assert thin(f, 20).tolist() == sorted(chosen)


@pytest.mark.parametrize("count", [6, 2_600])
def test_thinning_many_objectives_takes_few_rows_or_very_many(count):
    f = np.random.default_rng(0).dirichlet(np.ones(4), count)
    chosen = thin(f, 5)
    assert len(set(chosen)) == 5 and (f[chosen].min(axis=0) == f.min(axis=0)).all()
