"""Mutation of real variables, and repair of those that have left the box."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxmoea.common.pytree import Rate
from jaxmoea.definition.box import Box, Rows
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.indexing import put_some, take
from jaxmoea.kernels.selecting import clipped
from jaxmoea.kernels.sites import at_random_sites


def polynomial_mutation(draws: Draws, box: Box, x: Rows, rate: Rate | None, eta: Rate) -> Rows:
    """Polynomial mutation (Deb and Goyal 1996), clipped to the box.

    With probability `rate`, by default 1/variables and at most 1/2, a variable moves up or down
    by 1 - u^(1/(η+1)) of its range. An integer variable moves by at least one.
    """
    rows, variables = x.shape

    def signed_share(uniform: Array, coins: Array) -> Array:
        share = 1 - jnp.exp(jnp.log(uniform) / (eta + 1))
        return jnp.where(coins & 1 == 0, share, -share)

    def mutate(genes: Array, sites: Array, draws: Draws) -> Array:
        column = sites % variables
        share = draws.transformed(signed_share, len(sites))
        step = jnp.abs(share) * take(box.span, column)
        if box.integer:
            step = jnp.where(take(box.is_integer, column), jnp.maximum(step, 1), step)
        moved = genes.at[sites].get(mode="clip") + jnp.where(jnp.signbit(share), -step, step)
        inside = clipped(moved, take(box.lower, column), take(box.upper, column))
        return put_some(genes, sites, inside)

    rate = usual_rate(box) if rate is None else rate
    return at_random_sites(draws, mutate, x.ravel(), x.size, rate, expected=rows).reshape(x.shape)


def usual_rate(box: Box) -> float:
    """The mutation rate at which one variable of a child changes, on average."""
    return min(1 / len(box.least), 0.5)
