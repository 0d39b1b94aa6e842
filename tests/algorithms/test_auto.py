"""Auto's parts against their definitions, and what the whole must achieve."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.algorithms.emitters.hill_climbers import HillClimbers, climbing_schedule
from jaxmoea.algorithms.ensemble.moves import MOVES, Donor, make_moves
from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.algorithms.ensemble.operator_selection import OperatorSelection
from jaxmoea.definition.box import Box
from jaxmoea.kernels.draws import Draws
from jaxmoea.pareto.population import Population

KEY = np.array([0, 1], np.uint32)
UNSCALED = Normalisation(*(np.array(values, np.float32) for values in ([0, 0], [1, 1], [1])))


def rows(f, g=None, mask=None):
    """A population whose only variable is the row's number."""
    f = np.array(f, np.float32)
    g = np.zeros(len(f)) if g is None else np.array(g)
    mask = np.ones(len(f), bool) if mask is None else np.array(mask)
    x = np.arange(len(f), dtype=np.float32)
    return jax.jit(Population.of)(x[:, None], f, g[:, None].astype(np.float32), mask)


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
