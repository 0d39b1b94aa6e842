"""Adaptive operator selection: the moves that have lately paid are drawn more often."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmoea.common.checks import float_dtype
from jaxmoea.common.pytree import Rate
from jaxmoea.kernels.draws import Draws
from jaxmoea.operators.selection import choose_by_shares


class OperatorSelection(NamedTuple):
    """Probability matching, on each move's recent reward and number of uses."""

    reward: Float[Array, " moves"]
    uses: Float[Array, " moves"]

    @classmethod
    def uniform(cls, moves: int) -> Self:
        return cls(*jnp.zeros((2, moves), float_dtype()))

    def choose(self, draws: Draws, size: int, uniform_share: Rate) -> Int[Array, " size"]:
        """Moves in proportion to the reward for each use, above a uniform floor."""
        quality = self.reward / (self.uses + 1) + 1e-12
        shares = uniform_share / len(quality) + (1 - uniform_share) * quality / quality.sum()
        return choose_by_shares(draws, shares, size)

    def update(
        self, moves: Int[Array, " rows"], rewards: Float[Array, " rows"], decay: Rate
    ) -> Self:
        """A generation's `rewards` are scaled to sum to one."""
        used = jnp.arange(len(self.uses), dtype=jnp.int32)[:, None] == moves[None]
        earned = jnp.where(used, rewards[None], 0).sum(axis=1)
        return type(self)(
            decay * self.reward + earned / jnp.maximum(earned.sum(), 1e-30),
            decay * self.uses + used.sum(axis=1, dtype=self.uses.dtype),
        )
