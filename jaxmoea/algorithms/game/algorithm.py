"""GAME."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmoea.algorithms.binary import BinaryCoded, breed_bits, first_bits, one_flip, require_bounds
from jaxmoea.algorithms.game.multiple_fronts import grade
from jaxmoea.algorithms.game.two_step import (
    front_priorities,
    select_with_repetition,
    select_without_repetition,
)
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import Rate, count, option, rate
from jaxmoea.definition.problem import Problem
from jaxmoea.kernels.draws import Draws
from jaxmoea.pareto.archive import Archive, check_capacity, usual_capacity
from jaxmoea.pareto.population import Population


class Search(NamedTuple):
    population: Population
    archive: Archive  # The best of all that was evaluated. It only records.


class GAME(BinaryCoded):
    """A genetic algorithm on bit strings that selects from several Pareto fronts by roulette.

    Attributes:
        n_fronts: n. The last front holds all rows that the others do not.
        mating_slope, mating_base: a and b. Front i has the priority a (n - i) + b.
        survival_slope, survival_base: a' and b', the same for replacement.
        crossover_rate: the chance that a pair of parents crosses at two points.
        mutation_rate: the chance that each bit flips: by default as `mutation` says, at most 1/2.
        mutation: one over the number of variables, or of bits in a chromosome.
        repeat_survivors: whether replacement may take a row more than once.
        capacity: the archive's slots; by default 256 for two objectives and 1,024 for more.
        normalize: measure nearness to the first front in shares of its range. The paper does not.
        seek_feasible: select by violation while no row is feasible. The paper does not.

    Abdou, Bloch, Charlet and Spies (2012), EvoCOP, Lecture Notes in Computer Science 7245.
    """

    drops_copies = True
    keeps_exploring = True

    n_fronts: int = count(default=5, maximum=1000)
    mating_slope: Rate = rate(default=6.0, maximum=1e6)
    mating_base: Rate = rate(default=5.0, maximum=1e6)
    survival_slope: Rate = rate(default=5.0, maximum=1e6)
    survival_base: Rate = rate(default=4.0, maximum=1e6)
    crossover_rate: Rate = rate(default=0.8)
    mutation_rate: Rate | None = rate(default=None)
    mutation: str = option(default="1/variables", among=("1/variables", "1/bits"))
    repeat_survivors: bool = option(default=False)
    capacity: int | None = count(default=None)
    normalize: bool = option(default=True)
    seek_feasible: bool = option(default=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_bounds(self)
        check_capacity(self._capacity, self.problem.n_objectives)

    @classmethod
    def as_published(cls, problem: Problem, **settings: Any) -> Self:
        published: dict[str, Any] = {"normalize": False, "seek_feasible": False}
        return cls(problem, **published | settings)

    def first_batch(self, draws: Draws, x0: Float[Array, "starts variables"]) -> Proposal:
        return first_bits(self, draws, x0)

    def start(self, first: Population, draws: Draws) -> Search:
        record = first.replace(extra=None)
        population = first if len(first) == self.pop_size else self._survivors(first, draws)
        return Search(population, Archive.empty(record, self._capacity).add(record))

    def propose(self, search: Search, draws: Draws, progress: Array) -> Proposal:
        population, pairs = search.population, (self.pop_size + 1) // 2
        priorities = front_priorities(self.n_fronts, self.mating_slope, self.mating_base)
        parents = select_with_repetition(draws, *self._grade(population), priorities, 2 * pairs)
        return breed_bits(
            self, draws, population.extra, parents, self.crossover_rate, self._flip_rate
        )

    def absorb(
        self, search: Search, offspring: Population, draws: Draws, progress: Array
    ) -> Search:
        return Search(
            self._survivors(search.population.join(offspring), draws),
            search.archive.add(offspring.replace(extra=None)),
        )

    def candidates(self, search: Search) -> Population:
        return search.archive.members

    def _survivors(self, pool: Population, draws: Draws) -> Population:
        select = select_with_repetition if self.repeat_survivors else select_without_repetition
        priorities = front_priorities(self.n_fronts, self.survival_slope, self.survival_base)
        return pool[select(draws, *self._grade(pool), priorities, self.pop_size)]

    def _grade(self, rows: Population) -> tuple[Int[Array, " rows"], Float[Array, " rows"]]:
        if self.seek_feasible and self.problem.n_constraints:
            violation = jnp.where(rows.valid, rows.violation, 0)[:, None]
            rows = rows.replace(f=jnp.where(rows.feasible.any(), rows.f, violation))
        return grade(rows, self.n_fronts, self.normalize)

    def resolved_defaults(self) -> dict[str, Any]:
        usual = super().resolved_defaults() | {"capacity": self._capacity}
        return usual | (
            {"mutation_rate": float(self._flip_rate)} if self.mutation_rate is None else {}
        )

    @property
    def _flip_rate(self) -> Rate:
        if self.mutation_rate is not None:
            return self.mutation_rate
        return one_flip(self) if self.mutation == "1/bits" else 1 / max(self.problem.n_variables, 2)

    @property
    def _capacity(self) -> int:
        return self.capacity or usual_capacity(self.problem.n_objectives)
