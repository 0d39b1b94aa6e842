"""Achievement scalarising functions, and the targets (reference points) that Auto gives them.

Objectives are normalised, so the front lies near the unit simplex.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.kernels.draws import Draws
from jaxmoea.pareto.population import Population

SUM_WEIGHT = 1.2
_SMOOTHING = 0.1
_TARGET_MARGIN = 0.25
_UNDEFINED, _ABOVE_LOG = 1e25, 1000


def augmented_achievement(
    scaled: Float[Array, "*#rows objectives"],
    targets: Float[Array, "*#rows objectives"],
    sum_weight: Array | float = SUM_WEIGHT,
) -> Float[Array, "*rows"]:
    """The greatest excess over a target, plus a sum that rewards progress in every objective."""
    return (scaled - targets).max(axis=-1) + sum_weight * scaled.sum(axis=-1)


def smooth_achievement(
    scaled: Float[Array, "rows objectives"], targets: Float[Array, "#rows objectives"]
) -> Float[Array, " rows"]:
    """The greatest excess over a target, with its ridge rounded so that a search can follow it."""
    return _SMOOTHING * jax.nn.logsumexp((scaled - targets) / _SMOOTHING, axis=1)


def worse_if_undefined(
    cost: Float[Array, " rows"], rows: Population, normalisation: Normalisation
) -> Float[Array, " rows"]:
    """Without objectives a row is worse than any with, by its violation; an invalid one is last."""
    if rows.g.shape[1]:
        violation = normalisation.total_violation(rows)
        cost = jnp.where(rows.defined, cost, _UNDEFINED * (_ABOVE_LOG + jnp.log(violation)))
    return jnp.where(rows.valid, cost, jnp.inf)


def spread_targets(
    numbers: Float[Array, " count"], objectives: int
) -> Float[Array, "count objectives"]:
    """Points of the unit simplex, each far from those with nearby numbers: an additive sequence
    in the generalised golden ratio says where to cut the unit interval."""
    ratio = max(np.roots([1, *[0] * (max(objectives, 2) - 2), -1, -1]).real)
    increments = (ratio ** -np.arange(1.0, objectives)).astype(numbers.dtype)
    cuts = jnp.sort((0.12 + numbers[:, None] * increments[None]) % 1, axis=1)
    return jnp.diff(cuts, axis=1, prepend=0.0, append=1.0)


def random_targets(
    draws: Draws, count: int, objectives: int, margin: float = _TARGET_MARGIN
) -> Float[Array, "count objectives"]:
    """Uniform on a simplex that extends past the front's ends, so that those are favoured."""
    lengths = jnp.log(draws.uniform((count, objectives)))
    return (1 + objectives * margin) * (lengths / lengths.sum(axis=1, keepdims=True))
