"""A population with one row for each scalar subproblem, as in MOEA/D."""

from collections.abc import Callable
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from jaxmoea.operators.directions import reference_directions
from jaxmoea.pareto.neighbours import as_integers
from jaxmoea.pareto.pairs import reduce_rows
from jaxmoea.population import take

Cost = Callable[[Int[Array, " #rows"]], Int[Array, " rows"]]
"""For each of some rows, its `feasibility_first` cost on the subproblem given for it."""

_BLOCK = 256


@lru_cache(maxsize=8)
def neighbourhoods(n_objectives: int, count: int, size: int) -> Int[np.ndarray, "size count"]:
    """In each column, the `size` reference directions nearest to that one, itself included."""
    points, index, found = reference_directions(n_objectives, count), np.arange(count), []
    for block in np.array_split(index, -(-count // _BLOCK)):
        squared = sum((column[block, None] - column) ** 2 for column in points.T)
        # Ties go to the nearer index, which makes a chain of one objective's equal directions.
        squared = squared + 1e-15 * np.abs(block[:, None] - index)
        found.append(np.sort(np.argpartition(squared, size - 1, axis=1)[:, :size], axis=1))
    return np.concatenate(found).T.astype(np.int32)


def feasibility_first(
    value: Float[Array, " rows"], violation: Float[Array, " rows"]
) -> Int[Array, " rows"]:
    """Integers that order feasible rows by a `value` >= 0, and after them the rest by violation."""
    keys = as_integers(jnp.where(violation > 0, violation, value))
    return jnp.where(violation > 0, keys, keys | jnp.iinfo(keys.dtype).min)


def assign(cost: Cost, rows: int, subproblems: int) -> Int[Array, " subproblems"]:
    """A row for each subproblem: each in turn takes the best that is left."""

    def choose(free: Array, subproblem: Array) -> tuple[Array, Array]:
        costs = cost(subproblem[None])
        row = jnp.where(free, costs, jnp.iinfo(costs.dtype).max).argmin()
        return free.at[row].set(False), row

    return jax.lax.scan(choose, jnp.ones(rows, bool), jnp.arange(subproblems))[1]


def replacements(
    cost: Cost,
    held: Int[Array, " rows"],
    pools: Int[Array, "pool rows"],
    luck: UInt32[Array, "pool rows"],
    limit: int,
) -> Int[Array, " rows"]:
    """For each subproblem, the child that takes it over, or -1.

    Each child bids for at most `limit` subproblems of its pool, chosen by `luck` among those where
    it costs no more than what is `held`. Each subproblem goes to its best bidder.
    """
    rows, none = len(held), np.iinfo(np.int32).max
    index_bits = (1 << rows.bit_length()) - 1

    def tickets_for(pool: Array, luck: Array) -> Array:
        # Random, with the subproblem in the last bits.
        ticket = (luck >> 1).astype(jnp.int32) & ~index_bits | pool
        return jnp.where(cost(pool) <= take(held, pool), ticket, none)

    tickets = jax.vmap(tickets_for)(pools, luck)

    def next_bid(last: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        ticket = reduce_rows("min", lambda row: jnp.where(row > last, row, none), tickets)
        target = jnp.minimum(ticket & index_bits, rows)  # No bid goes to a spare place.
        return ticket, (target, cost(jnp.minimum(target, rows - 1)))

    targets, bids = jax.lax.scan(next_bid, jnp.full(rows, -1, jnp.int32), length=limit)[1]
    best = jnp.full(rows + 1, jnp.iinfo(bids.dtype).max, bids.dtype).at[targets].min(bids)
    winners = jnp.where(bids == take(best, targets), jnp.arange(rows, dtype=jnp.int32)[None], -1)
    return jnp.full(rows + 1, -1, jnp.int32).at[targets].max(winners)[:rows]
