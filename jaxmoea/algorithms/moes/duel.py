"""The duel between a Gaussian and a Cauchy child (Yang et al. 2005, Figure 4)."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmoea.kernels.cauchy import cauchy
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.pareto.dominance import beats
from jaxmoea.pareto.population import Population


def for_both_duellists(*parents: Int[Array, " pairs"]) -> list[Int[Array, " 2*pairs"]]:
    """The two children of a duel have the same parents."""
    return unfused([jnp.tile(rows, 2) for rows in parents])


def duel_noise(draws: Draws, pairs: int, width: int) -> Float[Array, "2*pairs width"]:
    """Gaussian rows, and then as many Cauchy rows."""
    return jnp.concatenate([draws.normal((pairs, width)), cauchy(draws, (pairs, width))])


def duel(children: Population, sparsity: Float[Array, " 2*pairs"]) -> Int[Array, " pairs"]:
    """The winner of each row of the first half against the same row of the second.

    It is the one that beats the other; failing that the sparser, and then the second.
    """
    pairs = len(children) // 2
    first, second = children[:pairs], children[pairs:]
    wins = beats(first, second) | (~beats(second, first) & (sparsity[:pairs] > sparsity[pairs:]))
    return unfused(jnp.arange(pairs, dtype=jnp.int32) + jnp.where(wins, 0, jnp.int32(pairs)))
