"""Mating selection in Auto's archive: a parent for each child, and the donors of its move."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmoea.algorithms.ensemble.archive import IsolationArchive
from jaxmoea.algorithms.ensemble.moves import Donor, log_uniform
from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.kernels.draws import Draws

_TARGETED_SHARE = 0.75
_FEWEST_PARENTS = 10
_FEWEST_DONORS = 30
_FEWEST_NEIGHBOURS = 3
_CLIMBER_DONOR_SHARE = 0.25


def choose_donors(
    draws: Draws,
    archive: IsolationArchive,
    normalisation: Normalisation,
    targets: Float[Array, "rows objectives"],
    n_climbers: Int[Array, ""] | None = None,
) -> dict[Donor, Int[Array, " rows"]]:
    """For each target, a row of each kind among the members and then the hill climbers.

    Most parents are the best members towards their targets, which favours the ends of the front
    and the edges of its gaps. The rest are any members, the isolated most often.
    """
    size, occupied = len(targets), archive.members.mask.sum(dtype=jnp.int32)
    eligible, mates = (
        jnp.clip(jnp.maximum(archive.front_size, fewest), 1, jnp.maximum(occupied, 1))
        for fewest in (_FEWEST_PARENTS, _FEWEST_DONORS)
    )

    def any_climber() -> Array:
        if n_climbers is None:
            return draws.integers(mates, size)
        return len(archive.members) + draws.integers(n_climbers, size)

    def any_point() -> Array:
        from_climbers = draws.chance(_CLIMBER_DONOR_SHARE, size)
        return jnp.where(from_climbers, any_climber(), draws.integers(mates, size))

    parents = jnp.where(
        draws.chance(_TARGETED_SHARE, size) & (archive.front_size > 0),
        archive.best_towards(targets, normalisation),
        (draws.uniform(size) ** 2 * eligible.astype(float)).astype(jnp.int32),
    )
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
        Donor.CLIMBER: any_climber(),
        Donor.OTHER_CLIMBER: any_climber(),
    }
