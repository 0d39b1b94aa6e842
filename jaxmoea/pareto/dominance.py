"""Pareto dominance, between two points and within a set. Everything is minimised."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Real

from jaxmoea.kernels.fusion import in_whole_vectors
from jaxmoea.kernels.indexing import put, take
from jaxmoea.kernels.ordering import order, sortable
from jaxmoea.kernels.pairs import reduce_rows
from jaxmoea.pareto.population import Population

_MOST_ROWS_TO_COMPARE = 1024

Columns = Sequence[Array]
"""One array for each objective: the layout in which comparisons vectorise."""


def columns(f: Real[Array, "*rows objectives"]) -> Columns:
    return tuple(jnp.moveaxis(f, -1, 0))


def no_worse(a: Columns, b: Columns) -> Bool[Array, "*rows"]:
    return reduce(lambda p, q: p & q, (i <= j for i, j in zip(a, b, strict=True)))


def ever_better(a: Columns, b: Columns) -> Bool[Array, "*rows"]:
    return reduce(lambda p, q: p | q, (i < j for i, j in zip(a, b, strict=True)))


def dominates(
    a: Real[Array, "*#rows objectives"], b: Real[Array, "*#rows objectives"]
) -> Bool[Array, "*rows"]:
    """Whether `a` is nowhere worse than `b`, and somewhere better. Rows broadcast."""
    first, second = columns(jnp.asarray(a)), columns(jnp.asarray(b))
    return no_worse(first, second) & ever_better(first, second)


def beats(a: Population, b: Population) -> Bool[Array, " rows"]:
    """Row by row, feasibility first (Deb 2002): less violation wins, then dominance."""
    return (a.violation < b.violation) | (a.feasible & b.feasible & dominates(a.f, b.f))


def beaten(
    rivals: Float[Array, "rivals objectives"],
    present: Bool[Array, " rivals"],
    f: Float[Array, "rows objectives"],
    ties: tuple[Any, Any] | None = None,
) -> Bool[Array, " rows"]:
    """Which rows of `f` are dominated by a rival that is present.

    With `ties`, numbers for the rivals and for the rows, an equal rival with a smaller one wins
    too. Tuples of such arrays are compared lexicographically.
    """
    targets, own_ties = in_whole_vectors((columns(f), ties and ties[1]))

    def wins(rival: tuple[Columns, Array | None]) -> Array:
        values, tie = rival
        better = ever_better(values, targets)
        if ties is not None:
            (a, b), *earlier = [*zip(*map(jax.tree.leaves, (tie, own_ties)), strict=True)][::-1]
            better |= reduce(
                lambda less, ab: (ab[0] < ab[1]) | (less & (ab[0] <= ab[1])), earlier, a < b
            )
        return no_worse(values, targets) & better

    # NaN compares false with everything, so an absent rival beats nothing.
    masked = columns(jnp.where(present[:, None], rivals, jnp.nan))
    used = jnp.where(present, jnp.arange(1, len(present) + 1, dtype=jnp.int32), 0).max(initial=0)
    return reduce_rows("any", wins, (masked, ties and ties[0]), used)[: len(f)]


def distinct_front(
    f: Float[Array, "rows objectives"], mask: Bool[Array, " rows"]
) -> Bool[Array, " rows"]:
    """The nondominated rows, with only the first of equal ones."""
    if f.shape[1] == 2 and len(f) > _MOST_ROWS_TO_COMPARE:
        first, second = (sortable(column, mask) for column in columns(f))
        rows = order(first, second)
        best_so_far = jax.lax.cummin(take(second, rows))
        improves = (best_so_far != jnp.roll(best_so_far, 1)).at[0].set(True)
        return mask & put(mask, rows, improves)
    index = jnp.arange(len(f), dtype=jnp.int32)
    return mask & ~beaten(f, mask, f, (index, index))


def least_violating(population: Population) -> Bool[Array, " rows"]:
    """The feasible rows; or, if there is none, the valid rows with the least violation."""
    least = jnp.where(population.mask, population.violation, jnp.inf).min()
    return population.valid & (population.violation == least)
