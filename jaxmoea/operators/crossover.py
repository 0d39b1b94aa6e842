"""Crossover of real variables."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmoea.common.pytree import Rate
from jaxmoea.definition.box import Box, Rows
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.selecting import clipped


def simulated_binary(
    draws: Draws, box: Box, first: Rows, second: Rows, rate: Rate, eta: Rate
) -> Float[Array, "2*rows variables"]:
    """SBX (Deb and Agrawal 1995): two children for each pair of parents, clipped to the box.

    A pair crosses with probability `rate`, and then each variable with probability 1/2. Its two
    values, in random order, are the parents' mean ± β times half their difference, where
    β = (2u)^(1/(η+1)) for u < 1/2 and (2 - 2u)^(-1/(η+1)) otherwise.
    """

    def share_of_difference(uniform: Array, coins: Array) -> Array:
        # Both halves of β's distribution are a uniform number to a power; a coin picks the half.
        power = 1 / (eta + 1)
        beta = jnp.exp(jnp.log(uniform) * jnp.where(coins & 1 == 0, power, -power))
        return jnp.where(coins & 2 == 0, (1 - jnp.where(coins & 4 == 0, beta, -beta)) / 2, 0)

    share = draws.transformed(share_of_difference, first.shape)
    step = jnp.where(draws.chance(rate, (len(first), 1)), share * (second - first), 0)
    children = jnp.where(jnp.arange(2)[:, None, None] == 0, first + step, second - step)
    return unfused(clipped(children, box.lower[None, None], box.upper[None, None])).reshape(
        -1, first.shape[1]
    )


def differential(
    draws: Draws, target: Rows, base: Rows, difference: Rows, rate: Rate, scale: Rate
) -> Rows:
    """DE's trial vectors (Storn and Price 1997), which may leave the box.

    Each variable is base + scale * difference with probability `rate`, and so is one chosen at
    random; the others are the target's.
    """
    rows, variables = target.shape
    forced = draws.integers(variables, (rows, 1)) == jnp.arange(variables, dtype=jnp.int32)[None]
    return jnp.where(draws.chance(rate, target.shape) | forced, base + scale * difference, target)
