"""OMOEA with lower-dimensional crossover."""

from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.omoea.clustering import representatives
from jaxmoea.algorithms.omoea.linear import linear_breeding
from jaxmoea.algorithms.omoea.orthogonal_crossover import (
    Design,
    best_levels,
    cheapest_levels,
    orthogonal_trials,
)
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import Rate, count, option, rate
from jaxmoea.definition.problem import Problem
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.indexing import take
from jaxmoea.operators.orthogonal import orthogonal_array
from jaxmoea.operators.selection import distinct_others
from jaxmoea.pareto.dominance import distinct_front, least_violating
from jaxmoea.pareto.normalisation import scaled
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.ranking import constrained_rank
from jaxmoea.pareto.truncation import best_by_rank_at_random

_FEWEST_GENERATIONS = 5


class Search(NamedTuple):
    population: Population
    # The last experiments' best-level combinations wait to be evaluated with the next batch.
    predicted: Float[Array, "experiments variables"]
    waiting: Bool[Array, " experiments"]


class OMOEA(Algorithm):
    """Linear breeding from several parents, orthogonal crossover, and survival by clustering.

    Attributes:
        parents: how many rows a child of linear breeding combines.
        mutation_rate, copy_rate: the chance that a child's variable is redrawn, or is copied.
        experiments: orthogonal crossovers in a generation; by default a tenth of `pop_size`.
        orthogonal_rate: the chance that each takes place. The paper has one, at 0.1.
        keep_trials: let the experiments' trials compete for survival. The paper discards them.
        normalize: cluster with each objective scaled to the front's range. The paper does not.
        front_size: cut the returned front by the same clustering. The paper scores 100 or 150.

    Gao, Zeng, Xiao et al. (2009), IEEE Congress on Evolutionary Computation.
    """

    drops_copies = True
    keeps_exploring = True

    pop_size: int = count(default=300)
    parents: int = count(default=5, minimum=2, maximum=32)
    mutation_rate: Rate = rate(default=0.05)
    copy_rate: Rate = rate(default=0.05)
    experiments: int | None = count(default=None)
    orthogonal_rate: Rate = rate(default=1.0)
    keep_trials: bool = option(default=True)
    normalize: bool = option(default=True)
    front_size: int | None = count(default=None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.pop_size <= self.parents:
            raise ValueError(
                f"pop_size={self.pop_size} does not leave each row parents={self.parents} others; "
                f"the nearest value that works is {self.parents + 1}."
            )

    @classmethod
    def as_published(cls, problem: Problem, **settings: Any) -> Self:
        once: dict[str, Any] = {"experiments": 1, "orthogonal_rate": 0.1}
        return cls(problem, **once | {"keep_trials": False, "normalize": False} | settings)

    @property
    def generation_size(self) -> int:
        return self.pop_size + self._experiments * (1 + len(self._design))

    def budget_warning(self, evaluations: int) -> str | None:
        if not 0 <= (evaluations - self.pop_size) // self.generation_size < _FEWEST_GENERATIONS:
            return None
        return (
            f"OMOEA takes {self.generation_size:,} evaluations a generation, so "
            f"evaluations={evaluations} leaves it hardly any. Lower pop_size or experiments."
        )

    def start(self, first: Population, draws: Draws) -> Search:
        population = self._select(first, draws)
        none = population.empty(self._experiments)
        return Search(population, none.x + population.x[:1], none.mask)

    def propose(self, search: Search, draws: Draws, progress: Array) -> Proposal:
        """Steps 2 and 3 of the framework: children, predictions, and then the trials."""
        x, box = search.population.x, self.problem.box
        children = linear_breeding(draws, box, x, self.parents, self.mutation_rate, self.copy_rate)
        pool = jnp.concatenate([x, children])
        first = draws.integers(len(pool), self._experiments)
        (second,) = distinct_others(draws, first, len(pool), 1)
        trials = orthogonal_trials(self._design, take(pool, first), take(pool, second))
        held = jnp.repeat(draws.chance(self.orthogonal_rate, len(trials)), len(self._design))
        return Proposal(
            jnp.concatenate([children, search.predicted, trials.reshape(len(held), -1)]),
            jnp.concatenate([jnp.ones(self.pop_size, bool), search.waiting, held]),
        )

    def absorb(
        self, search: Search, offspring: Population, draws: Draws, progress: Array
    ) -> Search:
        bred, shape = self.pop_size + self._experiments, (self._experiments, len(self._design))
        trials = jax.tree.map(lambda a: a.reshape(*shape, *a.shape[1:]), offspring[bred:])
        objectives = draws.integers(self.problem.n_objectives, self._experiments)
        predicted = jax.vmap(partial(best_levels, self._design))(trials, objectives)
        pool = search.population.join(offspring if self.keep_trials else offspring[:bred])
        return Search(self._select(pool, draws), predicted, trials.mask[:, 0])

    def candidates(self, search: Search) -> Population:
        rows = search.population
        if self.front_size is None:
            return rows
        front = distinct_front(rows.f, least_violating(rows))
        return rows.only(self._cut(rows.f, front, self.front_size))

    def _select(self, pool: Population, draws: Draws) -> Population:
        """Section III-D: whole fronts. The first is cut by clustering, a later one at random."""
        ranks = constrained_rank(pool, self.pop_size)
        front = pool.feasible & (ranks == 0)
        ranks += (front & ~self._cut(pool.f, front, self.pop_size)).astype(jnp.int32)
        return pool[best_by_rank_at_random(draws, ranks, self.pop_size)]

    def _cut(self, f: Array, front: Array, size: int) -> Array:
        return representatives(scaled(f, front, front) if self.normalize else f, front, size)

    def resolved_defaults(self) -> dict[str, Any]:
        return {"experiments": self._experiments}

    @property
    def _experiments(self) -> int:
        return self.experiments or max((self.pop_size + 5) // 10, 1)

    @property
    def _design(self) -> Design:
        variables = self.problem.n_variables
        return orthogonal_array(cheapest_levels(variables), variables)
