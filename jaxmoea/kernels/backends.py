"""What a program is traced for, and the choice between a CPU's kernel and its parallel twin."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax

FEW_ROWS = 48
"""Below this the plain kernels are about as fast as the tuned ones, and far quicker to compile."""


class Target(NamedTuple):
    """Known only to `run`, which compiles its own programs. It then traces less."""

    is_cpu: bool
    is_vmapped: bool


target: Any = jax.make_user_context(None)
"""`with target(Target(...))` sets `target.value`. JAX keeps the traces of each value apart."""


def on_cpu(sequential: Callable[[], Any], *, otherwise: Callable[[], Any]) -> Any:
    """A kernel that walks the rows on a CPU, and its data-parallel twin on other devices."""
    if target.value is None:
        return jax.lax.platform_dependent(cpu=sequential, default=otherwise)
    return sequential() if target.value.is_cpu else otherwise()


def for_each(function: Callable[[Any], Any], stacked: Any) -> Any:
    """`function` of each slice: in turn on a CPU, and elsewhere together, in the same loops."""
    return on_cpu(
        lambda: jax.lax.map(function, stacked), otherwise=lambda: jax.vmap(function)(stacked)
    )
