"""SPEA2's fitness and survival (Zitzler, Laumanns and Thiele 2001, section 3)."""

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxmoea.kernels.ordering import count_below
from jaxmoea.kernels.pairs import reduce_rows
from jaxmoea.pareto.dominance import Columns, columns, ever_better, no_worse
from jaxmoea.pareto.nearest_truncation import truncate_by_neighbours
from jaxmoea.pareto.neighbours import kth_nearest_squared
from jaxmoea.pareto.normalisation import scaled
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.truncation import best_by_rank

MOST_ROWS = 2**16
"""Beyond this, a sum of strengths may not fit in 32 bits."""

_Keys = tuple[Columns, Array]


def truncate_by_strength(
    pool: Population, size: int, kth_neighbour: int, normalize: bool
) -> Population:
    """The truncated front, filled up to `size` with the fittest of the rest; the fittest first.

    Fitness is R + 1/(σ + 2), with R whole, so its order is by R and then by the largest σ.
    """
    raw, valid = raw_fitness(pool), pool.valid
    front = pool.feasible & (raw == 0)
    f = scaled(pool.f, front, valid) if normalize else pool.f
    out = ~valid | (front & ~truncate_by_neighbours(f, front, size))
    behind = count_below(jnp.where(out, jnp.iinfo(raw.dtype).max, raw))
    k = jnp.minimum(kth_neighbour, valid.sum(dtype=jnp.int32) - 1)
    distances = kth_nearest_squared(f, valid, ~out & (behind < size), k)
    return pool[best_by_rank(behind, -distances, size)]


def strength(population: Population) -> Int[Array, " rows"]:
    """S: how many rows each row beats. Less violation wins, and then dominance."""
    keys = _keys(population)
    return reduce_rows("sum", lambda rival: _beats(keys, rival).astype(jnp.int32), keys)


def raw_fitness(population: Population) -> Int[Array, " rows"]:
    """R: the summed strengths of the rows that beat each row. Zero for an empty row."""
    keys = _keys(population)

    def strength_if_beaten(rival: tuple[_Keys, Array]) -> Array:
        return jnp.where(_beats(rival[0], keys), rival[1], 0)

    return reduce_rows("sum", strength_if_beaten, (keys, strength(population)))


def _keys(population: Population) -> _Keys:
    # NaN compares false with everything, which takes a row out of a comparison.
    f = jnp.where(population.feasible[:, None], population.f, jnp.nan)
    return columns(f), jnp.where(population.mask, population.violation, jnp.nan)


def _beats(a: _Keys, b: _Keys) -> Array:
    return (a[1] < b[1]) | (no_worse(a[0], b[0]) & ever_better(a[0], b[0]))
