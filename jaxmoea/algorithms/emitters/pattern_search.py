"""The hill climbers' local search: adaptive coordinate steps, and pattern moves."""

from enum import IntEnum
from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.algorithms.ensemble.moves import log_uniform
from jaxmoea.algorithms.state import Proposal
from jaxmoea.definition.box import Box, Flags, Rows
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import put_some, take
from jaxmoea.pareto.population import Population

_AFTER_SUCCESS, _AFTER_FAILURE = 2.0, -0.5
_LEAST_STEP, _STEP_AFTER_A_JUMP, _GREATEST_STEP = 1e-5, 0.02, 0.1
_PATTERN_SCALES = 0.3, 3.0
_MEMORY = 5  # Trials for each variable.


class TrialKind(IntEnum):
    JUMP = 0  # These two change one variable.
    STEP = 1
    DIFFERENCE = 2
    PATTERN = 3
    CENTRE = 4


class Trials(NamedTuple):
    climber: Int[Array, " rows"]
    variable: Int[Array, " rows"]
    kind: Int[Array, " rows"]


class TrialResults(NamedTuple):
    cost: Float[Array, " rows"]
    former_cost: Float[Array, " climbers"]
    winner: Int[Array, " climbers"]  # The row that it moved to, or -1.
    counts: Float[Array, " climbers"]


class PatternSearch(NamedTuple):
    """A climber has a step for each real variable, which doubles when it succeeds, and otherwise
    halves and reverses (Rosenbrock 1960). Such steps only creep along a slanting valley, so now
    and then it makes a pattern move, along its recent displacement (Hooke and Jeeves 1961).

    A climber can move to only one of a generation's trials. So that the others are not wasted, its
    next trials surround a centre that combines all the changes that succeeded.
    """

    steps: Float[Array, "climbers variables"]  # Signed shares of the span.
    pattern: Float[Array, "climbers variables"]  # The recent displacement.
    centres: Float[Array, "climbers variables"]
    is_combined: Bool[Array, " climbers"]  # If so, its centre has yet to be evaluated.

    @classmethod
    def start(cls, draws: Draws, box: Box, x: Rows) -> Self | None:
        if not are_real(box).any():
            return None
        steps = jnp.where(draws.chance(0.5, x.shape), _GREATEST_STEP, -_GREATEST_STEP)
        return cls(steps.astype(x.dtype), jnp.zeros_like(x), x, jnp.zeros(len(x), bool))

    def at(self, x: Rows) -> Self:
        return self._replace(centres=x, is_combined=jnp.zeros_like(self.is_combined))

    def propose(
        self,
        draws: Draws,
        box: Box,
        jumps: Proposal,
        step_chance: Float[Array, " rows"],
        pattern_chance: Float[Array, " rows"],
    ) -> Proposal:
        """With these chances, a step or a pattern move in place of a jump, if it changes anything.
        Row i is the centre of climber i, if that is combined."""
        (climber, variables, kinds), (size, n_variables) = jumps.extra, self.centres.shape
        climber = jnp.where(self.is_combined, jnp.arange(size, dtype=jnp.int32), climber)
        uniform, columns = draws.uniform(size), jnp.arange(n_variables, dtype=jnp.int32)
        is_step, is_pattern = uniform < step_chance, uniform > 1 - pattern_chance
        step = take(self.steps.ravel(), climber * n_variables + variables)
        step *= take(box.span, variables)
        ends = (jnp.full(size, end, step.dtype) for end in _PATTERN_SCALES)
        scale = jnp.where(is_pattern, log_uniform(draws, *ends), 0)
        is_step, step, scale = unfused((is_step, step, scale))

        steps_here = is_step[:, None] & are_real(box)[None] & (variables[:, None] == columns[None])
        x, shift = take(self.centres, climber), scale[:, None] * take(self.pattern, climber)
        shift = jnp.where(steps_here, step[:, None], shift)
        ahead = box.clip(x + shift)
        # At a bound a step reverses at once, without paying to find that it fails.
        rows = unfused(jnp.where(steps_here & (ahead == x), box.clip(x - shift), ahead))
        differs = unfused((rows != x).any(axis=1))
        kinds = jnp.where(
            differs, jnp.where(is_step, TrialKind.STEP.value, TrialKind.PATTERN.value), kinds
        )
        kinds = jnp.where(self.is_combined, TrialKind.CENTRE.value, kinds).astype(jnp.int32)
        rows = jnp.where(self.is_combined[:, None], x, jnp.where(differs[:, None], rows, jumps.x))
        return Proposal(rows, extra=Trials(climber, variables, kinds))

    def update(
        self,
        box: Box,
        trials: Population,
        results: TrialResults,
        points: Rows,
        may_combine: Bool[Array, ""],
    ) -> Self:
        """From the `trials` and their `results`, by which the climbers moved to these `points`."""
        (climber, variables, kinds), (size, n_variables) = trials.extra, points.shape
        rows, has_moved = jnp.arange(size, dtype=jnp.int32), results.winner >= 0
        cells = climber * n_variables + variables
        values = take(trials.x.ravel(), rows * n_variables + variables)
        centre_cost = take(jnp.where(self.is_combined, results.cost, results.former_cost), climber)

        def with_cells(array: Rows, chosen: Bool[Array, " rows"], new: Array) -> Rows:
            where = jnp.where(chosen, cells, array.size)
            return put_some(array.ravel(), *unfused((where, new))).reshape(array.shape)

        # From the steps as they were taken, which a bound or an equality may have changed.
        taken = values - take(self.centres.ravel(), cells)
        taken /= take(jnp.where(box.span > 0, box.span, 1), variables)
        step = taken * jnp.where(results.cost <= centre_cost, _AFTER_SUCCESS, _AFTER_FAILURE)
        step = jnp.sign(step) * jnp.clip(jnp.abs(step), _LEAST_STEP, _GREATEST_STEP)
        steps = with_cells(self.steps, (kinds == TrialKind.STEP.value) & (taken != 0), step)

        succeeds = (results.cost < centre_cost) & take(has_moved, climber) & may_combine
        succeeds &= (kinds <= TrialKind.STEP.value) & take(are_real(box), variables)
        source = with_cells(jnp.full(points.shape, -1, jnp.int32), succeeds, rows)
        is_added = (source >= 0) & (points == self.centres)
        source = jnp.maximum(jnp.where(is_added, source, results.winner[:, None]), 0)
        combined = unfused(jnp.where(is_added, take(values, source), points))

        # Any other move is a jump to another basin, of which neither step nor pattern tells.
        shift = jnp.where(are_real(box)[None] & has_moved[:, None], combined - self.centres, 0)
        kind = take(kinds, source)
        jumped = ((kind == TrialKind.JUMP.value) | (kind == TrialKind.DIFFERENCE.value)) & (
            shift != 0
        )
        decay = unfused(jnp.minimum(results.counts / (_MEMORY * n_variables), 1)[:, None])
        return type(self)(
            jnp.where(jumped, jnp.sign(steps) * _STEP_AFTER_A_JUMP, steps),
            (1 - decay) * jnp.where(jumped, self.pattern, self.pattern + shift),
            combined,
            is_added.any(axis=1),
        )


def are_real(box: Box) -> Flags:
    """The variables in which a climber can take a step of any length, alone."""
    flags: Flags = box.is_continuous & ~box.flags(*box.kinds.simplices)
    return flags
