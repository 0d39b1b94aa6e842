"""What each scout has learnt of its basin: how far to step, and where the valley leads."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmoea.algorithms.auto.moves import MOVES, log_uniform
from jaxmoea.algorithms.auto.scouts import Verdict
from jaxmoea.definition.box import Box, Flags, Rows
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import put_some, take

_GREATEST_SHARE, _MOST_SLIDES = 0.8, 0.2
_AFTER_SUCCESS, _AFTER_FAILURE = 2.0, -0.5
_LEAST_STEP, _STEP_AFTER_A_JUMP, _GREATEST_STEP = 1e-5, 0.02, 0.1
_SLIDE = 0.3, 3.0
_MEMORY = 5  # Probes for each variable.

# Strides are numbered after the other moves: the slide, and then a step in each variable.
SLIDE, FIRST_STEP = len(MOVES), len(MOVES) + 1


class Strides(NamedTuple):
    """A scout has a step for each real variable, which doubles when it succeeds, and otherwise
    halves and turns back (Rosenbrock 1960). Such steps only creep along a slanting valley, so now
    and then it slides on in all variables, the way that it has drifted (Hooke and Jeeves 1961).
    """

    steps: Float[Array, "scouts variables"]  # Signed shares of the span.
    drift: Float[Array, "scouts variables"]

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
        scout: Int[Array, " rows"],
        variables: Int[Array, " rows"],
        chance: Float[Array, " rows"],
    ) -> tuple[Rows, Int[Array, " rows"]]:
        """For each row, with about this `chance`, a stride from its scout's `x` and its number.

        The number is -1 where there is none, or where it would change nothing.
        """
        size, n_variables = len(scout), x.shape[1]
        lot, columns = draws.uniform(size), jnp.arange(n_variables, dtype=jnp.int32)
        is_step = lot < _GREATEST_SHARE * chance
        is_slide = lot > 1 - min(1 / n_variables, _MOST_SLIDES) * chance
        step = take(self.steps.ravel(), scout * n_variables + variables) * take(box.span, variables)
        slide = log_uniform(draws, *(jnp.full(size, end, x.dtype) for end in _SLIDE))
        is_step, step, slide = unfused((is_step, step, jnp.where(is_slide, slide, 0)))

        steps_here = is_step[:, None] & are_real(box)[None] & (variables[:, None] == columns[None])
        x, shift = take(x, scout), slide[:, None] * take(self.drift, scout)
        shift = jnp.where(steps_here, step[:, None], shift)
        ahead = box.clip(x + shift)
        # At a bound a step turns back at once, without paying to find that it fails.
        rows = unfused(jnp.where(steps_here & (ahead == x), box.clip(x - shift), ahead))
        stride = jnp.where(is_step, FIRST_STEP + variables, SLIDE)
        return rows, jnp.where((rows != x).any(axis=1), stride, -1)

    def learn(
        self,
        box: Box,
        before: Rows,
        after: Rows,
        probes: Rows,
        moves: Int[Array, " rows"],
        verdict: Verdict,
    ) -> Self:
        """From the `probes` that the `verdict` is on, by which the scouts moved or stayed."""
        steps = self._adapted(box, before, probes, moves - FIRST_STEP, verdict)
        shift = jnp.where(are_real(box)[None], after - before, 0)
        # Any other move is a jump to another basin, of which neither the step nor the drift tells.
        jumped = take(moves, jnp.maximum(verdict.winner, 0)) < SLIDE
        pace = jnp.minimum(verdict.tries.astype(shift.dtype) / (_MEMORY * shift.shape[1]), 1)
        jumped, pace = unfused((jumped[:, None], pace[:, None]))
        return type(self)(
            jnp.where(jumped & (shift != 0), jnp.sign(steps) * _STEP_AFTER_A_JUMP, steps),
            (1 - pace) * jnp.where(jumped, self.drift, self.drift + shift),
        )

    def _adapted(
        self, box: Box, x: Rows, probes: Rows, variables: Int[Array, " rows"], verdict: Verdict
    ) -> Float[Array, "scouts variables"]:
        """From the steps as they were taken, which a bound or an equality may have changed."""
        is_step, variables = variables >= 0, jnp.maximum(variables, 0)
        own, cells = (
            rows * x.shape[1] + variables
            for rows in (jnp.arange(len(probes), dtype=jnp.int32), verdict.scout)
        )
        taken = take(probes.ravel(), own) - take(x.ravel(), cells)
        taken /= take(jnp.where(box.span > 0, box.span, 1), variables)
        step = taken * jnp.where(verdict.is_as_good, _AFTER_SUCCESS, _AFTER_FAILURE)
        step = jnp.sign(step) * jnp.clip(jnp.abs(step), _LEAST_STEP, _GREATEST_STEP)
        cells = jnp.where(is_step & (taken != 0), cells, x.size)
        return put_some(self.steps.ravel(), *unfused((cells, step))).reshape(x.shape)


def are_real(box: Box) -> Flags:
    """The variables in which a scout can take a step of any length, alone."""
    flags: Flags = box.is_continuous & ~box.flags(*box.kinds.simplices)
    return flags
