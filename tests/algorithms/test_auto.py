"""Auto's parts against their definitions, and what the whole must achieve."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.algorithms.emitters.hill_climbers import HillClimbers, climbing_schedule
from jaxmoea.algorithms.ensemble.archive import IsolationArchive
from jaxmoea.algorithms.ensemble.isolation import isolation
from jaxmoea.algorithms.ensemble.moves import MOVES, Donor, make_moves
from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.algorithms.ensemble.operator_selection import OperatorSelection
from jaxmoea.definition.box import Box
from jaxmoea.kernels.draws import Draws
from jaxmoea.pareto.population import Population
from jaxmoea.results.thinning import thin

KEY = np.array([0, 1], np.uint32)
UNSCALED = Normalisation(*(np.array(values, np.float32) for values in ([0, 0], [1, 1], [1])))


def rows(f, g=None, mask=None):
    """A population whose only variable is the row's number."""
    f = np.array(f, np.float32)
    g = np.zeros(len(f)) if g is None else np.array(g)
    mask = np.ones(len(f), bool) if mask is None else np.array(mask)
    x = np.arange(len(f), dtype=np.float32)
    return jax.jit(Population.of)(x[:, None], f, g[:, None].astype(np.float32), mask)


def line(position):
    return np.c_[position, 1 - np.array(position)]


def numbers(population):
    return np.asarray(population.x)[np.asarray(population.mask), 0].astype(int).tolist()


@jax.jit
def ordered(first, pool_size):
    """The archive after the last 2 of the rows have joined the others."""
    archive = IsolationArchive.of(first[:-2], UNSCALED, len(first) - 2)
    return archive._replace(front_size=len(first) - 2).add(first[-2:], UNSCALED, pool_size)


@pytest.mark.parametrize(("objectives", "ratio"), [(3, 5), (4, 1.8)])
def test_isolation_follows_its_definition(objectives, ratio):
    rng = np.random.default_rng(0)
    f, mask = rng.integers(0, 9, (60, objectives)).astype(np.float32), rng.random(60) < 0.8
    f[:, 2] = 16 - f[:, 0] - f[:, 1] + f[:, 2] // 3
    f[:, 3:] //= 4
    expected = np.full(60, -np.inf)
    for i in np.flatnonzero(mask):
        distances = [np.inf]
        for j in np.flatnonzero(mask):
            gain, loss = ((np.maximum(gap, 0) ** 2).sum() for gap in (f[j] - f[i], f[i] - f[j]))
            if gain <= ratio * loss if j < i else ratio * gain < loss:
                distances.append(gain + loss if gain else -loss)
        expected[i] = min(distances) or -np.inf
    assert (expected > 0).sum() > 10 and (np.isfinite(expected) & (expected < 0)).sum() > 5
    found = jax.jit(isolation)(f, f, mask, np.arange(60))
    np.testing.assert_array_equal(found[expected != -np.inf], expected[expected != -np.inf])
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


def test_a_full_archive_keeps_the_ends_drops_one_of_a_close_pair_and_counts_it():
    position = [0.001, 0.999, 0.3, 0.301, 0.6, 0.601, 0.45, 0.15, 0.8, 0.9, 0, 1]
    archive, *_ = ordered(rows(line(position)), 10)
    assert set(range(12)) - set(numbers(archive.members)) == {3, 5}
    archive, *_ = ordered(rows(line(position)), 4)
    assert {10, 11} < set(numbers(archive.members)[:4]) and len(numbers(archive.members)) == 10
    assert archive.front_size == 4 and archive.archive.dropped == 2


def test_among_many_objectives_a_dominance_resistant_point_is_kept_only_as_an_end():
    front = np.random.default_rng(0).dirichlet(np.ones(4), 10) + 0.01
    front[:4] = 0.01 + np.eye(4)
    first = rows([*front, [0.002, 50, 1, 1], [0.001, 1, 1, 90]])
    normalisation = Normalisation(
        *(np.full(4, value, np.float32) for value in (0, 1)), np.ones(1, np.float32)
    )
    archive, _, sets_scale = jax.jit(
        lambda first: IsolationArchive.of(first[:11], normalisation, 11).add(
            first[11:], normalisation, 11
        )
    )(first)
    kept = np.array(numbers(archive.members))
    assert sorted(kept) == [*range(10), 11] and sorted(kept[sets_scale]) == [*range(10)]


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


