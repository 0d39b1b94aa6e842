"""CCMO."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmoea.algorithms.genetic import Genetic, breed
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import Rate, count, option, rate
from jaxmoea.kernels.backends import for_each
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.indexing import take
from jaxmoea.operators.crossover import differential
from jaxmoea.operators.mutation import polynomial_mutation
from jaxmoea.operators.sampling import uniform_sample
from jaxmoea.operators.selection import tournament
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.strength import MOST_ROWS, truncate_by_strength


class Search(NamedTuple):
    """Each is sorted by fitness, so a tournament compares indices."""

    population: Population
    helper: Population  # Its rows count as feasible wherever their objectives are known.


class CCMO(Genetic):
    """CCMO: a population that heeds the constraints, and a helper that ignores them.

    The two never mate, but each chooses by SPEA2's fitness among the children of both. So the
    helper leads the way across infeasible regions. Each has `pop_size` rows.

    Attributes:
        variation: SBX, with `pop_size` children in all; or differential evolution, with a child
            for every row. Polynomial mutation follows either. By default the second, if the
            problem has constraints and only real variables.
        scale: F of differential evolution, whose CR is `crossover_rate`.
        normalize: measure distances in shares of the front's range. The authors do not.

    Tian, Zhang, Xiao, Zhang and Jin (2021), IEEE Trans. Evolutionary Computation 25(1).
    """

    pop_size: int = count(default=100, minimum=4, maximum=MOST_ROWS // 3)
    crossover_rate: Rate = rate(default=1.0)
    variation: str | None = option(default=None, among=("sbx", "de"))
    scale: Rate = rate(default=0.5, maximum=2)
    normalize: bool = option(default=True)

    @property
    def generation_size(self) -> int:
        return self.pop_size * (2 if self._variation == "de" else 1)

    def first_batch(self, draws: Draws, x0: Float[Array, "starts variables"]) -> Proposal:
        sample = uniform_sample(draws, self.problem.box, max(2 * self.pop_size - len(x0), 0))
        return Proposal(jnp.concatenate([x0, sample]))

    def start(self, first: Population, draws: Draws) -> Search:
        return self._survive(first, _unconstrained(first))

    def propose(self, search: Search, draws: Draws, progress: Array) -> Proposal:
        both, size = search.population.join(search.helper), self.pop_size
        children = np.arange(self.generation_size, dtype=np.int32)
        # `breed` may swap mates between couples half a generation apart, so those share a side.
        side = children // size if self._variation == "de" else children % (size // 2) % 2
        parents = tournament(draws, size, 2 * len(children)) + np.tile(side * size, 2)
        if self._variation == "sbx":
            return breed(self, draws, both, parents)  # One child of each couple.
        box, x = self.problem.box, both.x
        plus, minus = (take(x, rows) for rows in parents.reshape(2, -1))
        trials = box.clip(differential(draws, x, x, plus - minus, self.crossover_rate, self.scale))
        return Proposal(
            polynomial_mutation(draws, box, trials, self.mutation_rate, self.mutation_eta)
        )

    def absorb(
        self, search: Search, offspring: Population, draws: Draws, progress: Array
    ) -> Search:
        return self._survive(
            search.population.join(offspring), search.helper.join(_unconstrained(offspring))
        )

    def candidates(self, search: Search) -> Population:
        return search.population

    def resolved_defaults(self) -> dict[str, Any]:
        return super().resolved_defaults() | {"variation": self._variation}

    @property
    def _variation(self) -> str:
        suits_differences = self.problem.n_constraints and self.problem.box.is_continuous.all()
        return self.variation or ("de" if suits_differences else "sbx")

    def _survive(self, *pools: Population) -> Search:
        def fittest(pool: Population) -> Population:
            return truncate_by_strength(pool, self.pop_size, math.isqrt(len(pool)), self.normalize)

        kept = for_each(fittest, jax.tree.map(lambda *arrays: jnp.stack(arrays), *pools))
        return Search(jax.tree.map(lambda a: a[0], kept), jax.tree.map(lambda a: a[1], kept))


def _unconstrained(rows: Population) -> Population:
    """A row without objectives keeps its violation, which is all that is known of it."""
    return rows.replace(violation=jnp.where(rows.defined, 0, rows.violation))
