"""Nondominated sorting, with a kernel chosen by the numbers of rows and objectives."""

import operator
from collections.abc import Iterable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from jaxmoea.common import debugging
from jaxmoea.kernels import pairs
from jaxmoea.kernels.backends import on_cpu
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import put, read, take, write
from jaxmoea.kernels.ordering import count_below, order, running_count, sortable
from jaxmoea.pareto.dominance import Columns, columns, no_worse
from jaxmoea.pareto.parallel_ranking import peel_by_counts, peel_by_minima
from jaxmoea.pareto.population import Population

_MOST_ROWS_TO_PEEL = 1024
_BLOCK = 512
_WORD = 32
_COUNTED, _COUNTED_AMONG_MANY = (1, 4), (6, 36)  # In strides of so many, so many fronts.


@debugging.suspended()
def rank(f: Any, mask: Any = None) -> Int[Array, " rows"]:
    """Each row's front, 0 for the nondominated. All objectives are minimised.

    A row that is masked out or holds a NaN gets `len(f)`, after every front.

    >>> rank([[1, 2], [2, 1], [2, 2]]).tolist()
    [0, 0, 1]
    """
    f = _exact_array(f)
    mask = jnp.ones(f.shape[:1], bool) if mask is None else jnp.asarray(mask, bool)
    if f.ndim != 2 or f.shape[1] == 0 or mask.shape != f.shape[:1]:
        raise ValueError(
            f"f has shape {f.shape} and mask {mask.shape}; pass (rows, objectives) and (rows,)."
        )
    ranks: Array = _compiled_rank(f, mask) if len(f) else jnp.zeros(0, jnp.int32)
    return ranks


def rank_rows(
    f: Float[Array, "rows objectives"],
    mask: Bool[Array, " rows"],
    needed: int | None = None,
    ascending: Int[Array, " rows"] | None = None,
) -> Int[Array, " rows"]:
    """`rank` without its checks. Once fronts hold `needed` rows, the rest may share a rank.

    `ascending` is `orders(columns(f), mask)[0]`, for a caller that has it already.
    """
    keys = [sortable(column, mask) for column in columns(f)]

    def rows() -> Array:
        return order(*keys) if ascending is None else ascending

    def by_fronts() -> Array:
        if len(keys) == 2 and len(f) > _MOST_ROWS_TO_PEEL:
            return peel_by_minima(keys, mask, rows(), needed or len(f))
        placed = [_shared_places(keys, rows()), *keys[1:]]
        if len(f) > _MOST_ROWS_TO_PEEL:
            return peel_by_counts(placed, mask, needed or len(f))
        return _peel(placed, mask, jnp.zeros(len(f), jnp.int32), needed or len(f))

    if len(keys) == 2:
        ranks = on_cpu(lambda: _sweep(keys, rows()), otherwise=by_fronts)
    elif len(f) > _MOST_ROWS_TO_PEEL:
        ranks = on_cpu(lambda: _peel_in_blocks(keys, mask, rows()), otherwise=by_fronts)
    else:
        ranks = by_fronts()
    return jnp.where(mask, ranks, len(f))


def constrained_rank(
    population: Population, needed: int | None = None, ascending: Int[Array, " rows"] | None = None
) -> Int[Array, " rows"]:
    """Ranks with feasibility first (Deb 2002), in [0, len]; those past the fronts have gaps.

    The fronts of the feasible rows come first, then infeasible rows by violation, then invalid
    rows. Empty rows get `len(population)`.
    """
    size = len(population)
    ranks = rank_rows(population.f, population.feasible, needed, ascending)
    behind = jnp.full(size, size - 1, jnp.int32)
    if population.g.shape[1]:
        behind = jax.lax.cond(
            population.feasible.sum() < (needed or size),
            lambda: count_below(sortable(population.violation, population.mask)),
            lambda: behind,
        )
    return jnp.where(population.mask & ~population.feasible, behind, ranks)


@jax.jit
def _compiled_rank(f: Array, mask: Array) -> Array:
    return rank_rows(f, mask & ~jnp.isnan(f).any(axis=1))


def _exact_array(f: Any) -> Array:
    """Rounding float64 to float32 would make ties, so such values are replaced by their order."""
    if isinstance(f, jax.Array) or any(isinstance(v, jax.Array) for v in jax.tree.leaves(f)):
        return jnp.asarray(f)
    values = np.asarray(f, np.float64)
    if values.ndim != 2 or values.size == 0:
        return jnp.asarray(values)
    places = np.stack([np.unique(column, return_inverse=True)[1] for column in values.T], axis=1)
    return jnp.asarray(np.where(np.isnan(values), np.nan, places))


