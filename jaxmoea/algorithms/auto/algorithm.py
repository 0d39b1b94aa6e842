"""Auto, the algorithm that needs no tuning."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmoea.algorithms.auto.ensemble_search import EnsembleSearch
from jaxmoea.algorithms.auto.surrogate_search import SurrogateSearch
from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import count, option
from jaxmoea.definition.host_function import HostEvaluator
from jaxmoea.kernels.draws import Draws
from jaxmoea.operators.sampling import latin_hypercube, uniform_sample
from jaxmoea.pareto.archive import check_capacity
from jaxmoea.pareto.population import Population

Search = EnsembleSearch | SurrogateSearch

_LARGEST_GENERATION = 100
_MODELS_UP_TO = {"evaluations": 2_000, "variables": 200, "pop_size": 100}
# The size of a generation, by the largest budget that gets it. Each size is a program to compile.
_GENERATIONS_WITH_MODELS = {300: 4, 1_000: 10, 2**31: 20}
_GENERATIONS_WITHOUT = {2_000: 20, 19_999: 40, 2**31: _LARGEST_GENERATION}
_INITIAL_SAMPLE = 8, 20


class Auto(Algorithm):
    """One algorithm for all problems, which chooses its parts by the budget and as it runs.

    With few evaluations, Gaussian processes choose every point (`SurrogateSearch`). With more,
    hill climbers and evolution strategies find the basins, and an archive breeds to spread the
    front (`EnsembleSearch`). Nothing depends on the units of variables, objectives or
    constraints, or on their order.

    Attributes:
        pop_size: evaluations in each generation; by default from 4 to 100, as the budget grows.
        capacity: the most points on the front; by default 300 for two objectives and 500 for
            more, or `pop_size` if that is larger.
        models: whether models choose the points; by default for budgets up to 2,000.
        initial_sample: the points of the first batch, rounded up to whole generations. By default
            one generation; but two for each variable, from 8 to 20, with models and no `pop_size`.
    """

    drops_copies = True
    keeps_exploring = True

    pop_size: int | None = count(default=None, minimum=2)  # type: ignore[assignment]
    capacity: int | None = count(default=None, minimum=2)
    models: bool | None = option(default=None)
    initial_sample: int | None = count(default=None)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_capacity(self._capacity, self.problem.n_objectives)

    @property
    def generation_size(self) -> int:
        return self.pop_size or _LARGEST_GENERATION

    def settings_for(self, evaluations: int) -> dict[str, Any]:
        sizes = {"evaluations": evaluations, "variables": self.problem.n_variables}
        sizes["pop_size"] = self.generation_size
        suit = all(sizes[name] <= most for name, most in _MODELS_UP_TO.items())
        settings: dict[str, Any] = {"models": suit} if self.models is None else {}
        has_models = settings.get("models", self.models)
        if self.pop_size is None:
            table = _GENERATIONS_WITH_MODELS if has_models else _GENERATIONS_WITHOUT
            size = next(size for most, size in table.items() if evaluations <= most)
            evaluator = self.problem.evaluator
            workers = evaluator.calling.workers if isinstance(evaluator, HostEvaluator) else None
            settings["pop_size"] = max(size, min(workers or 0, _LARGEST_GENERATION))
        elif has_models and self.initial_sample is None:
            settings["initial_sample"] = self.pop_size  # Whoever gives a size gets only that size.
        return settings

    def first_batch(self, draws: Draws, x0: Float[Array, "starts variables"]) -> Proposal:
        rows = -(-self._initial_sample // self.generation_size) * self.generation_size
        sampler = latin_hypercube if self.models else uniform_sample
        sample = sampler(draws, self.problem.box, max(rows - len(x0), 0))
        return Proposal(jnp.concatenate([x0, sample]))

    def start(self, first: Population, draws: Draws) -> Search:
        kind = SurrogateSearch if self.models else EnsembleSearch
        return kind.start(draws, self.problem.box, first, self.generation_size, self._capacity)

    def start_again(self, search: Search, first: Population, draws: Draws) -> Search:
        """What it has learnt of the problem's structure outlasts a change of data."""
        fresh: Any = self.start(first, draws)
        fresh = fresh._replace(spent=search.spent + first.mask.sum(dtype=jnp.int32))
        kept: Search = search.with_points_of(fresh)
        return kept

    def propose(self, search: Search, draws: Draws, progress: Array) -> Proposal:
        return search.propose(draws, self.problem.box, self.generation_size, progress)

    def absorb(
        self, search: Search, offspring: Population, draws: Draws, progress: Array
    ) -> Search:
        return search.absorb(draws, self.problem.box, offspring, progress)

    def candidates(self, search: Search) -> Population:
        return search.archive.members

    def refund(self, search: Search, rows: Array) -> Search:
        return search._replace(spent=search.spent - rows)

    def resolved_defaults(self) -> dict[str, Any]:
        return {"capacity": self._capacity, "initial_sample": self._initial_sample}

    @property
    def _capacity(self) -> int:
        usual = 300 if self.problem.n_objectives <= 2 else 500
        return self.capacity or max(usual, self.generation_size)

    @property
    def _initial_sample(self) -> int:
        fewest, most = _INITIAL_SAMPLE
        for_models = min(max(2 * self.problem.n_variables, fewest), most)
        return self.initial_sample or (for_models if self.models else self.generation_size)
