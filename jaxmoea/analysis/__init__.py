"""Studies, plots, and choosing one design from a front."""

from jaxmoea.analysis.choosing import best_by_weights, knee
from jaxmoea.analysis.front_files import read_front
from jaxmoea.analysis.plots import (
    plot_attainment,
    plot_boxes,
    plot_convergence,
    plot_front,
    plot_parallel,
)
from jaxmoea.analysis.runner import run_study
from jaxmoea.analysis.study import Study, load_study

__all__ = [
    "Study",
    "best_by_weights",
    "knee",
    "load_study",
    "plot_attainment",
    "plot_boxes",
    "plot_convergence",
    "plot_front",
    "plot_parallel",
    "read_front",
    "run_study",
]
