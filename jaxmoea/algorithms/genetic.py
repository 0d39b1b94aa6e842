"""The variation that NSGA-II and its relatives share."""

import math

from jaxtyping import Array, Float, Int

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.operators.crossover import simulated_binary
from jaxmoea.operators.draws import Draws
from jaxmoea.operators.mutation import polynomial_mutation
from jaxmoea.population import take
from jaxmoea.pytree import Rate, rate


class Genetic(Algorithm):
    """Settings for SBX and polynomial mutation.

    Attributes:
        crossover_rate: the chance that a pair of parents crosses.
        crossover_eta, mutation_eta: distribution indices; larger keeps children nearer.
        mutation_rate: the chance for each variable; by default 1/variables, at most 1/2.
    """

    crossover_rate: Rate = rate(default=0.9)
    crossover_eta: Rate = rate(default=20.0, maximum=math.inf)
    mutation_rate: Rate | None = rate(default=None)
    mutation_eta: Rate = rate(default=20.0, maximum=math.inf)

    def _breed(
        self,
        draws: Draws,
        x: Float[Array, "rows variables"],
        first: Int[Array, " pairs"],
        second: Int[Array, " pairs"],
    ) -> Float[Array, "generation_size variables"]:
        """A generation of children, two from each pair of rows of `x`."""
        box, parents = self.problem.box, (take(x, first), take(x, second))
        children = simulated_binary(draws, box, *parents, self.crossover_rate, self.crossover_eta)
        children = children[: self.generation_size]
        return polynomial_mutation(draws, box, children, self.mutation_rate, self.mutation_eta)

    @property
    def _pairs(self) -> int:
        return (self.generation_size + 1) // 2
