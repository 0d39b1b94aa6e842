"""The hill climbers' local search: adaptive coordinate steps, and pattern moves."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.algorithms.ensemble.moves import MOVES, log_uniform
from jaxmoea.definition.box import Box, Flags, Rows
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import put_some, take

_AFTER_SUCCESS, _AFTER_FAILURE = 2.0, -0.5
_LEAST_STEP, _STEP_AFTER_A_JUMP, _GREATEST_STEP = 1e-5, 0.02, 0.1
_PATTERN_SCALES = 0.3, 3.0
_MEMORY = 5  # Trials for each variable.

# These are numbered after the other moves: the pattern move, and then a step in each variable.
PATTERN_MOVE, FIRST_COORDINATE_STEP = len(MOVES), len(MOVES) + 1


class TrialResults(NamedTuple):
    """How the trial points of one generation fared."""

    climber: Int[Array, " rows"]
    is_as_good: Bool[Array, " rows"]  # As the point that its climber had.
    counts: Int[Array, " climbers"]
    winner: Int[Array, " climbers"]  # The row that it moved to, or -1.


class PatternSearch(NamedTuple):
    """A climber has a step for each real variable, which doubles when it succeeds, and otherwise
    halves and reverses (Rosenbrock 1960). Such steps only creep along a slanting valley, so now
    and then it makes a pattern move, along its recent displacement (Hooke and Jeeves 1961).
    """

    steps: Float[Array, "climbers variables"]  # Signed shares of the span.
    pattern: Float[Array, "climbers variables"]  # The recent displacement.

    @classmethod
    def start(cls, draws: Draws, box: Box, x: Rows) -> Self | None:
        if not are_real(box).any():
            return None
        steps = jnp.where(draws.chance(0.5, x.shape), _GREATEST_STEP, -_GREATEST_STEP)
        return cls(steps.astype(x.dtype), jnp.zeros_like(x))

    def propose(
        self,
        draws: Draws,
        box: Box,
        x: Rows,
        climber: Int[Array, " rows"],
        variables: Int[Array, " rows"],
        step_chance: Float[Array, " rows"],
        pattern_chance: Float[Array, " rows"],
    ) -> tuple[Rows, Int[Array, " rows"]]:
        """For each row, with these chances, a trial from its climber's `x`, and its move.

        The move is -1 where there is none, or where it would change nothing.
        """
        size, n_variables = len(climber), x.shape[1]
        uniform, columns = draws.uniform(size), jnp.arange(n_variables, dtype=jnp.int32)
        is_step = uniform < step_chance
        is_pattern = uniform > 1 - pattern_chance
        step = take(self.steps.ravel(), climber * n_variables + variables)
        step *= take(box.span, variables)
        scale = log_uniform(draws, *(jnp.full(size, end, x.dtype) for end in _PATTERN_SCALES))
        is_step, step, scale = unfused((is_step, step, jnp.where(is_pattern, scale, 0)))

        steps_here = is_step[:, None] & are_real(box)[None] & (variables[:, None] == columns[None])
        x, shift = take(x, climber), scale[:, None] * take(self.pattern, climber)
        shift = jnp.where(steps_here, step[:, None], shift)
        ahead = box.clip(x + shift)
        # At a bound a step reverses at once, without paying to find that it fails.
        rows = unfused(jnp.where(steps_here & (ahead == x), box.clip(x - shift), ahead))
        moves = jnp.where(is_step, FIRST_COORDINATE_STEP + variables, PATTERN_MOVE)
        return rows, jnp.where((rows != x).any(axis=1), moves, -1)

    def update(
        self,
        box: Box,
        before: Rows,
        after: Rows,
        trials: Rows,
        moves: Int[Array, " rows"],
        results: TrialResults,
    ) -> Self:
        """From the `trials` and their `results`, by which the climbers moved or stayed."""
        steps = self._adapted(box, before, trials, moves - FIRST_COORDINATE_STEP, results)
        shift = jnp.where(are_real(box)[None], after - before, 0)
        # Any other move is a jump to another basin, of which neither step nor pattern tells.
        jumped = take(moves, jnp.maximum(results.winner, 0)) < PATTERN_MOVE
        decay = jnp.minimum(results.counts.astype(shift.dtype) / (_MEMORY * shift.shape[1]), 1)
        jumped, decay = unfused((jumped[:, None], decay[:, None]))
        return type(self)(
            jnp.where(jumped & (shift != 0), jnp.sign(steps) * _STEP_AFTER_A_JUMP, steps),
            (1 - decay) * jnp.where(jumped, self.pattern, self.pattern + shift),
        )

    def _adapted(
        self, box: Box, x: Rows, trials: Rows, variables: Int[Array, " rows"], results: TrialResults
    ) -> Float[Array, "climbers variables"]:
        """From the steps as they were taken, which a bound or an equality may have changed."""
        is_step, variables = variables >= 0, jnp.maximum(variables, 0)
        own, cells = (
            rows * x.shape[1] + variables
            for rows in (jnp.arange(len(trials), dtype=jnp.int32), results.climber)
        )
        taken = take(trials.ravel(), own) - take(x.ravel(), cells)
        taken /= take(jnp.where(box.span > 0, box.span, 1), variables)
        step = taken * jnp.where(results.is_as_good, _AFTER_SUCCESS, _AFTER_FAILURE)
        step = jnp.sign(step) * jnp.clip(jnp.abs(step), _LEAST_STEP, _GREATEST_STEP)
        cells = jnp.where(is_step & (taken != 0), cells, x.size)
        return put_some(self.steps.ravel(), *unfused((cells, step))).reshape(x.shape)


def are_real(box: Box) -> Flags:
    """The variables in which a climber can take a step of any length, alone."""
    flags: Flags = box.is_continuous & ~box.flags(*box.kinds.simplices)
    return flags
