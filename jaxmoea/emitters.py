"""The emitters that feed an `Ensemble`'s archive, and the base class of your own."""

from jaxmoea.algorithms.emitters import DEFAULT
from jaxmoea.algorithms.emitters.constraint_relaxation import ConstraintRelaxation
from jaxmoea.algorithms.emitters.gradient_descent import GradientDescent
from jaxmoea.algorithms.emitters.hill_climbers import HillClimbers
from jaxmoea.algorithms.emitters.pareto_set_es import ParetoSetES
from jaxmoea.algorithms.emitters.resampling import Resampling
from jaxmoea.algorithms.emitters.restarted_maes import RestartedMAES
from jaxmoea.algorithms.emitters.surrogate import Surrogate
from jaxmoea.algorithms.emitters.variation import Variation
from jaxmoea.algorithms.ensemble.emitter import Context, Emitter

__all__ = [
    "DEFAULT",
    "ConstraintRelaxation",
    "Context",
    "Emitter",
    "GradientDescent",
    "HillClimbers",
    "ParetoSetES",
    "Resampling",
    "RestartedMAES",
    "Surrogate",
    "Variation",
]
