"""What a run's budget, starting points and known designs come to."""

from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float

from jaxmoea.algorithms import generation
from jaxmoea.algorithms.base import Algorithm, decided_by, planned, warn_of_budget
from jaxmoea.common import checks
from jaxmoea.common.digests import digest
from jaxmoea.definition.functions import function_of
from jaxmoea.definition.known_table import read_known
from jaxmoea.definition.problem import Problem
from jaxmoea.evaluation.function import Designs, Function
from jaxmoea.evaluation.known import MOST_STARTS, Known
from jaxmoea.running import identity
from jaxmoea.running.confirming import FEWEST_SAMPLES

Starts = Float[np.ndarray, "starts variables"]

_MOST_NUMBERS_TO_PAD = 2**20


class Plan(NamedTuple):
    """The same for every seed.

    Attributes:
        algorithm: with the settings that the budget decides.
        budget: the search's part of the `evaluations`. The rest measures a stochastic front.
        starts: `x0` and then the best of the `known` designs, as rows of the box.
        settings: what stored files say of all this.
    """

    algorithm: Algorithm
    function: Function
    evaluations: int
    budget: int
    starts: Starts
    known: Known | None
    settings: dict[str, Any]
    misses_gradients: bool

    @classmethod
    def of(
        cls, algorithm: Algorithm, evaluations: int, x0: Any, table: Any, confirm: float
    ) -> Self:
        problem, settings = algorithm.problem, identity.describe(algorithm)
        function = function_of(problem, planned(algorithm, evaluations).generation_size)
        starts = problem.space.read_starts(x0)
        known = None if table is None else read_known(table, problem, function)
        settings |= {
            "evaluations": evaluations,
            "x0": None if x0 is None else digest(starts),
            "known": known and digest(known.means.rows[:2]),
        }
        if known:
            starts = np.concatenate([starts, encoded(problem, known.starts)])
        budget = evaluations
        if problem.stochastic and confirm:
            budget = _budget_of_the_search(algorithm, evaluations, confirm, starts, known)
            settings["confirm"] = confirm
        if decided := decided_by(algorithm, budget):
            settings["plan"] = decided
        warn_of_budget(algorithm, budget)
        misses = algorithm.misses_gradients(budget // problem.repeats)
        algorithm = planned(algorithm, budget)
        return cls(algorithm, function, evaluations, budget, starts, known, settings, misses)

    @property
    def is_confirmed(self) -> bool:
        return self.budget < self.evaluations

    @property
    def free_starts(self) -> int:
        return _free_starts(self.known)

    @property
    def padded_starts(self) -> tuple[Any, ...]:
        """With room for any number of known designs, and then their count; or else as they are."""
        rows, variables = len(self.starts) - self.free_starts + MOST_STARTS, self.starts.shape[1]
        if not self.free_starts or rows * variables > _MOST_NUMBERS_TO_PAD:
            return (self.starts,)
        return np.resize(self.starts, (rows, variables)), np.int32(len(self.starts))


def encoded(problem: Problem, designs: Designs) -> Any:
    """As rows of the box."""
    return problem.space.exact_box.encode(designs).astype(checks.float_dtype())


def _free_starts(known: Known | None) -> int:
    return len(known.starts) if known else 0


def _budget_of_the_search(
    algorithm: Algorithm, evaluations: int, confirm: float, starts: Starts, known: Known | None
) -> int:
    """What is left when the front has its share; but enough for the first batch."""
    budget = max(evaluations - max(int(confirm * evaluations), FEWEST_SAMPLES), 1)
    algorithm, key = planned(algorithm, budget), np.zeros(2, np.uint32)
    first = generation.opened.eval_shape(algorithm, key, np.int32(0), starts)
    rows = len(first.pending[0].x) - _free_starts(known) * algorithm.problem.repeats
    if rows + FEWEST_SAMPLES > evaluations:
        raise ValueError(
            f"evaluations={evaluations} leaves nothing to measure the front of a stochastic "
            f"problem after the first batch; allow at least {rows + FEWEST_SAMPLES}, or lower "
            "pop_size."
        )
    return max(budget, rows)
