"""Auto's search for a budget of thousands of evaluations or more."""

from enum import IntEnum
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.algorithms.emitters.helper_population import HelperPopulation
from jaxmoea.algorithms.emitters.hill_climbers import (
    HillClimbers,
    assign_trials,
    climbing_schedule,
    trial_moves,
)
from jaxmoea.algorithms.emitters.pattern_search import PatternSearch, are_real
from jaxmoea.algorithms.emitters.restarted_maes import RestartedMAES
from jaxmoea.algorithms.ensemble.archive import IsolationArchive
from jaxmoea.algorithms.ensemble.mating import choose_donors
from jaxmoea.algorithms.ensemble.moves import Donor, make_moves
from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.algorithms.ensemble.operator_selection import OperatorSelection
from jaxmoea.algorithms.ensemble.scalarising import random_targets
from jaxmoea.algorithms.state import Proposal
from jaxmoea.definition.box import Box
from jaxmoea.kernels.draws import Draws
from jaxmoea.operators.copies import scattered
from jaxmoea.pareto.population import Population

_FIRST_POOL_SHARE = 0.2
_GREATEST_REWARD = 0.1
_NORMALISATION_RATE = 0.1, 40


class Phase(IntEnum):
    """What makes the points of a generation."""

    VARIATION = 0  # The hill climbers' trials, and children of the archive and the helpers.
    MAES = 1
    INTERACTION_TEST = 2  # Once in a run.


class Origin(NamedTuple):
    """Where each child came from. Outside the phase of variation, `move` is minus the `Phase`."""

    is_trial: Bool[Array, " rows"]
    climber: Int[Array, " rows"]
    move: Int[Array, " rows"]


