"""The search of `Descent`, for as long as the gradients pay."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.algorithms.emitters.gains import Gains
from jaxmoea.algorithms.ensemble.emitter import Context, Emitter
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import Rate, count, rate, select
from jaxmoea.definition.problem import Problem
from jaxmoea.gradients.front_descent import FrontDescent
from jaxmoea.gradients.optimiser import BoxAdam
from jaxmoea.gradients.record import GradientRecord
from jaxmoea.kernels.branches import when
from jaxmoea.kernels.draws import Draws
from jaxmoea.pareto.population import Population
from jaxmoea.results.result import GradientUse

_LEAST_SHARE = 0.015
_LEAST_AGREEMENT, _CAUTION = 0.5, 0.35
_EVEN_AT = 30  # With more variables a gradient's gain counts for more, since it lasts longer.
_LATEST_RETRIAL, _RETRIAL_AT_VARIABLES = 0.6, 20


class DescentTrials(NamedTuple):
    descent: FrontDescent
    record: GradientRecord  # Of the latest trial, and since.
    gains: Gains
    is_second: Bool[Array, ""]
    was_told: Bool[Array, ""]  # Between `tell` and `observe`.


class GradientDescent(Emitter):
    """Each row of a generation follows the gradient towards its own part of the front.

    It opens the run with a trial of long steps. If the gradients foretell the changes in cost, it
    then shares the generations with the other emitters by how far each advances the front. If not,
    as on a rugged function, it has a second trial later, with short steps from the best designs.

    Attributes:
        greatest_share: of the generations, if all variables are continuous.
        trial: the most generations that it has before it is judged.
        long_step, short_step: the first step of each trial, as a share of the box.
    """

    repeats_designs = True
    needs_gradients = True

    greatest_share: Rate = rate(default=0.97)
    trial: int = count(default=3, minimum=2)
    long_step: Rate = rate(default=0.2, minimum=1e-9)
    short_step: Rate = rate(default=0.005, minimum=1e-9)

    def suits(self, problem: Problem, size: int) -> bool:
        return bool(problem.box.is_continuous.any())

    def start(self, first: Population, context: Context, draws: Draws) -> DescentTrials:
        rows = first[: context.size].without_last_constraints(context.thresholds)
        descent = FrontDescent.at(rows, BoxAdam(context.box, self.long_step))
        gains, no = Gains.of(first, context.normalisation), jnp.bool_(False)
        return DescentTrials(descent, GradientRecord.empty(), gains, no, no)

    def start_again(
        self, state: DescentTrials, first: Population, context: Context, draws: Draws
    ) -> DescentTrials:
        best, violation, *_ = Gains.of(first, context.normalisation)
        gains = state.gains._replace(best=best, violation=violation)
        return state._replace(descent=state.descent.on_new_data(), gains=gains)

    def share(self, state: DescentTrials, context: Context) -> Float[Array, ""]:
        own, variables = context.box.is_continuous.sum().item(), len(context.box.least)
        mine, theirs = state.gains.means + 1e-12
        odds = jnp.where(state.gains.weights[1] > 0, (own / _EVEN_AT * mine / theirs) ** 2, 1)
        most = self.greatest_share * own / (variables + 2)
        share = jnp.clip(1 - 1 / (1 + odds), _LEAST_SHARE, most)
        if context.samples:  # Luck would decide the gains.
            share = jnp.full_like(share, most)
        share = jnp.where(self.gradient_use(state, context) == GradientUse.USED, share, 0)
        return jnp.where(self._is_on_trial(state) | self._is_due_again(state, context), 1, share)

    def ask(self, state: DescentTrials, context: Context, draws: Draws) -> Proposal:
        descent, is_again = state.descent, self._is_due_again(state, context)
        x = when(
            is_again, lambda _: descent.best_for_targets(context.members)[0], descent.members.x
        )
        one_key = jnp.zeros(context.size, jnp.int32)
        return Proposal(x, None, None, one_key, descent.scalarisation(context.progress))

    def tell(
        self, state: DescentTrials, offspring: Population, context: Context, draws: Draws
    ) -> DescentTrials:
        (_, gradients), rows, box = offspring.extra, offspring.replace(extra=None), context.box
        is_again = self._is_due_again(state, context)
        own = rows.without_last_constraints(context.thresholds)
        afresh = FrontDescent.at(own, BoxAdam(box, self.short_step)), GradientRecord.empty()
        descent, record = select(is_again, afresh, (state.descent, state.record))
        best = rows if context.samples else context.members  # Only the rows share their noise.
        descent, signs = descent.update(own, gradients, best, box, BoxAdam(box), context.progress)
        is_second = state.is_second | is_again
        return DescentTrials(descent, record.update(signs), state.gains, is_second, jnp.bool_(True))

    def observe(
        self, state: DescentTrials, offspring: Population, context: Context
    ) -> DescentTrials:
        gains = state.gains.update(offspring, state.was_told, context.normalisation)
        return state._replace(gains=gains, was_told=jnp.bool_(False))

    def gradient_use(self, state: DescentTrials, context: Context) -> Int[Array, ""]:
        """Where a black box does well, a little doubt is enough to put the gradients off."""
        if context.samples:  # A change in cost then says nothing of them.
            return state.record.use()
        ease = min(_EVEN_AT / context.box.is_continuous.sum().item(), 1)
        return state.record.use(_LEAST_AGREEMENT + jnp.where(state.is_second, 0, _CAUTION * ease))

    def _is_on_trial(self, state: DescentTrials) -> Bool[Array, ""]:
        """A plain failure ends it at once."""
        has_failed = state.record.use(_LEAST_AGREEMENT / 2) > GradientUse.USED
        return (state.record.steps < self.trial) & ~has_failed

    def _is_due_again(self, state: DescentTrials, context: Context) -> Bool[Array, ""]:
        """The more variables, the less a black box can do in the meantime."""
        due = min(_RETRIAL_AT_VARIABLES / context.box.is_continuous.sum().item(), _LATEST_RETRIAL)
        has_failed = self.gradient_use(state, context) > GradientUse.USED
        return has_failed & ~self._is_on_trial(state) & ~state.is_second & (context.progress > due)
