"""One run of MA-ES on a scalarising function, towards one part of the front."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.algorithms.emitters.maes import MAES, Noise
from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.algorithms.ensemble.scalarising import smooth_achievement, worse_if_undefined
from jaxmoea.kernels.fusion import unfused
from jaxmoea.pareto.population import Population

_SUM_WEIGHT, _SUM_WEIGHT_AT_AN_END = 0.02, 0.003
_VIOLATING_SHARE = 0.3
_PENALTY_RATE = 0.2
_PENALTY_RANGE = 0.03, 2.5
_LEAST_SPREAD = 2e-5
_LEAST_STEP = 1e-6
_PATIENCE = 40


class ScalarisedMAES(NamedTuple):
    """It minimises the excess of the scaled objectives over its `target`, plus penalties.

    Each constraint's penalty rises while many samples break it, so that the run follows a
    boundary from both sides. A penalty is the ratio of two spreads among the samples: that of its
    term to that of the objectives' cost. It is bounded, so the objectives keep a say in where the
    run becomes feasible. A target below the ideal point in one objective stands for that end of
    the front.
    """

    strategy: MAES
    start: Float[Array, " variables"]  # It gives the variables that the strategy leaves alone.
    target: Float[Array, " objectives"]
    penalties: Float[Array, " constraints"]
    best_median: Float[Array, " objectives"]  # The best median sample so far,
    best_step: Float[Array, ""]  # the step size then,
    stalled_generations: Int[Array, ""]  # and the generations since.

    def update(
        self, noise: Noise, rows: Population, normalisation: Normalisation
    ) -> tuple[Self, Bool[Array, ""]]:
        """Also says whether the run is over: it has converged, or has stagnated."""
        cost = self._cost(rows.f, normalisation)
        if rows.g.shape[1]:
            _, spread = _standardised(cost[:, None], rows.defined)
            violations, _ = _standardised(normalisation.violations(rows.g), rows.defined)
            cost += (spread + _LEAST_SPREAD / 100) * (self.penalties[None] * violations).sum(axis=1)
        cost = unfused(worse_if_undefined(cost, rows, normalisation))
        index = jnp.arange(len(rows), dtype=jnp.int32)
        is_ahead = jnp.where(
            index[None] < index[:, None], cost[None] <= cost[:, None], cost[None] < cost[:, None]
        )
        ranks = is_ahead.sum(axis=1, dtype=jnp.int32)

        median, step = jnp.argmax(ranks == len(rows) // 2), self.strategy.step
        now, before = self._cost(jnp.stack([rows.f[median], self.best_median]), normalisation)
        improves = (now < before) | (step < self.best_step / 2)
        violating = (rows.g > 0).mean(axis=0, dtype=cost.dtype)
        penalties = self.penalties * jnp.exp(_PENALTY_RATE * (violating - _VIOLATING_SHARE))
        run = self._replace(
            strategy=self.strategy.update(noise, ranks),
            penalties=jnp.clip(penalties, *_PENALTY_RANGE),
            best_median=jnp.where(improves, rows.f[median], self.best_median),
            best_step=jnp.where(improves, step, self.best_step),
            stalled_generations=jnp.where(improves, 0, self.stalled_generations + 1),
        )
        has_converged = (cost[median] - cost.min() < _LEAST_SPREAD) & rows.defined[median]
        return run, has_converged | (step < _LEAST_STEP) | (run.stalled_generations > _PATIENCE)

    def _cost(
        self, f: Float[Array, "rows objectives"], normalisation: Normalisation
    ) -> Float[Array, " rows"]:
        scaled = normalisation.scaled(f)
        weight = jnp.where(self.target.min() < 0, _SUM_WEIGHT_AT_AN_END, _SUM_WEIGHT)
        return smooth_achievement(scaled, self.target[None]) + weight * scaled.sum(axis=1)


def _standardised(
    values: Float[Array, "rows columns"], counted: Bool[Array, " rows"]
) -> tuple[Float[Array, "rows columns"], Float[Array, " columns"]]:
    """Each column's standard scores among the `counted` rows, and its standard deviation."""
    weights = jnp.where(counted, 1 / jnp.maximum(counted.sum(dtype=values.dtype), 1), 0)[:, None]
    centred = values - (weights * values).sum(axis=0, keepdims=True)
    spread = jnp.sqrt((weights * centred**2).sum(axis=0))
    return centred / jnp.where(spread > 0, spread, 1)[None], spread
