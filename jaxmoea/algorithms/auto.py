"""Auto, the algorithm that needs no tuning."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmoea.algorithms import surrogate_ea
from jaxmoea.algorithms.emitters.gradient_descent import GradientDescent
from jaxmoea.algorithms.emitters.surrogate import Surrogate
from jaxmoea.algorithms.ensemble.algorithm import GENERATIONS, LARGEST_GENERATION, Ensemble
from jaxmoea.algorithms.ensemble.emitter import Emitter
from jaxmoea.common import checks
from jaxmoea.common.pytree import option, static
from jaxmoea.definition.jax_function import JaxEvaluator
from jaxmoea.gradients.scalarisation import MOST_RESIDUAL_BYTES, require_gradients

_EVALUATIONS_BY_MODELS = 2_000
_MOST_VARIABLES_FOR_MODELS = 200
_FEWEST_FOR_GRADIENTS, _LEAST_BUDGET_FOR_GRADIENTS = 10, 600
# The budget from which the ensemble needs no opening, by the number of numeric variables.
_CAUGHT_UP_AT = {4: 5_000, 12: 20_000, 25: 20_000, 200: 160_000}


def _switch_or_count(name: str, value: Any) -> bool | int:
    return bool(value) if value in (True, False) else checks.whole_number(name, value, 2)


class Auto(Ensemble):
    """One algorithm for all problems: the budget chooses between models and an ensemble.

    It is `SurrogateEA` for a small budget and `Ensemble` for a large one. In between, the first
    opens the run and hands its archive to the second.

    Attributes:
        models: True if Gaussian processes choose every point, False if none, or the number of
            evaluations after which they hand over to the `emitters`. By default the budget decides.
        gradients: whether to try following them. By default it does if JAX can differentiate the
            function, there are 10 continuous variables or more, and the budget is 600 or more.
    """

    models: bool | int | None = static(default=None, check=_switch_or_count)
    gradients: bool | None = option(default=None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gradients:
            require_gradients(self.problem, "gradients=True")

    @property
    def planned_emitters(self) -> Sequence[Emitter]:
        descent = [GradientDescent()] if self.gradients else []
        if self.models is True:
            return [*descent, *surrogate_ea.emitters_for(self.generation_size)]
        opening = [Surrogate(opening=self.models)] if self.models else []
        return [*descent, *opening, *super().planned_emitters]

    def settings_for(self, evaluations: int) -> dict[str, Any]:
        models = self._models_for(evaluations) if self.models is None else self.models
        is_mostly_models = models is True or evaluations <= 2 * models
        table = surrogate_ea.GENERATIONS if is_mostly_models else GENERATIONS
        sizes = self.sizes_for(evaluations, table, has_sample=bool(models))
        decided = {"models": models} if self.models is None else {}
        if self._would_try_gradients(evaluations) and self._has_gradients:
            decided["gradients"] = True
        return decided | sizes

    def misses_gradients(self, evaluations: int) -> bool:
        return self._would_try_gradients(evaluations) and not self._has_gradients

    def resolved_defaults(self) -> dict[str, Any]:
        return super().resolved_defaults() | {"gradients": False}

    def budget_warning(self, evaluations: int) -> str | None:
        models = self.settings_for(evaluations).get("models", self.models or False)
        if self.emitters and (models is True or evaluations <= models):
            return (
                "Models choose every point of this run, so the emitters are never asked. "
                "Pass models=False, or the number of evaluations after which they hand over."
            )
        return None

    def _would_try_gradients(self, evaluations: int) -> bool:
        """With few variables they save less than it takes to compile them. Noise hides whether they
        mislead, so there they are tried only where a black box has little chance."""
        problem = self.problem
        fewest = _MOST_VARIABLES_FOR_MODELS + 1 if problem.stochastic else _FEWEST_FOR_GRADIENTS
        is_benchmark = isinstance(problem.evaluator, JaxEvaluator) and problem.evaluator.is_built_in
        is_large = problem.box.is_continuous.sum() >= fewest
        is_left_to_us = self.gradients is None and not (self.emitters or self.models is True)
        is_long = evaluations >= _LEAST_BUDGET_FOR_GRADIENTS
        return bool(is_large and is_long and is_left_to_us and not is_benchmark)

    @property
    def _has_gradients(self) -> bool:
        evaluator = self.problem.evaluator
        return (
            isinstance(evaluator, JaxEvaluator) and evaluator.residual_bytes <= MOST_RESIDUAL_BYTES
        )

    def _models_for(self, evaluations: int) -> bool | int:
        has_too_many = self.problem.n_variables > _MOST_VARIABLES_FOR_MODELS
        if has_too_many or self.generation_size > LARGEST_GENERATION:
            return False
        if evaluations <= _EVALUATIONS_BY_MODELS:
            return True
        numbers = self.problem.box.is_numeric.sum()
        caught_up_at = np.interp(numbers, [*_CAUGHT_UP_AT], [*_CAUGHT_UP_AT.values()])
        return _EVALUATIONS_BY_MODELS if evaluations < caught_up_at else False
