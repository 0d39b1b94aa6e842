"""(μ,λ)-MOES."""

import math
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.moes.aged_archive import AgedArchive
from jaxmoea.algorithms.moes.duel import duel, duel_noise, for_both_duellists
from jaxmoea.algorithms.moes.self_adaptation import (
    SMALLEST_SIGMA,
    Strategy,
    discrete_recombination,
    self_adaptive_mutation,
)
from jaxmoea.algorithms.moes.sparsity import sparsity
from jaxmoea.algorithms.moes.unbeaten import unbeaten_mates
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import Rate, count, option, rate
from jaxmoea.definition.problem import Problem
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.ordering import running_count
from jaxmoea.kernels.pairs import reduce_rows
from jaxmoea.operators.selection import choose_among
from jaxmoea.pareto.archive import check_capacity
from jaxmoea.pareto.dominance import beats
from jaxmoea.pareto.normalisation import scaled
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.ranking import constrained_rank
from jaxmoea.pareto.truncation import best_by_rank


class Individual(NamedTuple):
    strategy: Strategy
    name: Int[Array, " rows"]  # Unique in a run: one row may be in both population and archive.


class Search(NamedTuple):
    population: Population
    archive: AgedArchive
    named: Int[Array, ""]  # How many names are taken.


class MOES(Algorithm):
    """A self-adaptive evolution strategy in which a Gaussian and a Cauchy child duel.

    Attributes:
        pop_size, offspring: μ and λ, by default 3μ. Each offspring costs two evaluations.
        sigma: the first step size, as a share of each variable's range.
        shared_tau, tau, gamma: τ', τ and γ; by default τ' = 1/√(2n) and τ = 1/√(2√n).
        rotations: also adapt n(n-1)/2 rotation angles, as the paper does.
        mating: one parent each from population and archive, or both from their union (Figure 1).
        fill: how dominated offspring are chosen if too few are not. The paper does it at random.
        min_age, min_size: a dominated member leaves the archive only above this age and size.
        capacity: the archive's slots.
        normalize: measure distances with each objective scaled to its range. The paper does not.

    Yang, Shao and Luo (2005), Applied Mathematics and Computation 170.
    """

    drops_copies = True

    pop_size: int = count(default=20)
    offspring: int | None = count(default=None)
    sigma: Rate = rate(default=0.1, minimum=SMALLEST_SIGMA)
    shared_tau: Rate | None = rate(default=None, maximum=math.inf)
    tau: Rate | None = rate(default=None, maximum=math.inf)
    gamma: Rate = rate(default=0.0873, maximum=math.pi)
    rotations: bool = option(default=False)
    mating: str = option(default="split", among=("split", "union"))
    fill: str = option(default="rank", among=("rank", "random"))
    min_age: int = count(default=10, minimum=0, maximum=10_000)
    min_size: int = count(default=20, minimum=0)
    capacity: int = count(default=512)
    normalize: bool = option(default=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._offspring < self.pop_size:
            raise ValueError(
                f"offspring={self.offspring} cannot replace pop_size={self.pop_size} parents; "
                f"the nearest value that works is {self.pop_size}."
            )
        check_capacity(self.capacity, self.problem.n_objectives, min_size=self.min_size)

    @classmethod
    def as_published(cls, problem: Problem, **settings: Any) -> Self:
        published: dict[str, Any] = {"rotations": True, "mating": "union", "fill": "random"}
        return cls(problem, **{**published, "normalize": False, **settings})

    @property
    def generation_size(self) -> int:
        return 2 * self._offspring

    def start(self, first: Population, draws: Draws) -> Search:
        rows, n = first.x.shape
        angles = jnp.zeros((rows, math.comb(n, 2) if self.rotations else 0), first.x.dtype)
        strategy = Strategy(jnp.full_like(first.x, self.sigma), angles)
        first = first.replace(extra=Individual(strategy, jnp.arange(rows, dtype=jnp.int32)))
        nondominated = first.only(constrained_rank(first, 1) == 0)
        archive = AgedArchive.empty(first, self.capacity).admit(nondominated, rows, self.min_age)
        best = self._best(self._rescaled(first, nondominated.valid))
        return Search(first[best], archive, jnp.int32(rows))

    def propose(self, search: Search, draws: Draws, progress: Array) -> Proposal:
        """Figure 4: from each pair of parents, a Gaussian child and a Cauchy child."""
        union, size = _union(search), self._offspring
        if self.mating == "split":
            a, pool = self.capacity + draws.integers(self.pop_size, size), search.archive.rows
        else:
            a, pool = choose_among(draws, union.mask, size), union
        b = unbeaten_mates(draws, union[a], pool, (union[a].extra.name, pool.extra.name))
        a, b = for_both_duellists(a, jnp.where(b < 0, a, b))

        parents = ((parent.x, parent.extra.strategy) for parent in (union[a], union[b]))
        x, strategy = discrete_recombination(draws, *parents)
        usual = self.resolved_defaults()
        shared_tau = usual["shared_tau"] if self.shared_tau is None else self.shared_tau
        tau = usual["tau"] if self.tau is None else self.tau
        noise = duel_noise(draws, size, strategy.noise_width)
        x, strategy = self_adaptive_mutation(
            self.problem.box, x, strategy, noise, shared_tau, tau, self.gamma
        )
        return Proposal(x, extra=(strategy, a, b))

    def absorb(
        self, search: Search, offspring: Population, draws: Draws, progress: Array
    ) -> Search:
        (strategy, a, b), size, archive = offspring.extra, self._offspring, search.archive
        names = search.named + jnp.arange(2 * size, dtype=jnp.int32)
        offspring, union = offspring.replace(extra=Individual(strategy, names)), _union(search)
        front = jnp.pad(archive.nondominated, (0, self.pop_size + 2 * size))
        points = self._rescaled(union.join(offspring), front)
        winners = duel(offspring, _sparsity(points[len(union) :], points[: len(union)]))
        children, a, b = offspring[winners], a[:size], b[:size]

        # Figure 6: the archive takes a child that beats a parent, or is sparser than one.
        family = points[jnp.concatenate([len(union) + winners, a, b])]
        members = points[: self.capacity].replace(mask=archive.members.mask)
        own, of_a, of_b = _sparsity(family, members).reshape(3, size)
        parents = archive.rows.join(search.population)
        better = beats(children, parents[a]) | beats(children, parents[b])
        needed = members.mask.sum(dtype=jnp.int32) + running_count(children.valid) <= self.min_size
        admitted = children.only(needed | better | (own > jnp.minimum(of_a, of_b)))
        archive = archive.admit(admitted, self.min_size, self.min_age)
        return Search(children[self._best(family[:size])], archive, search.named + 2 * size)

    def candidates(self, search: Search) -> Population:
        return search.archive.rows.join(search.population)

    def _best(self, rows: Population) -> Int[Array, " pop_size"]:
        """Figure 5: the sparsest of the nondominated. Children come in random order already."""
        ranks = constrained_rank(rows, self.pop_size)
        if self.fill == "random":
            ranks = jnp.where(rows.feasible, jnp.minimum(ranks, 1), ranks)
        return best_by_rank(ranks, jnp.where(ranks == 0, -_sparsity(rows, rows), 0), self.pop_size)

    def resolved_defaults(self) -> dict[str, Any]:
        n = self.problem.n_variables
        return {
            "offspring": self._offspring,
            "shared_tau": (2 * n) ** -0.5,
            "tau": (4 * n) ** -0.25,
        }

    def _rescaled(self, rows: Population, front: Array) -> Population:
        return rows.replace(f=scaled(rows.f, front, rows.valid)) if self.normalize else rows

    @property
    def _offspring(self) -> int:
        return self.offspring or 3 * self.pop_size


def _union(search: Search) -> Population:
    """The archive's slots and then the population. A row that is in both counts in the latter."""
    population, members = search.population, search.archive.rows
    names = members.extra.name
    twice = reduce_rows("any", lambda name: name == names, population.extra.name)
    return members.only(~twice).join(population)


def _sparsity(rows: Population, among: Population) -> Array:
    return sparsity(rows.f, among.f, among.valid, (rows.extra.name, among.extra.name))
