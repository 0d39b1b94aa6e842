"""paε-ODEMO."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.odemo.constraint_space import (
    beats_in_constraint_space,
    rank_in_constraint_space,
)
from jaxmoea.algorithms.odemo.grid import GridArchive, best_in_each_objective
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import Rate, count, option, rate
from jaxmoea.definition.problem import Problem
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.indexing import take
from jaxmoea.operators.copies import are_copies
from jaxmoea.operators.crossover import differential
from jaxmoea.operators.orthogonal import is_prime, orthogonal_array, orthogonal_rows
from jaxmoea.operators.repair import redraw_outside
from jaxmoea.operators.sampling import uniform_sample
from jaxmoea.operators.selection import choose_among, distinct_others
from jaxmoea.pareto.archive import check_capacity, usual_capacity
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.truncation import best_by_rank_at_random

_MOST_ORTHOGONAL_ROWS = 10_000


class Search(NamedTuple):
    population: Population
    archive: GridArchive
    extremes: Population  # Each objective's best point, which the grid may have thrown out.


class ODEMO(Algorithm):
    """Orthogonal differential evolution with a Pareto-adaptive ε-dominance archive.

    Attributes:
        crossover_rate, scale: CR and F of DE/rand/1/bin.
        elitist_after: λ, the share of the budget after which base vectors come from the archive.
        initial: whether the first batch is an orthogonal array or random.
        levels: Q. By default the paper's, made prime and cut to a fifth of the budget.
        boxes: T, the grid's boxes on each axis.
        grid_after: N_F, the feasible members from which the grid is fitted.
        capacity: the archive's slots; by default 256 for two objectives and 1,024 for more.
        repair: what happens to a variable outside the box. The paper redraws it.
        keep_extremes: also return each objective's best point. The paper does not.

    Gong, Cai and Zhu (2009), Structural and Multidisciplinary Optimization 38(2).
    """

    drops_copies = True

    pop_size: int = count(default=100, minimum=4)
    crossover_rate: Rate = rate(default=0.9)
    scale: Rate = rate(default=0.5, maximum=2)
    elitist_after: Rate = rate(default=0.9)
    initial: str = option(default="orthogonal", among=("orthogonal", "random"))
    levels: int | None = count(default=None, minimum=2, maximum=1000)
    boxes: int = count(default=100, minimum=2)
    grid_after: int = count(default=100, minimum=2)
    capacity: int | None = count(default=None)
    repair: str = option(default="clip", among=("clip", "redraw"))
    keep_extremes: bool = option(default=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_capacity(self._capacity, self.problem.n_objectives, grid_after=self.grid_after)

    @classmethod
    def as_published(cls, problem: Problem, **settings: Any) -> Self:
        published: dict[str, Any] = {"repair": "redraw", "keep_extremes": False}
        return cls(problem, **published | settings)

    def settings_for(self, evaluations: int) -> dict[str, Any]:
        """The most levels, up to the usual, whose array takes at most a fifth of the budget."""
        if self.initial == "random" or self.levels:
            return {}
        variables, most = self.problem.n_variables, min(evaluations // 5, _MOST_ORTHOGONAL_ROWS)
        primes = filter(is_prime, range(min(self._usual_levels, 100), 2, -1))
        levels = next((q for q in primes if orthogonal_rows(q, variables) <= most), None)
        return {"levels": levels} if levels else {"initial": "random"}

    def budget_warning(self, evaluations: int) -> str | None:
        plan, usual = self.settings_for(evaluations), self._usual_levels
        if not plan or (levels := plan.get("levels")) == usual:
            return None
        return (
            f"ODEMO starts {f'with {levels} levels' if levels else 'at random'}: its array of "
            f"{usual} levels would take {orthogonal_rows(usual, self.problem.n_variables):,} of "
            f"the {evaluations:,} evaluations. Set levels or initial to choose for yourself."
        )

    @property
    def _usual_levels(self) -> int:
        variables = self.problem.n_variables
        return next(filter(is_prime, range(max(11, variables - 1), 2 * variables + 12)))

    def first_batch(self, draws: Draws, x0: Float[Array, "starts variables"]) -> Proposal:
        """Algorithms 2 and 3: the orthogonal population."""
        if self.initial == "random" or not self.levels:
            return super().first_batch(draws, x0)
        box, array = self.problem.box, orthogonal_array(self.levels, self.problem.n_variables)
        rest = uniform_sample(draws, box, max(self.pop_size - len(x0) - len(array), 0))
        orthogonal = box.from_unit(jnp.asarray(array / (self.levels - 1), x0.dtype))
        return Proposal(jnp.concatenate([x0, orthogonal, rest]))

    def start(self, first: Population, draws: Draws) -> Search:
        """Algorithm 3: the population is drawn from the archive, and then from the first batch."""
        archive = GridArchive.empty(first, self._capacity, self.boxes).add(first)
        pool = archive.archive.members.join(first)
        is_member = jnp.arange(len(pool), dtype=jnp.int32) < self._capacity
        priority = jnp.where(pool.mask, jnp.where(is_member, 0, 1), 2)
        population = pool[best_by_rank_at_random(draws, priority.astype(jnp.int32), self.pop_size)]
        return Search(population, archive, best_in_each_objective(first))

    def propose(self, search: Search, draws: Draws, progress: Array) -> Proposal:
        x, elite, box = search.population.x, search.archive.archive.members, self.problem.box
        own = jnp.arange(self.pop_size, dtype=jnp.int32)
        base, plus, minus = (take(x, i) for i in distinct_others(draws, own, self.pop_size, 3))
        elitist = (progress >= self.elitist_after) & elite.mask.any()  # Equation 8.
        base = jnp.where(elitist, take(elite.x, choose_among(draws, elite.mask, len(x))), base)
        trial = differential(draws, x, base, plus - minus, self.crossover_rate, self.scale)
        return Proposal(
            box.clip(trial) if self.repair == "clip" else redraw_outside(draws, box, trial)
        )

    def absorb(
        self, search: Search, offspring: Population, draws: Draws, progress: Array
    ) -> Search:
        """Algorithm 5: each child meets its parent; where neither wins, both go on to be ranked."""
        parents, box = search.population, self.problem.box
        if box.has_copies:  # `drops_copies` sees only the archive.
            offspring = offspring.only(~are_copies(draws, box, offspring, parents))
        won = beats_in_constraint_space(offspring, parents)
        lost = beats_in_constraint_space(parents, offspring)
        pool = parents.only(~won).join(offspring.only(~lost))
        ranks = rank_in_constraint_space(pool, self.pop_size)
        return Search(
            pool[best_by_rank_at_random(draws, ranks, self.pop_size)],
            search.archive.add(offspring).with_grid_at(self.grid_after),
            best_in_each_objective(search.extremes.join(offspring)),
        )

    def candidates(self, search: Search) -> Population:
        members = search.archive.archive.members
        return members.join(search.extremes) if self.keep_extremes else members

    def resolved_defaults(self) -> dict[str, Any]:
        return {"capacity": self._capacity}

    @property
    def _capacity(self) -> int:
        return self.capacity or max(usual_capacity(self.problem.n_objectives), 2 * self.grid_after)
