"""A pymoo problem as a host function. pymoo itself is never imported."""

from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxmoea.common import checks
from jaxmoea.definition.returns import Outcome
from jaxmoea.definition.variables import Binary, Choice, Integer, Permutation, Real, Variable

_OF_PERMUTATIONS = {"TravelingSalesman", "FlowshopScheduling"}  # Among pymoo's own problems.


def dtype_of(problem: Any) -> type:
    """What pymoo's own sampling gives for the problem's `vtype`."""
    try:
        kind = np.dtype(problem.vtype or float).kind
    except TypeError:
        kind = "f"
    return {"b": bool, "i": int, "u": int}.get(kind, float)


def space_of(problem: Any, variables: Any) -> dict[str, Any]:
    """The arguments of `Problem.from_host` that give its variables."""
    classes = {cls.__name__ for cls in type(problem).__mro__ if cls.__module__.startswith("pymoo.")}
    if variables is None and classes & _OF_PERMUTATIONS:
        variables = Permutation(problem.n_var)
    if variables is None and isinstance(getattr(problem, "vars", None), dict):
        variables = {name: _kind_of(name, own) for name, own in problem.vars.items()}
    if variables is not None:
        return {"variables": variables}
    lower, upper = getattr(problem, "xl", None), getattr(problem, "xu", None)
    if lower is None and hasattr(problem, "vtype") and dtype_of(problem) is bool:
        lower, upper = np.zeros(problem.n_var), 1
    if lower is None or upper is None or isinstance(lower, dict):
        raise ValueError(
            f"problem={problem!r} is not a pymoo problem with vars, or with arrays xl and xu; "
            "give it those, or use Problem.from_host."
        )
    is_whole = dtype_of(problem) is not float
    if is_whole and problem.n_var > 3 and not np.any(lower) and np.all(upper == problem.n_var - 1):
        raise ValueError(
            f"{type(problem).__name__} has {problem.n_var} integers from 0 to {problem.n_var - 1}, "
            "which may repeat. If they are an order, pass "
            f"variables=jm.Permutation({problem.n_var}). "
            f"If not, pass variables=jm.Integer(0, {problem.n_var - 1}, shape={problem.n_var})."
        )
    return {"lower": lower, "upper": upper, "integer": is_whole}


def _kind_of(name: str, variable: Any) -> Variable:
    classes = {cls.__name__ for cls in type(variable).__mro__}
    if "Choice" in classes:
        return Choice(variable.options)
    if "Binary" in classes:
        return Binary()
    if classes & {"Real", "Integer"} and None not in variable.bounds:
        return (Real if "Real" in classes else Integer)(*variable.bounds)
    raise ValueError(f"Variable {name} is of no known kind, or has no bounds; give it bounds.")


def evaluate(problem: Any, x: Any) -> Outcome:
    """pymoo takes named variables as an array of dicts."""
    if isinstance(x, dict):
        rows = zip(*(column.tolist() for column in x.values()), strict=True)
        x = np.array([dict(zip(x, row, strict=True)) for row in rows])
    elif x.dtype.kind == "f":
        x = x.astype(dtype_of(problem))
    return Outcome(*problem.evaluate(x, return_values_of=["F", "G", "H"]))


class PymooFront:
    """The problem's true front. pymoo may compute or download it, so it is asked for late."""

    def __init__(self, problem: Any) -> None:
        self._problem = problem

    def __call__(self) -> Float[np.ndarray, "points objectives"] | None:
        return self._points

    @cached_property
    def _points(self) -> Float[np.ndarray, "points objectives"] | None:
        try:
            points = self._problem.pareto_front()
        except Exception as error:  # pymoo raises plain Exceptions.
            name = type(self._problem).__name__
            checks.warn(f"pymoo could not give the front of {name}: {error}", UserWarning)
            return None
        return None if points is None else np.asarray(points)
