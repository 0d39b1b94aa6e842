"""The adaptive coordinate steps and pattern moves of Auto's hill climbers."""

import jax
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.algorithms.emitters.hill_climbers import TrialResults
from jaxmoea.algorithms.emitters.pattern_search import (
    FIRST_COORDINATE_STEP,
    PATTERN_MOVE,
    PatternSearch,
)
from jaxmoea.definition.box import Box
from jaxmoea.kernels.draws import Draws

pytestmark = pytest.mark.usefixtures("quick_compiles")

KEY = np.array([0, 1], np.uint32)
BOX = Box(np.zeros(4, np.float32), np.float32([10, 10, 0, 10]), integer=(3,))


def test_a_trial_is_a_step_in_one_real_variable_or_a_move_along_the_pattern():
    x, variables = np.float32([[5, 10, 0, 5]]), np.arange(4000, dtype=np.int32) % 4
    search = PatternSearch(np.float32([[-0.01, 0.02, 0.1, 0.1]]), np.float32([[0.2, -0.1, 0, 0]]))
    rows, kinds = jax.jit(
        lambda own: own.propose(Draws(KEY), BOX, x, 0 * variables, variables, np.full(4000, 0.5))
    )(search)
    shifts, is_step = np.asarray(rows) - x, np.asarray(kinds == FIRST_COORDINATE_STEP + variables)
    expected = np.diag([-0.1, -0.2, 0, 0])[variables]  # The second reverses at its bound.
    np.testing.assert_allclose(shifts[is_step], expected[is_step], atol=1e-6)
    assert is_step.reshape(-1, 4).mean(axis=0) == pytest.approx([0.4, 0.4, 0, 0], abs=0.05)

    pattern_moves = shifts[np.asarray(kinds == PATTERN_MOVE)]
    lengths = pattern_moves[:, :1] / 0.2
    np.testing.assert_allclose(pattern_moves, lengths * search.pattern, atol=1e-5)
    assert 0.29 < lengths.min() < 0.35 and 2.7 < lengths.max() < 3.01
    assert len(pattern_moves) == pytest.approx(400, rel=0.2)


def test_a_step_doubles_or_reverses_and_a_jump_starts_it_anew():
    before = np.tile(np.float32([5, 5, 0, 5]), (3, 1))
    climber, moves = (
        np.int32([0, 0, 1, 2]),
        np.int32([FIRST_COORDINATE_STEP, FIRST_COORDINATE_STEP + 1, FIRST_COORDINATE_STEP, 0]),
    )
    trials = before[climber] + np.float32([[0.1, 0], [0, 0.1], [0.8, 0], [0, 3]]) @ np.eye(2, 4)
    results = TrialResults(
        climber, np.array([1, 0, 1, 1], bool), np.int32([2, 1, 1]), np.int32([0, 2, 3])
    )
    search = PatternSearch(np.full((3, 4), 0.01, np.float32), np.zeros((3, 4), np.float32))
    learnt = jax.jit(PatternSearch.update)(
        search, BOX, before, trials[[0, 2, 3]], trials, moves, results
    )
    expected = [[0.02, -0.005], [0.1, 0.01], [0.01, 0.02]]
    np.testing.assert_allclose(learnt.steps[:, :2], expected, rtol=1e-4)
    np.testing.assert_allclose(learnt.pattern[:, :2], [[0.09, 0], [0.76, 0], [0, 0]], rtol=1e-4)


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
