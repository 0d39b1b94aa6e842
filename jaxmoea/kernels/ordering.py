"""Sorting. XLA's own is a comparison sort through a function pointer: slow on a CPU."""

from collections.abc import Sequence
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, Real

from jaxmoea.kernels import pairs
from jaxmoea.kernels.backends import on_cpu
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import add_at, put, read, take, write

Keys = tuple[Array, ...]
"""One array of sortable integers, or two to be compared lexicographically."""

_MOST_ROWS_TO_COUNT = 640
_MOST_ROWS_TO_SORT_ROUGHLY = 4096
_GROUP = 10
_REACH = 6


def order(*keys: Real[Array, " rows"]) -> Int[Array, " rows"]:
    """The indices that sort by the first key, then the second, and so on. Stable; NaN is last.

    >>> order(jnp.array([1, 0, 1]), jnp.array([0.5, 0.7, 0.2])).tolist()
    [1, 2, 0]
    """
    if len(keys) == 2 and len(keys[0]) <= _MOST_ROWS_TO_COUNT:
        first, second = map(sortable, keys)
        first, second = unfused((jnp.maximum(first, jnp.iinfo(first.dtype).min + 1), second))
        rows: Array = _stable_sort((first, second), jnp.arange(len(first), dtype=jnp.int32))
        return rows
    return orders(keys)[0]


def orders(
    keys: Sequence[Real[Array, " rows"]], mask: Bool[Array, " rows"] | None = None
) -> list[Int[Array, " rows"]]:
    """For each key, the indices that sort by it and then by the keys after it; masked rows last.

    They cost no more than the first alone, so ranking and crowding can share them.
    """
    integers = [sortable(key, mask) for key in keys]
    rows = jnp.arange(len(keys[0]), dtype=jnp.int32)
    if len(keys) == 1:
        return [_stable_sort((unfused(integers[0]),), rows)]
    # A loop, so that one sort is compiled however many keys there are.
    widest = np.result_type(*(key.dtype for key in integers))
    stacked = jnp.stack([key.astype(widest) for key in integers])
    found = jax.lax.scan(
        lambda rows, key: (_stable_sort((key,), rows),) * 2, rows, stacked, reverse=True
    )
    return list(found[1])


def order_within(
    labels: Int[Array, " rows"], values: Real[Array, " rows"], bins: int
) -> Int[Array, " rows"]:
    """`order(labels, values)` for labels in [0, bins), of which many may be equal."""
    if len(labels) <= _MOST_ROWS_TO_COUNT:
        return order(labels, values)
    grouped: Array = group(labels, order(values), bins)
    return grouped


@partial(jax.jit, static_argnames="bins")
def group(labels: Int[Array, " rows"], rows: Int[Array, " rows"], bins: int) -> Int[Array, " rows"]:
    """`rows`, stably sorted by `labels[rows]`. Cheaper than `order` for labels in [0, bins)."""
    grouped: Array = on_cpu(
        lambda: _counting_sort(take(unfused(labels), rows), rows, bins),
        otherwise=lambda: _parallel_sort((labels,), rows),
    )
    return grouped


def running_count(flags: Bool[Array, " rows"]) -> Int[Array, " rows"]:
    """How many flags are set up to each row, that row included."""
    ones = flags.astype(jnp.int32)
    counts: Array = on_cpu(
        lambda: jax.lax.scan(lambda count, one: (count + one,) * 2, jnp.int32(0), ones)[1],
        otherwise=lambda: jnp.cumsum(ones),
    )
    return counts


def least_before(keys: Int[Array, " rows"]) -> Int[Array, " rows"]:
    """The least of the keys before each one; the greatest integer for the first."""
    top = jnp.asarray(jnp.iinfo(keys.dtype).max, keys.dtype)
    least: Array = on_cpu(
        lambda: jax.lax.scan(lambda least, key: (jnp.minimum(least, key), least), top, keys)[1],
        otherwise=lambda: jax.lax.cummin(jnp.concatenate([top[None], keys[:-1]])),
    )
    return least


