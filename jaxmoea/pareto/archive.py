"""The archive: fixed slots, a mask, and one rule for when they are full."""

from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Real

from jaxmoea.common.pytree import Pytree
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import put, take
from jaxmoea.kernels.ordering import order, running_count, true_first
from jaxmoea.pareto.density import crowding_distance
from jaxmoea.pareto.dominance import beaten, least_violating
from jaxmoea.pareto.population import Population


class Archive(Pytree):
    """Members in fixed slots, and a count of those `dropped` for lack of room."""

    members: Population
    dropped: Int[Array, ""]

    @classmethod
    def empty(cls, like: Population, capacity: int) -> Self:
        return cls(like.empty(capacity), jnp.int32(0))

    @property
    def capacity(self) -> int:
        return len(self.members)

    def add(self, newcomers: Population) -> Self:
        """Keep the distinct nondominated rows among the feasible, or else the least violating."""
        pool = self.members.join(newcomers)
        return self.keep(newcomers, uncontested(pool.f, least_violating(pool), self.capacity))

    def keep(self, newcomers: Population, wanted: Bool[Array, " capacity+newcomers"]) -> Self:
        """Keep the `wanted` rows among the members and then the newcomers.

        If they do not fit, the most crowded go. Each objective's best has no neighbour on one
        side, and so stays. Members keep their slots, so their variables are never moved.
        """
        capacity, f = self.capacity, jnp.concatenate([self.members.f, newcomers.f])
        excess = jnp.maximum(wanted.sum(dtype=jnp.int32) - capacity, 0)
        wanted = jax.lax.cond(
            excess > 0, lambda: _least_crowded(f, wanted, capacity), lambda: wanted
        )
        staying, entering = wanted[:capacity], wanted[capacity:]
        arrival = jnp.clip(running_count(entering) - 1, 0, capacity - 1)
        slots = jnp.where(entering, take(true_first(~staying), arrival), capacity)
        members = jax.tree.map(
            lambda old, new: jnp.asarray(old).at[slots].set(new, mode="drop"),
            self.members.replace(mask=staying),
            newcomers.replace(mask=entering),
        )
        return self.replace(members=members, dropped=self.dropped + excess)


def usual_capacity(n_objectives: int) -> int:
    return 256 if n_objectives <= 2 else 1024


def check_capacity(capacity: int, n_objectives: int, **members: int) -> None:
    """Refuse an archive too small for each objective's best, or for settings that count members."""
    if capacity < (least := max([n_objectives, *members.values()])):
        others = "".join(f"{name}={value} members and " for name, value in members.items())
        raise ValueError(
            f"capacity={capacity} cannot hold {others}each objective's best; "
            f"the nearest value that works is {least}."
        )


def uncontested(
    keys: Float[Array, "rows columns"],
    mask: Bool[Array, " rows"],
    settled: int,
    ties: Real[Array, " rows"] | None = None,
) -> Bool[Array, " rows"]:
    """The rows whose keys no other row dominates. The first `settled` are not compared among
    themselves. Of equal rows the one with the smallest of `ties` stays, and then the first."""
    index = jnp.arange(len(keys), dtype=jnp.int32)
    keys, ties = unfused((keys, ties))
    return mask & ~beaten_in_pool(keys, mask, settled, (index,) if ties is None else (ties, index))


def beaten_in_pool(
    keys: Float[Array, "rows columns"],
    mask: Bool[Array, " rows"],
    settled: int,
    ties: Sequence[Real[Array, " rows"]] = (),
) -> Bool[Array, " rows"]:
    """`beaten` among the rows of a pool, leaving out what the first `settled` do to each other.

    A newcomer that a member beats need challenge nobody: whoever it beats, that member does.
    """

    def lose(targets: slice, rivals: Any, present: Array) -> Array:
        own, theirs = ([tie[part] for tie in ties] for part in (targets, rivals))
        return beaten(keys[rivals], present, keys[targets], (theirs, own) if ties else None)

    if not settled:
        return lose(slice(None), slice(None), mask)
    lost = lose(slice(settled, None), slice(settled), mask[:settled])
    challenging = mask[settled:] & ~lost
    first = true_first(challenging)
    challenged = lose(slice(None), settled + first, take(challenging, first))
    return jnp.pad(lost, (settled, 0)) | challenged


def _least_crowded(f: Float[Array, "rows objectives"], mask: Array, size: int) -> Array:
    crowding = crowding_distance(f, (~mask).astype(jnp.int32))
    best = jnp.where(mask[:, None], f, jnp.inf).argmin(axis=0)
    priority = jnp.where(mask, -jnp.minimum(crowding, jnp.finfo(f.dtype).max), jnp.inf)
    return put(jnp.zeros_like(mask), order(priority.at[best].set(-jnp.inf))[:size], True)
