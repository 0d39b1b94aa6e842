"""Auto's search for a budget of thousands of evaluations or more."""

from enum import IntEnum
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.algorithms.auto.archive import IsolationArchive
from jaxmoea.algorithms.auto.breeding import choose_donors, random_targets
from jaxmoea.algorithms.auto.frame import Frame
from jaxmoea.algorithms.auto.learners import Learners
from jaxmoea.algorithms.auto.moves import Credit, Donor, choose_for, make_moves
from jaxmoea.algorithms.auto.pioneers import Pioneers
from jaxmoea.algorithms.auto.scouts import Scouts, plan_scouting, take_turns
from jaxmoea.algorithms.auto.strides import Strides, are_real
from jaxmoea.algorithms.state import Proposal
from jaxmoea.definition.box import Box
from jaxmoea.kernels.draws import Draws
from jaxmoea.operators.copies import scattered
from jaxmoea.pareto.population import Population

_FIRST_ROOM = 0.2
_GREATEST_REWARD = 0.1
_FRAME_PACE = 0.1, 40


class Turn(IntEnum):
    """Whose a generation is."""

    BREEDERS = 0  # The scouts' and the archive's.
    LEARNERS = 1
    SURVEY = 2  # It measures how far the variables are coupled, once.


class Origin(NamedTuple):
    """Where each child came from. Outside the breeders' turn, `move` is minus the `Turn`."""

    is_probe: Bool[Array, " rows"]
    scout: Int[Array, " rows"]
    move: Int[Array, " rows"]


class Evolution(NamedTuple):
    """Scouts and learners find the basins; the archive sees every point, and spreads the front."""

    scouts: Scouts
    archive: IsolationArchive
    frame: Frame
    credit: Credit
    spent: Int[Array, ""]  # With the progress, it tells the budget.
    probes: Int[Array, ""]  # Made by scouts so far; it says whose turn is next.
    learners: Learners | None
    strides: Strides | None
    pioneers: Pioneers | None

    @classmethod
    def start(cls, draws: Draws, box: Box, first: Population, size: int, capacity: int) -> Self:
        frame = Frame.of(first)
        archive = IsolationArchive.of(first, frame, capacity)
        # No difference between members leads to a value that none has, as an end may need.
        scouts = Scouts.at(first[:size], seek_ends=bool(box.kinds.unordered))
        learners = Learners.start(draws, box, first, frame, size)
        spent, strides = jnp.int32(len(first)), Strides.start(draws, box, scouts.points.x)
        probes, pioneers = jnp.int32(0), Pioneers.start(box, first, frame)
        return cls(
            scouts, archive, frame, Credit.even(), spent, probes, learners, strides, pioneers
        )

    def with_points_of(self, fresh: Self) -> Self:
        return fresh._replace(
            credit=self.credit, probes=self.probes, learners=self.learners, strides=self.strides
        )

    def propose(self, draws: Draws, box: Box, size: int, progress: Float[Array, ""]) -> Proposal:
        budget = jnp.maximum(self.spent, 1).astype(float) / progress
        if (learners := self.learners) is None:
            return self._bred(draws, box, size, budget, progress)

        def marked(x: Array, turn: Turn) -> Proposal:
            none = jnp.zeros(size, jnp.int32)
            return Proposal(x, extra=Origin(none > 0, none, none - turn.value))

        is_theirs = draws.chance(learners.share(budget, progress, size), ()).astype(jnp.int32)
        proposal: Proposal = jax.lax.switch(
            jnp.where(learners.has_surveyed, is_theirs, Turn.SURVEY.value),
            [
                lambda: self._bred(draws, box, size, budget, progress),
                lambda: marked(learners.sample(box, size), Turn.LEARNERS),
                lambda: marked(learners.survey(draws, box, self.scouts.points.x), Turn.SURVEY),
            ],
        )
        return proposal

    def absorb(
        self, draws: Draws, box: Box, offspring: Population, progress: Float[Array, ""]
    ) -> Self:
        (is_probe, scout, moves), offspring = offspring.extra, offspring.replace(extra=None)
        scouts, verdict = self.scouts.climb(offspring.only(is_probe), scout, self.frame)
        if (strides := self.strides) is not None:
            before, after = self.scouts.points.x, scouts.points.x
            strides = strides.learn(box, before, after, offspring.x, moves, verdict)
        archive, isolation, sets_scale = self.archive.add(
            offspring, self.frame, self._room(progress)
        )
        rewards, size = jnp.minimum(isolation, _GREATEST_REWARD), len(offspring)
        if (learners := self.learners) is not None:
            own = learners
            learners = jax.lax.switch(
                jnp.maximum(-moves[0], Turn.BREEDERS.value),
                [
                    lambda: own,
                    lambda: own.learn(draws, box, offspring, archive, self.frame),
                    lambda: own.surveyed(self.scouts.points, offspring),
                ],
            )
        if (pioneers := self.pioneers) is not None:
            bred = (~is_probe & (moves >= 0)).sum(dtype=jnp.int32)
            pioneers = pioneers.advance(offspring, self.frame, bred)
        return type(self)(
            scouts.adapt_penalties(size * progress / jnp.maximum(self.spent, 1).astype(float)),
            archive,
            self.frame.follow(archive.members.f, sets_scale, *_FRAME_PACE),
            self.credit.record(jnp.where(is_probe, -1, moves), rewards),
            self.spent + size,
            self.probes + is_probe.sum(dtype=jnp.int32),
            learners,
            strides,
            pioneers,
        )

    def _bred(self, draws: Draws, box: Box, size: int, budget: Array, progress: Array) -> Proposal:
        """Probes of the scouts, and children of the archive's members and of the pioneers."""
        members, n_variables = self.archive.members, len(box.least)
        team, share, settled = plan_scouting(budget, progress, n_variables, size)
        is_probe, scout, variables = take_turns(draws, team, share, self.probes, n_variables, size)
        moves = choose_for(draws, is_probe, self.credit, only_jumps=bool(are_real(box).all()))
        targets = random_targets(draws, size, members.f.shape[1])
        donors = choose_donors(draws, self.archive, self.frame, targets, team)
        donors[Donor.PARENT] = jnp.where(is_probe, len(members) + scout, donors[Donor.PARENT])
        known = members.join(self.scouts.points)
        if self.pioneers is not None:
            is_theirs, pioneer = self.pioneers.choose(draws, size, members.feasible[0])
            parents = jnp.where(is_theirs & ~is_probe, len(known) + pioneer, donors[Donor.PARENT])
            donors[Donor.PARENT], known = parents, known.join(self.pioneers.points)
        children = make_moves(draws, box, known.x, donors, moves, variables, progress)
        if self.strides is not None:
            # After one round of the variables, a scout would only repeat its steps.
            is_new = jnp.arange(size, dtype=jnp.int32) < team * n_variables
            chance, x = jnp.where(is_probe & is_new, settled, 0), self.scouts.points.x
            rows, stride = self.strides.propose(draws, box, x, scout, variables, chance)
            children = jnp.where(stride[:, None] < 0, children, rows)
            moves = jnp.where(stride < 0, moves, stride)
        children = scattered(draws, box, children, known, progress)
        return Proposal(children, extra=Origin(is_probe, scout, moves))

    def _room(self, progress: Array) -> Int[Array, ""]:
        """How many members may breed. A few converge faster, so all do only at the end."""
        capacity, objectives = self.archive.members.f.shape
        room = jnp.ceil(capacity * _FIRST_ROOM ** (1 - progress)).astype(jnp.int32)
        return jnp.clip(room, max(objectives, 2), capacity)