def count_below(values: Real[Array, " rows"]) -> Int[Array, " rows"]:
    """For each value, how many are strictly smaller: its place in order, shared among ties."""
    keys = unfused(sortable(values))
    if len(keys) <= _MOST_ROWS_TO_COUNT:
        return _count_below((keys,))
    rows = order(keys)
    ascending, places = take(keys, rows), jnp.arange(len(keys), dtype=jnp.int32)
    first_of_ties = jax.lax.cummax(jnp.where(ascending != jnp.roll(ascending, 1), places, 0))
    return put(places, rows, first_of_ties)


def sortable(values: Real[Array, "*shape"], mask: Bool[Array, "*shape"] | None = None) -> Array:
    """Signed integers in the order of `values`. NaN and masked entries come after infinity."""
    keys = jnp.asarray(values)
    if jnp.issubdtype(keys.dtype, jnp.floating):
        integer = jnp.int64 if keys.dtype == jnp.float64 else jnp.int32
        keys = keys if keys.dtype == jnp.float64 else keys.astype(jnp.float32)
        size = jax.lax.bitcast_convert_type(jnp.abs(keys), integer)
        signed = jnp.where(keys > 0, size, jnp.where(keys < 0, -size, 0))
        keys = jnp.where(jnp.isnan(keys), jnp.iinfo(integer).max, signed)
    elif keys.dtype == jnp.uint32:
        keys = jax.lax.bitcast_convert_type(keys ^ jnp.uint32(2**31), jnp.int32)
    elif keys.dtype.itemsize < 4:
        keys = keys.astype(jnp.int32)
    return keys if mask is None else jnp.where(mask, keys, jnp.iinfo(keys.dtype).max)


def _count_below(keys: Keys) -> Int[Array, " rows"]:
    def is_below(row: Keys) -> Array:
        below = row[-1] < keys[-1]
        if len(keys) == 2:  # The second key decides a tie. This form takes the fewest instructions.
            below = row[0] <= jnp.where(below, keys[0], keys[0] - 1)
        return below.astype(jnp.int32)

    groups = [pairs.in_groups(key, _GROUP, jnp.iinfo(key.dtype).max) for key in keys]
    counts: Array = reduce(jnp.add, unfused(pairs.sum_in_groups(is_below, unfused(groups))))
    return counts


@jax.jit
def _stable_sort(keys: Keys, rows: Int[Array, " rows"]) -> Int[Array, " rows"]:
    ordered: Array = on_cpu(
        lambda: _sequential_sort(keys, rows), otherwise=lambda: _parallel_sort(keys, rows)
    )
    return ordered


def _parallel_sort(keys: Keys, rows: Int[Array, " rows"]) -> Int[Array, " rows"]:
    return jax.lax.sort((*(take(key, rows) for key in keys), rows), num_keys=len(keys))[-1]


def _sequential_sort(keys: Keys, rows: Int[Array, " rows"]) -> Int[Array, " rows"]:
    """Few rows are placed by counting the smaller keys; many by a radix sort."""
    if len(rows) <= _MOST_ROWS_TO_COUNT:
        return _deal(
            take(unfused(_count_below(keys)), rows), rows, jnp.arange(len(rows), dtype=jnp.int32)
        )
    (key,) = keys
    if len(rows) > _MOST_ROWS_TO_SORT_ROUGHLY:
        return _radix_sort(key, rows)
    nearly, is_sorted = _sort_roughly(key, rows)
    ordered: Array = jax.lax.cond(is_sorted, lambda: nearly, lambda: _radix_sort(key, rows))
    return ordered


