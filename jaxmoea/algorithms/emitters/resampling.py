"""Measuring the archive's best members again."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmoea.algorithms.ensemble.emitter import Context, Emitter
from jaxmoea.algorithms.ensemble.samples import FEWEST_BEST
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import Rate, rate
from jaxmoea.definition.problem import Problem
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.ordering import order

_MOST_COPIES = 4


class Resampling(Emitter):
    """Evaluates members again: those nearest the front, and with the fewest evaluations.

    As in the rolling tide algorithm of Fieldsend and Everson (2015), IEEE Trans. Evolutionary
    Computation 19(1), the run ends with no new designs. The shares are those under strong noise.

    Attributes:
        usual_share: of the generations that earlier emitters leave.
        least_share: the share that keeps watching for noise where none has been seen.
        last_part: of the budget, the part in which it takes all of those.
    """

    repeats_designs = True

    usual_share: Rate = rate(default=0.35)
    least_share: Rate = rate(default=0.01)
    last_part: Rate = rate(default=0.1)

    def suits(self, problem: Problem, size: int) -> bool:
        return problem.stochastic

    def share(self, state: None, context: Context) -> Float[Array, ""]:
        assert context.samples
        is_last = context.progress > 1 - self.last_part * context.noisiness
        share = jnp.maximum(self.usual_share * context.noisiness, self.least_share)
        most = context.samples.counts.max()
        return jnp.where(most > 0, jnp.where(is_last | (most == 1), 1, share), 0)

    def ask(self, state: None, context: Context, draws: Draws) -> Proposal:
        assert context.samples
        members, count = context.members, context.samples.counts
        favoured = jnp.maximum(context.archive.front_size, FEWEST_BEST).astype(count.dtype)
        behind = jnp.arange(len(count), dtype=count.dtype) / favoured
        copies = jnp.arange(max(_MOST_COPIES, context.size // len(count) + 1), dtype=count.dtype)
        cost = (count[None] + copies[:, None]) * (1 + behind[None] ** 2)
        chosen = order(jnp.where(count[None] > 0, cost, jnp.inf).ravel())[: context.size]
        rows = chosen % len(count)
        return Proposal(members.x[rows], count[rows] > 0)
