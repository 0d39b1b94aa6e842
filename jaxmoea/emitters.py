"""The emitters that feed an `Ensemble`'s archive, and the base class of your own."""

from jaxmoea.algorithms.emitters import DEFAULT
from jaxmoea.algorithms.emitters.helper_population import HelperPopulation
from jaxmoea.algorithms.emitters.hill_climbers import HillClimbers
from jaxmoea.algorithms.emitters.restarted_maes import RestartedMAES
from jaxmoea.algorithms.emitters.surrogate import Surrogate
from jaxmoea.algorithms.emitters.variation import Variation
from jaxmoea.algorithms.ensemble.emitter import Context, Emitter

__all__ = [
    "DEFAULT",
    "Context",
    "Emitter",
    "HelperPopulation",
    "HillClimbers",
    "RestartedMAES",
    "Surrogate",
    "Variation",
]