def _sort_roughly(
    key: Array, rows: Int[Array, " rows"]
) -> tuple[Int[Array, " rows"], Bool[Array, ""]]:
    """By the leading bits of the key's range, and then each row among its near neighbours.

    That takes two passes in place of four. It also says whether it was enough.
    """
    size, digit_width = len(rows), min(len(rows).bit_length() - 1, 10)
    highest = jnp.where(key < jnp.iinfo(key.dtype).max, key, key.min()).max()  # Of the unmasked.
    above = _as_unsigned(jnp.minimum(key, highest + 1)) - _as_unsigned(key.min())
    spare = 8 * key.dtype.itemsize - 2 * digit_width - jax.lax.clz(above.max()).astype(jnp.int32)
    leading = unfused((above >> jnp.maximum(spare, 0).astype(above.dtype)).astype(jnp.uint32))
    rows = _by_digits(leading, rows, 2 * digit_width, digit_width)

    places, margin, ends = jnp.arange(size, dtype=jnp.int32), 2 * _REACH, jnp.iinfo(key.dtype)
    keys = unfused(jnp.pad(take(key, rows), margin, constant_values=(ends.min, ends.max)))
    runs = unfused(jnp.pad(take(leading, rows), margin, constant_values=2**30))

    def at(padded: Array, offset: int) -> Array:
        return padded[margin + offset :][:size]

    for offset in range(1, margin):
        places += (at(keys, offset) < at(keys, 0)).astype(jnp.int32)
        places -= (at(keys, -offset) > at(keys, 0)).astype(jnp.int32)
    in_long_run = (at(runs, -_REACH) == at(runs, 0)) | (at(runs, _REACH) == at(runs, 0))
    return put(rows, places, rows), ~(in_long_run & (at(keys, 1) < at(keys, 0))).any()


def _radix_sort(key: Array, rows: Int[Array, " rows"]) -> Int[Array, " rows"]:
    return _by_digits(
        _as_unsigned(key), rows, 8 * key.dtype.itemsize, 8 if len(rows) < 2048 else 11
    )


def _by_digits(unsigned: Array, rows: Array, width: int, digit_width: int) -> Int[Array, " rows"]:
    def sort_by_digit(rows: Array, shift: Array) -> tuple[Array, None]:
        digits = ((take(unsigned, rows) >> shift) & (2**digit_width - 1)).astype(jnp.int32)
        return _counting_sort(digits, rows, 2**digit_width), None

    shifts = jnp.arange(0, width, digit_width, dtype=unsigned.dtype)
    return jax.lax.scan(sort_by_digit, rows, shifts)[0]


def _as_unsigned(key: Array) -> Array:
    return jax.lax.bitcast_convert_type(
        key ^ jnp.iinfo(key.dtype).min, f"uint{8 * key.dtype.itemsize}"
    )


def _counting_sort(labels: Array, rows: Array, bins: int) -> Array:
    counts = add_at(jnp.zeros(bins, jnp.int32), labels, 1)
    starts = jax.lax.scan(lambda total, count: (total + count, total), jnp.int32(0), counts)[1]
    # Under an explicit mesh, the scan's result lacks the mesh that the labels' type has.
    return _deal(labels, rows, starts + jnp.zeros_like(labels, jnp.int32, shape=()))


def _deal(labels: Array, rows: Array, starts: Array) -> Array:
    """Hand each of `rows` in turn the next free place of the label beside it."""

    def deal(i: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        # The write trails the read by one iteration, or XLA would copy `free` in each.
        dealt, free, last, place = carry
        free, row = write(free, last, place + 1), read(rows, i)
        label = read(labels, i).astype(jnp.int32)
        place = read(free, label)
        return write(dealt, place, row), free, label, place

    start = (jnp.zeros_like(rows), starts, jnp.int32(0), starts[0] - 1)
    dealt: Array = jax.lax.fori_loop(0, len(rows), deal, start)[0]
    return dealt


def true_first(mask: Bool[Array, " rows"]) -> Int[Array, " rows"]:
    """The indices where `mask` holds, in order, then the others."""
    rows, count = jnp.arange(len(mask), dtype=jnp.int32), running_count(mask)
    return put(rows, jnp.where(mask, count - 1, count[-1] + rows - count), rows)
