"""Copies of one design, which would crowd the population of a discrete problem."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from jaxmoea.definition.box import Box, Rows, with_blocks
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import take
from jaxmoea.kernels.pairs import has_earlier_equal
from jaxmoea.kernels.row_orders import argsort_rows, inverted, take_in_rows
from jaxmoea.operators.choices import another_value, with_value
from jaxmoea.operators.orders import mutate_orders, places_in
from jaxmoea.pareto.population import Population

_MOST_CHANGES, _OTHERS_PER_COPY = 4, 2.0
_SLICE, _SLICES_TO_ADD = 32, range(4, 33)


class DesignHashes:
    """Some designs, by hashes. Each generation hashes anew, so that no collision lasts."""

    def __init__(self, draws: Draws, designs: Rows, mask: Bool[Array, " rows"]) -> None:
        self._weights = unfused(draws.bits(designs.shape[1]) | 1)
        self._hashes, self._mask = self._hash(designs), mask

    def has(self, designs: Rows, mask: Array | bool = True) -> Bool[Array, " rows"]:
        """Whether each design is known, or is that of an earlier row of `mask`."""
        own, rows = self._hash(designs), jnp.arange(len(designs), dtype=jnp.int32)
        order = jnp.concatenate(
            [jnp.where(self._mask, jnp.int32(-1), len(rows)), jnp.where(mask, rows, len(rows))]
        )
        return has_earlier_equal(jnp.concatenate([self._hashes, own]), order, own)

    def first_alike(self) -> Int[Array, " rows"]:
        """For each of its designs, the first with that hash."""
        rows = jnp.arange(len(self._mask), dtype=jnp.int32)
        is_alike = (self._hashes[:, None] == self._hashes[None]) & self._mask[:, None]
        return jnp.where(is_alike & self._mask[None], rows[:, None], rows[None]).min(axis=0)

    def _hash(self, designs: Rows) -> UInt32[Array, " rows"]:
        words = _bits(designs) * self._weights[None]
        if (slices := words.shape[1] // _SLICE) in _SLICES_TO_ADD:
            # A CPU neither fuses nor vectorises a longer sum of integers.
            *whole, rest = jnp.split(words, _SLICE * np.arange(1, slices + 1), axis=1)
            parts = unfused(functools.reduce(jnp.add, whole)), rest
            return unfused(jnp.add(*(part.sum(axis=1, dtype=jnp.uint32) for part in parts)))
        return unfused(words.sum(axis=1, dtype=jnp.uint32))


def renewed(draws: Draws, box: Box, children: Rows, x: Rows, mask: Bool[Array, " rows"]) -> Rows:
    """On a discrete problem, change each child again that copies a row of `x` or another child."""
    if box.is_continuous.any():
        return children
    whole = unfused(box.rounded(children) if box.is_numeric.any() else children)
    return _nudged(draws, box, whole, _are_known(draws, box, whole, x, mask))


def scattered(
    draws: Draws, box: Box, children: Rows, held: Population, progress: Float[Array, ""]
) -> Rows:
    """As `renewed`; but switches and choices get several changes. Many copies show that all that
    is near has been seen, so then, and more so late in a run, other children get them too."""
    if box.is_continuous.any() or not box.kinds.unordered:
        return renewed(draws, box, children, held.x, held.mask)
    whole = unfused(box.rounded(children) if box.is_numeric.any() else children)
    copies = _are_known(draws, box, whole, held.x, held.mask)
    share = _OTHERS_PER_COPY * progress * copies.mean(dtype=progress.dtype)
    is_changed = copies | draws.chance(share, len(whole))
    changes = unfused(jnp.where(is_changed, 1 + draws.integers(_MOST_CHANGES, len(whole)), 0))

    def change(iteration: Array, rows: Rows) -> Rows:
        return _nudged(draws.fork(iteration), box, rows, iteration < changes)

    changed: Rows = jax.lax.fori_loop(jnp.int32(0), changes.max(), change, whole)
    return changed


def are_copies(draws: Draws, box: Box, rows: Population, held: Population) -> Bool[Array, " rows"]:
    """Whether each of `rows` has the design of one that is `held`, or of an earlier one."""
    own = draws.fork()

    def by_designs() -> Array:
        return DesignHashes(own, _settled(box, held.x), held.valid).has(
            _settled(box, rows.x), rows.valid
        )

    # Most generations have no two rows with equal objectives, and that is quick to see.
    ties = DesignHashes(draws, held.f, held.valid).has(rows.f, rows.valid)
    found: Array = jax.lax.cond(ties.any(), lambda: ties & by_designs(), lambda: ties)
    return found


def first_of_design(draws: Draws, box: Box, x: Rows, mask: Array) -> Int[Array, " rows"]:
    """For each row of `mask`, the first that has its design; for any other, itself."""
    designs = unfused(_settled(box, x))
    first = unfused(DesignHashes(draws, designs, mask).first_alike())
    is_sure = (take(designs, first) == designs).all(axis=1)
    return jnp.where(is_sure, first, jnp.arange(len(x), dtype=jnp.int32))


def _are_known(draws: Draws, box: Box, whole: Rows, x: Rows, mask: Array) -> Bool[Array, " rows"]:
    if box.conditions:
        whole, x = box.canonical(whole), box.canonical(x)
    return unfused(DesignHashes(draws, x, mask).has(whole))


def _bits(values: Rows) -> UInt32[Array, "rows variables"]:
    """Those of a float, with the high ones, in which small integers differ, also among the low."""
    words = jax.lax.bitcast_convert_type(values, jnp.uint32)
    words = words if words.ndim == values.ndim else words[..., 0] ^ words[..., 1]
    return words ^ (words >> 19)


def _settled(box: Box, x: Rows) -> Rows:
    """The one row that stands for each design. Whole keys of an order are its places already."""

    def places(keys: Array, _: range) -> Array:
        sort = lambda: inverted(argsort_rows(keys)).astype(keys.dtype)  # noqa: E731
        found: Array = jax.lax.cond((keys == jnp.floor(keys)).all(), lambda: keys, sort)
        return found

    return with_blocks(box.canonical(x), box.kinds.orders, places)


def _nudged(draws: Draws, box: Box, x: Rows, rows: Bool[Array, " rows"]) -> Rows:
    """The least change that its kind allows, in one variable of each of `rows`."""
    columns = draws.integers(x.shape[1], len(x))
    if box.integer:
        values, least, greatest = take_in_rows(x, columns[:, None])[:, 0], box.least, box.greatest
        rises = draws.chance(0.5, len(x)) & (values < take(greatest, columns))
        moved = jnp.where(rises | (values <= take(least, columns)), values + 1, values - 1)
        moved = jnp.minimum(moved, take(greatest, columns))
        others = another_value(draws, box, values, columns)
        moved = jnp.where(take(box.is_numeric, columns), moved, others)
        x = with_value(x, rows & take(box.is_integer, columns), columns, moved)

    def of_order(_: Array, own: range) -> Array:
        is_chosen = rows & (columns >= own.start) & (columns < own.stop)
        return mutate_orders(draws, places_in(x, own), is_chosen)

    nudged: Rows = with_blocks(x, box.kinds.orders, of_order)
    return nudged
