"""The hill climbers, their local search and their schedule."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from populations import UNSCALED, rows

import jaxmoea as jm
from jaxmoea.algorithms.emitters.climbers import Climbers
from jaxmoea.algorithms.emitters.pattern_search import (
    PatternSearch,
    TrialKind,
    TrialResults,
    Trials,
)
from jaxmoea.algorithms.ensemble.archive import IsolationArchive
from jaxmoea.definition.box import Box
from jaxmoea.emitters import Context, HillClimbers
from jaxmoea.kernels.draws import Draws
from jaxmoea.parts import Proposal

pytestmark = pytest.mark.usefixtures("quick_compiles")

KEY = np.array([0, 1], np.uint32)
BOX = Box(np.zeros(4, np.float32), np.float32([10, 10, 0, 10]), integer=(3,))


def test_hill_climbers_take_only_their_own_best_trial_and_adapt_their_penalties():
    points = rows([[1, 1], [1, 1], [1, 1], [np.nan, 1]])
    climbers = Climbers(points, np.full((4, 2), 0.5, np.float32), np.ones(4, np.float32))
    f = [[0.9, 0.9], [0.1, 0.1], [0, 0], [0, 0], [0.5, 0.5], [2, 2], [9, 9]]
    trials = rows(f, g=[0, 0, 0, 9, 0.1, 0, 0], mask=[True, True, False, True, True, True, True])
    whose = np.array([0, 0, 0, 1, 1, 2, 3])
    moved, results = jax.jit(Climbers.climb)(climbers, trials, whose, UNSCALED)
    assert results.winner.tolist() == [1, 4, -1, 6] and results.counts.tolist() == [2, 2, 1, 1]
    np.testing.assert_allclose(moved.points.f, [[0.1, 0.1], [0.5, 0.5], [1, 1], [9, 9]])

    @jax.jit
    def rises(front):
        archive = IsolationArchive.holding(front, front.feasible)
        context = Context(BOX, archive, UNSCALED, 4, 1.0, 1.0)
        return moved.adapt_penalties(0.01, context, lag=1.0).penalties > 1

    assert rises(rows([[0.4, 0.4]])).tolist() == [False, True, False, False]
    assert not rises(rows([[0, 0]])).any()  # The infeasible one lags by 1.7.


def test_the_first_hill_climbers_trade_much_for_an_end_of_the_front():
    climbers = Climbers.at(rows([[0.3, 0.3]] * 3), seek_ends=True)
    trials = rows([[0.2, 1.0], [1.0, 0.2]] * 3)
    moved, _ = jax.jit(Climbers.climb)(climbers, trials, np.repeat(np.arange(3), 2), UNSCALED)
    np.testing.assert_allclose(moved.points.f, [[0.2, 1.0], [1.0, 0.2], [0.3, 0.3]])


def test_a_trial_is_a_step_in_one_real_variable_or_a_move_along_the_pattern():
    x, variables = np.float32([[5, 10, 0, 5]] * 4000), np.arange(4000, dtype=np.int32) % 4
    steps, pattern = (
        np.float32([own] * 4000) for own in ([-0.01, 0.02, 0.1, 0.1], [0.2, -0.1, 0, 0])
    )
    search = PatternSearch(steps, pattern, x, np.arange(4000) == 7)
    jumps = Proposal(x + 1, extra=Trials(0 * variables, variables, 0 * variables))
    rows, _, (climber, _, kinds), *_ = jax.jit(
        lambda own: own.propose(Draws(KEY), BOX, jumps, 0.4, 0.1)
    )(search)
    shifts, is_step = np.asarray(rows) - x, np.asarray(kinds) == TrialKind.STEP
    expected = np.diag([-0.1, -0.2, 0, 0])[variables]  # The second reverses at its bound.
    np.testing.assert_allclose(shifts[is_step], expected[is_step], atol=1e-6)
    assert is_step.reshape(-1, 4).mean(axis=0) == pytest.approx([0.4, 0.4, 0, 0], abs=0.05)
    assert (shifts[np.asarray(kinds) == TrialKind.JUMP] == 1).all()
    assert (climber[7], kinds[7]) == (7, TrialKind.CENTRE) and not shifts[7].any()

    pattern_moves = shifts[np.asarray(kinds) == TrialKind.PATTERN]
    lengths = pattern_moves[:, :1] / 0.2
    np.testing.assert_allclose(pattern_moves, lengths * pattern[0], atol=1e-5)
    assert 0.29 < lengths.min() < 0.35 and 2.7 < lengths.max() < 3.01
    assert len(pattern_moves) == pytest.approx(400, rel=0.2)


@pytest.mark.parametrize("may_combine", [False, True])
def test_a_step_doubles_or_reverses_a_jump_starts_it_anew_and_successes_combine(may_combine):
    before, climber = np.float32([[5, 5, 0, 5]] * 6), np.int32([0, 0, 1, 2, 3, 3])
    variables, kinds = np.int32([0, 1, 0, 1, 0, 1]), np.int32([1, 1, 1, 0, 1, 1])
    x = (
        before
        + np.float32([0.1, 0.1, 0.8, 3, 0.2, -0.3])[:, None] * np.eye(4, dtype="f")[variables]
    )
    cost, winner = np.float32([0, 2, 0, 0, 0, 0.5]), np.int32([0, 2, 3, 4, -1, -1])
    results = TrialResults(cost, np.ones(6, "f"), winner, np.float32([2, 1, 1, 2, 0, 0]))
    trials = rows(np.zeros((6, 2))).replace(x=x, extra=Trials(climber, variables, kinds))
    points = np.where(winner[:, None] < 0, before, x[winner])
    search = PatternSearch(0 * before + 0.01, 0 * before, before, np.zeros(6, bool))
    learnt = jax.jit(PatternSearch.update)(search, BOX, trials, results, points, may_combine)

    steps = [[0.02, -0.005], [0.1, 0.01], [0.01, 0.02], [0.04, -0.06]]
    np.testing.assert_allclose(learnt.steps[:4, :2], steps, rtol=1e-4)
    np.testing.assert_allclose(learnt.pattern[:3, :2], [[0.09, 0], [0.76, 0], [0, 0]], rtol=1e-4)
    points[3, 1] -= 0.3 * may_combine
    np.testing.assert_allclose(learnt.centres, points)
    assert np.flatnonzero(learnt.is_combined).tolist() == [3] * may_combine


def test_a_larger_budget_buys_more_climbers_which_start_in_cohorts_and_keep_their_share_longer():
    emitter, box = HillClimbers(), Box(np.zeros(30, np.float32), np.ones(30, np.float32))
    first = rows(np.zeros((100, 2))).replace(x=np.full((100, 30), 0.5, np.float32))

    @jax.jit
    def asked(budget, progress):
        context = Context(box, None, UNSCALED, 100, budget * progress, jnp.float32(progress))
        state = emitter.start(first, context, Draws(KEY))
        climber = emitter.ask(state, context, Draws(KEY)).extra.climber
        return climber.min(), climber.max() + 1, emitter.share(state, context)

    cases = {
        (1e3, 0.01): (0, 4, 0.8),
        (25e3, 0.5): (0, 5, 0.2),
        (307_200, 0.01): (0, 4, 0.8),
        (307_200, 0.05): (4, 8, 0.8),
        (307_200, 0.5): (32, 64, 0.8),
        (307_200, 0.9): (0, 64, 0.2),
        (1e7, 0.95): (0, 100, 0.2),
    }
    for case, expected in cases.items():
        np.testing.assert_allclose(asked(*case), expected, rtol=1e-5)


@pytest.mark.exhaustive
def test_it_beats_the_best_entry_of_cec_2009_where_valleys_wind():
    problem = jm.problems.get("uf5")
    result = jm.run(jm.Auto(problem), evaluations=300_000, seeds=5)
    scores = [jm.indicators.igd(result.front(i).f, problem.pareto_front()) for i in range(5)]
    assert np.median(scores) < 0.01489


@pytest.mark.exhaustive
def test_dominance_resistant_points_do_not_fill_a_front_of_many_objectives():
    problem = jm.problems.get("maf9", n_objectives=10)
    front = jm.run(jm.Auto(problem), evaluations=100_000).front(size=240)
    assert jm.indicators.igd(front.f, problem.pareto_front()) < 0.15
