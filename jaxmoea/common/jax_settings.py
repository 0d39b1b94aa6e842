"""JAX's settings that hold for one thread, to carry them to another or to return to them."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import jax

UNOPTIMISED: dict[str, Any] = {"xla_backend_optimization_level": 0} | (
    {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
)
"""The compiler's options for a quarter of the time. Arithmetic may then round unlike `step`'s."""


class Settings(NamedTuple):
    """Each field has the name of the context manager that sets it."""

    enable_x64: bool
    default_device: Any
    default_matmul_precision: str | None
    default_prng_impl: str
    numpy_dtype_promotion: str
    numpy_rank_promotion: str
    disable_jit: bool
    debug_nans: bool
    debug_infs: bool
    threefry_partitionable: bool
    set_mesh: Any  # None if there is none.

    @classmethod
    def now(cls) -> Self:
        values = {name: getattr(jax.config, f"jax_{name}") for name in cls._fields[:-1]}
        return cls(**values, set_mesh=_mesh())

    @contextlib.contextmanager
    def applied(self, present: Self | None = None) -> Iterator[None]:
        """It is quicker if the `present` settings are given."""
        with contextlib.ExitStack() as stack:
            for name, wanted, now in zip(self._fields, self, present or self.now(), strict=True):
                if wanted != now:
                    stack.enter_context(getattr(jax, name)(wanted))
            yield


def _mesh() -> Any:
    with contextlib.suppress(ValueError):  # Under `jit` it can be neither read nor set.
        return None if (mesh := jax.sharding.get_mesh()).empty else mesh
    return None
