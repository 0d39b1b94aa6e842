"""One cost for each design, whose gradient takes one backward pass whatever the outputs.

The search only chooses the cost's numbers, so it is compiled without the function.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxmoea.definition.box import Rows
from jaxmoea.definition.jax_function import JaxEvaluator
from jaxmoea.definition.outputs import Outputs
from jaxmoea.definition.problem import Problem

OfOutputs = Float[Array, "*rows outputs"]
"""Objectives, inequalities and equalities side by side."""

MOST_RESIDUAL_BYTES = 2**29
"""Of the rows that are differentiated at once. A long simulation keeps each of its steps."""


class Scalarisation(NamedTuple):
    """With z = (output - centre) / scale, the cost is a smooth maximum of the objectives' z (Lin et
    al. 2024, ICML), plus `augmentation` times their sum, plus z²/2 for each equality and for each
    inequality whose z is positive.

    The objectives are minimised ones. If `is_wanted` is false for all rows, the gradients are zero.
    """

    centre: OfOutputs
    scale: OfOutputs
    smoothing: Float[Array, "*rows"]
    augmentation: Float[Array, "*rows"]
    is_wanted: Bool[Array, "*rows"] | None = None

    def cost(self, values: Float[Array, " outputs"], outputs: Outputs) -> Float[Array, ""]:
        """Of one row. A value that is not finite has no part in it."""
        m, inequalities, _ = outputs.counts
        z = jnp.where(jnp.isfinite(values), values - self.centre, 0) / self.scale
        f, g, h = jnp.split(z, [m, m + inequalities])
        worst = self.smoothing * jax.nn.logsumexp(f / self.smoothing)
        penalties = (jnp.maximum(g, 0) ** 2).sum() + (h**2).sum()
        return worst + self.augmentation * f.sum() + penalties / 2


class Gradients(NamedTuple):
    """The `values` with minimised objectives, and the cost's derivatives: in those values, which
    are their `weights`, and in the variables."""

    values: OfOutputs
    weights: OfOutputs
    of_cost: Rows


def require_gradients(problem: Problem, who: str) -> None:
    if not isinstance(problem.evaluator, JaxEvaluator):
        raise TypeError(
            f"{problem.name} runs outside JAX and has no gradients for {who}; use Auto."
        )
    if not problem.box.is_continuous.any():
        raise ValueError(f"{problem.name} has no continuous variable for {who} to move; use Auto.")
    if problem.evaluator.residual_bytes == np.inf:
        raise TypeError(
            f"{who} needs gradients, and jax.grad fails on {problem.name}, as on a callback or a "
            "while_loop. Give such a loop a fixed length with jax.lax.scan, or use Auto."
        )


def signs(outputs: Outputs) -> Float[np.ndarray, " outputs"]:
    """The factors that make all objectives minimised, and turn them back."""
    is_flipped = np.pad(outputs.maximize, (0, outputs.counts.constraints))
    return np.where(is_flipped, -1, 1).astype(jnp.result_type(float))


def differentiated(
    evaluator: JaxEvaluator,
    outputs: Outputs,
    x: Rows,
    keys: PRNGKeyArray | None,
    scalarisation: Scalarisation,
) -> Gradients:
    """At decoded rows."""

    def of_row(row: Array, key: PRNGKeyArray | None, own: Scalarisation) -> Gradients:
        values, pull_back = jax.vjp(lambda row: signs(outputs) * evaluator.of_row(row, key), row)
        weights = jax.grad(own.cost)(values, outputs)
        return Gradients(values, weights, *pull_back(weights))

    def with_gradients() -> Gradients:
        fitting = max(int(MOST_RESIDUAL_BYTES / max(evaluator.residual_bytes, 1)), 1)
        rows, size = (x, keys, scalarisation), evaluator.batch_size or fitting
        found: Gradients = (
            jax.lax.map(lambda row: of_row(*row), rows, batch_size=size)
            if size < len(x)
            else jax.vmap(of_row)(*rows)
        )
        return found

    def values_alone() -> Gradients:
        values = jnp.hstack(evaluator.of_rows(x, jnp.ones(len(x), bool), keys))
        return Gradients(signs(outputs)[None] * values, jnp.zeros_like(values), jnp.zeros_like(x))

    if scalarisation.is_wanted is None:
        return with_gradients()
    found: Gradients = jax.lax.cond(scalarisation.is_wanted.any(), with_gradients, values_alone)
    return found
