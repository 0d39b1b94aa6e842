"""What the columns of a table of evaluations mean."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxmoea.definition import tables
from jaxmoea.definition.problem import Problem
from jaxmoea.definition.variables import Binary, Choice, Permutation, Simplex

MOST_RANGES = 200
"""Of a problem with more variables, no ranges are kept, since no model could use them."""


class VariableRange(NamedTuple):
    """The values of one variable. Those of a choice are the places of its options.

    Attributes:
        kind: "number", "choice", "ordered choice", "order" or "share".
        step: 0 if it is continuous.
        group: the variable whose entry this is.
    """

    kind: str
    lower: float
    upper: float
    step: float = 0
    log: bool = False
    group: str = ""


class Schema(NamedTuple):
    """`maximize` is None, and a variable has no range, where that is not known."""

    variables: Sequence[str]
    objectives: Sequence[str]
    constraints: Sequence[str]
    ranges: dict[str, VariableRange]
    maximize: Sequence[bool] | None = None
    stochastic: bool = False
    thresholds: Mapping[str, float] = {}


def schema_of(problem: Problem) -> Schema:
    (variables, _), objectives, constraints = tables.spellings(problem)
    roles = variables, objectives, constraints
    return Schema(
        *roles, ranges_of(problem), problem.maximize, problem.stochastic, problem.thresholds
    )


def ranges_of(problem: Problem) -> dict[str, VariableRange]:
    """A problem that starts from `x0` has none."""
    space, box = problem.space, problem.space.exact_box
    if box.centre is not None or problem.n_variables > MOST_RANGES:
        return {}
    names, (lower, upper) = tables.spellings(problem)[0][0], np.array(space.bounds).tolist()
    is_numeric, is_integer = box.is_numeric, box.is_integer
    kinds = {Binary: "choice", Choice: "ordered choice", Permutation: "order", Simplex: "share"}
    return {
        names[i]: VariableRange(
            "choice" if own.kind is Choice and not is_numeric[i] else kinds.get(own.kind, "number"),
            lower[i],
            upper[i],
            float(own.step or is_integer[i]),
            i in box.kinds.logarithmic,
            own.name,
        )
        for own in space.layout.segments
        for i in own.columns
    }
