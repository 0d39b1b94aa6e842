"""The search with Gaussian processes."""

from collections.abc import Sequence
from typing import Any

from jaxmoea.algorithms.emitters.pareto_set_es import ParetoSetES
from jaxmoea.algorithms.emitters.resampling import Resampling
from jaxmoea.algorithms.emitters.surrogate import Surrogate
from jaxmoea.algorithms.ensemble.algorithm import Ensemble
from jaxmoea.algorithms.ensemble.emitter import Emitter

# The size of a generation, by the largest budget that gets it.
GENERATIONS = {300: 4, 1_000: 10, 2**31: 20}


def emitters_for(size: int) -> Sequence[Emitter]:
    """Under strong noise a longer run needs more evaluations averaged than the models can hold."""
    if size < max(GENERATIONS.values()):
        return [Surrogate()]
    return Surrogate(), ParetoSetES(), Resampling()


class SurrogateEA(Ensemble):
    """A surrogate-assisted evolutionary algorithm: Gaussian processes choose every point.

    It is an `Ensemble` whose one emitter is `Surrogate()`, in generations of 4 to 20 points.
    Under noise, generations of 20 or more also have the emitters for noise.
    """

    @property
    def planned_emitters(self) -> Sequence[Emitter]:
        return self.emitters or emitters_for(self.generation_size)

    def settings_for(self, evaluations: int) -> dict[str, Any]:
        return self.sizes_for(evaluations, GENERATIONS)