def test_hill_climbers_take_only_their_own_best_trial_and_adapt_their_penalties():
    points = rows([[1, 1], [1, 1], [1, 1], [np.nan, 1]])
    climbers = HillClimbers(points, np.full((4, 2), 0.5, np.float32), np.ones(4, np.float32))
    f = [[0.9, 0.9], [0.1, 0.1], [0, 0], [0, 0], [0.5, 0.5], [2, 2], [9, 9]]
    trials = rows(f, g=[0, 0, 0, 9, 0.1, 0, 0], mask=[True, True, False, True, True, True, True])
    whose = np.array([0, 0, 0, 1, 1, 2, 3])
    moved, results = jax.jit(HillClimbers.climb)(climbers, trials, whose, UNSCALED)
    assert results.winner.tolist() == [1, 4, -1, 6] and results.counts.tolist() == [2, 2, 1, 1]
    assert np.flatnonzero(results.is_as_good).tolist() == [0, 1, 4, 6]
    np.testing.assert_allclose(moved.points.f, [[0.1, 0.1], [0.5, 0.5], [1, 1], [9, 9]])
    penalties = jax.jit(HillClimbers.adapt_penalties)(moved, 0.01).penalties
    assert (np.asarray(penalties) > 1).tolist() == [False, True, False, False]


def test_the_first_hill_climbers_trade_much_for_an_end_of_the_front():
    climbers = HillClimbers.at(rows([[0.3, 0.3]] * 3), seek_ends=True)
    trials = rows([[0.2, 1.0], [1.0, 0.2]] * 3)
    moved, _ = jax.jit(HillClimbers.climb)(climbers, trials, np.repeat(np.arange(3), 2), UNSCALED)
    np.testing.assert_allclose(moved.points.f, [[0.2, 1.0], [1.0, 0.2], [0.3, 0.3]])


def test_each_move_changes_what_its_row_of_the_table_says():
    x = np.random.default_rng(2).uniform(40, 60, (len(Donor), 20)).astype(np.float32)
    box = Box(np.full(20, -100, np.float32), np.full(20, 200, np.float32))
    moves, variables = np.repeat(np.arange(len(MOVES)), 200), np.arange(200 * len(MOVES)) % 20
    donors = {kind: np.full(len(moves), kind) for kind in Donor}
    children = jax.jit(
        lambda *arguments: make_moves(Draws(KEY), *arguments, moves, variables, jnp.float32(0))
    )(box, x, donors)
    changes = (np.asarray(children) - x[Donor.PARENT]).reshape(len(MOVES), 200, 20)
    for move, change in zip(MOVES.values(), changes, strict=True):
        is_step = move.plus == move.minus
        sizes = change / (300 if is_step else x[move.plus] - x[move.minus])
        sure = sizes[np.arange(200), variables[:200]]
        least, most = move.step if is_step else move.scale
        assert 0.99 * least <= abs(sure).min() < 1.2 * least and abs(sure).max() <= 1.01 * most
        assert (sure < 0).mean() == pytest.approx(0.5 if is_step else move.reversal_rate, abs=0.12)
        others = ((change != 0).sum(axis=1).mean() - 1) / 19
        assert others == pytest.approx(0 if is_step else move.rate or 1.5 / 20, abs=0.03)


def test_moves_are_drawn_by_their_reward_for_each_use_above_a_floor():
    moves = np.repeat([0, 1, 2, -1], [60, 20, 20, 5])
    selection, update = OperatorSelection.uniform(), jax.jit(OperatorSelection.update)
    for _ in range(20):
        selection = update(selection, moves, np.float32(moves < 2))
    drawn = jax.jit(lambda selection: selection.choose(Draws(KEY), 20_000))(selection)
    expected = 0.35 / len(MOVES) + 0.65 / 2 * (np.arange(len(MOVES)) < 2)
    np.testing.assert_allclose(np.bincount(drawn) / 20_000, expected, atol=0.012)


