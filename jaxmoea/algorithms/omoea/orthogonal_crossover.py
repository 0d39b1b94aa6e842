"""Orthogonal crossover (Gao et al. 2009, section III-C): an experiment between two parents."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmoea.operators.orthogonal import is_prime, orthogonal_rows
from jaxmoea.pareto.population import Population

Design = Int[np.ndarray, "trials variables"]
"""An orthogonal array: the level of each variable in each trial."""


def cheapest_levels(variables: int) -> int:
    """Equation 2: the prime Q >= 3 whose orthogonal array has the fewest rows."""
    return min(filter(is_prime, range(3, 32)), key=lambda q: orthogonal_rows(q, variables))


def orthogonal_trials(
    design: Design, first: Float[Array, "pairs variables"], second: Float[Array, "pairs variables"]
) -> Float[Array, "pairs trials variables"]:
    """Equations 5 and 6: the design's levels, evenly spaced over the box that a pair spans."""
    low, high = jnp.minimum(first, second)[:, None], jnp.maximum(first, second)[:, None]
    share = jnp.asarray(design / design.max(), first.dtype)[None]
    return jnp.where(share == 1, high, low + share * (high - low))


def best_levels(
    design: Design, trials: Population, objective: Int[Array, ""]
) -> Float[Array, " variables"]:
    """Equation 4: each variable at the level where one experiment's `objective` is best."""
    best = main_effects(design, _response(trials, objective)).argmin(axis=0)
    trial_at_level = jnp.asarray(_at_level(design).argmax(axis=1))
    variables = jnp.arange(design.shape[1])
    return trials.x[trial_at_level[best, variables], variables]


def main_effects(
    design: Design, response: Float[Array, " trials"]
) -> Float[Array, "levels variables"]:
    """Equation 3: the mean response at each level of each variable."""
    at_level = _at_level(design)
    weights = jnp.asarray(at_level / at_level.sum(axis=1, keepdims=True), response.dtype)
    return jnp.einsum("t,ltv->lv", response, weights, precision=jax.lax.Precision.HIGHEST)


def _at_level(design: Design) -> np.ndarray:
    flags: np.ndarray = design == np.arange(design.max() + 1)[:, None, None]
    return flags


def _response(trials: Population, objective: Int[Array, ""]) -> Float[Array, " trials"]:
    """Feasible trials in [0, 1] by the objective, others in (1, 2] by violation, invalid ones 3."""
    value = trials.f[:, objective] / 2  # Halved, so that no difference overflows.
    value -= jnp.where(trials.feasible, value, jnp.inf).min()
    value = jnp.where(trials.feasible, value, 0)
    violation = jnp.where(trials.valid, trials.violation, 0)
    value, violation = (v / jnp.where(v.max() > 0, v.max(), 1) for v in (value, violation))
    return jnp.where(trials.feasible, value, jnp.where(trials.valid, 1 + violation, 3))
