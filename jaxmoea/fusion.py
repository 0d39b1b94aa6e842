"""Keeping XLA from merging computations that are faster apart."""

from typing import TypeVar

import jax
import jax.numpy as jnp

Tree = TypeVar("Tree")


def unfused(arrays: Tree) -> Tree:
    """The same arrays, computed once and stored.

    XLA's CPU back end would compute them anew inside each use, and for each element that they are
    broadcast to. It ignores `optimization_barrier`, but not a condition that it cannot see through.
    """
    some_number = jnp.ravel(jax.tree.leaves(arrays)[0])[0].astype(jnp.int32)
    stored: Tree = jax.lax.cond(
        some_number | 1 != 0, lambda: arrays, lambda: jax.tree.map(jnp.zeros_like, arrays)
    )
    return stored
