"""SPEA2's fitness, truncation and selection against the report's definitions."""

import jax
import moocore
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import jaxmoea as jm
from jaxmoea.pareto import nearest_truncation, neighbours
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.strength import raw_fitness, strength

pytestmark = pytest.mark.usefixtures("quick_compiles")


def obvious_strength_and_raw(f, violation):
    def beats(i, j):
        if violation[i] or violation[j]:
            return violation[i] < violation[j]
        return (f[i] <= f[j]).all() and (f[i] < f[j]).any()

    wins = np.array([[beats(i, j) for j in range(len(f))] for i in range(len(f))])
    return wins.sum(axis=1), wins.sum(axis=1) @ wins


def obvious_truncation(f, rows, size):
    rows, distances = list(rows), ((f[:, None] - f[None]) ** 2).sum(axis=2)
    while len(rows) > size:
        rows.remove(min(rows, key=lambda i: sorted(distances[i, rows])))
    return rows


def front_of(rng, rows, objectives, lattice):
    """Points of a simplex. On a lattice, they repeat and their distances tie."""
    if lattice:
        return rng.multinomial(lattice, np.full(objectives, 1 / objectives), rows).astype(float)
    return rng.dirichlet(np.ones(objectives), rows)


def test_strength_and_raw_fitness_with_ties_violations_and_bad_rows():
    both = jax.jit(lambda *a: [count(Population.of(*a)) for count in (strength, raw_fitness)])
    for seed in range(3):
        rng = np.random.default_rng(seed)
        f, g = rng.integers(5, size=(56, 3)).astype(float), rng.integers(-5, 3, (56, 1))
        f[:2] = np.nan
        found = np.array(both(f, f, g.astype(float), np.arange(56) < 50))
        violation = np.where(np.isnan(f[:, 0]) & (g[:, 0] <= 0), np.inf, np.maximum(g[:, 0], 0))
        np.testing.assert_array_equal(found[:, :50], obvious_strength_and_raw(f[:50], violation))
        assert not found[:, 50:].any()


def test_kth_nearest_neighbour(precision, either_twin):
    rng, measure = np.random.default_rng(0), jax.jit(lambda *a: neighbours.kth_nearest_squared(*a))
    f, present = rng.integers(9, size=(131, 2)) * [1, 0.37], np.arange(131) % 20 > 0
    expected = np.sort(cdist(f, f[present], "sqeuclidean"))
    for k, share in [(1, 1), (11, 1), (11, 0.3), (present.sum() - 1, 1)]:
        wanted = present & (rng.random(131) < share)
        found = measure(f, present, wanted, np.int32(k))
        np.testing.assert_allclose(found, np.where(wanted, expected[:, k], 0), rtol=1e-5)


@pytest.mark.parametrize("objectives", [2, 3])
def test_truncation_breaks_ties_by_the_next_neighbour(objectives, either_precision, either_twin):
    truncate = jax.jit(lambda f, front: nearest_truncation.truncate_by_neighbours(f, front, 6))
    for seed in range(60):
        rng = np.random.default_rng(seed)
        f = front_of(rng, 30, objectives, [0, 1, 8, 60][seed % 4]).astype(either_precision)
        front = rng.random(30) < [1, 0.7, 0.25][seed % 3]
        kept = truncate(np.where(front[:, None], f, np.nan), front)
        assert np.flatnonzero(kept).tolist() == obvious_truncation(f, np.flatnonzero(front), 6)


def test_truncation_sees_a_difference_in_the_farthest_neighbour(either_twin):
    line = np.float32([*range(20), 20.5])
    f = np.stack([np.c_[x, -x, 0 * x] for x in (line, line[::-1])])
    truncate = jax.vmap(lambda f, front: nearest_truncation.truncate_by_neighbours(f, front, 17))
    for points, kept in zip(f, jax.jit(truncate)(f, np.ones((2, 21), bool)), strict=True):
        assert np.flatnonzero(kept).tolist() == obvious_truncation(points, range(21), 17)


@pytest.mark.parametrize("normalize", [True, False])
def test_the_archive_is_the_truncated_front_or_the_fittest_in_order(normalize):
    algorithm = jm.SPEA2(jm.problems.get("zdt1"), pop_size=24, capacity=12, normalize=normalize)
    select, truncated = jax.jit(lambda *values: algorithm._select(Population.of(*values))), set()
    for seed in range(12):
        rng = np.random.default_rng(seed)
        f = (front_of(rng, 36, 2, 0) + rng.random((36, 1)) * [0.02, 0.8][seed % 2]) * [1, 30]
        rows = select(np.arange(36.0)[:, None], f, f[:, :0], np.ones(36, bool)).x[:, 0].astype(int)

        raw = obvious_strength_and_raw(f, np.zeros(36))[1]
        points = f / np.ptp(f[raw == 0], axis=0) if normalize else f
        fitness = raw + 1 / (np.sort(cdist(points, points))[:, 6] + 2)
        front = np.flatnonzero(fitness < 1)
        truncated.add(len(front) > 12)
        kept = (
            obvious_truncation(points, front, 12) if len(front) > 12 else np.argsort(fitness)[:12]
        )
        assert set(rows.tolist()) == set(kept)
        assert (np.diff(fitness[rows]) > -1e-6).all()
    assert truncated == {True, False}


@pytest.mark.exhaustive
def test_real_variables_spread_evenly_over_zdt1():
    problem = jm.problems.get("zdt1")
    front = jm.run(jm.SPEA2(problem), evaluations=25_000).front()
    assert len(front) > 95 and moocore.igd(front.f, problem.pareto_front()) < 0.0044


@pytest.mark.exhaustive
def test_bit_strings_at_yangs_settings():
    problem = jm.problems.get("zdt1")
    sizes = {"pop_size": 80, "capacity": 30, "offspring": 20, "bits": 15}
    algorithm = jm.SPEA2(
        problem, encoding="binary", crossover_rate=0.7, mutation_rate=0.01, **sizes
    )
    result = jm.run(algorithm, evaluations=30_019)
    front, steps = result.front(), result.front().x * (2**15 - 1)
    assert result.evaluations[0] == 30_000 and 25 <= len(front) <= 30
    np.testing.assert_allclose(steps, np.round(steps), atol=0.01)
    assert moocore.igd(front.f, problem.pareto_front()) < 0.03


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bits": 15}, "bits=15 .* encoding='binary'"),
        ({"capacity": 1}, "capacity=1 .* works is 2"),
        ({"kth_neighbour": 200}, "kth_neighbour=200 .* works is 199"),
    ],
)
def test_impossible_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        jm.SPEA2(jm.problems.get("zdt1"), **settings)
