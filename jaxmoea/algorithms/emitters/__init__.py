"""The emitters of an ensemble, each a search that can be read alone."""

from jaxmoea.algorithms.emitters.constraint_relaxation import ConstraintRelaxation
from jaxmoea.algorithms.emitters.hill_climbers import HillClimbers
from jaxmoea.algorithms.emitters.pareto_set_es import ParetoSetES
from jaxmoea.algorithms.emitters.resampling import Resampling
from jaxmoea.algorithms.emitters.restarted_maes import RestartedMAES
from jaxmoea.algorithms.emitters.variation import Variation

DEFAULT = (
    ParetoSetES(),
    Resampling(),
    RestartedMAES(),
    ConstraintRelaxation(),
    HillClimbers(),
    Variation(),
)
"""Auto's, for a budget of thousands of evaluations or more."""
