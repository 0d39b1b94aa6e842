"""Studies, plots, choosing one design from a front, and explaining it."""

from jaxmoea.analysis.choosing import best_by_weights, knee
from jaxmoea.analysis.page.document import explore
from jaxmoea.analysis.scatter import Robustness, robustness
from jaxmoea.analysis.sensitivity import Importance, importance
from jaxmoea.analysis.stagnation import Convergence, convergence
from jaxmoea.files.front_files import read_front
from jaxmoea.plots.fronts import plot_attainment, plot_front, plot_parallel
from jaxmoea.plots.runs import plot_boxes, plot_convergence
from jaxmoea.studies.runner import run_study
from jaxmoea.studies.study import Study, load_study

__all__ = [
    "Convergence",
    "Importance",
    "Robustness",
    "Study",
    "best_by_weights",
    "convergence",
    "explore",
    "importance",
    "knee",
    "load_study",
    "plot_attainment",
    "plot_boxes",
    "plot_convergence",
    "plot_front",
    "plot_parallel",
    "read_front",
    "robustness",
    "run_study",
]
