"""Rows of x, f and g with a mask: the one container for populations, offspring and archives."""

from typing import Any, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmoea.common.pytree import Pytree
from jaxmoea.kernels.indexing import take

_BEHIND, _WIDEST = 2.0**90, 2.0**30


class Population(Pytree):
    """Evaluated candidates. What a row holds where `mask` is false never affects a result.

    An evaluation fails if an objective is NaN or infinite, or a constraint is NaN. If it still
    shows that a constraint is broken, the row is valid but not `defined`: its violation guides the
    search, and its objectives hold the largest float. Otherwise it is invalid, and holds zeros.

    Attributes:
        x: flat variables, with integer ones not yet rounded.
        f: objectives, all minimised, and finite.
        g: constraints, feasible where <= 0. Never NaN.
        violation: 0 if feasible, else the sum of positive g; infinite for an invalid row.
        mask: true where the row is occupied.
        extra: whatever else an algorithm keeps for each row: bits, step sizes, ages.
    """

    x: Float[Array, "rows variables"]
    f: Float[Array, "rows objectives"]
    g: Float[Array, "rows constraints"]
    violation: Float[Array, " rows"]
    mask: Bool[Array, " rows"]
    extra: Any = None

    @classmethod
    def of(
        cls,
        x: Float[Array, "rows variables"],
        f: Float[Array, "rows objectives"],
        g: Float[Array, "rows constraints"],
        mask: Bool[Array, " rows"],
    ) -> Self:
        """A population from raw values, with the NaNs and infinities made harmless."""
        defined, most = mask, jnp.finfo(f.dtype).max
        for objective in f.T:
            defined &= jnp.isfinite(objective)
        if not g.shape[1]:
            violation = jnp.where(defined, jnp.zeros(len(f), f.dtype), jnp.inf)
            return cls(x, jnp.where(defined[:, None], f, 0), g, violation, mask)

        g = _without_subnormals(g)
        defined &= ~jnp.isnan(g).any(axis=1)
        known = g < jnp.inf
        total = jnp.minimum(jnp.where(known, jnp.maximum(g, 0), 0).sum(axis=1), most)
        # A row with an unknown constraint goes behind all that have none, or the search would
        # settle just outside a cheap constraint, where the costly ones are never evaluated.
        partial = jnp.where(total > 0, _BEHIND * jnp.clip(total, 1 / _WIDEST, _WIDEST), most)
        valid = defined | (mask & (total > 0))
        violation = jnp.where(valid, jnp.where(known.all(axis=1), total, partial), jnp.inf)
        f = jnp.where(defined[:, None], f, jnp.where(valid, most, 0)[:, None])
        g = jnp.where(valid[:, None], jnp.where(jnp.isnan(g), jnp.inf, g), 0)
        return cls(x, f, g, violation, mask)

    @property
    def valid(self) -> Bool[Array, " rows"]:
        return self.mask & (self.violation < jnp.inf)

    @property
    def defined(self) -> Bool[Array, " rows"]:
        """The rows whose objectives are known."""
        if not self.g.shape[1]:
            return self.valid
        return self.valid & (
            (self.violation == 0) | (self.f.min(axis=1) < jnp.finfo(self.f.dtype).max)
        )

    @property
    def feasible(self) -> Bool[Array, " rows"]:
        return self.mask & (self.violation == 0)

    def __len__(self) -> int:
        return len(self.mask)

    def __getitem__(self, rows: Any) -> Self:
        """The rows at a slice, or at indices in [0, len)."""
        return self._map(lambda a: a[rows] if isinstance(rows, slice) else take(a, rows))

    def join(self, *others: Self) -> Self:
        """These rows, followed by those of `others`."""
        return self._map(lambda *columns: jnp.concatenate(columns), *others)

    def only(self, keep: Bool[Array, " rows"]) -> Self:
        """The same rows, with those outside `keep` emptied."""
        return self.replace(mask=self.mask & keep)

    def where(self, keep: Bool[Array, " rows"], other: Self) -> Self:
        """Each row from here where `keep` holds, and otherwise from `other`."""
        return self._map(
            lambda a, b: jnp.where(jnp.expand_dims(keep, range(1, a.ndim)), a, b), other
        )

    def without_last_constraints(self, count: int) -> Self:
        if not count:
            return self
        f, g = jnp.where(self.defined[:, None], self.f, jnp.nan), self.g[:, :-count]
        return self.of(self.x, f, g, self.mask).replace(extra=self.extra)

    def empty(self, capacity: int) -> Self:
        """`capacity` empty rows of the same kind."""
        return self._map(lambda a: jnp.zeros((capacity, *a.shape[1:]), a.dtype))

    def _map(self, function: Any, *others: Self) -> Self:
        mapped: Self = jax.tree.map(function, self, *others)
        return mapped


def _without_subnormals(g: Float[Array, "rows constraints"]) -> Float[Array, "rows constraints"]:
    """XLA takes 1e-40 for zero and NumPy does not, so it is raised to the least normal number."""
    bits, precision = (
        jax.lax.bitcast_convert_type(g, f"int{8 * g.dtype.itemsize}"),
        jnp.finfo(g.dtype),
    )
    return jnp.where((bits > 0) & (bits < 2**precision.nmant), precision.tiny, g)
