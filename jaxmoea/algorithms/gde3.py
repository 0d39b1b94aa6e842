"""GDE3."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import Rate, count, rate
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.indexing import take
from jaxmoea.operators.crossover import differential
from jaxmoea.operators.repair import bounce_back
from jaxmoea.operators.selection import distinct_others
from jaxmoea.pareto.dominance import beats, columns, no_worse
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.pruning import prune_by_crowding, truncate_by_pruning


class GDE3(Algorithm):
    """Generalised differential evolution: each trial meets its parent, then crowding prunes.

    Attributes:
        crossover_rate, scale: CR and F of DE/rand/1/bin.

    Kukkonen and Lampinen (2005), IEEE Congress on Evolutionary Computation.
    """

    drops_copies = True

    pop_size: int = count(default=100, minimum=4)
    crossover_rate: Rate = rate(default=0.2)
    scale: Rate = rate(default=0.5, maximum=2)

    def start(self, first: Population, draws: Draws) -> Population:
        return first if len(first) == self.pop_size else self._survive(first)

    def propose(self, search: Population, draws: Draws, progress: Array) -> Proposal:
        x, own = search.x, jnp.arange(self.pop_size, dtype=jnp.int32)
        base, plus, minus = (take(x, i) for i in distinct_others(draws, own, self.pop_size, 3))
        trial = differential(draws, x, base, plus - minus, self.crossover_rate, self.scale)
        return Proposal(bounce_back(draws, self.problem.box, trial, base))

    def absorb(
        self, search: Population, offspring: Population, draws: Draws, progress: Array
    ) -> Population:
        """A trial that is no worse replaces its parent; if neither is, both go on."""
        lost = beats(search, offspring)
        won = ~lost & (~search.feasible | no_worse(columns(offspring.f), columns(search.f)))
        return self._survive(offspring.only(~lost).join(search.only(~won)))

    def candidates(self, search: Population) -> Population:
        return search

    def _survive(self, pool: Population) -> Population:
        return truncate_by_pruning(pool, self.pop_size, prune_by_crowding)[0]
