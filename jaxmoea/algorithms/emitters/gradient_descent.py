"""The search of `Descent`, for as long as the gradients pay."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmoea.algorithms.ensemble.emitter import Context, Emitter
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import Rate, count, rate
from jaxmoea.definition.problem import Problem
from jaxmoea.gradients.front_descent import FrontDescent
from jaxmoea.gradients.optimiser import BoxAdam
from jaxmoea.gradients.record import GradientRecord
from jaxmoea.kernels.draws import Draws
from jaxmoea.pareto.population import Population
from jaxmoea.results.result import GradientUse

_EVEN_AT = 10  # With so many variables, it takes half of its greatest share.


class Progression(NamedTuple):
    descent: FrontDescent
    record: GradientRecord


class GradientDescent(Emitter):
    """Each row of a generation follows the gradient towards its own part of the front.

    It has the first generations to itself. It stops for good when most gradients are zero or not
    finite, or when most steps change the cost otherwise than the gradients at both ends say.

    Attributes:
        greatest_share: of the generations, with very many continuous variables and no others.
        trial: the generations that it has before it is judged.
    """

    repeats_designs = True
    needs_gradients = True

    greatest_share: Rate = rate(default=0.97)
    trial: int = count(default=6)

    def suits(self, problem: Problem, size: int) -> bool:
        return bool(problem.box.is_continuous.any())

    def start(self, first: Population, context: Context, draws: Draws) -> Progression:
        descent = FrontDescent.at(first[: context.size], BoxAdam(context.box))
        return Progression(descent, GradientRecord.empty())

    def start_again(
        self, state: Progression, first: Population, context: Context, draws: Draws
    ) -> Progression:
        return state

    def share(self, state: Progression, context: Context) -> Float[Array, ""]:
        own, variables = context.box.is_continuous.sum().item(), len(context.box.least)
        share = self.greatest_share * own / (variables + _EVEN_AT)
        share = jnp.where(self.gradient_use(state, context) == GradientUse.USED, share, 0)
        return jnp.where(state.record.steps < self.trial, 1, share)

    def ask(self, state: Progression, context: Context, draws: Draws) -> Proposal:
        scalarisation = state.descent.scalarisation(context.progress)
        one_key = jnp.zeros(context.size, jnp.int32)
        return Proposal(state.descent.members.x, None, None, one_key, scalarisation)

    def tell(
        self, state: Progression, offspring: Population, context: Context, draws: Draws
    ) -> Progression:
        (_, gradients), rows, box = offspring.extra, offspring.replace(extra=None), context.box
        best = rows if context.samples else context.members  # Only the rows share their noise.
        descent, signs = state.descent.update(
            rows, gradients, best, box, BoxAdam(box), context.progress
        )
        return Progression(descent, state.record.update(signs))

    def gradient_use(self, state: Progression, context: Context) -> Int[Array, ""]:
        """Under noise, a change in cost says nothing of the gradients."""
        return state.record.use(is_tested=context.samples is None)
