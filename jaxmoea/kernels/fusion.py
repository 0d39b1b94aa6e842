"""Keeping XLA from merging computations that must stay apart."""

from typing import TypeVar

import jax
import jax.numpy as jnp

from jaxmoea.kernels.backends import on_cpu

Tree = TypeVar("Tree")

_CPU_KEEPS_BARRIERS = jax.__version_info__ >= (0, 12, 2)


def unfused(arrays: Tree) -> Tree:
    """The same arrays, computed once and stored.

    XLA would compute them anew inside each use. That can be slow, and the copies can round
    differently, so that a value compares as less than itself. An older CPU back end fuses through
    an `optimization_barrier`, but not through a condition that the barrier hides.
    """

    def behind_a_barrier() -> Tree:
        stored: Tree = jax.lax.optimization_barrier(arrays)
        return stored

    def behind_a_condition() -> Tree:
        always = jax.lax.optimization_barrier(True)
        stored: Tree = jax.lax.cond(
            always, lambda: arrays, lambda: jax.tree.map(jnp.zeros_like, arrays)
        )
        return stored

    if _CPU_KEEPS_BARRIERS:
        return behind_a_barrier()
    found: Tree = on_cpu(behind_a_condition, otherwise=behind_a_barrier)
    return found


def in_whole_vectors(arrays: Tree) -> Tree:
    """Columns padded to a multiple of 16 and stored, for a loop that reads them each time."""
    padded: Tree = jax.tree.map(lambda column: jnp.pad(column, (0, -len(column) % 16)), arrays)
    return unfused(padded)
