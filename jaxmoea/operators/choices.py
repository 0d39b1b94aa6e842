"""Variation of switches and unordered choices, whose values have no neighbours."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.common.pytree import Rate
from jaxmoea.definition.box import Box, Rows
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import put_some, take
from jaxmoea.kernels.sites import at_random_sites


def another_value(
    draws: Draws, box: Box, values: Float[Array, " genes"], columns: Int[Array, " genes"]
) -> Float[Array, " genes"]:
    """Any of each column's other options. A switch flips."""
    last = take(box.greatest, columns)
    moved = values + 1 + draws.integers(jnp.maximum(last, 1), len(values)).astype(values.dtype)
    return jnp.where(moved > last, moved - last - 1, moved)


def mutate_choices(draws: Draws, box: Box, x: Rows, rate: Rate) -> Rows:
    """Each switch or choice takes another value with probability `rate`."""
    is_unordered = box.flags(box.kinds.unordered)

    def mutate(genes: Array, sites: Array, draws: Draws) -> Array:
        columns, values = sites % x.shape[1], genes.at[sites].get(mode="clip")
        others = another_value(draws, box, values, columns)
        return put_some(genes, sites, jnp.where(take(is_unordered, columns), others, values))

    return at_random_sites(draws, mutate, x.ravel(), x.size, rate, len(x)).reshape(x.shape)


def with_value(x: Rows, where: Bool[Array, " rows"], columns: Array, values: Array) -> Rows:
    """One variable of each row set to a value."""
    sites = jnp.arange(len(x), dtype=jnp.int32) * x.shape[1] + columns
    return put_some(x.ravel(), *unfused((jnp.where(where, sites, x.size), values))).reshape(x.shape)
