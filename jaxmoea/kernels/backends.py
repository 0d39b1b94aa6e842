"""The choice between a kernel for a CPU and its data-parallel twin."""

from collections.abc import Callable
from typing import Any

import jax

FEW_ROWS = 48
"""Below this the plain kernels are about as fast as the tuned ones, and far quicker to compile."""


def on_cpu(sequential: Callable[[], Any], *, otherwise: Callable[[], Any]) -> Any:
    """A kernel that walks the rows on a CPU, and its data-parallel twin on other devices."""
    return jax.lax.platform_dependent(cpu=sequential, default=otherwise)


def for_each(function: Callable[[Any], Any], stacked: Any) -> Any:
    """`function` of each slice: in turn on a CPU, and elsewhere together, in the same loops."""
    return on_cpu(
        lambda: jax.lax.map(function, stacked), otherwise=lambda: jax.vmap(function)(stacked)
    )
