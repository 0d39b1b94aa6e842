"""Random numbers for operators."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from jaxmoea.common.checks import float_dtype, is_traced
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.hashing import mix

Shape = int | tuple[int, ...]

_LOOPS = "scan", "while_loop", "vmap"  # JAX builds `fori_loop` and `map` from these.


class Draws:
    """The random numbers of one key. Each call takes the next ones, so nothing needs splitting.

    Word i is a keyed hash of i. It fuses into the operator that uses it, where each of JAX's own
    draws is a separate loop that costs more to compile and to run than the operator itself.
    Calls are counted while tracing: the body of a JAX loop or `vmap` is traced once, so there it
    is an error to use anything but `draws.fork(iteration)`.

    >>> draws = Draws(jax.random.key(0))
    >>> bool(draws.uniform(()) == draws.uniform(()))
    False
    """

    def __init__(self, key: Any) -> None:
        self.key: UInt32[Array, " 2"] = two_words(key)
        self._taken, self._loops = 0, _open_loops()
        self._offset_and_salt = _offset_and_salt(self.key)

    def fork(self, index: Int[Array, ""] | int = 0) -> "Draws":
        """An independent stream for each call and each `index`, which may be traced."""
        if not is_traced(index):
            self.require_no_loop()
        return Draws(self._next_words(2) ^ jnp.asarray(index).astype(jnp.uint32))

    def require_no_loop(self) -> None:
        """Refuse to serve a loop that began after this stream did."""
        if _open_loops() > self._loops:
            raise ValueError(
                "draws is used inside a JAX loop or vmap, where each iteration would get the same "
                "numbers. In the body, take them from draws.fork(i), where i is the iteration's "
                "index; or draw them all before the loop."
            )

    def bits(self, shape: Shape) -> UInt32[Array, "*shape"]:
        self.require_no_loop()
        return self._next_words(shape)

    def _next_words(self, shape: Shape) -> UInt32[Array, "*shape"]:
        shape = (shape,) if isinstance(shape, int) else shape
        first, self._taken = self._taken, self._taken + math.prod(shape)
        if self._taken >= 2**32:
            raise ValueError("A generation needs over 2**32 random numbers; lower pop_size.")
        words: Array = _words(self._offset_and_salt, np.uint32(first), shape)
        return words

    def uniform(self, shape: Shape) -> Float[Array, "*shape"]:
        """In the open interval (0, 1), so that its logarithm is finite."""
        return self.uniform_and_coins(shape)[0]

    def uniform_and_coins(
        self, shape: Shape
    ) -> tuple[Float[Array, "*shape"], UInt32[Array, "*shape"]]:
        """`uniform`, and for each number nine spare random bits."""
        words, dtype = self.bits(shape), float_dtype()
        fraction = (
            0.5 if dtype == np.float32 else ((self.bits(shape) >> 3).astype(dtype) + 0.5) / 2**29
        )
        return ((words >> 9).astype(jnp.int32).astype(dtype) + fraction) / 2**23, words & 511

    def chance(self, probability: Any, shape: Shape) -> Bool[Array, "*shape"]:
        return jnp.less(self.uniform(shape), probability)

    def coins(self, rows: int, columns: int) -> Bool[Array, "rows columns"]:
        """Fair, and independent within a row. They cost a multiplication each, and no hash."""
        across, down = unfused((self.bits(columns), self.bits(rows) | 1))
        return (down[:, None] * across[None]) >> 31 == 0

    def integers(self, stop: Any, shape: Shape) -> Int[Array, "*shape"]:
        """Uniform in [0, stop), where `stop` is at least 1 and may be traced."""
        stops = jnp.asarray(stop).astype(jnp.uint32)
        words = self.bits(shape)
        return jax.lax.rem(words, jnp.broadcast_to(stops, words.shape)).astype(jnp.int32)

    def normal(self, shape: Shape) -> Float[Array, "*shape"]:
        return self.transformed(lambda u, _: math.sqrt(2) * jax.lax.erf_inv(2 * u - 1), shape)

    def transformed(
        self, transform: Callable[[Array, Array], Array], shape: Shape
    ) -> Float[Array, "*shape"]:
        """`transform(*uniform_and_coins)`, for a costly elementwise `transform`.

        It gets a flat kernel of its own: fused into rows of 30 it would be only half vectorised.
        """
        size = shape if isinstance(shape, int) else math.prod(shape)
        return unfused(transform(*self.uniform_and_coins(size))).reshape(shape)


def _open_loops() -> int:
    """How many of JAX's loops are tracing a body around this call.

    It reads the call stack, since JAX's public API does not tell a loop from a `cond` or a `jit`,
    in which drawing is sound.
    """
    count, frame = 0, inspect.currentframe()
    while frame:
        is_loop = frame.f_code.co_qualname.partition(".")[0].lstrip("_") in _LOOPS
        count += is_loop and frame.f_globals.get("__name__", "").startswith("jax.")
        frame = frame.f_back
    return count


@partial(jax.jit, static_argnames="shape")  # Traced and lowered once for all draws of a shape.
def _words(offset_and_salt: tuple[Array, Array], first: Array, shape: tuple[int, ...]) -> Array:
    counter, (offset, salt) = jax.lax.iota(jnp.uint32, math.prod(shape)), offset_and_salt
    return mix(mix(counter.reshape(shape) + (offset + first)) ^ salt)


@jax.jit
def _offset_and_salt(key: UInt32[Array, " 2"]) -> tuple[Array, Array]:
    """Stored where a barrier will do, or every kernel that draws would hold this code too."""
    offset = mix(key[1] ^ mix(key[0] + np.uint32(0x9E3779B9)))
    salt = mix(key[0] + mix(offset ^ np.uint32(0x85EBCA6B)))
    stored: tuple[Array, Array] = jax.lax.optimization_barrier((offset, salt))
    return stored


def two_words(key: Any) -> UInt32[Array, " 2"]:
    """Of any kind of JAX key."""
    typed = jnp.issubdtype(getattr(key, "dtype", int), jax.dtypes.prng_key)
    words = jnp.asarray(jax.random.key_data(key) if typed else key)
    if words.dtype != jnp.uint32 or words.shape not in ((2,), (4,)):
        raise TypeError(f"key={key!r} is not one JAX key; make it with jax.random.key(seed).")
    if len(words) == 2:
        return words
    # Under "rbg", jax.random.key(s) holds the two words of the seed s twice.
    first, second = words[:2], words[2:]
    return jnp.where((first == second).all(), first, first ^ mix(second))
