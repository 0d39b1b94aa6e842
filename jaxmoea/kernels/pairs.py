"""The one loop behind every comparison of each row with all others."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, Shaped

from jaxmoea.kernels.backends import FEW_ROWS, on_cpu
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import read

_UNROLL = 8
_MOST_IN_GROUPS = 640
_CHUNK_ELEMENTS = 2**22

_REDUCTIONS: dict[str, tuple[Callable[..., Array], Callable[..., Array]]] = {
    "sum": (jnp.add, jnp.sum),
    "min": (jnp.minimum, jnp.min),
    "max": (jnp.maximum, jnp.max),
    "any": (jnp.logical_or, jnp.any),
}


def reduce_rows(
    reduction: str,
    compare: Callable[[Any], Shaped[Array, " columns"]],
    rows: Any,
    used: Int[Array, ""] | None = None,
    at_once: int | None = None,
) -> Shaped[Array, " columns"]:
    """The sum, min, max or any of `compare(row)` over the rows of a pytree of arrays.

    `compare` sets one row against whole columns. No large matrix of pairs is ever held. The
    rows from `used` on must make no difference, and may be skipped. `at_once` is the most pairs
    that an accelerator takes in one kernel.

    >>> values = jnp.array([3, 1, 2])
    >>> reduce_rows("sum", lambda value: jnp.int32(value < values), values).tolist()
    [2, 0, 1]
    """
    combine, reduce = _REDUCTIONS[reduction]
    size = len(jax.tree.leaves(rows)[0])
    if 0 < size < FEW_ROWS:
        values = jax.vmap(compare)(rows)
        return reduce(values, axis=0).astype(values.dtype)
    compare = jax.jit(compare, inline=True)  # Traced once, however often it is unrolled.
    out = jax.eval_shape(lambda rows: compare(jax.tree.map(lambda a: a[0], rows)), rows)
    start = jnp.full(out.shape, _neutral(reduction, out.dtype), out.dtype)

    def row_by_row() -> Array:
        # XLA's CPU back end vectorises an unrolled elementwise update, but not a reduction.
        unroll = next((k for k in (_UNROLL, 10, 12, 6, 5, 7) if size % k == 0), _UNROLL)

        def add_row(total: Array, row: Any) -> tuple[Array, None]:
            return combine(total, compare(row)), None

        def update(total: Array, some: Any) -> Array:
            return jax.lax.scan(add_row, total, some, unroll=True)[0]

        return _fold_parts(update, start, rows, unroll, used)

    def in_chunks() -> Array:
        def update(total: Array, some: Any) -> Array:
            return combine(total, reduce(jax.vmap(compare)(some), axis=0).astype(out.dtype))

        chunk = min(size, max(1, (at_once or _CHUNK_ELEMENTS) // max(out.size, 1)))
        return _fold_parts(update, start, rows, chunk, None)

    reduced: Array = on_cpu(row_by_row, otherwise=in_chunks)
    return reduced


def sum_in_groups(compare: Callable[[Any], Array], groups: Any) -> Shaped[Array, "groups columns"]:
    """The sum of `compare(row)` within each group, for arrays of shape (groups, rows).

    Unrolled, it is one vectorised kernel with no loop to drive: twice as fast as `reduce_rows`
    for a few hundred rows, and slower to compile. Its inputs should be `unfused`.
    """
    count, size = jax.tree.leaves(groups)[0].shape
    if count * size <= 2 * FEW_ROWS:
        values = jax.vmap(jax.vmap(compare))(groups)
        return values.sum(axis=1, dtype=values.dtype)
    each = jax.jit(jax.vmap(compare), inline=True)
    terms = (each(jax.tree.map(lambda a, i=i: a[:, i], groups)) for i in range(size))
    total: Array = functools.reduce(jnp.add, terms)
    return total


def has_earlier_equal(
    keys: Int[Array, " keys"], positions: Int[Array, " keys"], own: Int[Array, " rows"]
) -> Bool[Array, " rows"]:
    """For each row i, whether a key whose position is before i equals `own[i]`."""
    rows = jnp.arange(len(own), dtype=jnp.int32)

    def matches(row: tuple[Array, Array]) -> Array:
        return ((row[0] == own) & (row[1] < rows)).astype(jnp.int32)

    if len(keys) > _MOST_IN_GROUPS:
        return reduce_rows("max", matches, (keys, positions)) > 0
    groups = unfused((in_groups(keys, _UNROLL, 0), in_groups(positions, _UNROLL, len(own))))
    counts: Array = functools.reduce(jnp.add, unfused(sum_in_groups(matches, groups)))
    return counts > 0


def in_groups(values: Array, size: int, filler: Any) -> Shaped[Array, "groups size"]:
    padding = -len(values) % size
    return jnp.pad(values, (0, padding), constant_values=filler).reshape(-1, size)


def _fold_parts(
    update: Callable[[Array, Any], Array], total: Array, rows: Any, part: int, used: Array | None
) -> Array:
    """`update` with `part` rows at a time, as far as they are `used`, and then with the tail."""
    size = len(jax.tree.leaves(rows)[0])
    whole = size - size % part
    parts = jax.tree.map(lambda a: a[:whole].reshape(-1, part, *a.shape[1:]), rows)

    def add_group(i: Array, total: Array) -> Array:
        return update(total, jax.tree.map(lambda a: read(a, i), parts))

    last = whole if used is None else jnp.minimum(used + part - 1, whole)
    total = jax.lax.fori_loop(0, last // part, add_group, total) if whole else total
    return update(total, jax.tree.map(lambda a: a[whole:], rows)) if whole < size else total


def _neutral(reduction: str, dtype: Any) -> Any:
    if reduction in ("sum", "any"):
        return 0
    if jnp.issubdtype(dtype, jnp.floating):
        return jnp.inf if reduction == "min" else -jnp.inf
    return jnp.iinfo(dtype).max if reduction == "min" else jnp.iinfo(dtype).min
