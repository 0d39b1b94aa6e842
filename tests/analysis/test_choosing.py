"""Choosing one design."""

import numpy as np
import pytest

from jaxmoea.analysis import best_by_weights, knee
from jaxmoea.fronts.front import Front

ANGLES = np.linspace(0, np.pi / 2, 101)
CONCAVE = np.column_stack([np.sin(ANGLES), np.cos(ANGLES)])


def test_the_knee_is_farthest_from_the_line_through_the_ends_in_any_units():
    f1 = np.linspace(0, 1, 101)
    front = np.column_stack([f1, 1 - np.sqrt(f1)])
    assert knee(front) == 25  # where the slope is -1
    assert knee(front * [1e-6, 1e9] + [5, -7]) == 25
    assert knee(front * [1, -1], maximize=[False, True]) == 25


def test_a_front_knows_what_is_maximised():
    f = np.array([[0, 10], [9, 9], [9.5, 5], [10, 0.0]])
    assert best_by_weights(Front(f, f, np.zeros((4, 0)), maximize=(True, True)), [1, 0]) == 3
    assert best_by_weights(f, [1, 0]) == 0


def test_without_a_knee_the_balanced_point_is_chosen():
    assert knee(CONCAVE) == 50
    assert knee(np.linspace([0, 1], [1, 0], 11)) == 5
    assert knee([*np.eye(3), np.full(3, 3**-0.5)]) == 3


def test_weights_reach_a_concave_front():
    f1, f2 = CONCAVE[best_by_weights(CONCAVE, [3, 1])]
    assert 3 * f1 == pytest.approx(f2, abs=0.03)
    assert best_by_weights(CONCAVE, [1, 0]) == 0
    assert best_by_weights(CONCAVE, [0, 1]) == 100


def test_one_point_and_a_constant_objective():
    assert knee([[1, 2]]) == 0
    assert best_by_weights([[1, 5, 3], [1, 4, 4], [1, 3, 5]], [1, 1, 1]) == 1


@pytest.mark.parametrize("weights", [[1], [1, -1], [0, 0], [1, np.nan], [1, np.inf]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="weights="):
        best_by_weights(CONCAVE, weights)


@pytest.mark.parametrize("front", [np.zeros((0, 2)), [1, 2], [[1, np.nan]]])
def test_bad_fronts_are_refused(front):
    with pytest.raises(ValueError, match="front"):
        knee(front)


@pytest.mark.parametrize("dip", [[0.99, 0.007], [0.93, 0.02], [0.004, 0.98]])
def test_a_dip_beside_an_end_of_a_concave_front_is_no_knee(dip):
    assert knee([[0, 1], [0.3, 0.88], [0.64, 0.64], [0.88, 0.3], dip, [1, 0]]) == 2


def test_nor_is_a_ripple_in_a_straight_front_or_a_dip_in_three_objectives():
    assert knee([[0, 1], [0.05, 0.94], [0.5, 0.5], [1, 0]]) == 2
    assert knee([*np.eye(3), np.full(3, 3**-0.5), [0.95, 0.01, 0.01]]) == 3


def test_a_true_knee_counts_beside_a_concave_part():
    assert knee([[0, 1], [0.05, 0.6], [0.55, 0.55], [0.9, 0.3], [1, 0]]) == 1


@pytest.mark.filterwarnings("error")
def test_the_largest_numbers_do_not_overflow():
    front = (np.array([[0, 10], [1, 2], [4, 1], [10, 0]]) - 5) * 3e307
    assert knee(front) == 1 and best_by_weights(front, [4e307, 16e307]) == 2
