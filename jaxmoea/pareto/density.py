"""How crowded each row is."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmoea.kernels.backends import on_cpu
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import put, read, take, write
from jaxmoea.kernels.ordering import orders
from jaxmoea.pareto.dominance import columns


def crowding_distance(
    f: Float[Array, "rows objectives"],
    ranks: Int[Array, " rows"],
    ascending: Sequence[Int[Array, " rows"]] | None = None,
) -> Float[Array, " rows"]:
    """NSGA-II's crowding distance among the rows of equal rank (Deb et al. 2002).

    It sums, over the objectives, the gap between a row's two neighbours as a share of its front's
    range. The ends of a front get infinity. An objective that is constant on a front adds nothing.
    `ranks` lie in [0, len]; give empty rows one of their own. `ascending` is `orders(columns(f))`,
    for a caller that has it already. Along a front of two objectives one falls as the other
    rises, so there the first order alone will do.
    """
    rows = jnp.stack(ascending or orders(columns(f)))
    size, entries, axis = len(f), rows.size, jnp.arange(len(rows), dtype=jnp.int32)[:, None]
    # Each front of each order is a ring through its entries, closed by a head that lies past them.
    heads = (entries + ranks[None] + axis * (size + 1)).ravel()
    before = _rings((rows + axis * size).ravel(), heads, entries + len(rows) * (size + 1))
    after = put(before, before, jnp.arange(len(before), dtype=jnp.int32))
    first, last = before[:entries] >= entries, after[:entries] >= entries

    def shares(values: Float[Array, " entries"]) -> Float[Array, " entries"]:
        def between(one: Array, other: Array) -> Array:
            low, high = (take(values, jnp.minimum(end, entries - 1)) for end in (one, other))
            return jnp.abs(high / 2 - low / 2)  # Halved, so that no difference overflows.

        span = between(take(after, heads), take(before, heads))
        inner = jnp.where(first | last, jnp.inf, between(before[:entries], after[:entries]) / span)
        return jnp.where(span > 0, inner, jnp.where(first & last, jnp.inf, 0))

    total = reduce(jnp.add, map(shares, f.T.reshape(-1, entries)))
    crowding: Array = reduce(jnp.add, total.reshape(-1, size))
    return unfused(crowding)


def _rings(
    entries: Int[Array, " entries"], heads: Int[Array, " entries"], nodes: int
) -> Int[Array, " nodes"]:
    """Each node's predecessor, where `entries` join in turn the rings of `heads[entry]`."""
    alone = jnp.arange(nodes, dtype=jnp.int32)
    entries, heads = unfused((entries, take(heads, entries)))

    def by_walking() -> Array:
        def join(carry: tuple[Array, ...], next_one: tuple[Array, Array]) -> tuple[Any, None]:
            # The writes trail the read by one iteration, or XLA would copy the links each time.
            before = link(*carry)
            return (before, *next_one, read(before, next_one[1])), None

        def link(before: Array, entry: Array, head: Array, previous: Array) -> Array:
            return write(write(before, entry, previous), head, entry)

        start = alone, heads[0], heads[0], heads[0]
        return link(*jax.lax.scan(join, start, (entries, heads))[0])

    def by_sorting() -> Array:
        own, members = jax.lax.sort((heads, entries), num_keys=1)
        first = (own != jnp.roll(own, 1)).at[0].set(True)
        before = put(alone, members, jnp.where(first, own, jnp.roll(members, 1)))
        return before.at[jnp.where(jnp.roll(first, -1), own, nodes)].set(members, mode="drop")

    before: Array = on_cpu(by_walking, otherwise=by_sorting)
    return before
