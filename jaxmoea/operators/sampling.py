"""Points to start from."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmoea.common.checks import float_dtype
from jaxmoea.definition.box import Box, with_blocks
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.row_orders import argsort_rows, inverted


def uniform_sample(draws: Draws, box: Box, count: int) -> Float[Array, "count variables"]:
    """Uniform in the box, on each simplex, and among the orders."""
    return _spread_over(box, draws.uniform((count, len(box.least))))


def latin_hypercube(draws: Draws, box: Box, count: int) -> Float[Array, "count variables"]:
    """As `uniform_sample`, but each of `count` equal parts of a variable's range has one point."""
    shape = count, len(box.least)
    parts = jnp.argsort(draws.bits(shape), axis=0).astype(float_dtype())
    return _spread_over(box, (parts + draws.uniform(shape)) / max(count, 1))


def _spread_over(
    box: Box, unit: Float[Array, "count variables"]
) -> Float[Array, "count variables"]:
    x = box.from_unit(unit)
    if not len(unit):
        return x
    x = with_blocks(x, box.kinds.orders, lambda keys, _: inverted(argsort_rows(keys)))

    def shares(_: Array, own: range) -> Array:
        lengths = jnp.log(unit[:, own.start : own.stop])
        return box.greatest[own.start] * lengths / lengths.sum(axis=1, keepdims=True)

    sample: Array = with_blocks(x, box.kinds.simplices, shares)
    return sample
