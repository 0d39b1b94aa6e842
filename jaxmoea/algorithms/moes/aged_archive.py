"""An archive in which dominated members live on for a while (Yang et al. 2005, section 3.5)."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxmoea.kernels.indexing import put
from jaxmoea.kernels.ordering import group
from jaxmoea.pareto.archive import Archive, beaten_in_pool
from jaxmoea.pareto.dominance import least_violating
from jaxmoea.pareto.population import Population

_AGES_TOLD_APART = 256


class Ageing(NamedTuple):
    """The `extra` of a member."""

    extra: Any  # What the row came with.
    age: Int[Array, " rows"]
    dominated: Bool[Array, " rows"]  # Remembered, so that members need not be compared again.


class AgedArchive(Archive):
    """Figure 8's decrease scheme, with a capacity.

    While there are more than `min_size` members they age, and those that are dominated and older
    than `min_age` go, oldest first and at most one for each row offered. If the rest do not fit,
    the dominated are `dropped`, oldest first, and then the most crowded.
    """

    @classmethod
    def empty(cls, like: Population, capacity: int) -> Self:
        return super().empty(_newborn(like), capacity)

    @property
    def rows(self) -> Population:
        """The members, as they came."""
        return self.members.replace(extra=self.members.extra.extra)

    @property
    def nondominated(self) -> Bool[Array, " capacity"]:
        dominated: Array = self.members.extra.dominated
        return self.members.mask & ~dominated

    def admit(self, newcomers: Population, min_size: int, min_age: int) -> Self:
        """Take in every valid newcomer, and then apply the decrease scheme."""
        newcomers = _newborn(newcomers.only(newcomers.valid))
        pool, capacity = self.members.join(newcomers), self.capacity
        size, dominated = pool.mask.sum(dtype=jnp.int32), _dominated(pool, capacity)
        oldest = min_age + _AGES_TOLD_APART
        age = jnp.minimum(pool.extra.age + (size > min_size).astype(jnp.int32), oldest)

        expired = (dominated & (age > min_age)).sum(dtype=jnp.int32)
        retiring = jnp.minimum(expired, jnp.clip(size - min_size, 0, len(newcomers)))
        leaving = jnp.clip(size - capacity, retiring, dominated.sum(dtype=jnp.int32))
        index = jnp.arange(len(pool), dtype=jnp.int32)
        queue = group(jnp.where(dominated, oldest - age, oldest), index, oldest + 1)

        old, new = (
            rows.replace(extra=Ageing(rows.extra.extra, age[part], dominated[part]))
            for rows, part in ((self.members, slice(capacity)), (newcomers, slice(capacity, None)))
        )
        aged = self.replace(members=old, dropped=self.dropped + leaving - retiring)
        return aged.keep(new, pool.mask & put(pool.mask, queue, index >= leaving))


def _newborn(rows: Population) -> Population:
    age = jnp.ones(len(rows), jnp.int32)
    return rows.replace(extra=Ageing(rows.extra, age, jnp.zeros(len(rows), bool)))


def _dominated(pool: Population, settled: int) -> Bool[Array, " rows"]:
    """Feasibility first. The first `settled` rows already know how they stand among themselves."""
    best = least_violating(pool)
    known: Array = pool.extra.dominated
    return pool.mask & (known | ~best | beaten_in_pool(pool.f, best, settled))
