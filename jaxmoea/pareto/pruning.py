"""Cutting the last front down one row at a time, with the others revalued after each."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxmoea.kernels.backends import on_cpu
from jaxmoea.kernels.indexing import read, take, write
from jaxmoea.kernels.ordering import group, orders, sortable
from jaxmoea.kernels.selecting import as_integers, first_least
from jaxmoea.pareto.dominance import Columns, columns
from jaxmoea.pareto.normalisation import Rows, greatest, least, normalised
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.ranking import constrained_rank

Mask = Bool[Array, " rows"]
Prune = Callable[[Rows, Mask, Int[Array, ""]], Mask]
"""`prune(f, front, excess)` is `front` less `excess` rows. The front is a run of consecutive rows
in lexicographic order, and its objectives span [0, 1]."""
Score = Callable[[Columns, Columns, Columns], Array]
"""A row's score, from each objective's next smaller, own and next larger value."""


def truncate_by_pruning(
    population: Population, size: int, prune: Prune
) -> tuple[Population, Int[Array, " size"]]:
    """The `size` best rows and their constrained ranks; `prune` cuts the front that is split."""
    rows, ranks = best_by_pruning(population, size, prune)
    return population[rows], ranks


def best_by_pruning(
    population: Population, size: int, prune: Prune
) -> tuple[Int[Array, " size"], Int[Array, " size"]]:
    """`truncate_by_pruning`, with the indices of the rows in their place."""
    ascending = orders(columns(population.f), population.feasible)[0]
    ranks = constrained_rank(population, size, ascending)
    rows = group(ranks, ascending, len(population) + 1)
    f, ranks = take(population.f, rows), take(ranks, rows)
    front = (ranks == ranks[size - 1]) & take(population.feasible, rows)
    excess = front[size:].sum(dtype=jnp.int32)
    kept = prune(normalised(f, least(f, front), greatest(f, front)), front, excess)
    places = jnp.arange(len(rows), dtype=jnp.int32)
    survivors = group((front & ~kept).astype(jnp.int32), places, 2)[:size]
    return take(rows, survivors), take(ranks, survivors)


def prune_by_crowding(f: Rows, front: Mask, excess: Int[Array, ""]) -> Mask:
    """Drop the row of least crowding distance, again and again (Kukkonen and Deb 2006)."""

    def crowding(below: Columns, _: Columns, above: Columns) -> Array:
        gaps: Array = reduce(operator.add, map(operator.sub, above, below))
        return gaps

    beyond = jnp.where(greatest(f, front) > 0, jnp.inf, 0)  # A constant objective has no ends.
    return prune_by_gaps(f, front, excess, crowding, -beyond, beyond)


def prune_by_gaps(
    f: Rows, front: Mask, excess: Int[Array, ""], score: Score, floor: Array, ceiling: Array
) -> Mask:
    """Drop the row of least `score`, again and again.

    `floor` and `ceiling` hold, for each objective, the values beyond the ends of the front.
    """
    values = jnp.concatenate([f, floor[None], ceiling[None]], dtype=f.dtype).T

    def any_objectives() -> Array:
        return _prune_lists(values, front, excess, score)

    if f.shape[1] != 2:
        return any_objectives()
    kept: Array = on_cpu(
        lambda: _prune_chain(values, front, excess, score), otherwise=any_objectives
    )
    return kept


def _prune_lists(values: Array, front: Mask, excess: Array, score: Score) -> Mask:
    """Each objective's order is a linked list, from the floor at `rows` to the ceiling after it."""
    rows, axes = len(front), jnp.arange(len(values))
    places, members = jnp.arange(rows, dtype=jnp.int32), front.sum(dtype=jnp.int32)

    def link(column: Array) -> tuple[Array, Array]:
        (ascending,) = orders([column[:rows]], front)
        below = jnp.where(places > 0, jnp.roll(ascending, 1), rows)
        above = jnp.where(places < members - 1, jnp.roll(ascending, -1), rows + 1)
        blank = jnp.zeros(rows + 2, jnp.int32)
        return blank.at[ascending].set(below), blank.at[ascending].set(above)

    def drop_one(_: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        kept, below, above = carry
        lower, upper = (tuple(jax.vmap(take)(values, links)) for links in (below, above))
        row = sortable(score(lower, tuple(values), upper)[:rows], kept).argmin()
        before, after = below[:, row], above[:, row]
        below, above = below.at[axes, after].set(before), above.at[axes, before].set(after)
        return kept.at[row].set(False), below, above

    start = front, *jax.lax.map(link, values)
    kept: Array = jax.lax.fori_loop(jnp.int32(0), excess, drop_one, start)[0]
    return kept


def _prune_chain(values: Array, front: Mask, excess: Array, score: Score) -> Mask:
    """Two objectives rise and fall along one chain, so a removal revalues only two rows."""
    rows = len(front)
    head, tail = rows, rows + 1
    first, second = values[0], jnp.concatenate([values[1, :rows], values[1, rows:][::-1]])
    places, inside = jnp.arange(rows + 2, dtype=jnp.int32), jnp.pad(front, (0, 2))
    lefts = jnp.where(jnp.roll(inside, 1), places - 1, head)
    rights = jnp.where(jnp.roll(inside, -1), places + 1, tail)

    def key(get: Any, left: Array, row: Array, right: Array) -> Array:
        below, above = (
            (get(first, left), get(second, right)),
            (get(first, right), get(second, left)),
        )
        return as_integers(score(below, (get(first, row), get(second, row)), above))

    keys = key(take, lefts, places, rights)
    gone = jnp.iinfo(keys.dtype).max

    def choose(keys: Array, lefts: Array, rights: Array) -> tuple[Array, ...]:
        row = first_least(keys)
        return keys, lefts, rights, read(lefts, row), row, read(rights, row)

    def drop_one(_: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        # An iteration writes first and reads after, or XLA would copy the arrays each time.
        keys, lefts, rights, left, row, right = carry
        lefts, rights = write(lefts, right, left), write(rights, left, right)
        keys = write(keys, row, jnp.array(gone, keys.dtype))
        for near in (left, right):
            new = key(read, read(lefts, near), near, read(rights, near))
            keys = write(keys, near, jnp.where(near < rows, new, gone))
        return choose(keys, lefts, rights)

    start = choose(jnp.where(inside, keys, gone), lefts, rights)
    kept: Array = jax.lax.fori_loop(jnp.int32(0), excess, drop_one, start)[0][:rows] != gone
    return kept
