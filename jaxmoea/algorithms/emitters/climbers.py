"""The hill climbers' points, and which trials they accept."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmoea.algorithms.emitters.pattern_search import (
    TrialResults,
)
from jaxmoea.algorithms.ensemble.emitter import Context
from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.algorithms.ensemble.scalarising import (
    SUM_WEIGHT,
    augmented_achievement,
    spread_targets,
    worse_if_undefined,
)
from jaxmoea.common.pytree import Rate
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import add_at, take
from jaxmoea.pareto.population import Population

_SUM_WEIGHT_AT_AN_END = 0.1
_FIRST_PENALTY = 0.3
_PENALTY_RANGE = 0.01, 1e4
_PENALTY_RATE = 50.0


class Climbers(NamedTuple):
    """Each minimises max(u - target) + 1.2 sum(u) + penalty * violation, for scaled objectives u.

    The penalty rises while the climber is infeasible and keeps up with the archive, and otherwise
    falls, so the climber works along the boundary from both sides. One with a target outside the
    unit simplex seeks an end of the front, and gives the sum less weight.
    """

    points: Population
    targets: Float[Array, "climbers objectives"]
    penalties: Float[Array, " climbers"]

    @classmethod
    def at(cls, points: Population, seek_ends: bool = False) -> Self:
        """If they `seek_ends`, the first of them take an objective each."""
        targets = spread_targets(jnp.arange(len(points), dtype=points.f.dtype), points.f.shape[1])
        if seek_ends:
            ends = -jnp.eye(len(targets), targets.shape[1], dtype=targets.dtype)
            targets = jnp.where(ends.any(axis=1, keepdims=True), 2 * ends, targets)
        return cls(points, targets, jnp.full(len(points), _FIRST_PENALTY, points.f.dtype))

    def cost(
        self, rows: Population, climber: Int[Array, " rows"], normalisation: Normalisation
    ) -> Float[Array, " rows"]:
        """Of each row, to its `climber`."""
        scaled, targets = normalisation.scaled(rows.f), take(self.targets, climber)
        weight = jnp.where(targets.min(axis=1) < 0, _SUM_WEIGHT_AT_AN_END, SUM_WEIGHT)
        cost = augmented_achievement(scaled, targets, weight)
        cost += take(self.penalties, climber) * normalisation.violations(rows.g).sum(axis=1)
        return worse_if_undefined(cost, rows, normalisation)

    def climb(
        self, trials: Population, climber: Int[Array, " rows"], normalisation: Normalisation
    ) -> tuple[Self, TrialResults]:
        """Move each to its best trial, unless that is worse. Ties let it cross a plateau."""
        everyone, rows = (jnp.arange(len(p), dtype=jnp.int32) for p in (self.points, trials))
        cost = unfused(jnp.where(trials.mask, self.cost(trials, climber, normalisation), jnp.inf))
        own = unfused(self.cost(self.points, everyone, normalisation))
        wins = trials.mask & (cost == take(own.at[climber].min(cost), climber))
        winner = jnp.full_like(everyone, -1).at[climber].max(jnp.where(wins, rows, -1))
        points = trials[jnp.maximum(winner, 0)].where(winner >= 0, self.points)
        counts = add_at(jnp.zeros_like(own), climber, trials.mask.astype(own.dtype))
        return self._replace(points=points), TrialResults(cost, own, winner, counts)

    def adapt_penalties(
        self, share_of_run: Float[Array, " climbers"], context: Context, lag: Rate
    ) -> Self:
        if not self.points.g.shape[1]:
            return self
        rivals = context.members[context.archive.best_towards(self.targets, context.normalisation)]
        own, theirs = (
            augmented_achievement(context.normalisation.scaled(rows.f), self.targets)
            for rows in (self.points, rivals)
        )
        falls = self.points.feasible | (self.points.defined & (own > theirs + lag))
        change = jnp.where(falls, -1, 1) * _PENALTY_RATE * share_of_run
        return self._replace(penalties=jnp.clip(self.penalties * jnp.exp(change), *_PENALTY_RANGE))
