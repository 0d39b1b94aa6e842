"""The moves of `Variation`, and the choice among them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmoea.algorithms.ensemble.moves import MOVES, Donor, make_moves
from jaxmoea.algorithms.ensemble.operator_selection import OperatorSelection
from jaxmoea.definition.box import Box
from jaxmoea.kernels.draws import Draws

KEY = np.array([0, 1], np.uint32)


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
    moves = np.repeat([0, 1, 2], [60, 20, 20])
    selection, update = OperatorSelection.uniform(len(MOVES)), jax.jit(OperatorSelection.update)
    for _ in range(20):
        selection = update(selection, moves, np.float32(moves < 2), 0.97)
    drawn = jax.jit(lambda selection: selection.choose(Draws(KEY), 20_000, 0.35))(selection)
    expected = 0.35 / len(MOVES) + 0.65 / 2 * (np.arange(len(MOVES)) < 2)
    np.testing.assert_allclose(np.bincount(drawn) / 20_000, expected, atol=0.012)
