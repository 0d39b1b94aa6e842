"""Auto, the algorithm that needs no tuning."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmoea.algorithms import surrogate_ea
from jaxmoea.algorithms.emitters.surrogate import Surrogate
from jaxmoea.algorithms.ensemble.algorithm import GENERATIONS, LARGEST_GENERATION, Ensemble
from jaxmoea.algorithms.ensemble.emitter import Emitter
from jaxmoea.common import checks
from jaxmoea.common.pytree import static

_EVALUATIONS_BY_MODELS = 2_000
_MOST_VARIABLES_FOR_MODELS = 200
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
    """

    models: bool | int | None = static(default=None, check=_switch_or_count)

    @property
    def planned_emitters(self) -> Sequence[Emitter]:
        if self.models is True:
            return surrogate_ea.emitters_for(self.generation_size)
        opening = [Surrogate(opening=self.models)] if self.models else []
        return [*opening, *super().planned_emitters]

    def settings_for(self, evaluations: int) -> dict[str, Any]:
        models = self._models_for(evaluations) if self.models is None else self.models
        is_mostly_models = models is True or evaluations <= 2 * models
        table = surrogate_ea.GENERATIONS if is_mostly_models else GENERATIONS
        sizes = self.sizes_for(evaluations, table, has_sample=bool(models))
        return ({"models": models} if self.models is None else {}) | sizes

    def budget_warning(self, evaluations: int) -> str | None:
        models = self.settings_for(evaluations).get("models", self.models or False)
        if self.emitters and (models is True or evaluations <= models):
            return (
                "Models choose every point of this run, so the emitters are never asked. "
                "Pass models=False, or the number of evaluations after which they hand over."
            )
        return None

    def _models_for(self, evaluations: int) -> bool | int:
        has_too_many = self.problem.n_variables > _MOST_VARIABLES_FOR_MODELS
        if has_too_many or self.generation_size > LARGEST_GENERATION:
            return False
        if evaluations <= _EVALUATIONS_BY_MODELS:
            return True
        numbers = self.problem.box.is_numeric.sum()
        caught_up_at = np.interp(numbers, [*_CAUGHT_UP_AT], [*_CAUGHT_UP_AT.values()])
        return _EVALUATIONS_BY_MODELS if evaluations < caught_up_at else False
