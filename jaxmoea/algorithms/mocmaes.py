"""MO-CMA-ES."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import Rate, rate
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.indexing import put, take
from jaxmoea.operators.covariance import Strategies
from jaxmoea.pareto.contributions import prune_by_contribution
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.pruning import best_by_pruning

_LEAST_STEP_ON_NEW_DATA = 1e-3


class Mutation(NamedTuple):
    """A row's `extra`."""

    normal: Float[Array, "rows variables"]  # The standard normal numbers that made it.
    outside: Float[Array, "rows variables"]  # From its x to its true place, in shares of the box.


class Search(NamedTuple):
    population: Population
    strategies: Strategies


class MOCMAES(Algorithm):
    """MO-CMA-ES: each row learns its own step size and covariance; survival is by hypervolume.

    This is the (μ+μ) strategy in which a mutation succeeds if the child survives.

    Attributes:
        initial_step: σ at the start, as a share of each variable's range.
        overshoot: how far a row may lie beyond a bound, in standard deviations of its moves.
            It is evaluated at the nearest point inside.

    Igel, Hansen and Roth (2007), Evolutionary Computation 15(1);
    Voß, Hansen and Igel (2010), Genetic and Evolutionary Computation Conference.
    """

    drops_copies = True

    initial_step: Rate = rate(default=0.6, minimum=1e-20)
    overshoot: Rate = rate(default=3.0, maximum=math.inf)

    def start(self, first: Population, draws: Draws) -> Search:
        if len(first) > self.pop_size:
            first = first[best_by_pruning(first, self.pop_size, prune_by_contribution)[0]]
        zeros = jnp.zeros_like(first.x)
        strategies = Strategies.isotropic(first.x, self.initial_step)
        return Search(first.replace(extra=Mutation(zeros, zeros)), strategies)

    def start_again(self, search: Search, first: Population, draws: Draws) -> Search:
        """With the first step size again, it could not follow data that change at every step."""
        steps = jnp.maximum(search.strategies.step, _LEAST_STEP_ON_NEW_DATA)
        return self.start(first, draws)._replace(strategies=search.strategies._replace(step=steps))

    def propose(self, search: Search, draws: Draws, progress: Array) -> Proposal:
        box, parents = self.problem.box, search.population
        normal, span = draws.normal(parents.x.shape), box.span[None]
        reach = self.overshoot * search.strategies.deviations()
        beyond = jnp.clip(parents.extra.outside, -reach, reach)
        point = parents.x + span * (beyond + search.strategies.moves(normal))
        x = box.clip(point)
        outside = jnp.where(x == point, 0, (point - x) / jnp.where(span > 0, span, 1))
        return Proposal(x, extra=Mutation(normal, outside))

    def absorb(
        self, search: Search, offspring: Population, draws: Draws, progress: Array
    ) -> Search:
        pool, size = offspring.join(search.population), self.pop_size
        rows = best_by_pruning(pool, size, prune_by_contribution)[0]
        survived = put(jnp.zeros_like(pool.mask), rows, True)[:size]
        # A dropped copy asks for longer steps. As a failure it would bring ever more copies.
        strategies = search.strategies.with_success(survived | ~offspring.mask)
        inherited: Strategies = jax.tree.map(lambda a: take(a, rows % size), strategies)
        kept = pool[rows]
        return Search(kept, inherited.with_move(kept.extra.normal, moved=rows < size))

    def candidates(self, search: Search) -> Population:
        return search.population
