"""Visiting a few random sites of a long array, with no draw for the others."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxmoea.kernels.backends import on_cpu
from jaxmoea.kernels.draws import Draws


def at_random_sites(
    draws: Draws,
    change: Callable[[Array, Int[Array, " sites"], Draws], Array],
    genes: Array,
    total: int,
    rate: Array | float,
    expected: int,
) -> Array:
    """Apply `change(genes, sites, draws)` to each of `total` sites with probability `rate`.

    The gaps between such sites are geometric, so only they are drawn: about `expected` at a time,
    until the end is passed. `change` must ignore sites equal to `total`.
    """
    if total >= 2**30 - 1:
        raise ValueError(
            f"A generation has {total:,} genes, and 2**30 is the most; lower pop_size."
        )
    draws.require_no_loop()  # The fork below differs only between the iterations of this one.
    chunk = 16 * math.ceil((expected + 2.5 * math.sqrt(expected)) / 16)

    def add(site: Array, gap: Array) -> Array:
        return jnp.minimum(site + gap, total + 1)

    def change_chunk(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        genes, passed = carry
        own = draws.fork(passed)
        misses = jnp.log(own.uniform(chunk)) / jnp.log1p(-rate)
        gaps = 1 + jnp.where(rate > 0, jnp.minimum(misses, 2 * total), total).astype(jnp.int32)
        gaps = jnp.minimum(gaps, total + 1)
        ends = on_cpu(
            lambda: jax.lax.scan(lambda end, gap: (add(end, gap),) * 2, passed, gaps)[1],
            otherwise=lambda: add(passed, jax.lax.associative_scan(add, gaps)),
        )
        return change(genes, ends - 1, own), ends[-1]

    return jax.lax.while_loop(lambda carry: carry[1] < total, change_chunk, (genes, jnp.int32(0)))[
        0
    ]
