"""Who breeds with whom in Auto's archive."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmoea.algorithms.auto.archive import IsolationArchive
from jaxmoea.algorithms.auto.frame import Frame
from jaxmoea.algorithms.auto.moves import Donor, log_uniform
from jaxmoea.kernels.draws import Draws

_AIMED_SHARE = 0.75
_OVERREACH = 0.25
_FEWEST_PARENTS = 10
_FEWEST_DONORS = 30
_FEWEST_NEIGHBOURS = 3
_SCOUT_DONOR_SHARE = 0.25


def random_targets(
    draws: Draws, count: int, objectives: int, overreach: float = _OVERREACH
) -> Float[Array, "count objectives"]:
    """Scaled objectives to aim at. They reach past the front's ends, so that those are favoured."""
    lengths = jnp.log(draws.uniform((count, objectives)))
    return (1 + objectives * overreach) * (lengths / lengths.sum(axis=1, keepdims=True))


def choose_donors(
    draws: Draws,
    archive: IsolationArchive,
    frame: Frame,
    targets: Float[Array, "rows objectives"],
    team: Int[Array, ""] | None = None,
) -> dict[Donor, Int[Array, " rows"]]:
    """For each target, a row of each kind among the members and then a `team` of scouts.

    Most parents are the best members towards their targets, which favours the ends of the front
    and the edges of its gaps. The rest are any members, the isolated most often.
    """
    size, occupied = len(targets), archive.members.mask.sum(dtype=jnp.int32)
    eligible, mates = (
        jnp.clip(jnp.maximum(archive.front_size, fewest), 1, jnp.maximum(occupied, 1))
        for fewest in (_FEWEST_PARENTS, _FEWEST_DONORS)
    )

    def any_scout() -> Array:
        if team is None:
            return draws.integers(mates, size)
        return len(archive.members) + draws.integers(team, size)

    def anyone() -> Array:
        from_scouts = draws.chance(_SCOUT_DONOR_SHARE, size)
        return jnp.where(from_scouts, any_scout(), draws.integers(mates, size))

    parents = jnp.where(
        draws.chance(_AIMED_SHARE, size) & (archive.front_size > 0),
        archive.best_towards(targets, frame),
        (draws.uniform(size) ** 2 * eligible.astype(float)).astype(jnp.int32),
    )
    among = log_uniform(draws, jnp.full(size, float(_FEWEST_NEIGHBOURS)), mates.astype(float))
    even, odd = archive.neighbours(parents, jnp.minimum(among.astype(jnp.int32), mates), frame)
    swap = draws.chance(0.5, size)
    return {
        Donor.PARENT: parents,
        Donor.NEIGHBOUR: jnp.where(swap, even, odd),
        Donor.OTHER_NEIGHBOUR: jnp.where(swap, odd, even),
        Donor.ANYONE: anyone(),
        Donor.ANYONE_ELSE: anyone(),
        Donor.SCOUT: any_scout(),
        Donor.OTHER_SCOUT: any_scout(),
    }
