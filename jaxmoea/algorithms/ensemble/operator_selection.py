"""Adaptive operator selection: the moves that have lately paid are drawn more often."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmoea.algorithms.ensemble.moves import MOVES
from jaxmoea.common.checks import float_dtype
from jaxmoea.kernels.draws import Draws
from jaxmoea.operators.selection import choose_by_shares

_UNIFORM_SHARE = 0.35
_DECAY = 0.97


class OperatorSelection(NamedTuple):
    """Probability matching, on each move's recent reward and number of uses."""

    reward: Float[Array, " moves"]
    uses: Float[Array, " moves"]

    @classmethod
    def uniform(cls) -> Self:
        return cls(*jnp.zeros((2, len(MOVES)), float_dtype()))

    def choose(self, draws: Draws, size: int) -> Int[Array, " size"]:
        """Indices of MOVES, in proportion to the reward for each use, above a uniform floor."""
        quality = self.reward / (self.uses + 1) + 1e-12
        shares = _UNIFORM_SHARE / len(MOVES) + (1 - _UNIFORM_SHARE) * quality / quality.sum()
        return choose_by_shares(draws, shares, size)

    def update(self, moves: Int[Array, " rows"], rewards: Float[Array, " rows"]) -> Self:
        """A generation's `rewards` are scaled to sum to one. A move of -1 is not counted."""
        used = jnp.arange(len(MOVES), dtype=jnp.int32)[:, None] == moves[None]
        earned = jnp.where(used, rewards[None], 0).sum(axis=1)
        return type(self)(
            _DECAY * self.reward + earned / jnp.maximum(earned.sum(), 1e-30),
            _DECAY * self.uses + used.sum(axis=1, dtype=self.uses.dtype),
        )
