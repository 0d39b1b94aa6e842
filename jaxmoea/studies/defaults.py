"""The values that defaults take on a given problem, for a report to state."""

import inspect
from collections.abc import Mapping
from typing import Any

from jaxmoea import problems
from jaxmoea.algorithms.base import Algorithm, planned
from jaxmoea.common.pytree import fields
from jaxmoea.definition.problem import Problem
from jaxmoea.problems.sampling import CURVE_POINTS, SURFACE_POINTS
from jaxmoea.running.identity import plain


def algorithm_settings(algorithm: Algorithm, evaluations: int) -> dict[str, Any]:
    """Every setting as a run of this budget uses it. One that stays None is not in use."""
    algorithm = planned(algorithm, evaluations)
    given = {
        f.name: getattr(algorithm, f.name)
        for f in fields(algorithm)
        if f.name != "problem" and f.init
    }
    usual = algorithm.resolved_defaults()
    return {name: plain(usual.get(name) if v is None else v) for name, v in given.items()}


def built_in_options(problem: Problem, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every option of a problem that `problems.get` made from those `given`."""
    families = (getattr(module, "BUILDERS", {}) for module in vars(problems).values())
    builder = next((own[problem.name] for own in families if problem.name in own), None)
    parameters = inspect.signature(builder).parameters.values() if builder else ()
    options = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY} | dict(given)
    usual = {
        "n_variables": problem.n_variables,
        "n_objectives": problem.n_objectives,
        "n_position": max(4, 2 * (problem.n_objectives - 1)),
        "n_reference_points": SURFACE_POINTS if problem.n_objectives > 2 else CURVE_POINTS,
    }
    return {name: usual.get(name) if value is None else value for name, value in options.items()}
