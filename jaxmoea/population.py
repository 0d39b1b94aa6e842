"""Rows of x, f and g with a mask: the one container for populations, offspring and archives."""

from typing import Any, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmoea.pytree import Pytree


class Population(Pytree):
    """Evaluated candidates. What a row holds where `mask` is false never affects a result.

    Attributes:
        x: flat variables, with integer ones not yet rounded.
        f: objectives, all minimised. Finite: an invalid row holds zeros.
        g: constraints, feasible where <= 0. Never NaN: an invalid row holds zeros.
        violation: 0 if feasible, else the sum of positive g; infinite only for an invalid row,
            one that had a NaN or infinite objective or a NaN constraint.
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
        """A population from raw values, with the invalid rows made harmless."""
        valid = mask
        for objective in f.T:
            valid &= jnp.isfinite(objective)
        total = jnp.zeros(len(f), f.dtype)
        if g.shape[1]:
            total = jnp.maximum(g, 0).sum(axis=1)
            valid &= ~jnp.isnan(g).any(axis=1)
        violation = jnp.where(valid, jnp.minimum(total, jnp.finfo(f.dtype).max), jnp.inf)
        f, g = (jnp.where(valid[:, None], values, 0) for values in (f, g))
        return cls(x, f, g, violation, mask)

    @property
    def valid(self) -> Bool[Array, " rows"]:
        return self.mask & (self.violation < jnp.inf)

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

    def empty(self, capacity: int) -> Self:
        """`capacity` empty rows of the same kind."""
        return self._map(lambda a: jnp.zeros((capacity, *a.shape[1:]), a.dtype))

    def _map(self, function: Any, *others: Self) -> Self:
        mapped: Self = jax.tree.map(function, self, *others)
        return mapped


def take(array: Any, rows: Any) -> Array:
    """`array[rows]` for indices known to lie in [0, len), without the code that handles others."""
    taken: Array = (
        jnp.asarray(array).at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)
    )
    return taken


def put(array: Array, rows: Any, values: Any) -> Array:
    """`array.at[rows].set(values)` for distinct indices known to lie in [0, len)."""
    return (
        jnp.asarray(array)
        .at[rows]
        .set(values, mode="promise_in_bounds", wrap_negative_indices=False, unique_indices=True)
    )


def add_at(array: Array, rows: Any, values: Any) -> Array:
    """`array.at[rows].add(values)` for indices known to lie in [0, len)."""
    return array.at[rows].add(values, mode="promise_in_bounds", wrap_negative_indices=False)