class EnsembleSearch(NamedTuple):
    """Hill climbers and MA-ES find the basins. The archive sees every point, and its children
    spread the front. A part that does not suit the problem is None."""

    hill_climbers: HillClimbers
    archive: IsolationArchive
    normalisation: Normalisation
    operator_selection: OperatorSelection
    spent: Int[Array, ""]  # With the progress, it tells the budget.
    n_trials: Int[Array, ""]  # Made by the hill climbers so far; it says which of them is next.
    maes: RestartedMAES | None
    pattern_search: PatternSearch | None
    helpers: HelperPopulation | None

    @classmethod
    def start(cls, draws: Draws, box: Box, first: Population, size: int, capacity: int) -> Self:
        normalisation = Normalisation.of(first)
        # No difference between members leads to a value that none has, as an end may need.
        climbers = HillClimbers.at(first[:size], seek_ends=bool(box.kinds.unordered))
        return cls(
            hill_climbers=climbers,
            archive=IsolationArchive.of(first, normalisation, capacity),
            normalisation=normalisation,
            operator_selection=OperatorSelection.uniform(),
            spent=jnp.int32(len(first)),
            n_trials=jnp.int32(0),
            maes=RestartedMAES.start(draws, box, first, normalisation, size),
            pattern_search=PatternSearch.start(draws, box, climbers.points.x),
            helpers=HelperPopulation.start(box, first, normalisation),
        )

    def with_points_of(self, fresh: Self) -> Self:
        return fresh._replace(
            operator_selection=self.operator_selection,
            n_trials=self.n_trials,
            maes=self.maes,
            pattern_search=self.pattern_search,
        )

    def propose(self, draws: Draws, box: Box, size: int, progress: Float[Array, ""]) -> Proposal:
        budget = jnp.maximum(self.spent, 1).astype(float) / progress
        if (maes := self.maes) is None:
            return self._varied(draws, box, size, budget, progress)

        def marked(x: Array, phase: Phase) -> Proposal:
            none = jnp.zeros(size, jnp.int32)
            return Proposal(x, extra=Origin(none > 0, none, none - phase.value))

        starts = self.hill_climbers.points.x
        is_maes = draws.chance(maes.share(budget, progress, size), ()).astype(jnp.int32)
        proposal: Proposal = jax.lax.switch(
            jnp.where(maes.knows_interaction, is_maes, Phase.INTERACTION_TEST.value),
            [
                lambda: self._varied(draws, box, size, budget, progress),
                lambda: marked(maes.sample(box, size), Phase.MAES),
                lambda: marked(maes.test_points(draws, box, starts), Phase.INTERACTION_TEST),
            ],
        )
        return proposal

    def absorb(
        self, draws: Draws, box: Box, offspring: Population, progress: Float[Array, ""]
    ) -> Self:
        (is_trial, climber, moves), offspring = offspring.extra, offspring.replace(extra=None)
        normalisation, before = self.normalisation, self.hill_climbers.points
        trials = offspring.only(is_trial)
        climbers, results = self.hill_climbers.climb(trials, climber, normalisation)
        if (pattern := self.pattern_search) is not None:
            pattern = pattern.update(box, before.x, climbers.points.x, trials.x, moves, results)
        archive, isolation, sets_scale = self.archive.add(
            offspring, normalisation, self._pool_size(progress)
        )
        rewards, size = jnp.minimum(isolation, _GREATEST_REWARD), len(offspring)
        if (maes := self.maes) is not None:
            own = maes
            maes = jax.lax.switch(
                jnp.maximum(-moves[0], Phase.VARIATION.value),
                [
                    lambda: own,
                    lambda: own.update(draws, box, offspring, archive, normalisation),
                    lambda: own.with_interaction(before, offspring),
                ],
            )
        if (helpers := self.helpers) is not None:
            bred = (~is_trial & (moves >= 0)).sum(dtype=jnp.int32)
            helpers = helpers.update(offspring, normalisation, bred)
        return type(self)(
            climbers.adapt_penalties(size * progress / jnp.maximum(self.spent, 1).astype(float)),
            archive,
            normalisation.update(archive.members.f, sets_scale, *_NORMALISATION_RATE),
            self.operator_selection.update(jnp.where(is_trial, -1, moves), rewards),
            self.spent + size,
            self.n_trials + is_trial.sum(dtype=jnp.int32),
            maes,
            pattern,
            helpers,
        )

    def _varied(
        self, draws: Draws, box: Box, size: int, budget: Array, progress: Array
    ) -> Proposal:
        """Trials of the hill climbers, and children of the archive's members and of the helpers."""
        members, climbers = self.archive.members, self.hill_climbers.points
        n_variables = len(box.least)
        n_climbers, share, exploitation = climbing_schedule(budget, progress, n_variables, size)
        is_trial, climber, variables = assign_trials(
            draws, n_climbers, share, self.n_trials, n_variables, size
        )
        of_trials = trial_moves(draws, size, only_jumps=bool(are_real(box).all()))
        moves = jnp.where(is_trial, of_trials, self.operator_selection.choose(draws, size))
        targets = random_targets(draws, size, members.f.shape[1])
        donors = choose_donors(draws, self.archive, self.normalisation, targets, n_climbers)
        donors[Donor.PARENT] = jnp.where(is_trial, len(members) + climber, donors[Donor.PARENT])
        known = members.join(climbers)
        if self.helpers is not None:
            is_helped, helper = self.helpers.choose(draws, size, members.feasible[0])
            parents = jnp.where(is_helped & ~is_trial, len(known) + helper, donors[Donor.PARENT])
            donors[Donor.PARENT], known = parents, known.join(self.helpers.points)
        children = make_moves(draws, box, known.x, donors, moves, variables, progress)
        if (pattern := self.pattern_search) is not None:
            # After one cycle of the variables, a climber would only repeat its steps.
            is_new = jnp.arange(size, dtype=jnp.int32) < n_climbers * n_variables
            chance = jnp.where(is_trial & is_new, exploitation, 0)
            rows, own_moves = pattern.propose(draws, box, climbers.x, climber, variables, chance)
            children = jnp.where(own_moves[:, None] < 0, children, rows)
            moves = jnp.where(own_moves < 0, moves, own_moves)
        children = scattered(draws, box, children, known, progress)
        return Proposal(children, extra=Origin(is_trial, climber, moves))

    def _pool_size(self, progress: Array) -> Int[Array, ""]:
        """Of the mating pool. A small one converges faster, so it is whole only at the end."""
        capacity, objectives = self.archive.members.f.shape
        size = jnp.ceil(capacity * _FIRST_POOL_SHARE ** (1 - progress)).astype(jnp.int32)
        return jnp.clip(size, max(objectives, 2), capacity)
