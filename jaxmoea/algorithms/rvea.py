"""RVEA."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmoea.algorithms.genetic import Genetic, breed, parent_count
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import Rate, option, rate
from jaxmoea.kernels.draws import Draws
from jaxmoea.operators.selection import choose_among
from jaxmoea.pareto.angles import Vectors, best_of_niches
from jaxmoea.pareto.directions import reference_directions
from jaxmoea.pareto.normalisation import Point, half_ranges, in_ranges, least
from jaxmoea.pareto.population import Population

_LEAST_STRETCH = 1e-12  # So that a stretched vector's length does not underflow.


class Fit(NamedTuple):
    """The reference vectors, fitted to the objectives' ranges at some share of the budget."""

    vectors: Vectors
    half_ranges: Point
    progress: Float[Array, ""]


class Search(NamedTuple):
    population: Population  # A slot for each vector, empty if no row is near it.
    fit: Fit


class RVEA(Genetic):
    """RVEA: each reference vector keeps its row of least angle-penalised distance.

    That is (1 + M progress^α θ/γ) ‖f - ideal‖, for M objectives, the row's angle θ from the
    vector, and the vector's angle γ from its nearest neighbour. There are `pop_size` vectors.

    Attributes:
        penalty_exponent: α. Larger puts off the penalty, and so favours convergence for longer.
        adapt_every: f_r, the share of the budget between two fits to the objectives' ranges.
        normalize: divide the objectives by those ranges. The paper stretches the vectors by them.

    Cheng, Jin, Olhofer and Sendhoff (2016), IEEE Trans. Evolutionary Computation 20(5).
    """

    crossover_rate: Rate = rate(default=1.0)
    crossover_eta: Rate = rate(default=30.0, maximum=math.inf)
    penalty_exponent: Rate = rate(default=2.0, maximum=math.inf)
    adapt_every: Rate = rate(default=0.1)
    normalize: bool = option(default=True)

    def start(self, first: Population, draws: Draws) -> Search:
        zero = jnp.zeros((), first.f.dtype)
        fit = self._fit(half_ranges(first.f, first.defined, 1), zero)
        fits = len(first) == self.pop_size
        return Search(_usable(first) if fits else self._survive(first, fit, zero), fit)

    def propose(self, search: Search, draws: Draws, progress: Array) -> Proposal:
        population, slots = search.population, jnp.arange(self.pop_size, dtype=jnp.int32)
        parents = choose_among(draws, population.mask, parent_count(self))
        # Breeding also reads the rows that are no parents, to avoid copies of them.
        return breed(
            self, draws, population[jnp.where(population.mask, slots, parents[0])], parents
        )

    def absorb(
        self, search: Search, offspring: Population, draws: Draws, progress: Array
    ) -> Search:
        old = search.fit
        kept = self._survive(offspring.join(search.population), old, progress)

        def adapt() -> Fit:
            return self._fit(half_ranges(kept.f, _telling(kept), old.half_ranges), progress)

        # Progress falls back when a run goes on with a larger budget.
        is_due = jnp.abs(progress - old.progress) >= self.adapt_every
        return Search(kept, jax.lax.cond(is_due, adapt, lambda: old))

    def candidates(self, search: Search) -> Population:
        return search.population

    def _fit(self, halves: Point, progress: Array) -> Fit:
        directions = jnp.asarray(reference_directions(len(halves), self.pop_size), halves.dtype)
        if not self.normalize:
            directions *= jnp.maximum(halves / halves.max(), _LEAST_STRETCH)[None]
        return Fit(Vectors.along(directions), halves, progress)

    def _survive(self, pool: Population, fit: Fit, progress: Array) -> Population:
        pool, halves = _usable(pool), fit.half_ranges
        unit = halves if self.normalize else jnp.full_like(halves, halves.max())
        f = in_ranges(pool.f, least(pool.f, _telling(pool)), unit)
        penalty = len(halves) * progress**self.penalty_exponent
        niches, distances = fit.vectors.penalised_distances(f, penalty)
        # A row without objectives has no angle, and competes for a slot by its violation alone.
        slots = jnp.arange(len(pool), dtype=jnp.int32) % self.pop_size
        niches = jnp.where(pool.defined, niches, slots)
        rows, is_filled = best_of_niches(pool, niches, distances, self.pop_size)
        return pool[rows].only(is_filled)


def _usable(pool: Population) -> Population:
    """Invalid rows stay only while there is nothing else to breed from."""
    return pool.only(pool.valid | ~pool.valid.any())


def _telling(pool: Population) -> Bool[Array, " rows"]:
    """The rows that give the ideal point and the ranges: the feasible ones, if there are any."""
    return jnp.where(pool.feasible.any(), pool.feasible, pool.defined)
