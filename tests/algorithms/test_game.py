"""GAME's fronts, fitnesses and selection against the paper's definitions, and its main claim."""

import jax
import moocore
import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import jaxmoea as jm
from jaxmoea.algorithms.game import two_step
from jaxmoea.algorithms.game.multiple_fronts import grade
from jaxmoea.kernels.draws import Draws
from jaxmoea.pareto.population import Population

pytestmark = pytest.mark.usefixtures("quick_compiles")


def obvious_fronts(f, feasible, valid, n_fronts):
    fronts, waiting = np.where(valid, n_fronts - 1, n_fronts), valid.copy()
    for front in range(n_fronts - 1):
        rows = np.flatnonzero(feasible if front == 0 and feasible.any() else waiting)
        for i in rows:
            if not any((f[j] <= f[i]).all() and (f[j] < f[i]).any() for j in rows):
                fronts[i], waiting[i] = front, False
    return fronts


def obvious_crowding(f):
    room = np.zeros(len(f))
    for i, column in enumerate(f.T):
        rows = np.lexsort(f.T[i:][::-1])
        if np.ptp(column) or len(f) == 1:
            room[rows[1:-1]] += (column[rows[2:]] - column[rows[:-2]]) / np.ptp(column)
            room[rows[[0, -1]]] = np.inf
    return room


def obvious_gain(f):
    def gain(a, b):
        return 0 if a == b else (b - a) / max(abs(a), abs(b))

    return [sum(sum(map(gain, own, other)) for other in f) for own in f]


@pytest.mark.parametrize(
    ("rows", "objectives", "constraints", "n_fronts", "normalize"),
    [(60, 2, 1, 5, True), (30, 3, 0, 3, False)],
)
def test_fronts_and_the_three_fitnesses(rows, objectives, constraints, n_fronts, normalize):
    graded = jax.jit(lambda *values: grade(Population.of(*values), n_fronts, normalize))
    for seed, feasible_share in enumerate([0.5, 0.5, 0.1, 0, 1, 1]):
        rng = np.random.default_rng(seed)
        f = rng.integers(-6, 12, (rows, objectives)) * 64.0 ** np.arange(objectives)
        g = rng.random((rows, constraints)) - feasible_share
        f[:2], g[:2], mask = np.nan, np.nan, np.arange(rows) != 2
        valid = np.arange(rows) > 2
        fronts, fitness = jax.device_get(graded(f, f, g, mask))
        expected = obvious_fronts(f, valid & (g <= 0).all(axis=1), valid, n_fronts)
        np.testing.assert_array_equal(fronts, expected)

        first, second = f[fronts == 0], f[fronts == 1]
        np.testing.assert_allclose(fitness[fronts == 0], obvious_crowding(first), rtol=1e-5)
        span = np.ptp(first, axis=0) if normalize else 1
        span = np.where(span, span, np.ptp(f[fronts <= 1], axis=0))
        nearest = cdist(second / span, first / span).min(axis=1)
        np.testing.assert_allclose(np.sqrt(-fitness[fronts == 1]), nearest, rtol=1e-4)
        for front in range(2, n_fronts):
            own = fronts == front
            np.testing.assert_allclose(fitness[own], obvious_gain(f[own]), atol=1e-4)


FRONTS = np.array([1, 0, 4, 1, 5, 0, 4, 2, 1, 4, 0, 4], np.int32)  # Front 3 is empty; 5 is invalid.
FITNESS = np.array([3, np.inf, -2, 1, 9, 0.5, 7, 0, 2, 4, 1.5, -5], np.float32)


def obvious_selection(rng, count, slope, base, repeat):
    members, chosen = [list(np.flatnonzero(front == FRONTS)) for front in range(5)], []
    for _ in range(count):
        wheel = np.cumsum([(slope * (5 - i) + base) * len(members[i - 1]) for i in range(1, 6)])
        front = members[np.searchsorted(wheel, rng.random() * wheel[-1])]
        chosen.append(max(rng.permutation(front)[:2], key=FITNESS.__getitem__))
        if not repeat:
            front.remove(chosen[-1])
    return chosen


