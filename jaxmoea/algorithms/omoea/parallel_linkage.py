"""Average linkage on an accelerator: many merges in each round."""

import operator
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.kernels.indexing import put, take
from jaxmoea.kernels.ordering import order
from jaxmoea.pareto.dominance import columns
from jaxmoea.pareto.neighbours import squared


class _Forest(NamedTuple):
    """A cluster is labelled by its first row, and has that row and column of `sums`."""

    parents: Int[Array, " rows"]  # The cluster that a row's own has joined.
    heights: Float[Array, " rows"]  # The mean distance at which it did; infinite until then.
    sizes: Float[Array, " rows"]  # Zero where a row labels no cluster.
    sums: Float[Array, "rows rows"]  # Of the distances between two clusters' rows.
    nearest: Int[Array, " rows"]
    gaps: Float[Array, " rows"]  # The mean distance to the nearest.


def linkage_in_rounds(
    f: Float[Array, "rows objectives"], mask: Bool[Array, " rows"], size: int
) -> Int[Array, " rows"]:
    """`clustering.average_linkage`, by merging all pairs that are each other's nearest at once.

    Such a pair would merge sooner or later anyway. Rounds go on until enough merges lie below
    every gap that is left, and then only the lowest are kept.
    """
    excess = mask.sum(dtype=jnp.int32) - size

    def is_short(forest: _Forest) -> Array:
        least = forest.gaps.min()
        return ((forest.heights < least).sum(dtype=jnp.int32) < excess) & (least < jnp.inf)

    forest = jax.lax.while_loop(is_short, _merge_mutual_pairs, _equal_rows_merged(f, mask))
    index = jnp.arange(len(f), dtype=jnp.int32)
    places = put(index, order(forest.heights, forest.parents), index)
    parents = jnp.where(places < excess, forest.parents, index)
    # Each pass doubles the steps taken towards a root.
    labels: Array = jax.lax.fori_loop(0, len(f).bit_length(), lambda _, p: take(p, p), parents)
    return labels


def _equal_rows_merged(f: Float[Array, "rows objectives"], mask: Bool[Array, " rows"]) -> _Forest:
    """Copies all have the same nearest row, so they would take a round each."""
    index, f = jnp.arange(len(f), dtype=jnp.int32), jnp.where(mask[:, None], f, 0)
    down, across = columns(f[:, None]), columns(f[None])
    equal = reduce(operator.and_, map(operator.eq, down, across), mask[:, None] & mask[None])
    parents = jnp.where(equal, index[None], index[:, None]).min(axis=1)
    sizes = jnp.where(parents == index, equal.sum(axis=1, dtype=f.dtype), 0)
    sums = jnp.sqrt(squared(down, across)) * (sizes[:, None] * sizes[None])
    return _forest(
        parents, jnp.where(parents == index, jnp.inf, jnp.zeros_like(sizes)), sizes, sums
    )


def _merge_mutual_pairs(old: _Forest) -> _Forest:
    index, mates = jnp.arange(len(old.sizes), dtype=jnp.int32), old.nearest
    mutual = (take(mates, mates) == index) & (old.gaps < jnp.inf)
    grows, joins = mutual & (index < mates), mutual & (index > mates)
    below = jnp.where(grows[:, None], take(old.sums, mates), 0)
    beside, both = (jnp.where(grows[None], take(a.T, mates).T, 0) for a in (old.sums, below))
    return _forest(
        jnp.where(joins, mates, old.parents),
        jnp.where(joins, old.gaps, old.heights),
        jnp.where(joins, 0, old.sizes + jnp.where(grows, take(old.sizes, mates), 0)),
        # Added in this order the matrix stays symmetric to the bit, so some pair is always mutual.
        (old.sums + both) + (below + beside),
    )


def _forest(parents: Array, heights: Array, sizes: Array, sums: Array) -> _Forest:
    index, pairs = jnp.arange(len(sizes)), sizes[:, None] * sizes[None]
    means = jnp.where((pairs > 0) & (index[:, None] != index[None]), sums / pairs, jnp.inf)
    nearest = jax.lax.argmin(means, 1, jnp.int32)
    return _Forest(parents, heights, sizes, sums, nearest, means.min(axis=1))
