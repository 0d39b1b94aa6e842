"""The binary encoding, with its crossover and mutation. Each variable is packed in one word."""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from jaxmoea.common import checks
from jaxmoea.common.pytree import Pytree, Rate
from jaxmoea.definition.box import Box
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused

MOST_BITS = 32

Codes = UInt32[Array, "rows variables"]


class Encoding(Pytree):
    """A variable of b bits takes 2^b evenly spaced values, from its lower bound to its upper.

    The chromosome is the variables' bits in a chain, each with its most significant bit first.

    >>> box = Box(jnp.zeros(1), jnp.full(1, 10.0))
    >>> f"{Encoding.to_precision(box, 0.01).encode(jnp.array([[1.23]])).item():010b}"
    '0001111110'
    """

    box: Box
    widths: Int[Array, " variables"]

    @classmethod
    def of_bits(cls, box: Box, bits: int) -> Self:
        return cls(box, jnp.full(len(box.least), bits, jnp.int32))

    @classmethod
    def to_precision(cls, box: Box, precision: float) -> Self:
        """The fewest bits that put values at most `precision` apart, and miss no whole number."""
        step = jnp.where(box.is_integer, min(precision, 1.0), precision).astype(box.span.dtype)
        gaps = jnp.asarray(2.0 ** np.arange(MOST_BITS) - 1, step.dtype)
        return cls(box, (gaps[:, None] * step[None] < box.span[None]).sum(0, dtype=jnp.int32))

    @property
    def length(self) -> Int[Array, ""]:
        """The bits in a chromosome."""
        return self.widths.sum(dtype=jnp.int32)

    def sample(self, draws: Draws, count: int) -> Codes:
        return draws.bits((count, len(self.widths))) & _ones(self.widths)[None]

    def encode(self, x: Float[Array, "rows variables"]) -> Codes:
        """The nearest codes."""
        top = _ones(self.widths)[None]
        steps = jnp.round(jax.vmap(self.box.to_unit)(x) * top.astype(x.dtype))
        return jnp.where(steps < top.astype(x.dtype), steps.astype(jnp.uint32), top)

    def decode(self, codes: Codes) -> Float[Array, "rows variables"]:
        dtype, top = self.box.span.dtype, jnp.maximum(_ones(self.widths), 1)[None]
        x = jax.vmap(self.box.from_unit)(codes.astype(dtype) / top.astype(dtype))
        return jnp.where(codes == top, self.box.corners[1][None], x)


def two_point(
    draws: Draws, encoding: Encoding, first: Codes, second: Codes, rate: Rate
) -> UInt32[Array, "2*rows variables"]:
    """Two children for each pair of parents.

    With probability `rate`, a pair swaps the bits between two uniform cuts of the chromosome.
    """
    widths, places = encoding.widths[None], (encoding.length + 1).astype(float)
    ends = jnp.cumsum(widths, axis=1, dtype=jnp.int32)
    crosses, *cuts = unfused(draws.uniform((3, len(first), 1)))
    one, other = (
        _ones(jnp.clip(ends - (cut * places).astype(jnp.int32), 0, widths)) for cut in cuts
    )
    swapped = jnp.where(crosses < rate, (first ^ second) & (one ^ other), 0)
    children = (
        jnp.where(jnp.arange(2)[:, None, None] == 0, first[None], second[None]) ^ swapped[None]
    )
    return children.reshape(-1, first.shape[1])


def flip_bits(draws: Draws, encoding: Encoding, codes: Codes, rate: Rate) -> Codes:
    """Flip each bit with probability `rate`."""

    def shift_in(bit: Array, flips: Array) -> Array:
        return flips << 1 | draws.fork(bit).chance(rate, codes.size).astype(jnp.uint32)

    start = jnp.zeros(codes.size, jnp.uint32)
    flips: Array = jax.lax.fori_loop(jnp.int32(0), encoding.widths.max(), shift_in, start)
    return codes ^ (flips.reshape(codes.shape) & _ones(encoding.widths)[None])


def check_precision(precision: Any, box: Box) -> float:
    """`precision` as a float, if a word can hold every variable of a NumPy `box` that finely."""
    if checks.is_traced(precision):
        raise TypeError("precision is traced; pass a Python float.")
    step: float = checks.real_number("precision", precision)
    finest = 0.0
    if not checks.is_traced(box):
        finest = float(
            np.max(box.greatest - box.least + box.is_integer if box.radius is None else box.span)
        ) / (2**MOST_BITS - 1)
    if step == 0 or step < finest:
        enough = 10.0 ** math.ceil(math.log10(finest or 1))
        raise ValueError(
            f"precision={precision!r} needs more than {MOST_BITS} bits a variable; use {enough:g}."
        )
    return step


def _ones(count: Int[Array, "*shape"]) -> UInt32[Array, "*shape"]:
    """Words whose lowest `count` bits are set."""
    return ~(np.uint32(2**MOST_BITS - 1) << count.astype(jnp.uint32))
