"""MOES and its parts, against the paper's definitions written the obvious way."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import jaxmoea as jm
from jaxmoea.algorithms.moes.aged_archive import AgedArchive
from jaxmoea.algorithms.moes.duel import duel, duel_noise
from jaxmoea.algorithms.moes.rotation import rotate
from jaxmoea.algorithms.moes.self_adaptation import (
    Strategy,
    discrete_recombination,
    self_adaptive_mutation,
)
from jaxmoea.algorithms.moes.sparsity import sparsity
from jaxmoea.algorithms.moes.unbeaten import unbeaten_mates
from jaxmoea.kernels.cauchy import cauchy, slope
from jaxmoea.kernels.draws import Draws
from jaxmoea.pareto.population import Population

pytestmark = pytest.mark.usefixtures("quick_compiles")
KEY = np.array([0, 1], np.uint32)


@jax.jit
def rows_of(f, g, mask):
    return Population.of(f, f, g[:, None], mask)


def dominates(a, b):
    return (a <= b).all(axis=-1) & (a < b).any(axis=-1)


def plain_sparsity(point, others):
    return np.sort(cdist([point], others)[0])[: len(point)].mean() if len(others) else np.inf


def plain_rotation(z, angles):
    for (i, j), angle in zip(itertools.combinations(range(len(z)), 2), angles, strict=True):
        givens, cos, sin = np.eye(len(z)), np.cos(float(angle)), np.sin(float(angle))
        givens[np.ix_([i, j], [i, j])] = [[cos, -sin], [sin, cos]]
        z = givens @ z
    return z


def test_slope_is_the_tangent_to_rounding(precision):
    angle = np.linspace(-np.pi / 4, np.pi / 4, 1000).astype(precision)
    rise, run = jax.jit(slope)(angle)
    np.testing.assert_allclose(rise / run, np.tan(angle), rtol=4 * np.finfo(precision).eps)


def test_cauchy_numbers_have_the_law_and_its_tails():
    sample = np.asarray(jax.jit(lambda key: cauchy(Draws(key), 400_000))(KEY))
    assert stats.kstest(sample, "cauchy").pvalue > 1e-3
    assert (np.abs(sample) > 1000).mean() == pytest.approx(2 * stats.cauchy.sf(1000), rel=0.25)


@pytest.mark.parametrize("n", [1, 2, 7])
def test_staged_rotations_are_the_givens_product(n, precision):
    rng = np.random.default_rng(n)
    z = rng.normal(size=(5, n)).astype(precision)
    angles = rng.uniform(-np.pi, np.pi, (5, n * (n - 1) // 2)).astype(precision)
    expected = list(map(plain_rotation, z, angles))
    tolerance = 50 * np.finfo(precision).eps
    np.testing.assert_allclose(jax.jit(rotate)(z, angles), expected, atol=tolerance)


def test_recombination_tosses_a_coin_for_each_number():
    first, second = (np.full((2, 500, 4), value, np.float32) for value in (0.1, 7e9))
    mix = jax.jit(lambda key: discrete_recombination(Draws(key), tuple(first), tuple(second)))
    child = np.concatenate(mix(KEY), axis=1)
    assert set(child.ravel()) == {first[0, 0, 0], second[0, 0, 0]}
    signs = np.where(child < 1, 1, -1)
    np.testing.assert_allclose(signs.T @ signs / 500, np.eye(8), atol=0.2)


def test_mutation_is_equation_3_within_its_limits(x64):
    rng, lower, upper = np.random.default_rng(0), np.array([0, -50, 2]), np.array([1, 50, 2])
    x, sigma = rng.uniform(lower, upper, (200, 3)), rng.uniform(0, 0.1, (200, 3))
    angles, noise = rng.uniform(-3, 3, (200, 3)), rng.standard_cauchy((200, 10))
    noise[:2, 0] = 1e7, -1e7
    box = jm.Problem(lambda x: x, lower, upper).box
    mutate = jax.jit(self_adaptive_mutation)
    moved, strategy = mutate(box, x, Strategy(sigma, angles), noise, 0.2, 0.3, 0.4)

    with np.errstate(over="ignore"):
        sigma = (sigma * np.exp(0.2 * noise[:, :1] + 0.3 * noise[:, 1:4])).clip(1e-12, 1)
    angles = (angles + 0.4 * noise[:, 7:] + np.pi) % (2 * np.pi) - np.pi
    steps = np.array(list(map(plain_rotation, sigma * noise[:, 4:7], angles)))
    np.testing.assert_allclose(strategy.sigma, sigma)
    np.testing.assert_allclose(strategy.angles, angles)
    np.testing.assert_allclose(moved, (x + steps * (upper - lower)).clip(lower, upper))


def test_the_duel_goes_by_feasibility_then_dominance_then_sparsity():
    gauss, heavy = np.split(np.asarray(jax.jit(lambda: duel_noise(Draws(KEY), 500, 9))()), 2)
    assert stats.kstest(gauss.ravel(), "norm").pvalue > 1e-3
    assert stats.kstest(heavy.ravel(), "cauchy").pvalue > 1e-3

    # Each child's objectives, constraint and sparsity; and whether the first wins.
    cases = [
        ((0, 0, 0, 1), (0, 1, 0, 9), True),
        ((1, 1, 0, 9), (0, 1, 0, 1), False),
        ((0, 1, 0, 2), (1, 0, 0, 1), True),
        ((0, 1, 0, 1), (1, 0, 0, 1), False),
        ((9, 9, 0, 1), (0, 0, 1, 9), True),
        ((np.nan, 0, 0, 9), (9, 9, 5, 1), False),
    ]
    first, second, wins = zip(*cases, strict=True)
    table = np.array(first + second, np.float32)
    winners = jax.jit(duel)(rows_of(table[:, :2], table[:, 2], np.ones(12, bool)), table[:, 3])
    np.testing.assert_array_equal(winners, np.arange(6) + np.where(wins, 0, 6))


@pytest.mark.parametrize("objectives", [1, 2, 10])
def test_sparsity_is_the_mean_distance_to_the_nearest_others(objectives, either_twin):
    rng, measure = np.random.default_rng(0), jax.jit(sparsity)
    others, names = rng.integers(0, 6, (101, objectives)).astype(np.float32), np.arange(101)
    for present in rng.random(101) < 0.7, names < 4, names < 1:
        spoilt = np.where(present[:, None], others, np.nan)
        expected = [plain_sparsity(others[i], others[present & (names != i)]) for i in range(9)]
        found = measure(others[:9], spoilt, present, (names[:9], names))
        np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_mates_are_uniform_among_the_rows_that_the_parent_does_not_beat(either_twin):
    rng, names = np.random.default_rng(0), np.arange(60)
    f, g = rng.integers(0, 5, (60, 2)).astype(np.float32), rng.choice([0.0, 0, 1, 2], 60)
    f[:4] = [-1, -1], [1, 3], [2, 2], [4, 4]
    g[:6], present = [0, 0, 0, 0, 1, 2], (rng.random(60) < 0.8) | (names < 6)
    pool = rows_of(f, g, present)

    def draw(key):
        return unbeaten_mates(Draws(key), pool[:6], pool, (names[:6], names))

    mates = np.asarray(jax.jit(jax.vmap(draw))(jax.random.split(jax.random.key(0), 3000)))
    assert (mates[:, 0] == -1).all()
    for i in range(1, 6):
        beaten = (g[i] < g) | ((g == 0) & (g[i] == 0) & dominates(f[i], f))
        allowed, counts = present & ~beaten & (names != i), np.bincount(mates[:, i], minlength=60)
        np.testing.assert_array_equal(counts > 0, allowed)
        assert stats.chisquare(counts[allowed]).pvalue > 1e-3


def test_the_archive_decreases_as_in_figure_8():
    rng, capacity, min_size, min_age = np.random.default_rng(0), 10, 5, 3
    admit = jax.jit(lambda archive, rows: archive.admit(rows, min_size, min_age))
    like = rows_of(np.zeros((4, 2)), np.zeros(4), np.zeros(4, bool))
    archive, ages, dropped, retired = AgedArchive.empty(like, capacity), {}, 0, 0
    for turn in range(80):
        f = rng.random((4, 2), np.float32) - np.float32(turn / 20)
        offered = rng.random(4) < (0.95 if turn % 40 > 20 else 0.3)
        archive = admit(archive, rows_of(f, np.zeros(4), offered))

        ages |= {tuple(row): 1 for row in f[offered]}
        ages = {row: age + (len(ages) > min_size) for row, age in ages.items()}
        beaten = [row for row in ages if dominates(np.array(list(ages)), np.array(row)).any()]
        queue = sorted((ages[row] for row in beaten), reverse=True)
        retiring = min(sum(age > min_age for age in queue), 4, max(len(ages) - min_size, 0))
        leaving = max(retiring, len(ages) - capacity)
        kept = set(map(tuple, np.asarray(archive.rows.f)[np.asarray(archive.rows.mask)]))
        gone = set(ages) - kept
        assert kept <= set(ages) and gone <= set(beaten)
        assert sorted((ages.pop(row) for row in gone), reverse=True) == queue[:leaving]
        dropped, retired = dropped + leaving - retiring, retired + retiring
    assert archive.dropped == dropped > 0 and retired > 50

    for start in range(0, 20, 4):
        position = np.arange(start, start + 4.0)
        archive = admit(
            archive, rows_of(np.c_[position, -position] - 99, np.zeros(4), np.ones(4, bool))
        )
    assert archive.nondominated.all()
    assert (np.asarray(archive.rows.f).min(axis=0) == [-99, -118]).all()


def test_as_published_generations_follow_figures_1_to_6():
    problem = jm.problems.get("zdt1", n_variables=4)
    algorithm = jm.MOES.as_published(problem, pop_size=4, min_size=6, min_age=99, capacity=400)
    state, refused = algorithm.init(KEY, 10_000), 0

    def by_name(rows):
        names, f, mask = jax.device_get((rows.extra.name, rows.f, rows.mask))
        return dict(zip(names[mask].tolist(), f[mask], strict=True))

    def room(name, f, among):
        return plain_sparsity(f, [other for key, other in among.items() if key != name])

    for _ in range(25):
        search = jax.device_get(state.search)
        archive = by_name(search.archive.rows)
        union = archive | by_name(search.population)
        batch, state = algorithm.ask(state, KEY)
        names = np.r_[search.archive.rows.extra.name, search.population.extra.name]
        _, first, second = jax.device_get(state.pending[0].extra)
        f = np.asarray(problem.evaluate(batch.x).f)
        state = algorithm.tell(state, f)

        children, admitted = {}, set()
        for i, parents in enumerate(zip(names[first[:12]], names[second[:12]], strict=True)):
            assert not dominates(*(union[name] for name in parents))
            sparser = room(None, f[i], union) > room(None, f[i + 12], union)
            gauss = dominates(f[i], f[i + 12]) or (sparser and not dominates(f[i + 12], f[i]))
            row = i if gauss else i + 12
            children[int(search.named) + row] = child = f[row]
            if len(archive) + i < 6 or any(
                dominates(child, union[name])
                or room(None, child, archive) > room(name, union[name], archive) * (1 + 1e-9)
                for name in parents
            ):
                admitted.add(int(search.named) + row)
        assert set(by_name(state.search.archive.rows)) == set(archive) | admitted
        refused += 12 - len(admitted)

        all_f = np.array(list(children.values()))
        fitness = {
            name: -1 if dominates(all_f, child).any() else room(name, child, children)
            for name, child in children.items()
        }
        chosen = [fitness[name] for name in by_name(state.search.population)]
        np.testing.assert_allclose(chosen, sorted(fitness.values(), reverse=True)[:4], rtol=1e-5)
    assert refused > 10
    assert jnp.abs(state.search.population.extra.strategy.angles).min() > 0


def test_sizes_are_the_papers_and_bad_ones_are_explained():
    problem = jm.problems.get("zdt1")
    assert jm.MOES(problem).generation_size == 120
    state = jax.eval_shape(lambda: jm.MOES(problem).init(KEY, 1000))
    assert state.search.archive.rows.extra.strategy.angles.size == 0
    with pytest.raises(ValueError, match=r"offspring=10 .* works is 20"):
        jm.MOES(problem, offspring=10)
    with pytest.raises(ValueError, match=r"capacity=5 .* works is 20"):
        jm.MOES(problem, capacity=5)
