"""NSGA-II."""

from jaxtyping import Array

from jaxmoea.algorithms.genetic import Genetic, breed, parent_count
from jaxmoea.algorithms.state import Proposal
from jaxmoea.kernels.draws import Draws
from jaxmoea.operators.selection import tournament
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.truncation import truncate_by_crowding


class NSGA2(Genetic):
    """NSGA-II: survival by nondominated rank, then by crowding distance; feasibility first.

    The search state is the population, sorted best first, so a tournament compares indices.

    Deb, Pratap, Agarwal and Meyarivan (2002), IEEE Trans. Evolutionary Computation 6(2).
    """

    def start(self, first: Population, draws: Draws) -> Population:
        return truncate_by_crowding(first, self.pop_size)

    def propose(self, search: Population, draws: Draws, progress: Array) -> Proposal:
        parents = tournament(draws, self.pop_size, parent_count(self))
        return breed(self, draws, search, parents)

    def absorb(
        self, search: Population, offspring: Population, draws: Draws, progress: Array
    ) -> Population:
        # Offspring come first and so win exact ties, which lets the search drift over plateaus.
        return truncate_by_crowding(offspring.join(search), self.pop_size)

    def candidates(self, search: Population) -> Population:
        return search
