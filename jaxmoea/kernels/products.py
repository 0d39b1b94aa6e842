"""Products of vectors and matrices, with the same digits on every device."""

import jax
import jax.numpy as jnp
from jaxtyping import Array


def dot(a: Array, b: Array) -> Array:
    """`a @ b` in full precision. By default a GPU would round to 10 bits, and a TPU to 7."""
    return jnp.matmul(a, b, precision=jax.lax.Precision.HIGHEST)
