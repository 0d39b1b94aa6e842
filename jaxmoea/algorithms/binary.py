"""The variation that the algorithms on bit strings share."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import Rate, count, static
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.indexing import take
from jaxmoea.operators.binary import (
    MOST_BITS,
    Codes,
    Encoding,
    check_precision,
    flip_bits,
    two_point,
)

_USUAL_BITS = 30


class BinaryCoded(Algorithm):
    """Settings for the binary encoding. Each row's bits travel with it as its `extra`.

    Attributes:
        bits: the bits of each variable; 30 unless this or `precision` is given.
        precision: instead of `bits`, the widest step between two values, in the user's units.
    """

    bits: int | None = count(default=None, maximum=MOST_BITS)
    precision: float | None = static(default=None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.precision is None:
            return
        if self.bits:
            raise ValueError(
                f"bits={self.bits} and precision={self.precision!r} are both given; keep one."
            )
        precision = check_precision(self.precision, self.problem.space.exact_box)
        object.__setattr__(self, "precision", precision)

    def resolved_defaults(self) -> dict[str, Any]:
        return {"bits": None if self.precision else _USUAL_BITS}


def require_bounds(algorithm: BinaryCoded) -> None:
    if algorithm.problem.space.exact_box.radius is not None:
        raise ValueError(
            f"{type(algorithm).__name__} encodes each variable in bits between two bounds, so it "
            "could never leave the region around x0. Give the problem lower and upper in place of "
            "x0 and step_size, or use an algorithm on real numbers, such as Auto."
        )


def encoding_of(algorithm: BinaryCoded) -> Encoding:
    if algorithm.precision:
        return Encoding.to_precision(algorithm.problem.box, algorithm.precision)
    return Encoding.of_bits(algorithm.problem.box, algorithm.bits or _USUAL_BITS)


def one_flip(algorithm: BinaryCoded) -> Float[Array, ""]:
    """The mutation rate at which a child has one flipped bit on average; at most 1/2."""
    return 1 / jnp.maximum(encoding_of(algorithm).length, 2).astype(float)


def first_bits(
    algorithm: BinaryCoded, draws: Draws, x0: Float[Array, "starts variables"]
) -> Proposal:
    """Starting points are evaluated as they are, and breed as their nearest codes."""
    encoding = encoding_of(algorithm)
    codes = encoding.sample(draws, max(algorithm.pop_size - len(x0), 0))
    x = jnp.concatenate([x0, encoding.decode(codes)])
    return Proposal(x, extra=jnp.concatenate([encoding.encode(x0), codes]))


def breed_bits(
    algorithm: BinaryCoded,
    draws: Draws,
    codes: Codes,
    parents: Int[Array, " parents"],
    crossover_rate: Rate,
    mutation_rate: Rate,
) -> Proposal:
    """A generation of children. The first half of `parents` mate with the second."""
    encoding, (first, second) = encoding_of(algorithm), take(codes, parents.reshape(2, -1))
    children = two_point(draws, encoding, first, second, crossover_rate)
    children = flip_bits(draws, encoding, children[: algorithm.generation_size], mutation_rate)
    return Proposal(encoding.decode(children), extra=children)
