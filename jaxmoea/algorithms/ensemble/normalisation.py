"""Auto's normalisation, which frees the search from the units of objectives and constraints."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmoea.kernels.fusion import unfused
from jaxmoea.pareto.normalisation import typical_size
from jaxmoea.pareto.population import Population

_FARTHEST = 1e12  # Sums of squares stay finite in float32.


class Normalisation(NamedTuple):
    """A running estimate of the units in which the front fills the unit box, and constraints are
    of size one."""

    ideal: Float[Array, " objectives"]
    span: Float[Array, " objectives"]
    constraint_size: Float[Array, " constraints"]

    @classmethod
    def of(cls, sample: Population) -> Self:
        """A first guess, from points that may lie anywhere."""
        sample = unfused(sample)
        defined = sample.defined[:, None]
        ideal = jnp.where(defined.any(), jnp.where(defined, sample.f, jnp.inf).min(axis=0), 0)
        span = typical_size(sample.f - ideal[None], defined)
        return cls(ideal, span, typical_size(sample.g, sample.valid[:, None]))

    def update(
        self,
        f: Float[Array, "rows objectives"],
        on_front: Bool[Array, " rows"],
        rate: float,
        enough: int,
    ) -> Self:
        """Move towards the box of the rows on the front by the share `rate`; less if they are not
        `enough`, since a front often shrinks to one corner as it converges."""
        least = jnp.where(on_front[:, None], f, jnp.inf).min(axis=0)
        extent = jnp.where(on_front[:, None], f, -jnp.inf).max(axis=0) - least
        extent = jnp.where((extent > 0) & (extent < jnp.inf), extent, self.span)
        share = rate * jnp.minimum(on_front.sum(dtype=f.dtype) / enough, 1)
        return self._replace(
            ideal=jnp.where(on_front.any(), least, self.ideal),
            span=self.span * jnp.exp(share * (jnp.log(extent) - jnp.log(self.span))),
        )

    def scaled(self, f: Float[Array, "rows objectives"]) -> Float[Array, "rows objectives"]:
        return jnp.clip((f - self.ideal[None]) / self.span[None], -_FARTHEST, _FARTHEST)

    def violations(self, g: Float[Array, "rows constraints"]) -> Float[Array, "rows constraints"]:
        return jnp.clip(g / self.constraint_size[None], 0, _FARTHEST)

    def total_violation(self, rows: Population) -> Float[Array, " rows"]:
        """`rows.violation` in these units. Rows with an unknown constraint still come last."""
        scaled = jnp.maximum(self.violations(rows.g), jnp.finfo(rows.g.dtype).tiny)
        g = jnp.where((rows.g > 0) & (rows.g < jnp.inf), scaled, rows.g)
        return Population.of(rows.x, rows.f, g, rows.valid).violation

    def completed(self, rows: Population) -> Self:
        """With a size from `rows` for each constraint that has so far been zero or unknown."""
        size = typical_size(rows.g, rows.valid[:, None])
        is_unmeasured = self.constraint_size == 1
        return self._replace(constraint_size=jnp.where(is_unmeasured, size, self.constraint_size))
