"""Reading and writing at indices that are known to be in range."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array


def take(array: Any, rows: Any) -> Array:
    """`array[rows]` for indices known to lie in [0, len), without the code that handles others."""
    taken: Array = (
        jnp.asarray(array)
        .at[_unsigned(rows)]
        .get(mode="promise_in_bounds", wrap_negative_indices=False)
    )
    return taken


def put(array: Array, rows: Any, values: Any) -> Array:
    """`array.at[rows].set(values)` for distinct indices known to lie in [0, len)."""
    return (
        jnp.asarray(array)
        .at[rows]
        .set(values, mode="promise_in_bounds", wrap_negative_indices=False, unique_indices=True)
    )


def add_at(array: Array, rows: Any, values: Any) -> Array:
    """`array.at[rows].add(values)` for indices known to lie in [0, len)."""
    return array.at[rows].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def read(array: Array, index: Array) -> Array:
    """`array[index]` inside a sequential kernel, where it must compile to one load."""
    value: Array = jax.lax.dynamic_index_in_dim(
        array, _unsigned(index), 0, False, allow_negative_indices=False
    )
    return value


def write(array: Array, index: Array, value: Array) -> Array:
    """`array.at[index].set(value)` inside a sequential kernel, as one store."""
    written: Array = jax.lax.dynamic_update_index_in_dim(
        array, value, _unsigned(index), 0, allow_negative_indices=False
    )
    return written


def put_some(array: Array, rows: Array, values: Any) -> Array:
    """`put`, which leaves out the `rows` that equal the array's length."""
    return jnp.asarray(array).at[rows].set(values, mode="drop")


def _unsigned(index: Any) -> Array:
    """XLA clamps every index, but an unsigned one at only one end."""
    return jnp.asarray(index).astype(jnp.uint32)
