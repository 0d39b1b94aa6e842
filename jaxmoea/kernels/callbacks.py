"""Calling Python from compiled code, in the precision that the code was traced in."""

from collections.abc import Callable
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array


def call_host(function: Callable[..., Any], result: Any, *arrays: Any) -> Array:
    """`function` of NumPy arrays, with the shape and dtype of `result`; in turn under `vmap`.

    XLA may call it on a thread of its own, where a `with jax.enable_x64(True)` is not in force,
    and JAX would round all that passes to float32. So wide numbers travel as pairs of words.
    """
    is_x64, arrays = jax.config.values["jax_enable_x64"], tuple(map(jnp.asarray, arrays))
    dtypes, shapes = [a.dtype for a in arrays], [a.shape for a in arrays]
    sent = jax.eval_shape(_as_words, result)

    def on_host(*words: Any) -> np.ndarray:
        given = map(_viewed, words, dtypes, shapes)
        with jax.enable_x64(is_x64):
            return _viewed(np.asarray(function(*given), result.dtype), sent.dtype, sent.shape)

    found = jax.pure_callback(on_host, sent, *map(_as_words, arrays), vmap_method="sequential")
    return jax.lax.bitcast_convert_type(found, result.dtype)


@jax.custom_jvp
def _as_words(array: Array) -> Array:
    return jax.lax.bitcast_convert_type(array, jnp.uint32) if array.dtype.itemsize == 8 else array


@_as_words.defjvp
def _refuse_derivative(*_: Any) -> NoReturn:
    """JAX would take that of the words to be zero."""
    raise ValueError("JAX cannot differentiate a call of Python code; use jax.lax.stop_gradient.")


def _viewed(array: Any, dtype: Any, shape: tuple[int, ...]) -> np.ndarray:
    viewed: np.ndarray = np.ravel(np.asarray(array)).view(dtype).reshape(shape)
    return viewed
