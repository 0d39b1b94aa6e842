"""MOEA/D with differential evolution."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.moead.mating import trial_vectors, two_mates
from jaxmoea.algorithms.moead.subproblems import (
    Points,
    Subproblems,
    assign,
    neighbourhoods,
    random_pools,
    replace_neighbours,
)
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import Rate, count, option, rate
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.indexing import take
from jaxmoea.operators.mutation import polynomial_mutation, usual_rate
from jaxmoea.operators.variation import varied_by_kind
from jaxmoea.pareto import scalarising
from jaxmoea.pareto.directions import reference_directions
from jaxmoea.pareto.dominance import columns
from jaxmoea.pareto.normalisation import Point, greatest, least, normalised
from jaxmoea.pareto.population import Population


class Search(NamedTuple):
    population: Population  # Row i holds subproblem i.
    ideal: Point  # Each objective's best feasible value so far.


class MOEAD(Algorithm):
    """MOEA/D-DE: a scalar subproblem for each of `pop_size` directions, helped by its neighbours.

    All subproblems breed at once, and objectives are scaled to the population's range.

    Attributes:
        decomposition: "tchebycheff", or "pbi" for penalty-based boundary intersection.
        penalty: θ of PBI.
        neighbours: T, the size of a neighbourhood; by default a fifth of `pop_size`, from 4 to 20.
        neighbour_rate: δ, the chance that a child is bred and placed within its neighbourhood.
        replacements: n_r, the most subproblems that one child takes over.
        crossover_rate, scale: CR and F of differential evolution.
        mutation_rate, mutation_eta: of polynomial mutation; the rate is by default 1/variables.

    Li and Zhang (2009), IEEE Trans. Evolutionary Computation 13(2).
    """

    drops_copies = True
    keeps_exploring = True

    pop_size: int = count(default=100, minimum=3)
    decomposition: str = option(default="tchebycheff", among=("tchebycheff", "pbi"))
    penalty: Rate = rate(default=5.0, maximum=math.inf)
    neighbours: int | None = count(default=None, minimum=2)
    neighbour_rate: Rate = rate(default=0.9)
    replacements: int = count(default=2)
    crossover_rate: Rate = rate(default=0.2)
    scale: Rate = rate(default=1.0, maximum=2)
    mutation_rate: Rate | None = rate(default=None)
    mutation_eta: Rate = rate(default=20.0, maximum=math.inf)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.neighbours and self.neighbours > self.pop_size:
            raise ValueError(
                f"neighbours={self.neighbours} exceeds pop_size; "
                f"the nearest value that works is {self.pop_size}."
            )

    def start(self, first: Population, draws: Draws) -> Search:
        ideal = least(first.f, first.feasible)
        points = _points(first, ideal, greatest(first.f, first.feasible))
        return Search(first[assign(self._subproblems, points)], ideal)

    def propose(self, search: Search, draws: Draws, progress: Array) -> Proposal:
        """Steps 2.1 to 2.3. Whether a child was bred locally goes with it."""
        x, box = search.population.x, self.problem.box
        local = draws.chance(self.neighbour_rate, self.pop_size)
        mates = two_mates(draws, self._neighbourhoods, local)
        trial = trial_vectors(draws, box, x, mates, self.crossover_rate, self.scale)
        children = polynomial_mutation(draws, box, trial, self.mutation_rate, self.mutation_eta)
        children = varied_by_kind(
            draws, box, children, (x, take(x, mates[0])), 1, self.mutation_rate, x
        )
        return Proposal(children, extra=local)

    def absorb(
        self, search: Search, offspring: Population, draws: Draws, progress: Array
    ) -> Search:
        """Steps 2.4 and 2.5: update the ideal point, then the subproblems."""
        parents, children = search.population, offspring.replace(extra=None)
        ideal = jnp.minimum(search.ideal, least(children.f, children.feasible))
        nadir = greatest(parents.f, parents.feasible)
        nadir = jnp.where(nadir > ideal, nadir, greatest(children.f, children.feasible))
        winners = replace_neighbours(
            self._subproblems,
            _points(parents, ideal, nadir),
            _points(children, ideal, nadir),
            random_pools(draws, self._neighbourhoods, local=offspring.extra),
            self.replacements,
        )
        return Search(children[jnp.maximum(winners, 0)].where(winners >= 0, parents), ideal)

    def candidates(self, search: Search) -> Population:
        return search.population

    def resolved_defaults(self) -> dict[str, Any]:
        return {"neighbours": self._neighbours, "mutation_rate": usual_rate(self.problem.box)}

    @property
    def _neighbours(self) -> int:
        return self.neighbours or min(max(self.pop_size // 5, 4), 20, self.pop_size)

    @property
    def _subproblems(self) -> Subproblems:
        directions = reference_directions(self.problem.n_objectives, self.pop_size)
        if self.decomposition == "pbi":
            pbi = partial(scalarising.boundary_intersection, penalty=self.penalty)
            return Subproblems(pbi, columns(jnp.asarray(scalarising.unit_vectors(directions))))
        weights = jnp.asarray(scalarising.tchebycheff_weights(directions))
        return Subproblems(scalarising.tchebycheff, columns(weights))

    @property
    def _neighbourhoods(self) -> Int[np.ndarray, "rows neighbours"]:
        return neighbourhoods(self.problem.n_objectives, self.pop_size, self._neighbours)


def _points(rows: Population, ideal: Point, nadir: Point) -> Points:
    return Points(columns(normalised(rows.f, ideal, nadir)), rows.violation)
