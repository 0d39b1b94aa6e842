"""What all rules share: building and running the algorithm, and judging a front."""

import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.common.pytree import fields
from jaxmoea.contract.design import EVALUATIONS, POP_SIZE, Simulator, design_problem
from jaxmoea.definition.problem import Problem
from jaxmoea.fronts.front import Front
from jaxmoea.results.result import Result
from jaxmoea.running import machine
from jaxmoea.running.run import run

STAY_INSIDE = (
    "End propose with self.problem.box.clip(x). A NaN often comes from dividing by the span of a "
    "variable whose two bounds are equal."
)
_ROWS_AT_ONCE = 256


class BrokenRuleError(AssertionError):
    """What was seen, and the `remedy` if it is nearer than the rule's own."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(cause)
        self.remedy = remedy


def require(holds: Any, cause: str, remedy: str = "") -> None:
    if not holds:
        raise BrokenRuleError(cause, remedy)


class Runs(NamedTuple):
    """A result, and the warnings that came with it."""

    algorithm: Algorithm
    result: Result
    warnings: list[str]

    @property
    def fronts(self) -> list[Front]:
        return [self.result.front(i) for i in range(len(self.result))]

    def require_sound(self, feasible: bool = True) -> None:
        for front in self.fronts:
            require_sound(front, self.algorithm.problem)
            found = "no feasible point" if feasible else "a feasible point, where there is none"
            require(front.feasible == feasible, f"A seed found {found}.")

    def require_warning(self, words: str) -> None:
        count = sum(words in warning for warning in self.warnings)
        require(count == 1, f"The run warned {count} times of {words!r}, and not once.")


@dataclass(frozen=True)
class Trial:
    """The class under test, with the settings that its user chose."""

    cls: type[Algorithm]
    options: Mapping[str, Any]

    def build(self, problem: Problem, pop_size: int = POP_SIZE) -> Algorithm:
        """With that population, or else with the one that the algorithm's refusal names."""
        while True:
            try:
                return self.cls(problem, **{"pop_size": pop_size, **self.options})
            except ValueError as error:
                nearest = re.search(r"pop_size.* (\d+)\.?$", str(error))
                if not nearest or int(nearest[1]) <= pop_size:
                    raise
                pop_size = int(nearest[1])

    def on_design(self, seeds: Any = 3, **changes: Any) -> Runs:
        return runs_of(self.build(design_problem(**changes)), EVALUATIONS, seeds)

    @cached_property
    def baseline(self) -> Runs:
        """Seven seeds on the unchanged problem, with which several rules compare."""
        return self.on_design(7)

    @cached_property
    def simulator(self) -> Simulator:
        """JAX compiles `step` anew for each host function, so the rules share one."""
        return Simulator()


class Rule(NamedTuple):
    """`check` raises if the rule is broken. Its docstring states the promise."""

    check: Callable[[Trial], None]
    remedy: str


def rule(remedy: str) -> Callable[[Callable[[Trial], None]], Rule]:
    return lambda check: Rule(check, remedy)


def runs_of(algorithm: Algorithm, evaluations: int, seeds: Any = 1, x0: Any = None) -> Runs:
    # On an accelerator, each number of seeds side by side would be a program of its own.
    block_size = None if machine.devices()[0].platform == "cpu" else 1
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        result = run(
            algorithm,
            evaluations=evaluations,
            seeds=seeds,
            x0=x0,
            confirm=0,
            progress=False,
            block_size=block_size,
        )
    return Runs(algorithm, result, [str(w.message) for w in caught if w.category is RuntimeWarning])


def rates_of(algorithm: Algorithm) -> dict[str, Any]:
    return {f.name: getattr(algorithm, f.name) for f in fields(algorithm) if "range" in f.metadata}


def require_within_budget(evaluations: Any, budget: int, algorithm: Algorithm) -> None:
    spent, size = np.ravel(evaluations).tolist(), algorithm.generation_size
    require(
        all(budget - size < own <= budget for own in spent),
        f"With a budget of {budget:,} and generation_size={size}, the seeds spent {spent}.",
        "Let the property generation_size give the most rows that propose asks to evaluate.",
    )


def require_sound(front: Front, problem: Problem) -> None:
    """Inside the bounds, distinct, nondominated, and equal to a fresh evaluation."""
    require(
        len(front),
        "A front is empty, though there are valid designs.",
        "Let candidates return the rows that the search keeps, with their mask.",
    )
    if not problem.names.is_typed:  # There the function itself rejects what is outside.
        leaves = map(jax.tree.leaves, (front.x, problem.lower, problem.upper))
        for x, lower, upper in zip(*leaves, strict=True):
            require_inside(x, lower, upper)
    f = np.where(problem.maximize, -front.f, front.f)
    distinct = np.isfinite(f).all() and (f[:, None] <= f[None]).all(axis=2).sum() == len(f)
    require(distinct, "A front holds a point that is repeated, dominated or not finite.")
    # A size that does not depend on the front's is compiled once.
    count = len(f) if problem.evaluator.on_host else len(f) + -len(f) % _ROWS_AT_ONCE
    again = problem.evaluate(front[np.arange(count) % len(f)].x)
    for name, value, stored in zip("fg", again, (front.f, front.g), strict=True):
        size = np.abs(stored).max(axis=0, initial=0) + 1e-1 * (name == "g")
        errors = np.abs(np.asarray(value)[: len(f)] - stored)
        require(
            (errors <= 100 * np.finfo(stored.dtype).eps * size).all(),
            f"Evaluating a front's designs again changes {name} by {errors.max(initial=0):.3g}.",
            "Keep each row's x, f and g together and as they were evaluated: choose rows by "
            "indexing the Population, and scale or penalise only a copy of the objectives.",
        )


def require_inside(x: Any, lower: Any, upper: Any) -> None:
    outside = np.asarray(x)[~((x >= lower) & (x <= upper))]
    require(
        not outside.size,
        f"A design has the value {outside[:1].sum():.6g}, which is outside its variable's bounds.",
        STAY_INSIDE,
    )


def same_bits(first: Any, second: Any) -> bool:
    pairs = zip(*(map(np.asarray, jax.tree.leaves(tree)) for tree in (first, second)), strict=True)
    return all(a.dtype == b.dtype and np.array_equal(a, b) for a, b in pairs)


def arrays(front: Front) -> tuple[Any, Any, Any]:
    return front.x, front.f, front.g
