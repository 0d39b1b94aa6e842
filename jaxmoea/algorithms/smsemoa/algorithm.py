"""SMS-EMOA."""

from typing import Any, NamedTuple

from jaxtyping import Array, Int

from jaxmoea.algorithms.genetic import Genetic, breed, parent_count
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import count
from jaxmoea.kernels.draws import Draws
from jaxmoea.operators.selection import tournament_by
from jaxmoea.pareto.contributions import prune_by_contribution
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.pruning import truncate_by_pruning


class Search(NamedTuple):
    population: Population
    ranks: Int[Array, " rows"]  # For the next tournaments.


class SMSEMOA(Genetic):
    """SMS-EMOA: the row of the worst front that adds the least hypervolume goes, one at a time.

    Contributions are exact up to three objectives, and estimated above that.

    Attributes:
        offspring: the children of a generation; by default `pop_size`. The paper has one.

    Beume, Naujoks and Emmerich (2007), European Journal of Operational Research 181(3).
    """

    offspring: int | None = count(default=None)

    @property
    def generation_size(self) -> int:
        return self.offspring or self.pop_size

    def resolved_defaults(self) -> dict[str, Any]:
        return super().resolved_defaults() | {"offspring": self.generation_size}

    def start(self, first: Population, draws: Draws) -> Search:
        return Search(*truncate_by_pruning(first, self.pop_size, prune_by_contribution))

    def propose(self, search: Search, draws: Draws, progress: Array) -> Proposal:
        parents = tournament_by(draws, search.ranks, parent_count(self))
        return breed(self, draws, search.population, parents)

    def absorb(
        self, search: Search, offspring: Population, draws: Draws, progress: Array
    ) -> Search:
        return self.start(offspring.join(search.population), draws)

    def candidates(self, search: Search) -> Population:
        return search.population
