"""The parts from which to build an algorithm of your own; see `Algorithm`."""

from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import count, option, rate
from jaxmoea.kernels.draws import Draws
from jaxmoea.operators.crossover import differential, simulated_binary
from jaxmoea.operators.mutation import polynomial_mutation
from jaxmoea.operators.sampling import uniform_sample
from jaxmoea.operators.selection import choose_among, distinct_others, tournament
from jaxmoea.pareto.archive import Archive
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.truncation import truncate_by_crowding

__all__ = [
    "Archive",
    "Draws",
    "Population",
    "Proposal",
    "choose_among",
    "count",
    "differential",
    "distinct_others",
    "option",
    "polynomial_mutation",
    "rate",
    "simulated_binary",
    "tournament",
    "truncate_by_crowding",
    "uniform_sample",
]
