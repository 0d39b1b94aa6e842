"""Reference vectors: the nearest one to each row, and RVEA's survival (Cheng et al. 2016)."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import take
from jaxmoea.kernels.ordering import order, sortable
from jaxmoea.kernels.pairs import reduce_rows
from jaxmoea.kernels.selecting import as_integers
from jaxmoea.pareto.dominance import Columns, columns
from jaxmoea.pareto.neighbours import squared
from jaxmoea.pareto.normalisation import Rows
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.scalarising import along_and_across

_LEAST_ANGLE = 1e-12  # Vectors coincide if there is one objective.


class Vectors(NamedTuple):
    """Unit vectors, and γ: the angle from each to its nearest neighbour."""

    units: Float[Array, "vectors objectives"]
    spacing: Float[Array, " vectors"]

    @classmethod
    def along(cls, directions: Float[Array, "vectors objectives"]) -> Self:
        units = unfused(directions / jnp.linalg.norm(directions, axis=1, keepdims=True))
        index = jnp.arange(len(units), dtype=jnp.int32)

        def chord(other: tuple[Columns, Array]) -> Array:
            return jnp.where(other[1] == index, jnp.inf, squared(other[0], columns(units)))

        # By the chord: the arc cosine of a small angle has lost half of its digits.
        shortest = jnp.sqrt(reduce_rows("min", chord, (columns(units), index)))
        return cls(units, jnp.maximum(2 * jnp.arcsin(shortest / 2), _LEAST_ANGLE))

    def penalised_distances(
        self, f: Rows, penalty: Float[Array, ""]
    ) -> tuple[Int[Array, " rows"], Float[Array, " rows"]]:
        """Each row's nearest vector, and (1 + penalty θ/γ) ‖f‖, where θ is its angle from it."""
        f = unfused(f)
        niches = unfused(nearest_lines(f, self.units)[0])
        along, across = along_and_across(columns(f), columns(take(self.units, niches)))
        share = jnp.arctan2(jnp.sqrt(across), along) / take(self.spacing, niches)
        return niches, unfused((1 + penalty * share) * jnp.sqrt(along**2 + across))


def nearest_lines(
    f: Rows, units: Float[Array, "lines objectives"]
) -> tuple[Int[Array, " rows"], Int[Array, " rows"]]:
    """Each row's nearest line along `units`, and an integer that grows with its distance from it.

    The line's index rides in the last bits of the distance, so one minimum finds both.
    """
    index_bits = (1 << (len(units) - 1).bit_length()) - 1
    points = columns(f)

    def distance(line: tuple[Columns, Array]) -> Array:
        return as_integers(along_and_across(points, line[0])[1]) & ~index_bits | line[1]

    nearest = reduce_rows("min", distance, (columns(units), jnp.arange(len(units))))
    return (nearest & index_bits).astype(jnp.int32), nearest


def best_of_niches(
    pool: Population, niches: Int[Array, " rows"], cost: Float[Array, " rows"], size: int
) -> tuple[Int[Array, " size"], Bool[Array, " size"]]:
    """For each niche, its row of least violation and then of least `cost`; and if it has one."""
    rows = order(sortable(pool.violation, pool.mask), cost)
    places, own = (jnp.arange(count, dtype=jnp.int32) for count in (len(pool), size))

    def place(row: tuple[Array, Array]) -> Array:
        return jnp.where(row[0] == own, row[1], len(pool))

    in_order = unfused(take(jnp.where(pool.mask, niches, size), rows))
    first = reduce_rows("min", place, (in_order, places))
    is_filled = first < len(pool)
    return take(rows, jnp.where(is_filled, first, 0)), is_filled
