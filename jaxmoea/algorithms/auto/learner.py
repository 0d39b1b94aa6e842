"""One run of an evolution strategy towards one part of the front."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.algorithms.auto.frame import Frame, soft_excess
from jaxmoea.algorithms.auto.scouts import behind_if_undefined
from jaxmoea.algorithms.auto.strategy import Noise, Strategy
from jaxmoea.kernels.fusion import unfused
from jaxmoea.pareto.population import Population

_SUM_WEIGHT, _SUM_WEIGHT_AT_AN_END = 0.02, 0.003
_BREAKING_SHARE = 0.3
_PENALTY_PACE = 1.0
_PENALTY_RANGE = 0.01, 1e4
_LEAST_SPREAD = 2e-5
_LEAST_STEP = 1e-6
_PATIENCE = 40


class Learner(NamedTuple):
    """It minimises the excess of the scaled objectives over its `target`, plus penalties.

    Each constraint's penalty rises while many samples break it, so that the learner follows a
    boundary from both sides. A target below the ideal point in one objective stands for that end
    of the front.
    """

    strategy: Strategy
    start: Float[Array, " variables"]  # It gives the variables that the strategy leaves alone.
    target: Float[Array, " objectives"]
    penalties: Float[Array, " constraints"]
    record: Float[Array, " objectives"]  # The best median sample so far,
    record_step: Float[Array, ""]  # the step size then,
    waited: Int[Array, ""]  # and the generations since.

    def learn(self, noise: Noise, rows: Population, frame: Frame) -> tuple[Self, Bool[Array, ""]]:
        """Also says whether the run is over: it has converged, or has long made no progress."""
        penalty = (self.penalties[None] * frame.excess(rows.g)).sum(axis=1)
        cost = self._cost(rows.f, frame) + penalty
        cost, index = (
            unfused(behind_if_undefined(cost, rows)),
            jnp.arange(len(rows), dtype=jnp.int32),
        )
        is_ahead = jnp.where(
            index[None] < index[:, None], cost[None] <= cost[:, None], cost[None] < cost[:, None]
        )
        ranks = is_ahead.sum(axis=1, dtype=jnp.int32)

        median, step = jnp.argmax(ranks == len(rows) // 2), self.strategy.step
        now, before = self._cost(jnp.stack([rows.f[median], self.record]), frame)
        improves = (now < before) | (step < self.record_step / 2)
        breaking = (rows.g > 0).mean(axis=0, dtype=cost.dtype)
        penalties = self.penalties * jnp.exp(_PENALTY_PACE * (breaking - _BREAKING_SHARE))
        learner = self._replace(
            strategy=self.strategy.learn(noise, ranks),
            penalties=jnp.clip(penalties, *_PENALTY_RANGE),
            record=jnp.where(improves, rows.f[median], self.record),
            record_step=jnp.where(improves, step, self.record_step),
            waited=jnp.where(improves, 0, self.waited + 1),
        )
        has_converged = (cost[median] - cost.min() < _LEAST_SPREAD) & rows.defined[median]
        return learner, has_converged | (step < _LEAST_STEP) | (learner.waited > _PATIENCE)

    def _cost(self, f: Float[Array, "rows objectives"], frame: Frame) -> Float[Array, " rows"]:
        scaled = frame.scaled(f)
        weight = jnp.where(self.target.min() < 0, _SUM_WEIGHT_AT_AN_END, _SUM_WEIGHT)
        return soft_excess(scaled, self.target[None]) + weight * scaled.sum(axis=1)
