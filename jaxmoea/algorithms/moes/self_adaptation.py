"""Evolution-strategy variation, in which each row carries and mutates its own step sizes."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmoea.algorithms.moes.rotation import rotate
from jaxmoea.common.pytree import Rate, Tree
from jaxmoea.definition.box import Box
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused

SMALLEST_SIGMA, LARGEST_SIGMA = 1e-12, 1.0


class Strategy(NamedTuple):
    sigma: Float[Array, "rows variables"]  # Step sizes, as shares of each variable's range.
    angles: Float[Array, "rows planes"]  # In [-π, π]. Without rotations there is no column.

    @property
    def noise_width(self) -> int:
        """How many random numbers the mutation of one row takes."""
        return 1 + 2 * self.sigma.shape[1] + self.angles.shape[1]


def discrete_recombination(draws: Draws, first: Tree, second: Tree) -> Tree:
    """Each number of two like pytrees of finite floats, from one or the other, at random."""

    def mix(a: Array, b: Array) -> Array:
        # A product, not a choice: XLA would branch on each coin.
        coins = (draws.bits(a.size) & 1).astype(jnp.int32).astype(a.dtype)
        return coins * a + (1 - coins) * b

    child: Tree = jax.tree.map(partial(_flat, mix), first, second)
    return child


def self_adaptive_mutation(
    box: Box,
    x: Float[Array, "rows variables"],
    strategy: Strategy,
    noise: Float[Array, "rows noise_width"],
    shared_tau: Rate,
    tau: Rate,
    gamma: Rate,
) -> tuple[Float[Array, "rows variables"], Strategy]:
    """Mutate the strategy, and then `x` by it (Bäck 1996). `noise` holds N, N_i, N'_i and N_ij:

        σ_i <- σ_i exp(τ' N + τ N_i),    θ_ij <- θ_ij + γ N_ij,    x <- x + R(θ) σ N'

    Steps are in units of each variable's range, and x is clipped to the box. σ is kept in
    [1e-12, 1], since with Cauchy noise its factor has no mean, and overflows.
    """
    n = x.shape[1]
    shared, own, step, of_angles = jnp.split(noise, [1, 1 + n, 1 + 2 * n], axis=1)

    def rescale(sigma: Array, exponent: Array) -> Array:
        return jnp.clip(sigma * jnp.exp(exponent), SMALLEST_SIGMA, LARGEST_SIGMA)

    def wrap(angles: Array) -> Array:
        return jnp.clip(angles - math.tau * jnp.round(angles / math.tau), -math.pi, math.pi)

    sigma = _flat(rescale, strategy.sigma, shared_tau * shared + tau * own)
    angles = _flat(wrap, strategy.angles + gamma * of_angles)
    moved = x + rotate(sigma * step, angles) * box.span[None]
    inside = _flat(jnp.clip, *jnp.broadcast_arrays(moved, box.lower[None], box.upper[None]))
    return inside, Strategy(sigma, angles)


def _flat(function: Callable[..., Array], *arrays: Array) -> Array:
    """An elementwise function in its own kernel: fused into short rows, it is not vectorised."""
    if not arrays[0].size:
        return arrays[0]
    return unfused(function(*(array.ravel() for array in unfused(arrays)))).reshape(arrays[0].shape)
