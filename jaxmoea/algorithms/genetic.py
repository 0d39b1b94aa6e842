"""The variation that NSGA-II and its relatives share."""

import math
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import Rate, rate
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import take
from jaxmoea.operators.crossover import simulated_binary
from jaxmoea.operators.mutation import polynomial_mutation, usual_rate
from jaxmoea.operators.selection import paired_alike
from jaxmoea.operators.variation import varied_by_kind
from jaxmoea.pareto.population import Population


class Genetic(Algorithm):
    """Settings for SBX and polynomial mutation, and for the operators of the other kinds.

    Attributes:
        crossover_rate: the chance that a pair of parents crosses.
        crossover_eta, mutation_eta: distribution indices; larger keeps children nearer.
        mutation_rate: the chance for each variable; by default 1/variables, at most 1/2.
    """

    drops_copies = True
    keeps_exploring = True

    crossover_rate: Rate = rate(default=0.9)
    crossover_eta: Rate = rate(default=20.0, maximum=math.inf)
    mutation_rate: Rate | None = rate(default=None)
    mutation_eta: Rate = rate(default=20.0, maximum=math.inf)

    def resolved_defaults(self) -> dict[str, Any]:
        return super().resolved_defaults() | {"mutation_rate": usual_rate(self.problem.box)}


def parent_count(algorithm: Genetic) -> int:
    """Two for each pair of children."""
    return algorithm.generation_size + algorithm.generation_size % 2


def breed(
    algorithm: Genetic,
    draws: Draws,
    population: Population,
    parents: Int[Array, " parent_count"],
) -> Proposal:
    """A generation of children. The first half of `parents` mate with the second."""
    box, x = algorithm.problem.box, population.x
    if box.is_numeric.mean() < 0.5:  # Unlike switches and orders seldom cross to anything good.
        parents = unfused(paired_alike(population.f, parents))
    first, second = (take(x, rows) for rows in parents.reshape(2, -1))
    children = simulated_binary(
        draws, box, first, second, algorithm.crossover_rate, algorithm.crossover_eta
    )[: algorithm.generation_size]
    children = polynomial_mutation(
        draws, box, children, algorithm.mutation_rate, algorithm.mutation_eta
    )
    own, mates = (
        take(x, rows[: len(children)]) for rows in (parents, jnp.roll(parents, len(first)))
    )
    rates = algorithm.crossover_rate, algorithm.mutation_rate
    return Proposal(varied_by_kind(draws, box, children, (own, mates), *rates, x))
