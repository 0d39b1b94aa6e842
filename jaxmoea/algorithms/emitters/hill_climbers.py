"""Hill climbers that never replace one another, so that each keeps its own basin."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmoea.algorithms.emitters.pattern_search import PatternSearch, TrialResults, are_real
from jaxmoea.algorithms.ensemble.emitter import Context, Emitter
from jaxmoea.algorithms.ensemble.moves import MOVES, Donor, make_moves
from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.algorithms.ensemble.scalarising import (
    SUM_WEIGHT,
    augmented_achievement,
    spread_targets,
    worse_if_undefined,
)
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.checks import float_dtype
from jaxmoea.common.pytree import Rate, rate
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import add_at, take
from jaxmoea.operators.selection import choose_by_shares
from jaxmoea.pareto.population import Population

_FEWEST_CLIMBERS, _ENOUGH_CLIMBERS = 4, 40
_FULL_EXPLOITATION_AT, _EXPLOITATION_POWER = 0.55, 1.5

_MOVE_SHARES = {"long step": 0.3, "short step": 0.3, "fine step": 0.3, "climbers' difference": 0.1}
_JUMP_SHARES = {"long step": 0.5, "short step": 0.5}

_SUM_WEIGHT_AT_AN_END = 0.1
_FIRST_PENALTY = 0.3
_PENALTY_RANGE = 0.01, 1e4
_PENALTY_RATE = 50.0


class Climbers(NamedTuple):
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


class Climbing(NamedTuple):
    climbers: Climbers
    pattern_search: PatternSearch | None  # None without real variables.
    trials: Int[Array, ""]  # Made so far; it says which climber and which variable are next.


class HillClimbers(Emitter):
    """Hill climbers that change one variable at a time, each towards its own part of the front.

    At first a trial is a random jump, which finds a good basin. Later most are adaptive coordinate
    steps and pattern moves. Their share of the run falls, and earlier if they are few. It is like
    the multiple trajectory search of Tseng and Chen (2009), IEEE CEC.

    Attributes:
        evaluations_per_variable: the budget buys a climber for each so many; at least four, and at
            most one for each row of a generation.
        first_share, last_share: of the generations.
        fall_begins, fall_ends: the progress between which the share falls.
        coordinate_steps, pattern_moves: the greatest share of the trials that each gets.
    """

    evaluations_per_variable: Rate = rate(default=160, minimum=1, maximum=1e9)
    first_share: Rate = rate(default=1.0)
    last_share: Rate = rate(default=0.2)
    fall_begins: Rate = rate(default=0.35)
    fall_ends: Rate = rate(default=0.8)
    coordinate_steps: Rate = rate(default=0.8)
    pattern_moves: Rate = rate(default=0.2)

    def start(self, first: Population, context: Context, draws: Draws) -> Climbing:
        # No difference between members leads to a value that none has, as an end may need.
        climbers = Climbers.at(first[: context.size], seek_ends=bool(context.box.kinds.unordered))
        pattern_search = PatternSearch.start(draws, context.box, climbers.points.x)
        return Climbing(climbers, pattern_search, jnp.int32(0))

    def start_again(
        self, state: Climbing, first: Population, context: Context, draws: Draws
    ) -> Climbing:
        return state._replace(climbers=self.start(first, context, draws).climbers)

    def share(self, state: Climbing, context: Context) -> Float[Array, ""]:
        length = jnp.maximum(self.fall_ends - self.fall_begins, 1e-6)
        fall = jnp.clip((self._time(context) - self.fall_begins) / length, 0, 1)
        share: Array = self.first_share + (self.last_share - self.first_share) * fall
        return share

    def population(self, state: Climbing, context: Context) -> Population:
        rows = jnp.arange(context.size, dtype=jnp.int32)
        return state.climbers.points.only(rows < self._count(context))

    def ask(self, state: Climbing, context: Context, draws: Draws) -> Proposal:
        """Trials go round robin, and each climber cycles through the variables."""
        box, size, x, count = (
            context.box,
            context.size,
            state.climbers.points.x,
            self._count(context),
        )
        rows, n_variables = jnp.arange(size, dtype=jnp.int32), x.shape[1]
        sweep, climber = jnp.divmod(state.trials + rows, count)
        variables = (sweep + climber * (n_variables // count)) % n_variables
        climber, variables = unfused((climber, variables))

        # Where pattern search refines, the other trials need only jump.
        named = _JUMP_SHARES if are_real(box).all() else _MOVE_SHARES
        shares = jnp.array([named.get(name, 0.0) for name in MOVES], float_dtype())
        moves = choose_by_shares(draws, shares, size)
        one, other = draws.integers(count, (2, size))
        donors = {Donor.PARENT: climber, Donor.CLIMBER: one, Donor.OTHER_CLIMBER: other}
        trials = make_moves(draws, box, x, donors, moves, variables, context.progress)
        if (pattern_search := state.pattern_search) is not None:
            time = jnp.minimum(self._time(context) / _FULL_EXPLOITATION_AT, 1)
            # After one cycle of the variables, a climber would only repeat its steps.
            chance = jnp.where(rows < count * n_variables, time**_EXPLOITATION_POWER, 0)
            of_pattern = jnp.minimum(self.pattern_moves, 1 / n_variables)
            own, own_moves = pattern_search.propose(
                draws,
                box,
                x,
                climber,
                variables,
                self.coordinate_steps * chance,
                of_pattern * chance,
            )
            trials = jnp.where(own_moves[:, None] < 0, trials, own)
            moves = jnp.where(own_moves < 0, moves, own_moves)
        return Proposal(trials, extra=(climber, moves))

    def tell(
        self, state: Climbing, offspring: Population, context: Context, draws: Draws
    ) -> Climbing:
        (climber, moves), trials = offspring.extra, offspring.replace(extra=None)
        climbers, results = state.climbers.climb(trials, climber, context.normalisation)
        if (pattern_search := state.pattern_search) is not None:
            before, after = state.climbers.points.x, climbers.points.x
            pattern_search = pattern_search.update(
                context.box, before, after, trials.x, moves, results
            )
        elapsed = context.size / (context.budget * jnp.maximum(self.share(state, context), 0.1))
        return Climbing(
            climbers.adapt_penalties(elapsed), pattern_search, state.trials + context.size
        )

    def _affordable(self, context: Context) -> Float[Array, ""]:
        each: Array = self.evaluations_per_variable * len(context.box.least)
        return jnp.round(context.budget) / each

    def _count(self, context: Context) -> Int[Array, ""]:
        wanted = jnp.maximum(self._affordable(context), _FEWEST_CLIMBERS)
        return jnp.minimum(wanted, context.size).astype(jnp.int32)

    def _time(self, context: Context) -> Float[Array, ""]:
        """The progress, which runs faster for few climbers."""
        crowd = jnp.minimum(self._affordable(context) / _ENOUGH_CLIMBERS, 1)
        return context.progress / jnp.sqrt(crowd)