def test_a_larger_budget_buys_more_hill_climbers_and_keeps_them_longer():
    budgets, progress = np.array([[1e3], [25e3], [3e5], [1e7]]), np.array([0.01, 0.3, 0.9])
    count, share, exploitation = jax.jit(lambda b, p: climbing_schedule(b, p, 30, 100))(
        budgets, progress
    )
    assert count.ravel().tolist() == [4, 5, 62, 100]
    np.testing.assert_allclose(share, [[1, 0.2, 0.2]] * 2 + [[1, 1, 0.2]] * 2, rtol=1e-5)
    assert (
        (exploitation[:, 0] < 0.2).all()
        and exploitation[2, 1] < 0.5 < exploitation[1, 1]
        and exploitation[2, 2] == 1
    )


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
    gaps = (capped[:, None] - capped[None]) / np.ptp(capped, axis=0)
    distances = np.sqrt((np.where(gaps > 0, 1, 0.1) * gaps**2).sum(axis=2))
    while len(chosen) < 20:
        chosen.append(min(range(80), key=lambda row: distances[[*chosen, row]].min(axis=0).sum()))
    assert thin(f, 20).tolist() == sorted(chosen)


@pytest.mark.parametrize(
    ("options", "budget", "plan"),
    [
        ({}, 200, {"models": True, "pop_size": 4}),
        ({}, 2_000, {"models": True, "pop_size": 20}),
        ({}, 2_001, {"models": False, "pop_size": 40}),
        ({}, 25_000, {"models": False, "pop_size": 100}),
        ({"models": False}, 200, {"pop_size": 20}),
        ({"pop_size": 100}, 200, {"models": True, "initial_sample": 100}),
        ({"pop_size": 8, "models": True, "initial_sample": 16}, 10_000, {}),
        ({"pop_size": 8}, 10_000, {"models": False}),
    ],
)
def test_only_what_is_left_out_depends_on_the_budget(options, budget, plan):
    algorithm = jm.Auto(jm.problems.get("zdt1"), **options)
    assert algorithm.pop_size == options.get("pop_size")
    assert (
        algorithm.settings_for(budget)
        == algorithm.replace(capacity=50).settings_for(budget)
        == plan
    )


@pytest.mark.parametrize(
    ("options", "budget", "rows"),
    [
        ({}, 200, 16),
        ({"pop_size": 4}, 200, 4),
        ({"pop_size": 4, "initial_sample": 10}, 200, 12),
        ({}, 5_000, 40),
        ({"initial_sample": 50}, 5_000, 80),
    ],
)
def test_the_first_batch_is_the_initial_sample_in_whole_generations(options, budget, rows):
    algorithm = jm.Auto(jm.problems.get("zdt1", n_variables=7), **options)
    state = jax.eval_shape(lambda: algorithm.init(KEY, budget, evaluate=False))
    assert len(state.pending[0].x) == rows


def test_a_generation_keeps_every_worker_busy():
    problem = jm.Problem.from_host(max, 0, 1, n_objectives=2, workers=12)
    assert jm.Auto(problem).settings_for(200)["pop_size"] == 12


def test_a_capacity_below_the_number_of_objectives_is_refused():
    with pytest.raises(ValueError, match=r"capacity=2 .* works is 3"):
        jm.Auto(jm.problems.get("dtlz2"), capacity=2)


def test_more_starting_points_than_capacity_keep_the_best():
    first = rows([[5, 5], [4, 4], [3, 3], [0, 1], [1, 0]])
    archive = jax.jit(lambda first: IsolationArchive.of(first, UNSCALED, 2))(first)
    assert sorted(numbers(archive.members)) == [3, 4]


@pytest.mark.exhaustive
def test_it_beats_the_best_entry_of_cec_2009_on_a_multimodal_constrained_problem_in_any_units():
    cf5 = jm.problems.get("cf5")

    def disguised(x, data):
        f, g = cf5.evaluate(x[data["order"]][None])
        return jm.Outcome(f[0] * data["scale"], constraints=g[0] / data["scale"][0])

    for order, scale in (np.arange(10), [1.0, 1.0]), (np.arange(10)[::-1], [1e7, 1e-5]):
        data = {"order": order, "scale": np.array(scale)}
        problem = jm.Problem(disguised, cf5.lower[order], cf5.upper[order], data=data)
        result = jm.run(jm.Auto(problem), evaluations=300_000, seeds=3)
        fronts = [result.front(i, size=100).f / scale for i in range(3)]
        scores = [jm.indicators.score("igd", f, reference=cf5.pareto_front()) for f in fronts]
        assert np.median(scores) < 0.01577


@pytest.mark.exhaustive
def test_no_seed_loses_a_piece_of_a_disconnected_front():
    problem = jm.problems.get("dtlz7", n_objectives=2)
    result = jm.run(jm.Auto(problem), evaluations=25_000, seeds=30)
    assert sum(result.front(i).f[:, 0].max() < 0.8 for i in range(30)) <= 1
