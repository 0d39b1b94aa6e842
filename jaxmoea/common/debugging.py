"""JAX's debugging switches apply to the user's function, and to nothing of ours.

Our kernels use NaN and infinity on purpose, and without `jit` a generation would take minutes.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple, Self

import jax


class Switches(NamedTuple):
    disable_jit: bool
    debug_nans: bool
    debug_infs: bool

    @classmethod
    def now(cls) -> Self:
        return cls(*(getattr(jax.config, f"jax_{name}") for name in cls._fields))

    @contextlib.contextmanager
    def applied(self) -> Iterator[None]:
        if self == self.now():
            yield
            return
        with jax.disable_jit(self[0]), jax.debug_nans(self[1]), jax.debug_infs(self[2]):
            yield


OFF = Switches(False, False, False)
suspended = OFF.applied


def is_on() -> bool:
    return any(Switches.now())
