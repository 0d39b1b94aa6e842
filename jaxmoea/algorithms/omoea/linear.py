"""Linear breeding (Gao et al. 2009, section III-B)."""

import jax.numpy as jnp

from jaxmoea.common.pytree import Rate
from jaxmoea.definition.box import Box, Rows
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.indexing import take
from jaxmoea.operators.sampling import uniform_sample
from jaxmoea.operators.selection import distinct_others


def linear_breeding(
    draws: Draws, box: Box, x: Rows, parents: int, mutation_rate: Rate, copy_rate: Rate
) -> Rows:
    """One child for each row, by lower-dimensional crossover and clipping.

    Each variable is then drawn anew with probability `mutation_rate`, and lastly copied from the
    child's own row with probability `copy_rate`.
    """
    children = box.clip(lower_dimensional_crossover(draws, x, parents))
    mutated, copied = draws.chance(mutation_rate, x.shape), draws.chance(copy_rate, x.shape)
    return jnp.where(copied, x, jnp.where(mutated, uniform_sample(draws, box, len(x)), children))


def lower_dimensional_crossover(draws: Draws, x: Rows, parents: int) -> Rows:
    """For each row, Σ r x over `parents` other rows, with r uniform on {r >= -1, Σ r = 1}.

    That set is a stretched simplex, so r = (parents + 1) Dirichlet(1, ..., 1) - 1.
    """
    own = jnp.arange(len(x), dtype=jnp.int32)
    first, *others = (take(x, rows) for rows in distinct_others(draws, own, len(x), parents))
    exponential = -jnp.log(draws.uniform((parents, len(x), 1)))
    weights = (parents + 1) * exponential / exponential.sum(axis=0, keepdims=True) - 1
    # Summed as differences, so that a variable on which the parents agree is not rounded.
    return first + sum(r * (other - first) for r, other in zip(weights[1:], others, strict=True))
