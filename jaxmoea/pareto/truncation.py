"""Cutting a population down to size."""

from jaxtyping import Array, Int, Real

from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.ordering import order, order_within, orders, sortable
from jaxmoea.pareto.density import crowding_distance
from jaxmoea.pareto.dominance import columns
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.ranking import constrained_rank


def best_by_rank(
    ranks: Int[Array, " rows"], ties: Real[Array, " rows"], size: int
) -> Int[Array, " size"]:
    """The `size` best rows, best first: by rank in [0, len], then by the smallest of `ties`."""
    return order_within(ranks, ties, len(ranks) + 1)[:size]


def best_by_rank_at_random(
    draws: Draws, ranks: Int[Array, " rows"], size: int
) -> Int[Array, " size"]:
    """The `size` best rows by rank in [0, len], with ties broken at random."""
    spare = 31 - len(ranks).bit_length()
    return order(ranks << spare | (draws.bits(len(ranks)) >> 32 - spare).astype(ranks.dtype))[:size]


def truncate_by_crowding(population: Population, size: int) -> Population:
    """The `size` best rows, best first: by constrained rank, then by crowding distance."""
    if len(population) == size:  # A first batch then shares its kernels with the later pools.
        population = population.join(population.empty(size))
    keys = [sortable(column, population.feasible) for column in columns(population.f)]
    ascending = [order(*keys)] if len(keys) == 2 else orders(keys)
    ranks = constrained_rank(population, size, ascending[0])
    crowding = crowding_distance(population.f, ranks, ascending)
    return population[best_by_rank(ranks, -crowding, size)]
