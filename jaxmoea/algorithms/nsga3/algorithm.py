"""NSGA-III."""

import math
from typing import NamedTuple

from jaxtyping import Array

from jaxmoea.algorithms.genetic import Genetic, breed, parent_count
from jaxmoea.algorithms.nsga3.hyperplane import Hyperplane
from jaxmoea.algorithms.nsga3.niching import associate, fill_niches
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import Rate, rate
from jaxmoea.kernels.draws import Draws
from jaxmoea.operators.selection import tournament_by
from jaxmoea.pareto.directions import reference_directions
from jaxmoea.pareto.normalisation import normalised
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.ranking import constrained_rank


class Search(NamedTuple):
    population: Population
    plane: Hyperplane  # Remembered, since the population may lose its extreme points.


class NSGA3(Genetic):
    """NSGA-III: survival by nondominated rank, then by niches around reference directions.

    There are `pop_size` directions. Parents are random, except that less violation wins.

    Deb and Jain (2014), IEEE Trans. Evolutionary Computation 18(4), parts I and II.
    """

    crossover_rate: Rate = rate(default=1.0)
    crossover_eta: Rate = rate(default=30.0, maximum=math.inf)

    def start(self, first: Population, draws: Draws) -> Search:
        return self._survive(first, Hyperplane.unknown(first.f), draws)

    def propose(self, search: Search, draws: Draws, progress: Array) -> Proposal:
        parents = tournament_by(draws, search.population.violation, parent_count(self))
        return breed(self, draws, search.population, parents)

    def absorb(
        self, search: Search, offspring: Population, draws: Draws, progress: Array
    ) -> Search:
        return self._survive(offspring.join(search.population), search.plane, draws)

    def candidates(self, search: Search) -> Population:
        return search.population

    def _survive(self, pool: Population, plane: Hyperplane, draws: Draws) -> Search:
        """Algorithm 1: rank, normalise (Algorithm 2), associate (3) and fill the niches (4)."""
        ranks = constrained_rank(pool, self.pop_size)
        plane = plane.update(pool.f, pool.feasible, pool.feasible & (ranks == 0))
        directions = reference_directions(self.problem.n_objectives, self.pop_size)
        niches, distances = associate(normalised(pool.f, plane.ideal, plane.nadir), directions)
        return Search(pool[fill_niches(draws, ranks, niches, distances, self.pop_size)], plane)
