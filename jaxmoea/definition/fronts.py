"""A problem's fronts, from decoded rows, with the user's names and extra outputs."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxmoea.common import checks
from jaxmoea.definition import lookups
from jaxmoea.definition.jax_function import JaxEvaluator
from jaxmoea.definition.problem import Problem
from jaxmoea.fronts.front import Front, PaddedFront


def front_of(problem: Problem, rows: Any, f: Any, g: Any, extras: Any = None) -> Front:
    x = problem.space.layout.unflatten(rows)
    return Front(x, f, g, problem.maximize, names=problem.names, extras=extras)


def restored(problem: Problem, stored: Front) -> Front:
    """With the classes and objects that a file cannot hold."""
    return replace(stored, x=problem.space.layout.conform(stored.x), names=problem.names)


def users_jax_functions(problem: Problem) -> JaxEvaluator | None:
    """A built-in function reads nothing of the user's, so it needs no checks."""
    known = getattr(problem.evaluator, "known", None)
    traced = known.functions if known else problem.evaluator
    return traced if isinstance(traced, JaxEvaluator) and not traced.is_built_in else None


def check_lookups(problem: Problem, front: PaddedFront) -> None:
    """Refuses values from past the end of a table. Under `jit` or `vmap` there are none to see."""
    if checks.is_traced(front) or not (traced := users_jax_functions(problem)):
        return

    def feasible() -> np.ndarray:
        x, _, g, mask = jax.tree.map(np.asarray, front)
        is_kept = mask & (g <= 0).all(axis=1)
        return np.asarray(problem.space.layout.flatten("x", jax.tree.map(lambda a: a[is_kept], x)))

    lookups.check_front(traced, problem.space, feasible)
