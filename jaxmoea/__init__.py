"""Multi-objective evolutionary optimisation in JAX."""

from jaxmoea import emitters, indicators, pareto, parts, problems
from jaxmoea.algorithms import (
    CCMO,
    GAME,
    GDE3,
    MOCMAES,
    MOEAD,
    MOES,
    NSGA2,
    NSGA3,
    ODEMO,
    OMOEA,
    RNSGA2,
    RVEA,
    SMSEMOA,
    SPEA2,
    Auto,
    Descent,
    Ensemble,
    SurrogateEA,
)
from jaxmoea.algorithms.base import Algorithm
from jaxmoea.campaigns.suggest import suggest
from jaxmoea.contract.checking import check_algorithm
from jaxmoea.definition.problem import Problem
from jaxmoea.definition.returns import Outcome
from jaxmoea.definition.variables import Binary, Choice, Integer, Permutation, Real, Simplex
from jaxmoea.fronts.front import Front
from jaxmoea.gradients.refine import refine
from jaxmoea.results.loading import load
from jaxmoea.results.logs import read_log
from jaxmoea.results.result import Result
from jaxmoea.running.recording import Record
from jaxmoea.running.run import run
from jaxmoea.running.solve import solve
from jaxmoea.running.state_files import load_state, save_state
from jaxmoea.version import __version__

__all__ = [
    "CCMO",
    "GAME",
    "GDE3",
    "MOCMAES",
    "MOEAD",
    "MOES",
    "NSGA2",
    "NSGA3",
    "ODEMO",
    "OMOEA",
    "RNSGA2",
    "RVEA",
    "SMSEMOA",
    "SPEA2",
    "Algorithm",
    "Auto",
    "Binary",
    "Choice",
    "Descent",
    "Ensemble",
    "Front",
    "Integer",
    "Outcome",
    "Permutation",
    "Problem",
    "Real",
    "Record",
    "Result",
    "Simplex",
    "SurrogateEA",
    "__version__",
    "check_algorithm",
    "emitters",
    "indicators",
    "load",
    "load_state",
    "pareto",
    "parts",
    "problems",
    "read_log",
    "refine",
    "run",
    "save_state",
    "solve",
    "suggest",
]
