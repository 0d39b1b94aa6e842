"""NSGA-III's survival: niches around reference directions (Deb and Jain 2014, section IV)."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.indexing import take
from jaxmoea.kernels.ordering import group
from jaxmoea.kernels.pairs import reduce_rows
from jaxmoea.pareto.angles import nearest_lines
from jaxmoea.pareto.scalarising import unit_vectors
from jaxmoea.pareto.truncation import best_by_rank_at_random


def associate(
    f: Float[Array, "rows objectives"], directions: Float[np.ndarray, "niches objectives"]
) -> tuple[Int[Array, " rows"], Int[Array, " rows"]]:
    """Each row's nearest reference line, and an integer that grows with its distance from it."""
    return nearest_lines(f, jnp.asarray(unit_vectors(directions), f.dtype))


def fill_niches(
    draws: Draws,
    ranks: Int[Array, " rows"],
    niches: Int[Array, " rows"],
    distances: Int[Array, " rows"],
    size: int,
) -> Int[Array, " size"]:
    """The `size` survivors: whole fronts, then rows of the next for the emptiest niches.

    The paper adds one row at a time to a least filled niche: its nearest row if it is empty, and
    otherwise any. So each niche has a queue, and the rows that have the fewest members and queued
    rows ahead of them survive. Niches lie in [0, len).
    """
    rows = len(ranks)
    last = take(ranks, group(ranks, jnp.arange(rows, dtype=jnp.int32), rows + 1)[size - 1])
    far = jnp.iinfo(distances.dtype).max
    claims = jnp.where(ranks < last, -1, jnp.where(ranks == last, distances, far))
    leads = claims == take(jnp.full(rows, far, claims.dtype).at[niches].min(claims), niches)
    standing = jnp.where(ranks < last, 0, jnp.where(ranks > last, 3, jnp.where(leads, 1, 2)))
    queue = standing.astype(jnp.int32) << 29 | (draws.bits(rows) >> 3).astype(jnp.int32)

    def ahead(other: tuple[Array, Array]) -> Array:
        return ((other[0] == niches) & (other[1] < queue)).astype(jnp.int32)

    counts = 1 + reduce_rows("sum", ahead, (niches, queue))
    counts = jnp.where(ranks < last, 0, jnp.where(ranks > last, rows, counts))
    return best_by_rank_at_random(draws, counts, size)
