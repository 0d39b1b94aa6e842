"""A helper population that ignores the constraints, and so crosses infeasible regions."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmoea.algorithms.ensemble.emitter import Context, Emitter
from jaxmoea.algorithms.ensemble.mating import choose_donors
from jaxmoea.algorithms.ensemble.moves import MOVES, Donor, make_moves
from jaxmoea.algorithms.ensemble.scalarising import augmented_achievement, spread_targets
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import Rate, count, rate
from jaxmoea.definition.problem import Problem
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.operators.selection import choose_among
from jaxmoea.pareto.population import Population

_NOTABLE_GAIN = 0.02


class Helpers(NamedTuple):
    points: Population
    stalled_children: Int[Array, ""]  # Theirs, since a notable gain.


class HelperPopulation(Emitter):
    """Each helper is the best point so far towards a target of its own, feasible or not.

    The archive cannot keep a point that lies inside a barrier, so the infeasible helpers breed in
    its place, like those of CCMO (Tian et al. 2021). They breed less once they stop gaining,
    since the best points without constraints may be far from any feasible one.

    Attributes:
        helpers: how many there are.
        greatest_share, share_if_infeasible: of the generations; the second while none is feasible.
        patience: the children for each variable, without a gain, that halve the share.
    """

    helpers: int = count(default=8)
    greatest_share: Rate = rate(default=0.4)
    share_if_infeasible: Rate = rate(default=0.6)
    patience: Rate = rate(default=60, minimum=1, maximum=1e9)

    def suits(self, problem: Problem, size: int) -> bool:
        return bool(problem.n_constraints and problem.box.is_numeric.any())

    def start(self, first: Population, context: Context, draws: Draws) -> Helpers:
        copies = Helpers(first[jnp.zeros(self.helpers, jnp.int32)], jnp.int32(0))
        return self.observe(copies, first, context)

    def share(self, state: Helpers, context: Context) -> Float[Array, ""]:
        stalled = state.stalled_children.astype(float) / (self.patience * state.points.x.shape[1])
        share = self.greatest_share / (1 + stalled**2)
        share = jnp.where(context.members.feasible[0], share, self.share_if_infeasible)
        return share * (state.points.defined & ~state.points.feasible).mean(dtype=share.dtype)

    def ask(self, state: Helpers, context: Context, draws: Draws) -> Proposal:
        box, archive, normalisation, size, _, progress, others, _ = context
        donors = choose_donors(
            draws, archive, normalisation, context.parent_rows(draws), others, 0.25
        )
        known = context.members if others is None else context.members.join(others)
        is_infeasible = state.points.defined & ~state.points.feasible
        donors[Donor.PARENT] = len(known) + choose_among(draws, is_infeasible, size)
        moves, variables = draws.integers(len(MOVES), size), draws.integers(len(box.least), size)
        x = known.join(state.points).x
        return Proposal(make_moves(draws, box, x, donors, moves, variables, progress))

    def tell(
        self, state: Helpers, offspring: Population, context: Context, draws: Draws
    ) -> Helpers:
        return state._replace(stalled_children=state.stalled_children + context.size)

    def observe(self, state: Helpers, offspring: Population, context: Context) -> Helpers:
        pool = state.points.join(offspring)
        scaled = unfused(context.normalisation.scaled(pool.f))
        targets = spread_targets(jnp.arange(self.helpers, dtype=scaled.dtype), scaled.shape[1])
        cost = augmented_achievement(scaled[None], targets[:, None])
        cost = unfused(jnp.where(pool.defined[None], cost, jnp.inf))
        has_gained = (cost.min(axis=1) < jnp.diagonal(cost) - _NOTABLE_GAIN).any()
        return Helpers(pool[cost.argmin(axis=1)], jnp.where(has_gained, 0, state.stalled_children))
