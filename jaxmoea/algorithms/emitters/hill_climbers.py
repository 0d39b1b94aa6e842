"""Hill climbers that never replace one another, so that each keeps its own basin."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmoea.algorithms.emitters.climbers import Climbers
from jaxmoea.algorithms.emitters.pattern_search import (
    PatternSearch,
    TrialKind,
    Trials,
    are_real,
)
from jaxmoea.algorithms.ensemble.emitter import Context, Emitter
from jaxmoea.algorithms.ensemble.moves import MOVES, Donor, make_moves
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.checks import float_dtype
from jaxmoea.common.pytree import Rate, option, rate
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.operators.selection import choose_by_shares
from jaxmoea.pareto.population import Population

_FEWEST_CLIMBERS, _ENOUGH_CLIMBERS = 4, 40
_FULL_EXPLOITATION_AT, _EXPLOITATION_POWER = 0.55, 1.5
_TRIALS_TO_COMBINE = 3

_MOVE_SHARES = {"long step": 0.3, "short step": 0.3, "fine step": 0.3, "climbers' difference": 0.1}
_JUMP_SHARES = {"long step": 0.5, "short step": 0.5}


class Climbing(NamedTuple):
    climbers: Climbers
    pattern_search: PatternSearch | None  # None without real variables.
    trials: Int[Array, ""]  # Made so far; it says which climber and which variable are next.

    def at(self, climbers: Climbers) -> "Climbing":
        known = self.pattern_search
        return Climbing(climbers, known and known.at(climbers.points.x), self.trials)


class Cohort(NamedTuple):
    """The climbers that make trials now."""

    start: Int[Array, ""]
    stop: Int[Array, ""]
    age: Float[Array, ""]  # From exploration at 0 to exploitation at 1.


class HillClimbers(Emitter):
    """Hill climbers that change one variable at a time, each towards its own part of the front.

    At first a trial is a random jump, which finds a good basin. Later most are adaptive coordinate
    steps and pattern moves. Their share of the run falls, and earlier if they are few. It is like
    the multiple trajectory search of Tseng and Chen (2009), IEEE CEC.

    Attributes:
        evaluations_per_variable: the budget buys a climber for each so many, and fewer with over
            three objectives; at least four, and at most one for each row of a generation.
        first_share, last_share: of the generations.
        fall_begins, fall_ends: the progress between which the share falls.
        coordinate_steps, pattern_moves: the greatest share of the trials that each gets.
        first_cohort: at least so many explore first, alone, so that an early front is good too.
        combine: whether a climber's successful trials of one generation are combined.
        lag: how far a climber's scaled objectives may be behind the archive's before its penalty
            falls though it is infeasible. That frees it from a local minimum of the violation.
    """

    evaluations_per_variable: Rate = rate(default=160, minimum=1, maximum=1e9)
    first_share: Rate = rate(default=0.8)
    last_share: Rate = rate(default=0.2)
    fall_begins: Rate = rate(default=0.55)
    fall_ends: Rate = rate(default=0.9)
    coordinate_steps: Rate = rate(default=0.8)
    pattern_moves: Rate = rate(default=0.2)
    first_cohort: Rate = rate(default=4, minimum=1, maximum=1e9)
    combine: bool = option(default=True)
    lag: Rate = rate(default=1.0, maximum=1e30)

    def start(self, first: Population, context: Context, draws: Draws) -> Climbing:
        # No difference between members leads to a value that none has, as an end may need.
        climbers = Climbers.at(first[: context.size], seek_ends=bool(context.box.kinds.unordered))
        pattern_search = PatternSearch.start(draws, context.box, climbers.points.x)
        return Climbing(climbers, pattern_search, jnp.int32(0))

    def start_again(
        self, state: Climbing, first: Population, context: Context, draws: Draws
    ) -> Climbing:
        return state.at(self.start(first, context, draws).climbers)

    def share(self, state: Climbing, context: Context) -> Float[Array, ""]:
        return self._scheduled_share(context) * (1 - context.noisiness)

    def population(self, state: Climbing, context: Context) -> Population:
        rows = jnp.arange(context.size, dtype=jnp.int32)
        return state.climbers.points.only(rows < self._cohort(context).stop)

    def ask(self, state: Climbing, context: Context, draws: Draws) -> Proposal:
        box, pattern_search, cohort = context.box, state.pattern_search, self._cohort(context)
        count, reserved = cohort.stop - cohort.start, self._centre_rows(state, context)
        x = state.climbers.points.x if pattern_search is None else pattern_search.centres
        size, n_variables = x.shape
        # Trials go round robin, and each climber cycles through the variables.
        # Reserved rows have negative numbers.
        rows = jnp.arange(size, dtype=jnp.int32)
        number = (rows - cohort.start) % size - reserved
        sweep, climber = jnp.divmod(state.trials + number, count)
        climber = jnp.where(number < 0, rows, cohort.start + climber)
        variables = (sweep + climber * (n_variables // count)) % n_variables
        variables = jnp.where(number < 0, draws.integers(n_variables, size), variables)
        climber, variables = unfused((climber, variables))

        # Where pattern search refines, the other trials need only jump.
        named = _JUMP_SHARES if are_real(box).all() else _MOVE_SHARES
        shares = jnp.array([named.get(name, 0.0) for name in MOVES], float_dtype())
        moves = choose_by_shares(draws, shares, size)
        one, other = draws.integers(cohort.stop, (2, size))
        donors = {Donor.PARENT: climber, Donor.CLIMBER: one, Donor.OTHER_CLIMBER: other}
        jumps = make_moves(draws, box, x, donors, moves, variables, context.progress)
        is_difference = moves == list(MOVES).index("climbers' difference")
        kinds = jnp.where(is_difference, TrialKind.DIFFERENCE.value, TrialKind.JUMP.value)
        trials = Trials(climber, variables, kinds.astype(jnp.int32))
        if pattern_search is None:
            return Proposal(jumps, extra=trials)

        # After one cycle of the variables, a climber would only repeat its steps.
        is_new = (number >= 0) & (number < count * n_variables)
        chance = jnp.where(is_new, cohort.age**_EXPLOITATION_POWER, 0)
        chances = self.coordinate_steps, jnp.minimum(self.pattern_moves, 1 / n_variables)
        return pattern_search.propose(
            draws, box, Proposal(jumps, extra=trials), *(own * chance for own in chances)
        )

    def tell(
        self, state: Climbing, offspring: Population, context: Context, draws: Draws
    ) -> Climbing:
        rows, climber = offspring.replace(extra=None), offspring.extra.climber
        climbers, results = state.climbers.climb(rows, climber, context.normalisation)
        reserved = self._centre_rows(state, context)
        if (pattern_search := state.pattern_search) is not None:
            pattern_search = pattern_search.update(
                context.box, offspring, results, climbers.points.x, may_combine=reserved > 0
            )
        # At their present share, a whole run would give each climber so many trials.
        in_a_run = context.budget * jnp.maximum(self._scheduled_share(context), 0.1)
        in_a_run /= self._count(context).astype(float)
        climbers = climbers.adapt_penalties(results.counts / in_a_run, context, self.lag)
        return Climbing(climbers, pattern_search, state.trials + context.size - reserved)

    def observe(self, state: Climbing, offspring: Population, context: Context) -> Climbing:
        """Until their first trials, the first few move to the best points of other emitters.

        Among mostly discrete variables they always do, since they cannot combine their trials.
        """

        def moved() -> Climbing:
            climber = jnp.arange(context.size, dtype=jnp.int32) % _FEWEST_CLIMBERS
            return state.at(state.climbers.climb(offspring, climber, context.normalisation)[0])

        if context.box.is_numeric.mean() < 0.5:
            return moved()
        observed: Climbing = jax.lax.cond(state.trials == 0, moved, lambda: state)
        return observed

    def _scheduled_share(self, context: Context) -> Float[Array, ""]:
        length = jnp.maximum(self.fall_ends - self.fall_begins, 1e-6)
        fall = jnp.clip((self._time(context) - self.fall_begins) / length, 0, 1)
        share: Array = self.first_share + (self.last_share - self.first_share) * fall
        return share

    def _centre_rows(self, state: Climbing, context: Context) -> Int[Array, ""]:
        """The first rows are kept for combined improvements, if each climber has a few trials."""
        start, stop, _ = self._cohort(context)
        count = stop - start
        is_worthwhile = _TRIALS_TO_COMBINE * count <= context.size
        return jnp.where(is_worthwhile & (self.combine and bool(state.pattern_search)), count, 0)

    def _cohort(self, context: Context) -> Cohort:
        """Each has as many climbers as all before it, and explores before the next one starts."""
        count = self._count(context).astype(float)
        time = self._time(context) / _FULL_EXPLOITATION_AT
        most = jnp.floor(jnp.log2(jnp.maximum(count / self.first_cohort, 1)))
        halvings = jnp.clip(jnp.floor(-jnp.log2(time)), 0, most)
        stop = 0.5**halvings
        start = jnp.where((halvings < most) & (time < 1), stop / 2, 0)
        first, last = (jnp.round(count * end).astype(jnp.int32) for end in (start, stop))
        return Cohort(first, last, age=jnp.minimum((time - start) / (stop - start), 1))

    def _affordable(self, context: Context) -> Float[Array, ""]:
        # A few points say little of a front in many objectives, so the archive needs the budget.
        factor = max((len(context.normalisation.ideal) - 1) / 2, 1)
        each: Array = self.evaluations_per_variable * len(context.box.least) * factor
        return jnp.round(context.budget) / each

    def _count(self, context: Context) -> Int[Array, ""]:
        wanted = jnp.maximum(self._affordable(context), _FEWEST_CLIMBERS)
        return jnp.minimum(wanted, context.size).astype(jnp.int32)

    def _time(self, context: Context) -> Float[Array, ""]:
        """The progress, which runs faster for few climbers."""
        of_enough = jnp.minimum(self._affordable(context) / _ENOUGH_CLIMBERS, 1)
        return context.progress / jnp.sqrt(of_enough)
