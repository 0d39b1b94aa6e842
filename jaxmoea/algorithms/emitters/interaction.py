"""A test of variable interaction: whether the effect of one depends on the value of another.

It is the test of additivity that differential grouping uses, on a random sample of the pairs.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmoea.definition.box import Rows
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import take
from jaxmoea.operators.selection import distinct_others
from jaxmoea.pareto.population import Population

_LEAST_INTERACTION = 0.003
_ROUNDING = 1e-6


def rectangles(draws: Draws, x: Rows, columns: Int[np.ndarray, " chosen"]) -> Rows:
    """As many rows as `x`. Each row of its first quarter is a corner of a rectangle in two of
    the `columns`; the other corners change it in the one, in the other, and in both."""
    count, variables = len(x) // 4, jnp.arange(x.shape[1], dtype=jnp.int32)
    first = draws.integers(len(columns), count)
    (second,) = distinct_others(draws, first, max(len(columns), 2), 1)
    one, other = (
        take(columns, i % len(columns))[:, None] == variables[None] for i in (first, second)
    )
    # Fused with what makes `x`, the corners can take LLVM many minutes to compile under `vmap`.
    x, one, other = unfused((x, one, other))
    corners = [
        jnp.where(moved, x[count : 2 * count], x[:count]) for moved in (one, other, one | other)
    ]
    return jnp.concatenate([x[:count], *corners, x[4 * count :]])


def interaction(rows: Population) -> Float[Array, ""]:
    """The greatest share of `rectangles` in which an objective's two changes do not add up."""
    count = len(rows) // 4
    start, one, other, both = rows.f[: 4 * count].reshape(4, count, -1)
    is_whole = rows.defined[: 4 * count].reshape(4, count).all(axis=0)
    excess = jnp.abs((both - one) - (other - start))
    least = _LEAST_INTERACTION * (jnp.abs(one - start) + jnp.abs(other - start))
    interacts = is_whole[:, None] & (excess > least + _ROUNDING * jnp.abs(start))
    counts = interacts.sum(axis=0, dtype=start.dtype).max(), is_whole.sum(dtype=start.dtype)
    return counts[0] / jnp.maximum(counts[1], 1)
