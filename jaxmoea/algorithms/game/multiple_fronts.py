"""GAME's fronts and its three fitnesses: sections 3.1 and 3.2 of Abdou et al. (2012)."""

import operator
from functools import reduce

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.kernels.ordering import group, orders
from jaxmoea.kernels.pairs import reduce_rows
from jaxmoea.kernels.selecting import as_integers
from jaxmoea.pareto.density import crowding_distance
from jaxmoea.pareto.dominance import Columns, beaten, columns
from jaxmoea.pareto.neighbours import squared
from jaxmoea.pareto.normalisation import scaled
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.ranking import rank_rows


def grade(
    population: Population, n_fronts: int, normalize: bool
) -> tuple[Int[Array, " rows"], Float[Array, " rows"]]:
    """Each row's front, and its fitness within that front, where larger is better.

    Fitness is the crowding distance in the first front, nearness to the first in the second, and
    the gain in the others. If `normalize`, nearness is in shares of the first front's range.
    """
    f, ascending = population.f, orders(columns(population.f), population.valid)
    fronts = assign_fronts(population, n_fronts, ascending[0])
    first = fronts == 0
    crowding = crowding_distance(f, (~first).astype(jnp.int32), ascending)
    points = scaled(f, first, fronts <= 1) if normalize else f
    nearness = -nearest_squared(points, first, points)
    return fronts, jnp.where(first, crowding, jnp.where(fronts == 1, nearness, gain(f, fronts)))


def assign_fronts(
    population: Population, n_fronts: int, ascending: Int[Array, " rows"]
) -> Int[Array, " rows"]:
    """Nondominated ranks, of which the last takes all the rest. Invalid rows get `n_fronts`.

    Infeasible rows are barred from the first front, unless no row is feasible. `ascending` is
    `orders(columns(f), valid)[0]`.
    """
    f, valid, feasible = population.f, population.valid, population.feasible
    if population.g.shape[1]:
        allowed = jnp.where(feasible.any(), feasible, valid)
        first = allowed & ~beaten(f, allowed, f)
        rest = valid & ~first
        ascending = group((~rest).astype(jnp.int32), ascending, 2)
        ranks = jnp.where(first, 0, 1 + rank_rows(f, rest, ascending=ascending))
    else:
        ranks = rank_rows(f, valid, ascending=ascending)
    return jnp.where(valid, jnp.minimum(ranks, n_fronts - 1), n_fronts)


def gain(f: Float[Array, "rows objectives"], fronts: Int[Array, " rows"]) -> Float[Array, " rows"]:
    """Equations 1 and 2: Σ (b - a) / max(|a|, |b|), over a row's objectives a and those, b, of
    each row in its front. The paper has no absolute values, as it assumes f > 0. 0/0 is 0."""
    own = columns(f / 2)  # Halved, so that no difference overflows.
    sizes = [jnp.maximum(jnp.abs(column), jnp.finfo(f.dtype).tiny) for column in own]

    def over(rival: tuple[Columns, Columns, Array]) -> Array:
        values, rival_sizes, front = rival
        shares = (
            (b - a) / jnp.where(p > q, p, q)
            for a, b, p, q in zip(own, values, sizes, rival_sizes, strict=True)
        )
        return jnp.where(front == fronts, reduce(operator.add, shares), 0)

    return reduce_rows("sum", over, (own, sizes, fronts))


def nearest_squared(
    rivals: Float[Array, "rivals objectives"],
    present: Bool[Array, " rivals"],
    f: Float[Array, "rows objectives"],
) -> Float[Array, " rows"]:
    """The squared distance from each row to the nearest rival that is present."""
    targets = columns(f)

    def distance(rival: tuple[Columns, Array]) -> Array:
        return as_integers(jnp.where(rival[1], squared(rival[0], targets), jnp.inf))

    nearest = reduce_rows("min", distance, (columns(rivals), present))
    return jax.lax.bitcast_convert_type(nearest, f.dtype)
