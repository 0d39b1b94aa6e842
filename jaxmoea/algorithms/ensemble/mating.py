"""Mating selection in the archive: a parent for each child, and the donors of its move."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmoea.algorithms.ensemble.archive import IsolationArchive
from jaxmoea.algorithms.ensemble.moves import Donor, log_uniform
from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.common.pytree import Rate
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import take
from jaxmoea.kernels.ordering import true_first
from jaxmoea.pareto.population import Population

_TARGETED_SHARE = 0.75
_FEWEST_PARENTS = 10
_FEWEST_DONORS = 30
_FEWEST_NEIGHBOURS = 3


def choose_parents(
    draws: Draws,
    archive: IsolationArchive,
    normalisation: Normalisation,
    targets: Float[Array, "rows objectives"],
) -> Int[Array, " rows"]:
    """Most are the best members towards their targets, which favours the ends of the front and the
    edges of its gaps. The rest are any members, the isolated most often."""
    size, eligible = len(targets), _pool(archive, _FEWEST_PARENTS)
    return jnp.where(
        draws.chance(_TARGETED_SHARE, size) & (archive.front_size > 0),
        archive.best_towards(targets, normalisation),
        (draws.uniform(size) ** 2 * eligible.astype(float)).astype(jnp.int32),
    )


def choose_donors(
    draws: Draws,
    archive: IsolationArchive,
    normalisation: Normalisation,
    parents: Int[Array, " rows"],
    others: Population | None = None,
    share_of_others: Rate = 0.0,
) -> dict[Donor, Int[Array, " rows"]]:
    """For each parent, a row of each kind among the members and then the `others`."""
    size, mates = len(parents), _pool(archive, _FEWEST_DONORS)
    occupied = None if others is None else unfused(true_first(others.mask))

    def any_other() -> Array:
        if others is None or occupied is None:
            return draws.integers(mates, size)
        count = jnp.maximum(others.mask.sum(dtype=jnp.int32), 1)
        return len(archive.members) + take(occupied, draws.integers(count, size))

    def any_point() -> Array:
        is_other = draws.chance(share_of_others, size)
        return jnp.where(is_other, any_other(), draws.integers(mates, size))

    among = log_uniform(draws, jnp.full(size, float(_FEWEST_NEIGHBOURS)), mates.astype(float))
    even, odd = archive.neighbours(
        parents, jnp.minimum(among.astype(jnp.int32), mates), normalisation
    )
    swap = draws.chance(0.5, size)
    return {
        Donor.PARENT: parents,
        Donor.NEIGHBOUR: jnp.where(swap, even, odd),
        Donor.OTHER_NEIGHBOUR: jnp.where(swap, odd, even),
        Donor.RANDOM: any_point(),
        Donor.OTHER_RANDOM: any_point(),
        Donor.CLIMBER: any_other(),
        Donor.OTHER_CLIMBER: any_other(),
    }


def _pool(archive: IsolationArchive, fewest: int) -> Int[Array, ""]:
    """How many of the first members may be chosen: the front, and at least `fewest`."""
    occupied = archive.members.mask.sum(dtype=jnp.int32)
    return jnp.clip(jnp.maximum(archive.front_size, fewest), 1, jnp.maximum(occupied, 1))
