"""How crowded each row is."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmoea.pareto.dominance import columns
from jaxmoea.pareto.ordering import group, orders
from jaxmoea.population import put, take


def crowding_distance(
    f: Float[Array, "rows objectives"],
    ranks: Int[Array, " rows"],
    ascending: Sequence[Int[Array, " rows"]] | None = None,
) -> Float[Array, " rows"]:
    """NSGA-II's crowding distance among the rows of equal rank (Deb et al. 2002).

    It sums, over the objectives, the gap between a row's two neighbours as a share of its front's
    range. The ends of a front get infinity. An objective that is constant on a front adds nothing.
    `ranks` lie in [0, len]; give empty rows one of their own. `ascending` is
    `orders(columns(f))`, for a caller that has it already.
    """

    def add_objective(total: Array, objective: tuple[Array, Array]) -> tuple[Array, None]:
        column, by_value = objective
        rows = group(ranks, by_value, len(f) + 1)
        # Halved, so that no difference overflows.
        values, fronts = take(column, rows) / 2, take(ranks, rows)
        first = jnp.concatenate([jnp.ones(1, bool), fronts[1:] != fronts[:-1]])
        last = jnp.roll(first, -1)
        ends = jnp.where(last, values, 0) - jnp.where(first, values, 0)
        span = take(jnp.zeros(len(f) + 1, f.dtype).at[fronts].add(ends), fronts)
        gap = jnp.where(first | last, jnp.inf, (jnp.roll(values, -1) - jnp.roll(values, 1)) / span)
        return total + put(total, rows, jnp.where((span > 0) | (first & last), gap, 0)), None

    objectives = f.T, jnp.stack(ascending or orders(columns(f)))
    return jax.lax.scan(add_objective, jnp.zeros(len(f), f.dtype), objectives)[0]
