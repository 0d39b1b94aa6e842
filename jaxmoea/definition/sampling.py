"""Evaluating designs again inside compiled code: once each, or often enough for a mean."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxmoea.definition.box import Rows
from jaxmoea.definition.outputs import Evaluation
from jaxmoea.definition.problem import Problem


def evaluate_in_batches(
    problem: Problem, x: Rows, mask: Bool[Array, " rows"], keys: PRNGKeyArray | None, size: int
) -> Evaluation:
    """Decoded rows, `size` at a time, so that they take no more memory than a generation.

    The values outside `mask` mean nothing, and a batch that lies outside it costs nothing.
    """
    size = min(size, len(x))
    places = jnp.arange(len(x) + -len(x) % size, dtype=jnp.int32).reshape(-1, size)
    wanted = jnp.pad(mask, (0, places.size - len(x))).reshape(places.shape)

    def of_batch(batch: tuple[Array, Array]) -> Evaluation:
        places, wanted = batch
        # A JAX function gets every row, and an empty one may be no valid design.
        rows = jnp.where(wanted, places, mask.argmax().astype(jnp.int32))

        def evaluated() -> Evaluation:
            values = problem.evaluator.of_rows(
                x[rows], wanted, keys if keys is None else keys[rows]
            )
            return problem.outputs.evaluation(*values)

        widths = problem.n_objectives, problem.n_constraints
        nothing = Evaluation(*(jnp.zeros((size, width), x.dtype) for width in widths))
        values: Evaluation = jax.lax.cond(wanted.any(), evaluated, lambda: nothing)
        return values

    found = jax.lax.map(of_batch, (places, wanted))
    return Evaluation(*(own.reshape(places.size, own.shape[2])[: len(x)] for own in found))


class SampleMeans(NamedTuple):
    """Of each design's objectives and then its constraints, over the samples that gave a value."""

    values: Float[Array, "designs values"]
    errors: Float[Array, "designs values"]  # Standard errors; NaN for a single sample.
    samples: Int[Array, " designs"]  # The fewest that any of its values has.

    @classmethod
    def of(cls, samples: Evaluation, design: Int[Array, " samples"], designs: int) -> Self:
        """`design` says of which design each sample is."""
        values = jnp.concatenate(samples, axis=1)
        is_known = jnp.concatenate([jnp.isfinite(samples.f), ~jnp.isnan(samples.g)], axis=1)

        def total(terms: Any) -> Array:
            return jax.ops.segment_sum(jnp.where(is_known, terms, 0), design, designs)

        # Measured from the largest, so that equal values have exactly that mean, and no error.
        largest = jax.ops.segment_max(jnp.where(is_known, values, -jnp.inf), design, designs)
        gaps = jnp.where(values == largest[design], 0, values - largest[design])
        count = total(jnp.ones_like(values))
        shift = total(gaps) / count
        errors = jnp.sqrt(total((gaps - shift[design]) ** 2) / (count * (count - 1)))
        means = jnp.where(largest == jnp.inf, largest, largest + shift)
        return cls(means, errors, count.min(axis=1).astype(jnp.int32))
