"""Signed integers that do not wrap around, made of a machine integer and a float."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.common import checks
from jaxmoea.common.pytree import Pytree, static

_ROUNDS_OF_DIVISION = 3  # Each gains the digits of a float.


class WideInteger(Pytree):
    """The number `low + wraps * modulus`, where `low` is what the machine's arithmetic gives.

    The same operation in floats tells how often that has wrapped. So the number is exact up to
    `exact_limit`, and has the precision of a float beyond.
    """

    low: Int[Array, "*shape"]
    wraps: Float[Array, "*shape"]
    modulus: float = static()

    @classmethod
    def of(cls, value: Any) -> Self:
        if isinstance(value, cls):
            return value
        return cls(value, jnp.zeros_like(value, checks.float_dtype()), _modulus(value.dtype))

    @classmethod
    def near(cls, low: Int[Array, "*shape"], estimate: Float[Array, "*shape"]) -> Self:
        """The number that wraps to `low`, and is nearest to the `estimate`."""
        modulus = _modulus(low.dtype)
        return cls(low, jnp.rint((estimate - low.astype(estimate.dtype)) / modulus), modulus)

    def as_float(self, dtype: Any = None) -> Float[Array, "*shape"]:
        """With the very bits of a plain conversion, if it has not wrapped."""
        dtype = dtype or self.wraps.dtype
        rounded = self.low.astype(self.wraps.dtype) + self.wraps * self.modulus
        return jnp.where(self.wraps == 0, self.low.astype(dtype), rounded.astype(dtype))

    def tolist(self) -> Any:
        """Python's integers wherever they are exact, as an extra output is kept."""
        low, wraps = np.asarray(self.low), np.asarray(self.wraps)
        rounded = low + wraps.astype(np.float64) * self.modulus
        if low.dtype.kind != "i":  # A mean of several.
            return rounded.tolist()
        is_exact = np.abs(rounded) <= exact_limit(low.dtype)
        counts = np.where(is_exact, wraps, 0).astype(np.int64).astype(object)
        whole = np.asarray(low.astype(object) + counts * int(self.modulus), object)
        return np.where(is_exact, whole, rounded.astype(object)).tolist()

    def __add__(self, other: Self) -> Self:
        return self.near(self.low + other.low, self.as_float() + other.as_float())

    def __sub__(self, other: Self) -> Self:
        return self.near(self.low - other.low, self.as_float() - other.as_float())

    def __mul__(self, other: Self) -> Self:
        return self.near(self.low * other.low, self.as_float() * other.as_float())

    def is_less(self, other: Self) -> Bool[Array, "*shape"]:
        return jnp.where(self.wraps == other.wraps, self.low < other.low, self.wraps < other.wraps)

    def equals(self, other: Self) -> Bool[Array, "*shape"]:
        return (self.wraps == other.wraps) & (self.low == other.low)

    def where(self, condition: Bool[Array, "*shape"], otherwise: Self) -> Self:
        chosen: Self = jax.tree.map(partial(jnp.where, condition), self, otherwise)
        return chosen

    def sign(self) -> Self:
        return self.of(jnp.sign(self.as_float()).astype(self.low.dtype))

    def divided(self, divisor: Self) -> tuple[Self, Self]:
        """The quotient, rounded towards zero, and the remainder: by long division."""
        quotient, rest = self.of(jnp.zeros_like(self.low)), self
        for _ in range(_ROUNDS_OF_DIVISION):
            estimate = jnp.rint(rest.as_float() / divisor.as_float())
            low = estimate - jnp.rint(estimate / self.modulus) * self.modulus
            step = self.near(low.astype(self.low.dtype), estimate)
            quotient, rest = quotient + step, rest - step * divisor
        has_overshot = rest.sign().low * self.sign().low < 0
        back = self.of(jnp.where(has_overshot, rest.sign().low * divisor.sign().low, 0))
        return quotient + back, rest - back * divisor


def exact_limit(dtype: Any) -> float:
    """Up to this, a float's rounding error is well below the modulus."""
    return _modulus(dtype) / float(jnp.finfo(checks.float_dtype()).eps) / 16


def stopping_if(
    is_lost: Bool[Array, "*shape"], values: Int[Array, "*shape"], message: str
) -> Int[Array, "*shape"]:
    """The `values`; but to compute them raises an error if any `is_lost`."""
    return jnp.where(_stop(message)(is_lost.any()), jnp.zeros_like(values), values)


@dataclass(frozen=True)
class _Raise:
    """Equal for the same message, so that two traces of one function are too."""

    message: str

    def __call__(self, is_lost: Any) -> Any:
        if is_lost:
            raise OverflowError(self.message)
        return is_lost


def _stop(message: str) -> Callable[[Array], Array]:
    @jax.custom_batching.custom_vmap
    def stop(is_lost: Array) -> Any:
        call = partial(jax.pure_callback, _Raise(message), jax.ShapeDtypeStruct((), bool))
        return jax.lax.cond(is_lost, lambda: is_lost | call(is_lost), lambda: is_lost)

    # One condition for the batch. Under `vmap`, both of its branches would run every time.
    stop.def_vmap(lambda _size, _batched, is_lost: (stop(is_lost.any()), False))
    return stop


def _modulus(dtype: Any) -> float:
    return float(2 ** (8 * np.dtype(dtype).itemsize))
