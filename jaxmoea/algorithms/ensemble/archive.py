"""An archive in order of isolation, so that its first rows, however many, are well spread."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.algorithms.ensemble.isolation import isolation
from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import take
from jaxmoea.kernels.ordering import order, sortable, true_first
from jaxmoea.kernels.pairs import reduce_rows
from jaxmoea.pareto.archive import Archive
from jaxmoea.pareto.dominance import Columns, columns, least_violating
from jaxmoea.pareto.population import Population


class IsolationArchive(NamedTuple):
    """Members, best first: the front, from each objective's best down to the most crowded point;
    then dominated points, nearest the front first; then infeasible ones, by normalised violation.

    The first `front_size` members are the mating pool. The rest of the front is spare.
    """

    archive: Archive
    front_size: Int[Array, ""]

    @classmethod
    def of(cls, first: Population, normalisation: Normalisation, capacity: int) -> Self:
        """An archive of the first rows. If they all fit, they are judged only at the next `add`."""
        slots = _indices(capacity)
        members = first[slots % len(first)].only(slots < len(first))
        filled = cls(Archive(members, dropped=jnp.int32(0)), front_size=jnp.int32(0))
        if len(first) <= capacity:
            return filled
        return filled.add(first[capacity:], normalisation, capacity)[0]

    @classmethod
    def holding(cls, rows: Population, best: Bool[Array, " rows"]) -> Self:
        """The `best` rows first, as if they were a front: enough to choose among them."""
        return cls(Archive(rows[true_first(best)], jnp.int32(0)), best.sum(dtype=jnp.int32))

    @property
    def members(self) -> Population:
        return self.archive.members

    @property
    def on_front(self) -> Bool[Array, " capacity"]:
        return _indices(len(self.members)) < self.front_size

    def with_members(self, members: Population) -> Self:
        return self._replace(archive=Archive(members, self.archive.dropped))

    def add(
        self, newcomers: Population, normalisation: Normalisation, pool_size: Int[Array, ""] | int
    ) -> tuple[Self, Float[Array, " newcomers"], Bool[Array, " capacity"]]:
        """Keep the best `pool_size` rows, and as many more of the nondominated as fit.

        Also returns the newcomers' isolation, which is 0 off the front, and the members that show
        how wide the front is: the mating pool, but for dominance-resistant points.
        """
        capacity, rows = len(self.members), self.members.join(newcomers)
        index = _indices(len(rows))
        # Spare members give way to newcomers, or they would keep the search from converging.
        is_spare = (index >= self.front_size) & (index < capacity)
        priority = jnp.where(is_spare, index + len(rows), index)
        merit = isolation(rows.f, normalisation.scaled(rows.f), rows.feasible, priority)
        on_front = merit > 0
        fronts = [jnp.where(on_front, column, jnp.inf) for column in columns(rows.f)]
        is_end = reduce(jnp.logical_or, map(_first_of_least, fronts)) & on_front

        feasible_key = sortable(jnp.where(is_end, -jnp.inf, -merit))
        below_zero = feasible_key // 2 + jnp.iinfo(feasible_key.dtype).min // 2
        has_sum = rows.g.shape[1] > 1  # The units of a single constraint change no order.
        violation = (
            normalisation.completed(rows).total_violation(rows) if has_sum else rows.violation
        )
        key = jnp.where(rows.feasible, below_zero, sortable(violation, rows.mask))
        found = on_front.sum(dtype=jnp.int32)
        kept, slots = order(unfused(key))[:capacity], index[:capacity]
        if has_sum:
            kept = _with_least_violating(kept, rows, pool_size)
        members = rows[kept].only(slots < jnp.maximum(found, pool_size))
        archive = Archive(members, self.archive.dropped + jnp.maximum(found - capacity, 0))
        reward = jnp.sqrt(jnp.maximum(merit[capacity:], 0))
        is_isolated = merit > jnp.finfo(merit.dtype).tiny
        front_size = jnp.minimum((is_isolated | is_end).sum(dtype=jnp.int32), pool_size)
        sets_scale = (slots < front_size) & take(is_isolated, kept)
        return type(self)(archive, front_size), reward, sets_scale

    def best_towards(
        self, targets: Float[Array, "targets objectives"], normalisation: Normalisation
    ) -> Int[Array, " targets"]:
        """For each scaled target, the member of the front whose worst excess over it is least."""
        scaled = jnp.where(self.on_front[:, None], normalisation.scaled(self.members.f), jnp.inf)
        # Lowered to below the ideal point, so that every excess is positive.
        lowered = unfused(columns(targets - targets.max()))

        def excess(point: Columns, _: Array) -> Array:
            return reduce(_larger, (a - b for a, b in zip(point, lowered, strict=True)))

        return _least_place(excess, scaled, _indices(len(scaled)))

    def neighbours(
        self, rows: Int[Array, " rows"], among: Int[Array, " rows"], normalisation: Normalisation
    ) -> tuple[Int[Array, " rows"], Int[Array, " rows"]]:
        """For each of `rows`, two near members of the first `among`: the nearest in an even place,
        and the nearest in an odd one. The fewer it may choose from, the farther they are."""
        scaled, pairs = normalisation.scaled(self.members.f), len(self.members) // 2
        own, rows, among = unfused((columns(take(scaled, rows)[None]), rows[None], among[None]))

        def distance(point: Columns, place: Array) -> Array:
            squared = sum((a - b) ** 2 for a, b in zip(point, own, strict=True))
            return jnp.where((place < among) & (place != rows), squared, jnp.inf)

        places = _indices(2 * pairs).reshape(pairs, 2, 1)
        even, odd = _least_place(distance, scaled[: 2 * pairs].reshape(*places.shape, -1), places)
        return even, odd


def _with_least_violating(
    kept: Int[Array, " capacity"], rows: Population, count: Int[Array, ""] | int
) -> Int[Array, " capacity"]:
    """A run that finds nothing feasible reports the least violating row in the user's units. If
    that is not among the first `count`, it takes their last place, where it is hardly ever used."""
    slots, is_least = _indices(len(kept)), least_violating(rows) & ~rows.feasible
    is_lost = is_least.any() & ~(take(is_least, kept) & (slots < count)).any()
    first = jnp.where(is_least, _indices(len(rows)), len(rows)).min()
    return jnp.where(is_lost & (slots == count - 1), first, kept)


def _least_place(
    cost: Callable[[Columns, Array], Array], points: Array, places: Int[Array, "rows ..."]
) -> Array:
    """For each column of the nonnegative `cost(point, place)`, the place of the least.

    The place rides in the cost's last bits, as XLA's argmin is ten times slower than its min.
    """
    low_bits: int = 2 ** places.size.bit_length() - 1

    def packed(row: tuple[Columns, Array]) -> Array:
        bits = jax.lax.bitcast_convert_type(cost(*row).astype(jnp.float32), jnp.int32)
        return jnp.bitwise_or(bits & ~low_bits, row[1])

    return jnp.bitwise_and(reduce_rows("min", packed, (columns(points), places)), low_bits)


def _larger(a: Array, b: Array) -> Array:
    return jnp.where(a > b, a, b)


def _first_of_least(values: Float[Array, " rows"]) -> Bool[Array, " rows"]:
    index = _indices(len(values))
    return index == jnp.where(values == values.min(), index, len(values)).min()


def _indices(count: int) -> Int[Array, " count"]:
    return jnp.arange(count, dtype=jnp.int32)
