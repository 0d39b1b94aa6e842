"""A problem's fronts, from decoded rows, with the user's names and extra outputs."""

from dataclasses import replace
from typing import Any

from jaxmoea.definition.problem import Problem
from jaxmoea.fronts.front import Front


def front_of(problem: Problem, rows: Any, f: Any, g: Any, extras: Any = None) -> Front:
    x = problem.space.layout.unflatten(rows)
    return Front(x, f, g, problem.maximize, names=problem.names, extras=extras)


def restored(problem: Problem, stored: Front) -> Front:
    """With the classes and objects that a file cannot hold."""
    return replace(stored, x=problem.space.layout.conform(stored.x), names=problem.names)
