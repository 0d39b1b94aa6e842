"""Hill climbers that never replace one another, so that each keeps its own basin."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.algorithms.ensemble.moves import MOVES
from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.algorithms.ensemble.scalarising import (
    SUM_WEIGHT,
    augmented_achievement,
    spread_targets,
    worse_if_undefined,
)
from jaxmoea.common.checks import float_dtype
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import add_at, take
from jaxmoea.operators.selection import choose_by_shares
from jaxmoea.pareto.population import Population

_EVALUATIONS_PER_CLIMBER_AND_VARIABLE = 160
_FEWEST_CLIMBERS = 4
_ENOUGH_CLIMBERS = 40
_SHARE_FALLS_BETWEEN = 0.35, 0.8
_LAST_SHARE = 0.2
_FULL_EXPLOITATION_AT, _EXPLOITATION_POWER = 0.55, 1.5

_MOVE_SHARES = {"long step": 0.3, "short step": 0.3, "fine step": 0.3, "climbers' difference": 0.1}
_JUMP_SHARES = {"long step": 0.5, "short step": 0.5}

_SUM_WEIGHT_AT_AN_END = 0.1
_FIRST_PENALTY = 0.3
_PENALTY_RANGE = 0.01, 1e4
_PENALTY_RATE = 50.0


class TrialResults(NamedTuple):
    """How the trial points of one generation fared."""

    climber: Int[Array, " rows"]
    is_as_good: Bool[Array, " rows"]  # As the point that its climber had.
    counts: Int[Array, " climbers"]
    winner: Int[Array, " climbers"]  # The row that it moved to, or -1.


class HillClimbers(NamedTuple):
    """Each minimises max(u - target) + 1.2 sum(u) + penalty * violation, for scaled objectives u.

    The penalty rises while the climber is infeasible and falls while it is feasible, so the
    climber works along the boundary from both sides. A climber with a target outside the unit
    simplex seeks an end of the front, and gives the sum less weight.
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
        return worse_if_undefined(cost, rows)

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
        counts = add_at(jnp.zeros_like(everyone), climber, trials.mask.astype(jnp.int32))
        results = TrialResults(climber, cost <= take(own, climber), counts, winner)
        return self._replace(points=points), results

    def adapt_penalties(self, share_of_run: Float[Array, ""]) -> Self:
        change = jnp.where(self.points.feasible, -1, 1) * _PENALTY_RATE * share_of_run
        return self._replace(penalties=jnp.clip(self.penalties * jnp.exp(change), *_PENALTY_RANGE))


def climbing_schedule(
    budget: Float[Array, ""], progress: Float[Array, ""], n_variables: int, most: int
) -> tuple[Int[Array, ""], Float[Array, ""], Float[Array, ""]]:
    """How many climbers the budget pays for, their share of the evaluations at this point, and how
    far they have gone from exploration (0) to exploitation (1).

    The share falls from all to a fifth. Both changes come earlier if the climbers are few.
    """
    affordable = jnp.round(budget) / (_EVALUATIONS_PER_CLIMBER_AND_VARIABLE * n_variables)
    count = jnp.minimum(jnp.maximum(affordable, _FEWEST_CLIMBERS), most).astype(jnp.int32)
    first, last = _SHARE_FALLS_BETWEEN
    time = progress / jnp.sqrt(jnp.minimum(affordable / _ENOUGH_CLIMBERS, 1))
    fall = jnp.clip((time - first) / (last - first), 0, 1)
    exploitation = jnp.minimum(time / _FULL_EXPLOITATION_AT, 1) ** _EXPLOITATION_POWER
    return count, 1 - (1 - _LAST_SHARE) * fall, exploitation


def assign_trials(
    draws: Draws, n_climbers: Array, share: Array, n_trials: Array, n_variables: int, size: int
) -> tuple[Bool[Array, " size"], Int[Array, " size"], Int[Array, " size"]]:
    """For each row of a generation: whether it is a trial, whose, and the variable that it changes.

    Trials go round robin, after the `n_trials` made so far, and each climber cycles through the
    variables from a start of its own. The other rows change any variable.
    """
    rows = jnp.arange(size, dtype=jnp.int32)
    is_trial = rows.astype(float) + draws.uniform(()) < share * size
    sweep, climber = jnp.divmod(n_trials + rows, n_climbers)
    next_variable = (sweep + climber * (n_variables // n_climbers)) % n_variables
    variables = jnp.where(is_trial, next_variable, draws.integers(n_variables, size))
    return unfused((is_trial, climber, variables))


def trial_moves(draws: Draws, size: int, only_jumps: bool) -> Int[Array, " size"]:
    """Indices of MOVES, by fixed shares. Where pattern search refines, these need only jump."""
    named = _JUMP_SHARES if only_jumps else _MOVE_SHARES
    shares = jnp.array([named.get(name, 0.0) for name in MOVES], float_dtype())
    return choose_by_shares(draws, shares, size)
