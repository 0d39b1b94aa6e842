"""How far one emitter's generations advance the front, beside those of all the others."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.pareto.directions import reference_directions
from jaxmoea.pareto.dominance import least_violating
from jaxmoea.pareto.population import Population

_TARGETS, _MEMORY = 16, 0.8


class Gains(NamedTuple):
    """A gain is the mean fall of an achievement function over a few targets; or, while nothing is
    feasible, the share by which the least violation falls.

    Attributes:
        best: the objectives of the best design for each target.
        means, weights: of recent gains; first the emitter's own, and then the others'.
    """

    best: Float[Array, "targets objectives"]
    violation: Float[Array, ""]
    means: Float[Array, " 2"]
    weights: Float[Array, " 2"]

    @classmethod
    def of(cls, first: Population, normalisation: Normalisation) -> Self:
        zeros = jnp.zeros(2, first.f.dtype)
        return cls(*_best_of(first, normalisation), zeros, zeros)

    def update(
        self, rows: Population, is_own: Bool[Array, ""], normalisation: Normalisation
    ) -> Self:
        best, violation = _best_of(rows, normalisation)
        before, now = (_costs(normalisation.scaled(own)).diagonal() for own in (self.best, best))
        falls = jnp.where(violation == self.violation, jnp.maximum(before - now, 0), 0)
        is_less = violation < self.violation
        gain = jnp.where(is_less, 1 - violation / self.violation, falls.mean())
        has_acted = jnp.stack([is_own, ~is_own]).astype(gain.dtype)
        weights = _MEMORY * self.weights + has_acted
        return type(self)(
            jnp.where((is_less | (falls > 0))[:, None], best, self.best),
            jnp.minimum(violation, self.violation),
            self.means + has_acted * (gain - self.means) / jnp.maximum(weights, 1),
            weights,
        )


def _best_of(rows: Population, normalisation: Normalisation) -> tuple[Array, Array]:
    costs = jnp.where(least_violating(rows)[None], _costs(normalisation.scaled(rows.f)), jnp.inf)
    return rows.f[costs.argmin(axis=1)], jnp.where(rows.mask, rows.violation, jnp.inf).min()


def _costs(scaled: Float[Array, "rows objectives"]) -> Float[Array, "targets rows"]:
    targets = jnp.asarray(reference_directions(scaled.shape[1], _TARGETS), scaled.dtype)
    excess = scaled[None] - targets[:, None]
    return excess.max(axis=2) + 0.05 * excess.sum(axis=2)
