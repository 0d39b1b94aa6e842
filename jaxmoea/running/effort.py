"""How much compiling a run can repay."""

from typing import NamedTuple, Self

from jaxmoea.algorithms.generation import generation_cost
from jaxmoea.definition import jaxprs
from jaxmoea.running.plan import Plan

# From either of these, two programs lose about the seconds that it takes to compile them as one.
_LONG_RUN, _LONG_RUN_OF_ALL_SEEDS = 30_000, 500_000
# Each call of a program takes fresh pages from the system for a generation of so many variables.
_LARGE_GENERATION, _VARIABLES_OF_A_LONG_RUN = 2e6, 5e8

_MOST_EVALUATIONS_IF_BRIEF = 10_000
_FEWEST_OPERATIONS_TO_HURRY = 4_000  # Optimising fewer takes a second or two.
# Optimising an operation takes about a millisecond, and saves a nanosecond on each number.
_NUMBERS_THAT_REPAY_AN_OPERATION = 1e6


class Effort(NamedTuple):
    """Of one generation: the operations to compile, and roughly the numbers that they compute."""

    operations: int
    numbers: float

    @classmethod
    def of(cls, *programs: jaxprs.Program) -> Self:
        operations = sum(1 for program in programs for _ in jaxprs.equations(program))
        return cls(operations, sum(map(_numbers, programs)))

    def repays_optimising(self, plan: Plan, seeds: int) -> bool:
        if (
            plan.budget > _MOST_EVALUATIONS_IF_BRIEF
            or self.operations < _FEWEST_OPERATIONS_TO_HURRY
        ):
            return True
        numbers = self.numbers * _generations(plan) * seeds
        return numbers > _NUMBERS_THAT_REPAY_AN_OPERATION * self.operations


def repays_one_program(plan: Plan, seeds: int) -> bool:
    generations, variables = _generations(plan), plan.algorithm.problem.n_variables
    is_large = plan.algorithm.generation_size * variables >= _LARGE_GENERATION
    if is_large and plan.budget * seeds * variables >= _VARIABLES_OF_A_LONG_RUN:
        return True
    return generations >= _LONG_RUN or generations * seeds >= _LONG_RUN_OF_ALL_SEEDS


def _generations(plan: Plan) -> int:
    return plan.budget // generation_cost(plan.algorithm)


def _numbers(program: jaxprs.Program) -> float:
    """A condition counts as its mean branch, and a loop of unknown length as one turn."""
    total = 0.0
    for equation in program.eqns:
        name, inner = equation.primitive.name, [*map(_numbers, jaxprs.nested(equation))]
        if name.startswith(("dynamic_update", "scatter")):  # These write in place.
            continue
        if inner and not name.startswith("reduce"):
            turns = 1 / len(inner) if name == "cond" else equation.params.get("length") or 1
            total += turns * sum(inner)
        else:
            arrays = equation.invars if name.startswith(("reduce", "arg")) else equation.outvars
            total += max((getattr(array.aval, "size", 0) for array in arrays), default=0)
    return total
