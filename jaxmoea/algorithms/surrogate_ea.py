"""The search with Gaussian processes."""

from collections.abc import Sequence
from typing import Any

from jaxmoea.algorithms.emitters.surrogate import Surrogate
from jaxmoea.algorithms.ensemble.algorithm import Ensemble
from jaxmoea.algorithms.ensemble.emitter import Emitter

# The size of a generation, by the largest budget that gets it.
GENERATIONS = {300: 4, 1_000: 10, 2**31: 20}


class SurrogateEA(Ensemble):
    """A surrogate-assisted evolutionary algorithm: Gaussian processes choose every point.

    It is an `Ensemble` whose one emitter is `Surrogate()`, in generations of 4 to 20 points.
    """

    @property
    def planned_emitters(self) -> Sequence[Emitter]:
        return self.emitters or [Surrogate()]

    def settings_for(self, evaluations: int) -> dict[str, Any]:
        return self.sizes_for(evaluations, GENERATIONS)
