"""A test of variable interaction: whether the effect of one depends on the value of another.

It is the test of additivity that differential grouping uses, on a random sample of the pairs.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmoea.definition.box import Rows
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.indexing import take
from jaxmoea.operators.selection import distinct_others
from jaxmoea.pareto.population import Population

_LEAST_INTERACTION = 0.003
_ROUNDING = 1e-6


def rectangles(draws: Draws, x: Rows, columns: Int[np.ndarray, " chosen"]) -> Rows:
    """As many rows as `x`. Each row of its first third becomes a corner of a rectangle in two of
    the `columns`: it changes in the one, in the other, and in both."""
    count, variables = len(x) // 3, jnp.arange(x.shape[1], dtype=jnp.int32)
    first = draws.integers(len(columns), count)
    (second,) = distinct_others(draws, first, max(len(columns), 2), 1)
    one, other = (
        take(columns, i % len(columns))[:, None] == variables[None] for i in (first, second)
    )
    corners = [
        jnp.where(moved, x[count : 2 * count], x[:count]) for moved in (one, other, one | other)
    ]
    return jnp.concatenate([*corners, x[3 * count :]])


def interaction(starts: Population, rest: Population) -> Float[Array, ""]:
    """The greatest share of `rectangles` in which an objective's two changes do not add up."""
    count = len(starts) // 3
    start, (one, other, both) = starts.f[:count], rest.f[: 3 * count].reshape(3, count, -1)
    is_whole = starts.defined[:count] & rest.defined[: 3 * count].reshape(3, count).all(axis=0)
    excess = jnp.abs((both - one) - (other - start))
    least = _LEAST_INTERACTION * (jnp.abs(one - start) + jnp.abs(other - start))
    interacts = is_whole[:, None] & (excess > least + _ROUNDING * jnp.abs(start))
    counts = interacts.sum(axis=0, dtype=start.dtype).max(), is_whole.sum(dtype=start.dtype)
    return counts[0] / jnp.maximum(counts[1], 1)
