"""Distances between rows, and to the nearest and the k-th nearest neighbour."""

import operator
from functools import reduce

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.kernels.indexing import put, take
from jaxmoea.kernels.ordering import group
from jaxmoea.kernels.selecting import kth_smallest
from jaxmoea.pareto.dominance import Columns, columns

_BLOCK = 112  # Rows whose distances are held at once: a usual archive, in whole vectors.


def squared(a: Columns, b: Columns) -> Float[Array, "*rows"]:
    """The squared distance, which is always finite.

    Capping each term also rules out fused multiply-adds, so that equal distances tie exactly.
    """
    most = jnp.finfo(a[0].dtype).max / (2 * len(a))
    terms = ((p - q) ** 2 for p, q in zip(a, b, strict=True))
    total: Array = reduce(
        operator.add, (jax.lax.select(t < most, t, jnp.full_like(t, most)) for t in terms)
    )
    return total


def squared_distances(
    rivals: Float[Array, "rivals objectives"],
    present: Bool[Array, " rivals"],
    f: Float[Array, "rows objectives"],
) -> Float[Array, "rivals rows"]:
    """From each rival to each row. Infinite from an absent rival, and only from those."""
    squares = squared(columns(rivals[:, None]), columns(f[None]))
    return jnp.where(present[:, None], squares, jnp.inf)


def kth_nearest_squared(
    f: Float[Array, "rows objectives"],
    present: Bool[Array, " rows"],
    wanted: Bool[Array, " rows"],
    k: int | Int[Array, ""],
) -> Float[Array, " rows"]:
    """For each `wanted` row that is present, the squared distance to the k-th nearest of the
    others that are. The rest get zero, and cost nothing."""
    size, block = len(f), min(len(f), _BLOCK)
    rows = group((~wanted).astype(jnp.int32), jnp.arange(size, dtype=jnp.int32), 2)

    def measure(number: Array, found: Array) -> Array:
        own = jax.lax.dynamic_slice_in_dim(rows, number * block, block)
        return put(found, own, kth_smallest(squared_distances(f, present, take(f, own)), k))

    blocks = (wanted.sum(dtype=jnp.int32) + block - 1) // block
    found = jax.lax.fori_loop(jnp.int32(0), blocks, measure, jnp.zeros(size, f.dtype))
    return jnp.where(wanted, found, 0)
