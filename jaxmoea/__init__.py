"""Multi-objective evolutionary optimisation in JAX."""

from jaxmoea import indicators, pareto, problems
from jaxmoea.algorithms import NSGA2, ODEMO
from jaxmoea.front import Front
from jaxmoea.problem import Outcome, Problem

__all__ = [
    "NSGA2",
    "ODEMO",
    "Front",
    "Outcome",
    "Problem",
    "indicators",
    "pareto",
    "problems",
]
