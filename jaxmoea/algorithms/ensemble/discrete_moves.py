"""What each of Auto's moves does to switches, choices and orders."""

from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxmoea.definition.box import Box, Rows, with_blocks
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import take
from jaxmoea.kernels.row_orders import Places, inverted, take_in_rows
from jaxmoea.operators.choices import another_value, with_value
from jaxmoea.operators.orders import Edit, edited, order_crossover, places_in
from jaxmoea.operators.selection import choose_by_shares, distinct_others

PerRow = Int[Array, " rows"]


class Inherit(IntEnum):
    """What a child takes from its donor."""

    NOTHING = 0  # The change is random.
    ADJACENCY = 1  # Put two items side by side, as the donor has them; or take one of its values.
    POSITION = 2  # Put an item where the donor has it; or take one of its values.
    CROSSOVER = 3  # Take much of the donor.


class DiscreteMove(NamedTuple):
    """A move changes one choice, or makes one `edit` of an order.

    Attributes:
        exchanges: a second choice takes the first's old value, as when one item of a full
            knapsack makes room for another.
        longest: the most items that an insertion moves.
    """

    inherit: Inherit = Inherit.NOTHING
    edit: Edit = Edit.NONE
    exchanges: bool = False
    longest: int = 1


def variable_to_change(
    draws: Draws, box: Box, x: Rows, parents: PerRow, variables: PerRow
) -> PerRow:
    """The variable that each child is sure to change. A few reals are not lost among many items:
    each group of variables is chosen in proportion to the root of its size."""
    if box.conditions:
        return _pick(draws, box.is_active(take(x, parents)))[0]
    groups = _groups(box)
    sizes = np.unique(groups, return_counts=True)[1].astype(np.int32)
    if len(sizes) == 1:
        return variables
    shares = jnp.asarray(np.sqrt(sizes) / np.sqrt(sizes).sum(), box.least.dtype)
    group, starts = choose_by_shares(draws, shares, len(variables)), np.cumsum(sizes) - sizes
    place = take(starts.astype(np.int32), group) + draws.integers(take(sizes, group), len(group))
    return take(np.argsort(groups, kind="stable").astype(np.int32), place)


def with_discrete_moves(
    draws: Draws,
    box: Box,
    children: Rows,
    donors: list[Rows],
    moves: Int[Array, "fields rows"],
    variables: PerRow,
) -> Rows:
    """`children`, changed only in the group of their variable, unless the move is a crossover.

    `donors` are each child's parent and two others, and `moves` the fields of its `DiscreteMove`.
    """
    parents, donor, other = (box.rounded(rows) for rows in donors)
    inherit, edit, exchanges, longest = moves
    x = parents
    if box.kinds.unordered:
        x = _move_choices(draws, box, (parents, donor, other), inherit, exchanges > 0, variables)

    def of_order(_: Array, own: range) -> Array:
        item = jnp.clip(variables - own.start, 0, len(own) - 1)
        places = places_in(parents, own), places_in(donor, own)
        return _move_order(draws, *places, item, inherit, edit, longest) if own[1:] else places[0]

    x = jnp.where(box.is_numeric[None], children, with_blocks(x, box.kinds.orders, of_order))
    groups = _groups(box)
    changes = (inherit == Inherit.CROSSOVER.value)[:, None] | (
        take(groups, variables)[:, None] == groups[None]
    )
    return unfused(jnp.where(changes, x, donors[0]))


def _groups(box: Box) -> Int[np.ndarray, " variables"]:
    """The numbers are one group, the switches and choices another, and each order its own."""
    groups = np.zeros(len(box.least), np.int32)
    for label, columns in enumerate((box.kinds.unordered, *box.kinds.orders), start=1):
        groups[list(columns)] = label
    return groups


def _move_choices(
    draws: Draws,
    box: Box,
    donors: tuple[Rows, ...],
    inherit: PerRow,
    exchanges: Array,
    chosen: PerRow,
) -> Rows:
    (x, donor, other), is_choice = donors, box.flags(box.kinds.unordered)[None]
    is_guided = (inherit != Inherit.NOTHING.value)[:, None] & is_choice
    differing, has_one = _pick(draws, is_guided & (x != donor))
    first = jnp.where(has_one, differing, chosen)
    old = _at(x, first)
    new = unfused(jnp.where(has_one, _at(donor, first), another_value(draws, box, old, first)))

    is_alike = is_choice & (box.greatest[None] == take(box.greatest, first)[:, None])
    is_differing = is_guided & ((x != donor) | (x != other))
    second, has_two = _pick(draws, is_alike & (x == new[:, None]), is_differing)
    is_edited = take(is_choice[0], first)
    moved = with_value(x, is_edited, first, new)
    moved = with_value(moved, is_edited & exchanges & has_two, second, old)
    crossed = jnp.where(is_choice & draws.coins(*x.shape), donor, x)
    return jnp.where((inherit == Inherit.CROSSOVER.value)[:, None], crossed, moved)


def _move_order(
    draws: Draws,
    places: Places,
    donor: Places,
    item: PerRow,
    inherit: PerRow,
    edit: PerRow,
    longest: PerRow,
) -> Places:
    rows, size = places.shape
    side = jnp.where(draws.chance(0.5, rows), jnp.int32(1), -1)
    beside = take_in_rows(inverted(donor), jnp.clip(donor + side[:, None], 0, size - 1))
    partners = unfused(take_in_rows(places, beside))
    joins = (inherit == Inherit.ADJACENCY.value)[:, None] & (jnp.abs(partners - places) > 1)
    differing, is_guided = _pick(
        draws, joins | ((inherit == Inherit.POSITION.value)[:, None] & (donor != places))
    )
    item = jnp.where(is_guided, differing, item)

    start, partner = _at(places, item), _at(partners, item)
    (anywhere,) = distinct_others(draws, start, size, 1)
    # An item that is inserted lands on the side of its partner that it has in the donor.
    near_side = jnp.where(start > partner, partner + 1, partner - 1)
    is_near = (edit == Edit.REVERSAL.value) | ((start > partner) == (side < 0))
    guided = jnp.where(
        inherit == Inherit.POSITION.value, _at(donor, item), jnp.where(is_near, near_side, partner)
    )
    end, length = jnp.where(is_guided, guided, anywhere), 1 + draws.integers(longest, rows)
    crossed = order_crossover(draws, places, donor, inherit == Inherit.CROSSOVER.value)
    return edited(crossed, edit, start, end, length)


def _pick(
    draws: Draws, allowed: Bool[Array, "rows columns"], preferred: Array | None = None
) -> tuple[PerRow, Bool[Array, " rows"]]:
    """A random allowed column of each row, a preferred one if it can; and whether there is one."""
    low_bits = 2 ** allowed.shape[1].bit_length() - 1
    columns = jnp.arange(allowed.shape[1], dtype=jnp.int32)[None]
    priority = ((draws.bits(allowed.shape) >> 2).astype(jnp.int32) & ~low_bits) | columns
    priority = priority if preferred is None else jnp.where(preferred, priority | 2**30, priority)
    best = unfused(jnp.where(allowed, priority, -1).max(axis=1))
    return jnp.maximum(best, 0) & low_bits, best >= 0


def _at(rows: Array, columns: PerRow) -> Array:
    return take_in_rows(rows, columns[:, None])[:, 0]
