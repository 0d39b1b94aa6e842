"""Average-linkage clustering, and survival by its medoids (Gao et al. 2009, section III-D)."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.algorithms.omoea.parallel_linkage import linkage_in_rounds
from jaxmoea.kernels.backends import on_cpu
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import put, read, take, write
from jaxmoea.kernels.lockstep import switch_upwards
from jaxmoea.kernels.ordering import group
from jaxmoea.kernels.pairs import reduce_rows
from jaxmoea.kernels.selecting import as_integers
from jaxmoea.pareto.dominance import Columns, columns
from jaxmoea.pareto.neighbours import squared

_SHORTER_BY = 1, 2, 5


def representatives(
    f: Float[Array, "rows objectives"], mask: Bool[Array, " rows"], size: int
) -> Bool[Array, " rows"]:
    """The medoids of `size` average-linkage clusters; or all of `mask`, if it holds no more.

    The cost is quadratic in the rows, so they are packed into the shortest of a few lengths.
    """

    def within(linkage: Callable[..., Array], length: int, f: Array, mask: Array) -> Array:
        rows = group((~mask).astype(jnp.int32), jnp.arange(len(f), dtype=jnp.int32), 2)[:length]
        points, present = unfused((take(f, rows), take(mask, rows)))
        return put(mask, rows, medoids(points, present, linkage(points, present, size)))

    lengths = sorted({len(f) // factor for factor in _SHORTER_BY if len(f) // factor > size})
    outgrown = (mask.sum() > jnp.array([size, *lengths[:-1]])).sum()

    def one_merge_at_a_time() -> Any:
        cuts = (partial(within, average_linkage, length, f, mask) for length in lengths)
        return jax.lax.switch(outgrown, [lambda: mask, *cuts])

    def in_rounds() -> Array:
        cuts = [(partial(within, linkage_in_rounds, n), n * n * f.dtype.itemsize) for n in lengths]
        return switch_upwards(outgrown, [(lambda _, mask: mask, 0), *cuts], f, mask)

    kept: Array = on_cpu(one_merge_at_a_time, otherwise=in_rounds)
    return kept


class _Clusters(NamedTuple):
    """A cluster is labelled by one of its rows, and has that row and column of `distances`."""

    labels: Int[Array, " rows"]
    sizes: Float[Array, " rows"]  # Zero where a row labels no cluster.
    bounds: Float[Array, " rows"]  # At most the distance to the nearest cluster.
    distances: Float[Array, "rows rows"]
    # The last cluster made, and its distances. They are written an iteration late, or XLA would
    # copy the whole matrix at every merge.
    newest: Int[Array, ""]
    newest_distances: Float[Array, " rows"]


def average_linkage(
    f: Float[Array, "rows objectives"], mask: Bool[Array, " rows"], size: int
) -> Int[Array, " rows"]:
    """Each row's cluster, once the two with the least mean distance have merged until `size` are
    left. A cluster is labelled by one of its rows; a row outside `mask` stays alone.

    A merge never brings two clusters nearer than their parts were, so old nearest distances remain
    lower bounds, and only the lowest needs checking (Müllner 2011).
    """
    index, points = jnp.arange(len(f), dtype=jnp.int32), columns(jnp.where(mask[:, None], f, 0))

    def squares_from(row: tuple[Columns, Array, Array]) -> Array:
        point, own, present = row
        return jnp.where(present & mask & (own != index), squared(point, points), jnp.inf)

    def merge(_: Array, old: _Clusters) -> _Clusters:
        distances = write(old.distances, old.newest, old.newest_distances)
        distances = jax.lax.dynamic_update_index_in_dim(
            distances, old.newest_distances, old.newest, 1, allow_negative_indices=False
        )
        bounds, a, b = _closest_pair(distances, old.sizes > 0, old.bounds)
        size_a, size_b = read(old.sizes, a), read(old.sizes, b)
        merged = (size_a * read(distances, a) + size_b * read(distances, b)) / (size_a + size_b)
        sizes = jnp.where(index == a, size_a + size_b, jnp.where(index == b, 0, old.sizes))
        labels = jnp.where(old.labels == b, a, old.labels)
        return _Clusters(
            labels, sizes, jnp.where(index == b, jnp.inf, bounds), distances, a, merged
        )

    rows = points, index, mask
    distances = jnp.sqrt(jax.vmap(squares_from)(rows))
    nearest = reduce_rows("min", lambda row: as_integers(squares_from(row)), rows)
    bounds = jnp.sqrt(jax.lax.bitcast_convert_type(nearest, f.dtype))
    start = _Clusters(index, mask.astype(f.dtype), bounds, distances, index[0], distances[0])
    end: _Clusters = jax.lax.fori_loop(jnp.int32(size), mask.sum(dtype=jnp.int32), merge, start)
    return end.labels


def medoids(
    f: Float[Array, "rows objectives"], mask: Bool[Array, " rows"], labels: Int[Array, " rows"]
) -> Bool[Array, " rows"]:
    """In each cluster, the row with the least mean distance to the others; of equals, the first."""
    index, together = jnp.arange(len(f), dtype=jnp.int32), labels[:, None] == labels[None]
    squares = squared(columns(f[:, None]), columns(f[None]))
    total = unfused(jnp.sqrt(jnp.where(together, squares, 0)).sum(axis=1))
    central = total == take(jnp.full_like(total, jnp.inf).at[labels].min(total), labels)
    first = jnp.full_like(index, len(f)).at[labels].min(jnp.where(central, index, len(f)))
    return mask & (take(first, labels) == index)


def _closest_pair(
    distances: Float[Array, "rows rows"], alive: Bool[Array, " rows"], bounds: Float[Array, " rows"]
) -> tuple[Float[Array, " rows"], Int[Array, ""], Int[Array, ""]]:
    """Raise the lowest bound to its true value, until one needs no raising."""

    def check_lowest(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        bounds, a, _, _, nearest = carry
        bounds = write(bounds, a, nearest)
        bound, a = _least(bounds)
        nearest, b = _least(jnp.where(alive, read(distances, a), jnp.inf))
        return bounds, a, b, bound, nearest

    zero = jnp.int32(0)
    start: tuple[Array, ...] = bounds, zero, zero, jnp.full_like(bounds[0], -1), bounds[0]
    bounds, a, b, _, _ = jax.lax.while_loop(lambda carry: carry[3] < carry[4], check_lowest, start)
    return bounds, a, b


def _least(values: Float[Array, " rows"]) -> tuple[Float[Array, ""], Int[Array, ""]]:
    place = jax.lax.argmin(as_integers(values), 0, jnp.int32)
    return read(values, place), place