def selections(select, count, trials):
    def one(seed, fronts, slope, base):
        priorities = two_step.front_priorities(5, slope, base)
        return select(Draws(np.zeros(2, np.uint32)).fork(seed), fronts, FITNESS, priorities, count)

    many = jax.jit(jax.vmap(one, (0, None, None, None)))
    return lambda *settings: np.asarray(many(np.arange(trials), *settings))


@pytest.mark.parametrize("repeat", [True, False])
def test_rows_are_chosen_as_often_as_by_roulette_and_tournament(repeat):
    select = two_step.select_with_repetition if repeat else two_step.select_without_repetition
    draw, rng = selections(select, 6, 4000), np.random.default_rng(0)
    chosen = draw(FRONTS, 6.0, 5.0)
    expected = [obvious_selection(rng, 6, 6, 5, repeat) for _ in range(4000)]
    table = np.array([np.bincount(np.ravel(rows), minlength=12) for rows in (chosen, expected)])
    assert not table[:, [3, 4, 11] if repeat else [4]].any()
    assert stats.chi2_contingency(table[:, table.sum(axis=0) > 20]).pvalue > 1e-3
    assert repeat or (np.diff(np.sort(chosen)) > 0).all()

    assert (FRONTS[draw(FRONTS, 1.0, 0.0)] < 4).all()
    assert set(FRONTS[draw(FRONTS, 0.0, 0.0)].ravel()) == {0, 1, 2, 4}
    one_valid = draw(np.where(np.arange(12) == 7, 2, 5).astype(np.int32), 6.0, 5.0)
    assert ((one_valid == 7).sum(axis=1) == (6 if repeat else 1)).all()
    none_valid = draw(np.full(12, 5, np.int32), 6.0, 5.0)
    assert none_valid.min() == 0 and none_valid.max() < 12


@pytest.mark.parametrize("count", [1, 13])
def test_drawing_from_a_list(count, either_twin):
    compiled = jax.jit(two_step.draw_from_list)
    for seed in range(20):
        items = list(range(count + seed % 5))
        places = np.random.default_rng(seed).integers(len(items) - np.arange(count), dtype=np.int32)
        assert compiled(places).tolist() == [items.pop(place) for place in places]


@pytest.mark.exhaustive
def test_five_fronts_beat_two_on_cf1():
    problem = jm.problems.get("cf1")
    reference, scores = problem.pareto_front(), []
    for n_fronts in (5, 2):
        result = jm.run(
            jm.GAME.as_published(problem, n_fronts=n_fronts), evaluations=15_000, seeds=6
        )
        scores.append([moocore.igd(result.front(i).f, reference) for i in range(6)])
    assert stats.mannwhitneyu(*scores, alternative="less").pvalue < 0.01
    assert np.median(scores[0]) < 0.085


@pytest.mark.exhaustive
def test_a_small_feasible_region_is_found_on_the_grid_of_the_precision():
    problem = jm.Problem(
        lambda x: (x[0], 1 - x[0] + x[1:].sum()),
        np.zeros(9),
        np.full(9, 63 / 64),
        constraints=lambda x: ((x[1:] - 0.8) ** 2).sum() - 0.02,
    )
    algorithm = jm.GAME(
        problem, pop_size=21, precision=1 / 64, mutation="1/bits", repeat_survivors=True
    )
    result = jm.run(algorithm, evaluations=3_000, seeds=3)
    for front in map(result.front, range(3)):
        assert front.feasible
        np.testing.assert_allclose(front.x * 64, np.round(front.x * 64), atol=1e-4)


def test_the_published_settings():
    published = jm.GAME.as_published(jm.problems.get("cf1"), pop_size=50)
    assert (published.normalize, published.seek_feasible, published.pop_size) == (False, False, 50)
    assert published._flip_rate == 0.1
    assert published.replace(mutation="1/bits")._flip_rate == pytest.approx(1 / 300)
    with pytest.raises(ValueError, match=r"capacity=1 .* works is 2"):
        published.replace(capacity=1)
