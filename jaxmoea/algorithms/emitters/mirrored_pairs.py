"""Running estimates of the outputs around each centre of a search with mirrored pairs."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.kernels.products import dot
from jaxmoea.pareto.normalisation import typical_size
from jaxmoea.pareto.population import Population

OfPairs = Float[Array, "pairs objectives+constraints"]
OfCentres = Float[Array, "centres objectives+constraints"]

_RATE = 0.2
_OUTLIER = 3.0  # In typical sizes.


class Surroundings(NamedTuple):
    """Half a pair's difference is its odd part, which shows the slope. Its mean less the level is
    its even part, which shows the curvature. A size of zero stands for none yet."""

    levels: OfCentres
    odd_sizes: OfCentres
    even_sizes: OfCentres

    def update(
        self,
        rows: Population,
        centre: Int[Array, " pairs"],
        nearness: Float[Array, "centres pairs"],
    ) -> tuple[Self, OfPairs, OfPairs]:
        """Also returns the odd and even parts, clipped so that heavy tails do no harm."""
        plus, minus, is_known = _halves(rows, len(centre))
        weight = _RATE / jnp.maximum(dot(nearness, is_known.astype(plus.dtype)), 0.5)

        def moved(old: OfCentres, changes: OfPairs) -> OfCentres:
            return old + weight * dot(nearness, jnp.where(is_known, changes, 0))

        def clipped(parts: OfPairs, sizes: OfCentres) -> tuple[OfPairs, OfCentres]:
            parts = jnp.where(is_known, parts, 0)
            first = jnp.where(parts.any(axis=0), typical_size(parts, is_known), 0)
            sizes = jnp.where(sizes > 0, sizes, first[None])
            parts = jnp.clip(parts, -_OUTLIER * sizes[centre], _OUTLIER * sizes[centre])
            return parts, jnp.maximum(moved(sizes, jnp.abs(parts) - sizes[centre]), sizes / 2)

        count = jnp.maximum(is_known.sum(axis=0, keepdims=True, dtype=plus.dtype), 1)
        mean = jnp.where(is_known, (plus + minus) / count, 0).sum(axis=0, keepdims=True)
        levels = jnp.where(self.even_sizes > 0, self.levels, mean)
        odd, odd_sizes = clipped(plus - minus, self.odd_sizes)
        even, even_sizes = clipped(plus + minus - levels[centre], self.even_sizes)
        return type(self)(moved(levels, even), odd_sizes, even_sizes), odd, even


def _halves(rows: Population, pairs: int) -> tuple[OfPairs, OfPairs, Bool[Array, "pairs outputs"]]:
    """Half the outputs of each pair's first row and of its second; and where both are known."""
    values = jnp.concatenate([rows.f, rows.g], axis=1)
    is_objective = (np.arange(values.shape[1]) < rows.f.shape[1])[None]
    is_known = jnp.where(is_objective, rows.defined[:, None], rows.valid[:, None])
    is_known &= jnp.isfinite(values)
    plus, minus = jnp.where(is_known, values / 2, 0)[: 2 * pairs].reshape(2, pairs, -1)
    return plus, minus, is_known[:pairs] & is_known[pairs : 2 * pairs]
