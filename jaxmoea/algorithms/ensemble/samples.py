"""What the archive of a stochastic problem knows of each member: the mean of its evaluations."""

from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmoea.algorithms.ensemble.archive import IsolationArchive
from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.products import dot
from jaxmoea.pareto.population import Population

Outputs = Float[Array, "rows objectives+constraints"]

FEWEST_BEST = 10

_LARGEST_GAP = 1e15  # Sums of squares stay finite in float32.
_BANDWIDTH = 0.2  # In the normalised objectives.
_WEIGHT_OF_NEIGHBOURS, _WEIGHT_OF_THE_PAST = 4, 0.1  # In degrees of freedom.
_ERRORS_OF_AN_OBJECTIVE, _ERRORS_OF_A_CONSTRAINT = 1.0, 1.65
_NOISE_THAT_MATTERS = 0.01  # As a share of the front's range.


class Samples(NamedTuple):
    """Of the evaluations that gave values, with a row for each design.

    Attributes:
        squares: the sum of their squared distances from the mean.
        deviation: of one evaluation. With few of its own, a design's is that of its neighbours.
    """

    counts: Float[Array, " rows"]
    mean: Outputs
    squares: Outputs
    deviation: Outputs

    @classmethod
    def of(cls, rows: Population) -> Self:
        values = jnp.concatenate([rows.f, rows.g], axis=1)
        is_known = rows.defined & jnp.isfinite(values).all(axis=1)
        mean = jnp.where(is_known[:, None], values, 0)
        return cls(is_known.astype(mean.dtype), mean, jnp.zeros_like(mean), jnp.zeros_like(mean))

    def add(
        self,
        archive: IsolationArchive,
        rows: Population,
        first: Int[Array, " rows"],
        normalisation: Normalisation,
        pool_size: Int[Array, ""],
    ) -> tuple[tuple[IsolationArchive, Array, Array], Self]:
        """What `archive.add` gives if each design is judged by its `upper_bounds`; and the samples
        of the new members. The `rows` are the members and then the newcomers."""
        size = len(self.counts)
        both = jax.tree.map(lambda *own: jnp.concatenate(own), self, self.of(rows[size:]))
        both = both.pooled(first).with_deviations(normalisation)
        is_first = first == jnp.arange(len(first), dtype=jnp.int32)
        rows = unfused(both.upper_bounds(rows).only(is_first).replace(extra=both))
        held = archive.with_members(rows[:size])
        archive, isolation, sets_scale = held.add(rows[size:], normalisation, pool_size)
        members = archive.members
        kept = members.where(members.mask, members.empty(size)).extra
        return (archive.with_members(members.replace(extra=None)), isolation, sets_scale), kept

    def pooled(self, first: Int[Array, " rows"]) -> Self:
        """With each row's evaluations moved to the `first` row of its design."""
        total = partial(jax.ops.segment_sum, segment_ids=first, num_segments=len(first))
        count, own = total(self.counts), self.counts[:, None]
        # Measured from the first, so that equal values have exactly that mean, and no error.
        gaps = jnp.where(own > 0, self.mean - self.mean[first], 0)
        shift = total(own * gaps) / jnp.maximum(count, 1)[:, None]
        gaps = jnp.clip(gaps - shift[first], -_LARGEST_GAP, _LARGEST_GAP)
        squares = total(self.squares + own * gaps**2)
        return self._replace(counts=count, mean=self.mean + shift, squares=squares)

    def with_deviations(self, normalisation: Normalisation) -> Self:
        """Each variance is shrunk towards those of the designs with similar objectives."""
        points = normalisation.scaled(self.mean[:, : len(normalisation.span)]) / _BANDWIDTH
        squared: Any = sum((own[:, None] - own[None]) ** 2 for own in jnp.clip(points, -1e4, 1e4).T)
        nearness, degrees = 1 / (1 + squared) ** 2, jnp.maximum(self.counts - 1, 0)[:, None]
        # Or the noise would be forgotten whenever the last design with repeats left the archive.
        remembered = jnp.where(self.deviation > 0, _WEIGHT_OF_THE_PAST, 0)
        total = dot(nearness, self.squares + remembered * self.deviation**2)
        around = total / (dot(nearness, degrees + remembered) + 1e-30)
        squares = self.squares + _WEIGHT_OF_NEIGHBOURS * around
        return self._replace(deviation=jnp.sqrt(squares / (degrees + _WEIGHT_OF_NEIGHBOURS)))

    def means(self, rows: Population) -> Population:
        return self._in_place_of(rows, self.mean)

    def upper_bounds(self, rows: Population) -> Population:
        """A lucky draw has a wide bound. So has an outlier, which raises the standard error by as
        much as it moves the mean."""
        margins = _ERRORS_OF_AN_OBJECTIVE, _ERRORS_OF_A_CONSTRAINT
        margin = np.repeat(margins, (rows.f.shape[1], rows.g.shape[1])).astype(self.mean.dtype)
        errors = self.deviation / jnp.sqrt(jnp.maximum(self.counts, 1))[:, None]
        return self._in_place_of(rows, self.mean + margin[None] * errors)

    def noisiness(self, front_size: Int[Array, ""], normalisation: Normalisation) -> Array:
        """From 0, where the noise of the best members cannot mislead a search, up to 1."""
        best = jnp.arange(len(self.counts), dtype=jnp.int32) < jnp.maximum(front_size, FEWEST_BEST)
        best &= self.counts > 0
        total = jnp.where(best[:, None], self.deviation, 0).sum(axis=0)
        sizes = jnp.concatenate([normalisation.span, normalisation.constraint_size])
        level = (total / sizes).max() / jnp.maximum(best.sum(dtype=total.dtype), 1)
        return 1 - 1 / (1 + (level / _NOISE_THAT_MATTERS) ** 2)

    def _in_place_of(self, rows: Population, values: Outputs) -> Population:
        f, g = jnp.split(values, [rows.f.shape[1]], axis=1)
        return Population.of(rows.x, f, g, rows.mask).where(self.counts > 0, rows)
