"""Auto's scouts: hill climbers that never replace one another, so each keeps its own basin."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.algorithms.auto.frame import Frame
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import add_at, take
from jaxmoea.pareto.population import Population

_EVALUATIONS_PER_SCOUT_AND_VARIABLE = 160
_FEWEST_SCOUTS = 4
_FULL_TEAM = 40
_HANDOVER = 0.35, 0.8
_LAST_SCOUTING_SHARE = 0.2
_SETTLED, _SETTLING_POWER = 0.55, 1.5

_SUM_WEIGHT, _SUM_WEIGHT_AT_AN_END = 1.2, 0.1
_FIRST_PENALTY = 0.3
_PENALTY_RANGE = 0.01, 1e4
_PENALTY_PACE = 50.0
_UNDEFINED, _ABOVE_LOG = 1e25, 1000


class Verdict(NamedTuple):
    """On a generation's probes."""

    scout: Int[Array, " rows"]
    is_as_good: Bool[Array, " rows"]  # As the point that its scout had.
    tries: Int[Array, " scouts"]
    winner: Int[Array, " scouts"]  # The row that it moved to, or -1.


class Scouts(NamedTuple):
    """Each minimises max(u - target) + 1.2 sum(u) + penalty * violation, for scaled objectives u.

    The sum rewards progress in every objective. The penalty rises while the scout is infeasible
    and falls while it is feasible, so the scout works along the boundary from both sides.
    A scout with a target outside the unit simplex seeks an end of the front, and gives the sum
    less weight.
    """

    points: Population
    targets: Float[Array, "scouts objectives"]
    penalties: Float[Array, " scouts"]

    @classmethod
    def at(cls, points: Population, seek_ends: bool = False) -> Self:
        """If they `seek_ends`, the first of them take an objective each."""
        targets = spread_targets(jnp.arange(len(points), dtype=points.f.dtype), points.f.shape[1])
        if seek_ends:
            ends = -jnp.eye(len(targets), targets.shape[1], dtype=targets.dtype)
            targets = jnp.where(ends.any(axis=1, keepdims=True), 2 * ends, targets)
        return cls(points, targets, jnp.full(len(points), _FIRST_PENALTY, points.f.dtype))

    def cost(
        self, rows: Population, scout: Int[Array, " rows"], frame: Frame
    ) -> Float[Array, " rows"]:
        """What each row is worth to its `scout`; less is better."""
        scaled, targets = frame.scaled(rows.f), take(self.targets, scout)
        weight = jnp.where(targets.min(axis=1) < 0, _SUM_WEIGHT_AT_AN_END, _SUM_WEIGHT)
        cost = distance_behind(scaled, targets, weight)
        cost += take(self.penalties, scout) * frame.excess(rows.g).sum(axis=1)
        return behind_if_undefined(cost, rows)

    def climb(
        self, probes: Population, scout: Int[Array, " rows"], frame: Frame
    ) -> tuple[Self, Verdict]:
        """Move each scout to its best probe, unless that is worse. Ties let it cross a plateau."""
        everyone, rows = (jnp.arange(len(p), dtype=jnp.int32) for p in (self.points, probes))
        cost = unfused(jnp.where(probes.mask, self.cost(probes, scout, frame), jnp.inf))
        own = unfused(self.cost(self.points, everyone, frame))
        wins = probes.mask & (cost == take(own.at[scout].min(cost), scout))
        winner = jnp.full_like(everyone, -1).at[scout].max(jnp.where(wins, rows, -1))
        points = probes[jnp.maximum(winner, 0)].where(winner >= 0, self.points)
        tries = add_at(jnp.zeros_like(everyone), scout, probes.mask.astype(jnp.int32))
        return self._replace(points=points), Verdict(scout, cost <= take(own, scout), tries, winner)

    def adapt_penalties(self, share_of_run: Float[Array, ""]) -> Self:
        change = jnp.where(self.points.feasible, -1, 1) * _PENALTY_PACE * share_of_run
        return self._replace(penalties=jnp.clip(self.penalties * jnp.exp(change), *_PENALTY_RANGE))


def distance_behind(
    scaled: Float[Array, "*#rows objectives"],
    targets: Float[Array, "*#rows objectives"],
    sum_weight: Array | float = _SUM_WEIGHT,
) -> Float[Array, "*rows"]:
    return (scaled - targets).max(axis=-1) + sum_weight * scaled.sum(axis=-1)


def behind_if_undefined(cost: Float[Array, " rows"], rows: Population) -> Float[Array, " rows"]:
    """Without objectives a row is worse than any with, by its violation; an invalid one is last."""
    if rows.g.shape[1]:
        cost = jnp.where(rows.defined, cost, _UNDEFINED * (_ABOVE_LOG + jnp.log(rows.violation)))
    return jnp.where(rows.valid, cost, jnp.inf)


def spread_targets(numbers: Float[Array, " team"], objectives: int) -> Array:
    """Points of the unit simplex, each far from those with nearby numbers: an additive sequence
    in the generalised golden ratio says where to cut the unit interval."""
    ratio = max(np.roots([1, *[0] * (max(objectives, 2) - 2), -1, -1]).real)
    increments = (ratio ** -np.arange(1.0, objectives)).astype(numbers.dtype)
    cuts = jnp.sort((0.12 + numbers[:, None] * increments[None]) % 1, axis=1)
    return jnp.diff(cuts, axis=1, prepend=0.0, append=1.0)


def take_turns(
    draws: Draws, team: Array, share: Array, probes: Array, n_variables: int, size: int
) -> tuple[Bool[Array, " size"], Int[Array, " size"], Int[Array, " size"]]:
    """For each row of a generation: whether it is a probe, whose, and the variable that it changes.

    Scouts take turns, after the `probes` made so far, and each goes round the variables from a
    start of its own. The other rows change any variable.
    """
    rows = jnp.arange(size, dtype=jnp.int32)
    is_probe = rows.astype(float) + draws.uniform(()) < share * size
    sweep, scout = jnp.divmod(probes + rows, team)
    next_variable = (sweep + scout * (n_variables // team)) % n_variables
    variables = jnp.where(is_probe, next_variable, draws.integers(n_variables, size))
    return unfused((is_probe, scout, variables))


def plan_scouting(
    budget: Float[Array, ""], progress: Float[Array, ""], n_variables: int, most: int
) -> tuple[Int[Array, ""], Float[Array, ""], Float[Array, ""]]:
    """How many scouts the budget pays for, their share of the evaluations at this point, and how
    far they have turned from seeking basins to descending in them.

    The share falls from all to a fifth. Both changes come earlier if the team is small.
    """
    affordable = jnp.round(budget) / (_EVALUATIONS_PER_SCOUT_AND_VARIABLE * n_variables)
    team = jnp.minimum(jnp.maximum(affordable, _FEWEST_SCOUTS), most).astype(jnp.int32)
    first, last = _HANDOVER
    time = progress / jnp.sqrt(jnp.minimum(affordable / _FULL_TEAM, 1))
    handed_over = jnp.clip((time - first) / (last - first), 0, 1)
    settled = jnp.minimum(time / _SETTLED, 1) ** _SETTLING_POWER
    return team, 1 - (1 - _LAST_SCOUTING_SHARE) * handed_over, settled
