"""SPEA2's truncation (Zitzler, Laumanns and Thiele 2001, section 3.2)."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.kernels.backends import on_cpu
from jaxmoea.kernels.indexing import read, take
from jaxmoea.kernels.ordering import orders
from jaxmoea.kernels.selecting import as_integers
from jaxmoea.pareto.dominance import Columns, columns
from jaxmoea.pareto.neighbours import squared, squared_distances
from jaxmoea.pareto.parallel_truncation import truncate_sorted

_MOST_ROWS_TO_SORT = 1024  # Sorted lists are all rewritten at each removal.


def truncate_by_neighbours(
    f: Float[Array, "rows objectives"], front: Bool[Array, " rows"], size: int
) -> Bool[Array, " rows"]:
    """What is left of a nondominated `front` when its most crowded row goes, down to `size`.

    That is the row nearest to another. Ties are broken by the second nearest neighbour, then the
    third, and so on; of rows that tie throughout, the first goes.
    """
    if len(f) <= size:
        return front
    excess = front.sum(dtype=jnp.int32) - size

    def sequential() -> Array:
        if f.shape[1] == 2:
            return _truncate_chain(f, front, size)
        return _truncate_by_matrix(f, front, excess)

    def parallel() -> Array:
        if len(f) > _MOST_ROWS_TO_SORT:
            return _truncate_by_matrix(f, front, excess)
        return truncate_sorted(as_integers(squared_distances(f, front, f)), front, excess)

    def truncate() -> Any:
        return on_cpu(sequential, otherwise=parallel)

    kept: Array = jax.lax.cond(excess > 0, truncate, lambda: front)
    return kept


def _truncate_by_matrix(f: Array, front: Array, excess: Array) -> Array:
    """Any number of objectives. Only each row's nearest distance is kept up to date."""
    index = jnp.arange(len(f), dtype=jnp.int32)
    distances = as_integers(squared_distances(f, front, f))
    far = jnp.iinfo(distances.dtype).max
    distances = jnp.where(index[:, None] == index[None], far, distances)

    def around(row: Array, alive: Array) -> Array:
        return jnp.where(alive, read(distances, row), far)

    def next_after(row: Array | int, flags: Array) -> Array:
        return jnp.where(flags & (index > row), index, len(f)).min()

    def for_each(flags: Array, after: Array | int, update: Any, start: Array) -> Any:
        def iterate(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            return next_after(carry[0], flags), update(*carry)

        first = next_after(after, flags)
        return jax.lax.while_loop(lambda carry: carry[0] < len(f), iterate, (first, start))[1]

    def remove_one(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        alive, nearest = carry
        least = nearest.min()
        tied = nearest == least

        def challenge(rival: Array, worst: Array) -> Array:
            # Equal rows tie throughout, which needs no looking.
            level = jnp.where(read(read(distances, rival), worst) == 0, far, least)
            wins = _sorts_before(around(rival, alive), around(worst, alive), level)
            return jnp.where(wins, rival, worst)

        first = next_after(-1, tied)
        worst = for_each(tied, first, challenge, first)
        left = alive & (index != worst)

        def refresh(row: Array, nearest: Array) -> Array:
            return jnp.where(index == row, around(row, left).min(), nearest)

        stale = left & (read(distances, worst) == nearest)
        return left, for_each(stale, -1, refresh, jnp.where(left, nearest, far))

    nearest = jnp.where(front, distances.min(axis=0), far)
    kept: Array = jax.lax.fori_loop(jnp.int32(0), excess, remove_one, (front, nearest))[0]
    return kept


def _sorts_before(a: Int[Array, " rows"], b: Int[Array, " rows"], level: Array) -> Array:
    """`sorted(a) < sorted(b)`, where the two agree below `level`."""
    far = jnp.iinfo(a.dtype).max

    def look_further(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        level = carry[1]
        lead = ((a == level).astype(a.dtype) - (b == level).astype(a.dtype)).sum(dtype=a.dtype)
        next_a, next_b = (jnp.where(values > level, values, far).min() for values in (a, b))
        return jnp.where(lead == 0, next_b - next_a, lead), next_a

    start = jnp.zeros_like(level), level
    lead: Array = jax.lax.while_loop(lambda c: (c[0] == 0) & (c[1] < far), look_further, start)[0]
    return lead > 0


def _truncate_chain(f: Array, front: Array, size: int) -> Array:
    """Two objectives. Along the front, distance grows with each step to either side, so a row's
    neighbours come in order from merging those on its left and on its right."""
    rows, index = orders([f[:, 0], -f[:, 1]], front)[0], jnp.arange(len(f), dtype=jnp.int32)

    def remove_one(carry: tuple[Array, Columns, Array]) -> tuple[Array, Columns, Array]:
        rows, points, count = carry
        worst = _most_crowded_link(rows, points, count)
        rows, *moved = (jnp.where(index < worst, a, jnp.roll(a, -1)) for a in (rows, *points))
        return rows, moved, count - 1

    points: Columns = [take(column, rows) for column in columns(f)]
    start = rows, points, front.sum(dtype=jnp.int32)
    rows = jax.lax.while_loop(lambda carry: carry[2] > size, remove_one, start)[0]
    return jnp.zeros_like(front).at[rows[:size]].set(True)


def _most_crowded_link(rows: Array, points: Columns, count: Array) -> Array:
    """The place of the most crowded among the first `count` points of a chain."""
    index = jnp.arange(len(rows), dtype=jnp.int32)
    gaps = jnp.where(index < count - 1, squared(points, [jnp.roll(p, -1) for p in points]), jnp.inf)
    gaps = as_integers(gaps)
    ends = gaps == gaps.min()
    tied = ends | jnp.roll(ends, 1)

    def between(a: Array, b: Array) -> Array:
        distance = squared(*([read(p, i) for p in points] for i in (a, b)))
        return jax.lax.select((b >= 0) & (b < count), distance, jnp.full_like(distance, jnp.inf))

    def step(place: Array, left: Array, taken: Array) -> tuple[Array, Array]:
        """The next distance from `place`, and how many are on its left, once `taken` are passed."""
        before, after = between(place, place - left - 1), between(place, place + taken - left + 1)
        return jnp.minimum(before, after), left + (before < after).astype(jnp.int32)

    def next_tied(place: Array) -> Array:
        found: Array = jax.lax.while_loop(
            lambda i: (i < count) & ~read(tied, i), lambda i: i + 1, place + 1
        )
        return found

    def challenge(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rival, worst = carry

        def look_further(walk: Any) -> Any:
            taken, (_, own_left), (_, other_left) = walk
            return taken + 1, step(rival, own_left, taken), step(worst, other_left, taken)

        # Equal points tie throughout, which needs no looking.
        none = jnp.zeros((), points[0].dtype), jnp.int32(0)
        start = jnp.where(between(rival, worst) == 0, count, 0), none, none
        _, (own, _), (other, _) = jax.lax.while_loop(
            lambda walk: (walk[0] < count - 1) & (walk[1][0] == walk[2][0]), look_further, start
        )
        wins = (own < other) | ((own == other) & (read(rows, rival) < read(rows, worst)))
        return next_tied(rival), jnp.where(wins, rival, worst)

    first = next_tied(jnp.int32(-1))
    worst: Array = jax.lax.while_loop(lambda c: c[0] < count, challenge, (next_tied(first), first))[
        1
    ]
    return worst
