"""Conditions that save their work under `vmap` too."""

from collections.abc import Callable
from typing import TypeVar

import jax
from jaxtyping import Array, Bool

from jaxmoea.kernels.backends import target

Tree = TypeVar("Tree")


def when(condition: Bool[Array, ""], change: Callable[[Tree], Tree], tree: Tree) -> Tree:
    """Under `vmap` a `cond` always runs its branch, so that is a loop that runs at most once. The
    loop alone would copy any constant data each time that it is reached."""

    def loop() -> Tree:
        return jax.lax.while_loop(
            lambda carry: carry[0], lambda carry: (~carry[0], change(carry[1])), (condition, tree)
        )[1]

    may_be_vmapped = target.value is None or target.value.is_vmapped
    changed: Tree = jax.lax.cond(
        condition, loop if may_be_vmapped else lambda: change(tree), lambda: tree
    )
    return changed
