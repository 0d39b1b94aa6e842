"""A problem, and the columns of a sheet from which its values follow."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from jaxmoea.definition import tables
from jaxmoea.definition.host_function import HostEvaluator
from jaxmoea.definition.problem import Problem
from jaxmoea.files.cells import folded
from jaxmoea.files.wanted import Wanted

_DIGITS = 13


class OutputLimit(NamedTuple):
    """The constraint sign * (output - bound), which is met where it is at most 0."""

    output: str
    sign: int = 1
    bound: float = 0


@dataclass(frozen=True)
class Campaign:
    """
    Attributes:
        limits: for each measured constraint, by its place among the problem's constraints.
        units: of the columns for which the problem states one.
    """

    problem: Problem
    limits: Mapping[int, OutputLimit]
    units: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """Each constraint is a column as it is, but for the known ones, which need none."""
        evaluator, is_measured = problem.evaluator, np.ones(problem.n_constraints, bool)
        if isinstance(evaluator, HostEvaluator) and evaluator.known:
            is_measured = evaluator.known.is_hosts[problem.n_objectives :]
        places = np.flatnonzero(is_measured).tolist()
        return cls(problem, {i: OutputLimit(problem.names.constraint(i)) for i in places})

    @cached_property
    def variables(self) -> list[str]:
        return tables.spellings(self.problem)[0][0]

    @cached_property
    def objectives(self) -> list[str]:
        return tables.spellings(self.problem)[1]

    @cached_property
    def outputs(self) -> list[str]:
        """The columns that are measured, of which the objectives come first."""
        return [*dict.fromkeys([*self.objectives, *(own.output for own in self.limits.values())])]

    @cached_property
    def wanted(self) -> Wanted:
        labels = tables.labels_of(self.problem)
        return Wanted(self.variables, self.outputs, labels, is_campaign=True, units=self.units)

    @cached_property
    def predicted(self) -> dict[str, tuple[str, str]]:
        """For each output, the names of its predicted value and of that value's deviation."""
        taken, found = {*map(folded, self.outputs)}, {}

        def free(name: str) -> str:
            while self.wanted.count([name]) or folded(name) in taken:
                name += "_2"
            taken.add(folded(name))
            return name

        for name in self.outputs:
            found[name] = free(f"predicted_{name}"), free(f"predicted_{name}_sd")
        return found

    def constraints(
        self, values: Float[np.ndarray, "rows outputs"]
    ) -> Float[np.ndarray, "rows constraints"]:
        """NaN for the known ones."""
        g = np.full((len(values), self.problem.n_constraints), np.nan)
        for i, (output, sign, bound) in self.limits.items():
            g[:, i] = sign * (values[:, self.outputs.index(output)] - bound)
            if bound:  # So that 95 - 97.3 is -2.3.
                g[:, i] = g[:, i].round(_DIGITS - math.ceil(math.log10(abs(bound))))
        return g


ProblemSource = Problem | Campaign | str | os.PathLike[str]
"""A problem, or the path of its TOML file."""