def _sweep(keys: Columns, rows: Int[Array, " rows"]) -> Int[Array, " rows"]:
    """Two objectives in O(n log n), after Jensen (2003).

    In order of the first objective, a row joins the earliest front whose last member is worse in
    the second. Those members' values increase from front to front, so bisection finds it.
    """
    first, second = (take(key, rows) for key in keys)
    repeats = (first == jnp.roll(first, 1)) & (second == jnp.roll(second, 1))
    stride, first_fronts = _COUNTED_AMONG_MANY if len(rows) > _MOST_ROWS_TO_PEEL else _COUNTED

    def place(carry: Any, row: tuple[Array, Array]) -> tuple[Any, Array]:
        (tails, fronts, last), (value, repeat) = carry, row

        def bisect(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bounds
            middle = (low + high) >> 1
            dominated = read(tails, middle) <= value
            return jax.lax.select(dominated, middle + 1, low), jax.lax.select(
                dominated, high, middle
            )

        def count(places: Iterable[Any]) -> Any:
            return sum((jnp.int32(read(tails, i) <= value) for i in places), jnp.int32(0))

        # Most rows lie in the first fronts, which are counted with no branch to mispredict.
        low = stride * count(range(stride - 1, first_fronts, stride))
        low += count(low + i for i in range(stride - 1))
        high = jax.lax.select(low < first_fronts, low, fronts)
        front = jax.lax.while_loop(lambda b: b[0] < b[1], bisect, (low, high))[0]
        front = jax.lax.select(repeat, last, front)
        return (write(tails, front, value), jnp.maximum(fronts, front + 1), front), front

    tails = jnp.full(len(rows) + first_fronts + stride, jnp.iinfo(second.dtype).max, second.dtype)
    start = (tails, jnp.int32(0), jnp.int32(0))
    return put(rows, rows, jax.lax.scan(place, start, (second, repeats))[1])


def _shared_places(keys: Columns, rows: Int[Array, " rows"]) -> Int[Array, " rows"]:
    """Numbers that grow along `rows`, and are equal for equal rows. With them it takes one
    comparison for each objective to tell dominance, in place of two."""
    ordered = [take(key, rows) for key in keys]
    differs = reduce(operator.or_, (key != jnp.roll(key, 1) for key in ordered))
    return put(rows, rows, running_count(differs))


def _peel(
    keys: Columns, mask: Bool[Array, " rows"], floor: Int[Array, " rows"], needed: int
) -> Int[Array, " rows"]:
    """Take off front after front, giving no row a rank below its `floor`.

    The first key is a row's place in lexicographic order, and the others its later objectives.
    Each row's dominators are the bits of a few words, so a front costs n²/32 operations.
    """
    size = len(mask)
    dominators = _dominator_bits(keys)

    def unfinished(carry: tuple[Array, Array, Array]) -> Array:
        left = jax.lax.population_count(_pack(carry[2])).sum(dtype=jnp.int32)
        return left > jnp.maximum(mask.sum(dtype=jnp.int32) - needed, 0)

    def take_front(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        front, ranks, waiting = carry
        blocked = reduce(operator.or_, map(operator.and_, dominators, _pack(waiting))) != 0
        waiting &= blocked | (floor > front)
        return front + 1, ranks + waiting.astype(jnp.int32), waiting

    start = (jnp.int32(0), jnp.zeros(size, jnp.int32), mask)
    return jax.lax.while_loop(unfinished, take_front, start)[1]


def _dominator_bits(keys: Columns) -> UInt32[Array, "words rows"]:
    """Bit b of word w says whether row 32 w + b dominates the row."""
    words = [pairs.in_groups(key, _WORD, jnp.iinfo(key.dtype).max) for key in keys]
    words, keys = unfused((words, keys))

    def bit(rival: tuple[Columns, Array]) -> Array:
        values, weight = rival
        return jnp.where(
            reduce(operator.and_, map(operator.le, values[1:], keys[1:]), values[0] < keys[0]),
            weight,
            0,
        )

    return pairs.sum_in_groups(bit, (words, jnp.broadcast_to(_bit_weights(), words[0].shape)))


def _peel_in_blocks(
    keys: Columns, mask: Bool[Array, " rows"], rows: Int[Array, " rows"]
) -> Int[Array, " rows"]:
    """Many rows in O(n) memory. In lexicographic order only an earlier row can dominate, so a
    block of rows needs the ranks of the earlier blocks and a peeling of its own."""
    size = len(mask)
    blocks = [jnp.pad(take(key, rows), (0, -size % _BLOCK)).reshape(-1, _BLOCK) for key in keys]
    present = jnp.pad(take(mask, rows), (0, -size % _BLOCK)).reshape(-1, _BLOCK)
    # Equal rows are neighbours. Only the first is ranked, so that "no worse" means "dominates".
    repeats = reduce(operator.and_, (b.ravel() == jnp.roll(b.ravel(), 1) for b in blocks))
    leaders = present & ~repeats.at[0].set(False).reshape(-1, _BLOCK)

    def rank_block(index: Array, next_fronts: Array) -> Array:
        own = [block[index] for block in blocks]

        def push(rival: tuple[Columns, Array]) -> Array:
            return jnp.where(no_worse(rival[0], own[1:] or own), rival[1], 0)

        def after(earlier: Array, floor: Array) -> Array:
            rivals = [block[earlier] for block in blocks[1:] or blocks], next_fronts[earlier]
            return jnp.maximum(floor, pairs.reduce_rows("max", push, rivals))

        floor = jax.lax.fori_loop(0, index, after, jnp.zeros(_BLOCK, jnp.int32))
        lowest = floor.min()
        ranks = lowest + _peel(
            [jnp.arange(_BLOCK, dtype=jnp.int32), *own[1:]], leaders[index], floor - lowest, _BLOCK
        )
        return next_fronts.at[index].set(jnp.where(leaders[index], ranks + 1, 0))

    next_fronts = jax.lax.fori_loop(
        0, len(present), rank_block, jnp.zeros(present.shape, jnp.int32)
    )
    leader = jax.lax.cummax(jnp.where(leaders.ravel()[:size], jnp.arange(size), 0))
    return put(rows, rows, take(next_fronts.ravel(), leader) - 1)


def _pack(flags: Bool[Array, " rows"]) -> UInt32[Array, " words"]:
    return jnp.where(pairs.in_groups(flags, _WORD, False), _bit_weights()[None], 0).sum(
        axis=1, dtype=jnp.uint32
    )


def _bit_weights() -> UInt32[Array, " 32"]:
    return jnp.asarray(2 ** np.arange(_WORD, dtype=np.uint32))
