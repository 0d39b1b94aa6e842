"""Descent, for functions that JAX can differentiate."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import count, static
from jaxmoea.gradients.front_descent import FrontDescent
from jaxmoea.gradients.optimiser import BoxAdam, Optax, checked_optimizer
from jaxmoea.gradients.record import GradientRecord
from jaxmoea.gradients.scalarisation import require_gradients
from jaxmoea.kernels.branches import when
from jaxmoea.kernels.draws import Draws
from jaxmoea.operators.sampling import uniform_sample
from jaxmoea.pareto.archive import Archive, check_capacity, usual_capacity
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.truncation import truncate_by_crowding

_MEMBERS_FOR_AN_OBJECTIVE, _MOST_MEMBERS = 20, 100


class Search(NamedTuple):
    descent: FrontDescent
    archive: Archive
    record: GradientRecord


class Descent(Algorithm):
    """A population that follows gradients, each member towards its own part of the front.

    A member's value and gradient take one forward and one backward pass, and are one evaluation.
    Only continuous variables move.

    Attributes:
        pop_size: by default 20 for each objective after the first, up to 100.
        optimizer: from optax. By default Adam, with a step size that each member finds itself.
        capacity: the most points on the front; by default 256 for two objectives, else 1,024.
    """

    keeps_exploring = True
    follows_data = True

    pop_size: int | None = count(default=None, minimum=2)  # type: ignore[assignment]
    optimizer: Any = static(default=None, check=checked_optimizer)
    capacity: int | None = count(default=None, minimum=2)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_gradients(self.problem, "Descent")
        check_capacity(self._capacity, self.problem.n_objectives)

    @property
    def generation_size(self) -> int:
        others = max(self.problem.n_objectives - 1, 1)
        return self.pop_size or min(_MEMBERS_FOR_AN_OBJECTIVE * others, _MOST_MEMBERS)

    def settings_for(self, evaluations: int) -> dict[str, Any]:
        return {} if self.pop_size else {"pop_size": self.generation_size}

    def resolved_defaults(self) -> dict[str, Any]:
        return {"capacity": self._capacity}

    def start(self, first: Population, draws: Draws) -> Search:
        size = self.generation_size
        rows = first if len(first) == size else truncate_by_crowding(first, size)
        descent = FrontDescent.at(self._differentiated(rows), self._optimiser)
        return Search(descent, self._archive_of(first), GradientRecord.empty())

    def start_again(self, search: Search, first: Population, draws: Draws) -> Search:
        return Search(search.descent.on_new_data(), self._archive_of(first), search.record)

    def without_values(self, search: Search) -> Search:
        archive = search.archive
        none = archive.members.only(jnp.zeros((), bool))
        return search._replace(archive=archive.replace(members=none))

    def propose(self, search: Search, draws: Draws, progress: Array) -> Proposal:
        members, key = search.descent.members, draws.bits(2)
        # Until an evaluation succeeds there is no gradient, and nowhere to go back to.
        is_blind = ~search.archive.members.mask.any() & ~members.last.is_known.any()
        x = when(
            is_blind & (members.moves > 0),
            lambda x: uniform_sample(Draws(key), self.problem.box, len(x)),
            members.x,
        )
        one_key = jnp.zeros(len(x), jnp.int32)  # So that the members can be compared.
        return Proposal(x, None, None, one_key, search.descent.scalarisation(progress))

    def absorb(
        self, search: Search, offspring: Population, draws: Draws, progress: Array
    ) -> Search:
        (_, gradients), rows = offspring.extra, offspring.replace(extra=None)
        if self.problem.stochastic:  # An archive would keep the luckiest draws.
            search = self.without_values(search)
        archive = search.archive.add(rows)
        descent, signs = search.descent.update(
            self._differentiated(rows),
            gradients,
            archive.members,
            self.problem.box,
            self._optimiser,
            progress,
        )
        return Search(descent, archive, search.record.update(signs))

    def candidates(self, search: Search) -> Population:
        return search.archive.members

    def gradient_use(self, search: Search) -> Int[Array, ""]:
        return search.record.use()

    def _differentiated(self, rows: Population) -> Population:
        return rows.without_last_constraints(len(self.problem.outputs.thresholds))

    def _archive_of(self, rows: Population) -> Archive:
        return Archive.empty(rows, self._capacity).add(rows)

    @property
    def _capacity(self) -> int:
        usual = 0 if self.problem.stochastic else usual_capacity(self.problem.n_objectives)
        return self.capacity or max(usual, self.generation_size, self.problem.n_objectives)

    @property
    def _optimiser(self) -> BoxAdam | Optax:
        if self.optimizer is None:
            return BoxAdam(self.problem.box)
        return Optax(self.optimizer, self.problem.space.layout)
