"""A population with one row for each scalar subproblem, as in MOEA/D."""

import operator
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.kernels.backends import on_cpu
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.indexing import read, take, write
from jaxmoea.kernels.selecting import as_integers
from jaxmoea.pareto.directions import reference_directions
from jaxmoea.pareto.dominance import Columns

Scalarise = Callable[[Columns, Columns], Array]
"""`scalarise(f, weights)`: a value that is not negative, row by row."""

_BLOCK = 256


class Points(NamedTuple):
    """Rows as subproblems see them: normalised objectives, and violation."""

    f: Columns
    violation: Float[Array, " rows"]


class Subproblems(NamedTuple):
    scalarise: Scalarise
    weights: Columns

    def cost(self, points: Points, weights: Columns) -> Int[Array, "*rows"]:
        """Integers that order feasible points by their value, then the rest by violation."""
        value = as_integers(self.scalarise(points.f, weights))
        feasible = value | jnp.iinfo(value.dtype).min
        return jnp.where(points.violation > 0, as_integers(points.violation), feasible)


class Pools(NamedTuple):
    """For each child, the subproblems that it tries, in order: `table[start:stop]`."""

    table: Int[Array, " entries"]
    starts: Int[Array, " rows"]
    stops: Int[Array, " rows"]


@lru_cache(maxsize=8)
def neighbourhoods(n_objectives: int, count: int, size: int) -> Int[np.ndarray, "count size"]:
    """For each reference direction, the `size` nearest ones, itself included."""
    points, index, found = reference_directions(n_objectives, count), np.arange(count), []
    for block in np.array_split(index, -(-count // _BLOCK)):
        squared = sum((column[block, None] - column) ** 2 for column in points.T)
        # Ties go to the nearer index, which makes a chain of one objective's equal directions.
        squared = squared + 1e-15 * np.abs(block[:, None] - index)
        found.append(np.sort(np.argpartition(squared, size - 1, axis=1)[:, :size], axis=1))
    return np.concatenate(found).astype(np.int32)


def random_pools(
    draws: Draws, near: Int[np.ndarray, "rows neighbours"], local: Bool[Array, " rows"]
) -> Pools:
    """Each row's neighbourhood where `local`, else all rows: a shuffled ring, entered at random."""
    rows, size = near.shape
    shuffle = np.random.RandomState(0).permutation
    rings = [*map(shuffle, near), shuffle(rows)]
    table = jnp.asarray(np.concatenate([np.tile(ring, 2) for ring in rings]), jnp.int32)
    lengths = jnp.where(local, size, rows).astype(jnp.int32)
    ring = jnp.where(local, jnp.arange(rows, dtype=jnp.int32), rows)
    starts = 2 * size * ring + draws.integers(lengths, rows)
    return Pools(table, starts, starts + lengths)


def assign(subproblems: Subproblems, points: Points) -> Int[Array, " subproblems"]:
    """A row for each subproblem: each in turn takes the best that is left."""

    def choose(free: Array, weights: Columns) -> tuple[Array, Array]:
        costs = subproblems.cost(points, weights)
        row = jnp.where(free, costs, jnp.iinfo(costs.dtype).max).argmin()
        return write(free, row, jnp.bool_(False)), row

    return jax.lax.scan(choose, jnp.ones(len(points.violation), bool), subproblems.weights)[1]


def replace_neighbours(
    subproblems: Subproblems, parents: Points, children: Points, pools: Pools, limit: int
) -> Int[Array, " rows"]:
    """For each subproblem, the child that ends up holding it, or -1 (Li and Zhang 2009, step 2.5).

    Each child in turn goes through its pool, and takes over the first `limit` subproblems on which
    it costs no more than what they hold by then.
    """
    held = subproblems.cost(parents, subproblems.weights)

    winners: Array = on_cpu(
        lambda: _child_by_child(subproblems, children, held, pools, limit),
        otherwise=lambda: _until_settled(subproblems, children, held, pools, limit),
    )
    return winners


def _row(tree: Any, index: Array) -> Any:
    return jax.tree.map(lambda column: read(column, index), tree)


def _child_by_child(
    subproblems: Subproblems, children: Points, held: Array, pools: Pools, limit: int
) -> Array:
    spare = jnp.int32(len(held))  # Where an iteration that found nothing writes.
    # Long strides are quicker, but with more objectives XLA would not keep the loop native.
    strides = (4, 1) if len(children.f) <= 2 else (1,)

    def next_win(carry: Any) -> Any:
        # An iteration writes the last one's win and then reads, or XLA would copy the arrays.
        child, tried, wins, held, winners, target, new_cost, winner = carry
        held, winners = write(held, target, new_cost), write(winners, target, winner)
        start, stop = read(pools.starts, child), read(pools.stops, child)
        point = _row(children, child)

        def cost(subproblem: Array) -> Array:
            return subproblems.cost(point, _row(subproblems.weights, subproblem))

        def loses(place: Array) -> Any:
            subproblem = _row(pools.table, place)
            return cost(subproblem) > _row(held, subproblem)

        def skip_losses(place: Array, stride: int) -> Array:
            def all_lose(place: Array) -> Array:
                return reduce(
                    operator.and_, (loses(place + i) for i in range(stride)), place < stop
                )

            return jax.lax.while_loop(all_lose, lambda place: place + stride, place)

        place = reduce(skip_losses, strides, start + tried)
        target = read(pools.table, place)
        win = jnp.where(place < stop, target, spare), cost(target), child
        again = ((place < stop) & (wins + 1 < limit)).astype(jnp.int32)
        tried, wins = again * (place + 1 - start), again * (wins + 1)
        return child + 1 - again, tried, wins, held, winners, *win

    zero, nobody = jnp.int32(0), jnp.full(len(held) + 1, -1, jnp.int32)
    start = zero, zero, zero, jnp.pad(held, (0, 1)), nobody, spare, held[0], zero
    *_, winners, target, _, winner = jax.lax.while_loop(lambda c: c[0] < spare, next_win, start)
    return write(winners, target, winner)[:-1]


def _until_settled(
    subproblems: Subproblems, children: Points, held: Array, pools: Pools, limit: int
) -> Array:
    """All children choose at once, given what earlier ones chose last time, until none changes."""
    index = jnp.arange(len(held), dtype=jnp.int32)
    places, child = pools.starts[:, None] + index[None], index[:, None]
    targets = pools.table.at[places].get(mode="clip")
    costs = jax.vmap(subproblems.cost)(children, [take(w, targets) for w in subproblems.weights])
    highest = jnp.iinfo(costs.dtype).max

    def choose(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        taken = jnp.full((len(held) + 1, len(held)), highest, held.dtype).at[0].set(held)
        taken = taken.at[child + 1, targets].min(jnp.where(carry[0], costs, highest))
        to_beat = jax.vmap(take)(jax.lax.cummin(taken)[:-1], targets)
        better = (places < pools.stops[:, None]) & (costs <= to_beat)
        wins = better & (better.cumsum(axis=1) <= limit)
        return wins, (wins != carry[0]).any()

    start = jnp.zeros(costs.shape, bool), jnp.array(True)
    wins = jax.lax.while_loop(lambda c: c[1], choose, start)[0]
    return jnp.full_like(index, -1).at[targets].max(jnp.where(wins, child, -1))
