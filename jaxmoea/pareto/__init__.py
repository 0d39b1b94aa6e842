"""Dominance, ranking, density and truncation."""

from jaxmoea.pareto.dominance import dominates
from jaxmoea.pareto.ranking import rank

__all__ = ["dominates", "rank"]
