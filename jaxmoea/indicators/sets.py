"""Sets of points as the indicators take them: in JAX, or in float64 NumPy on the host."""

from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmoea.common import checks

Values = Float[Array | np.ndarray, " rows"]
Number = Any  # a JAX or a NumPy scalar


class PointSet(NamedTuple):
    """At least one row. Rows that do not count hold zeros."""

    f: Float[Array | np.ndarray, "rows objectives"]
    mask: Bool[Array | np.ndarray, " rows"]

    @property
    def xp(self) -> ModuleType:
        """The array library, so that one formula serves both."""
        return np if isinstance(self.f, np.ndarray) else jnp


def read_numbers(name: str, value: Any, xp: ModuleType = jnp) -> Any:
    """`value` as an array of floats: float64 in NumPy, the current precision in JAX."""
    try:
        on_device = xp is jnp and (isinstance(value, jax.Array) or checks.is_traced([value]))
        array = jnp.asarray(value) if on_device else np.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not an array ({error}); pass rows of equal length.") from None
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (np.floating, np.integer)):
        raise TypeError(
            f"{name} is a {type(value).__name__} with dtype {array.dtype}; pass real numbers."
        )
    return array.astype(np.float64 if xp is np else checks.float_dtype())


def read_set(
    name: str, value: Any, mask: Any = None, width: int | None = None, xp: ModuleType = jnp
) -> tuple[Any, Any]:
    """The rows and their mask, with shapes checked. `width` is the number of objectives."""
    f = read_numbers(name, value, xp)
    if f.shape == (0,):
        f = f.reshape(0, width or 1)
    if f.ndim != 2 or f.shape[1] == 0:
        raise ValueError(
            f"{name} has shape {f.shape}; pass one row for each point and one column for each "
            "objective. For many sets, use jax.vmap."
        )
    if width not in (None, f.shape[1]):
        raise ValueError(
            f"{name} has shape {f.shape}, but is compared with {width} objectives; "
            "give both the same objectives."
        )
    if mask is None or np.shape(mask) == (0,) == f.shape[:1]:
        return f, np.ones(len(f), bool)
    mask = xp.asarray(mask)
    if mask.dtype != bool:
        raise TypeError(f"The mask of {name} has dtype {mask.dtype}; pass True or False for a row.")
    if mask.shape != f.shape[:1]:
        raise ValueError(
            f"The mask of {name} has shape {mask.shape}; pass one bool for each of {len(f)} rows."
        )
    return f, mask


def read_reference(value: Any, xp: ModuleType = jnp) -> tuple[Any, Any]:
    """As `read_set`, for a reference front, which must have points and be finite."""
    reference, mask = read_set("reference", value, xp=xp)
    if len(reference) == 0:
        raise ValueError("reference is empty; pass at least one point.")
    _require_finite("reference", reference)
    return reference, mask


def read_reference_point(value: Any, xp: ModuleType = jnp) -> Any:
    point = read_numbers("reference_point", value, xp)
    if point.ndim != 1 or point.size == 0:
        raise ValueError(
            f"reference_point has shape {point.shape}; pass one number for each objective."
        )
    _require_finite("reference_point", point)
    return point


def clean(f: Any, mask: Any, xp: ModuleType = jnp) -> PointSet:
    """Leave out rows with NaN or infinity, and wipe what does not count."""
    if len(f) == 0:
        return PointSet(xp.zeros((1, f.shape[1]), f.dtype), xp.zeros(1, bool))
    mask = mask & xp.isfinite(f).all(axis=1)
    return PointSet(xp.where(mask[:, None], f, 0), mask)


def _require_finite(name: str, array: Any) -> None:
    if not checks.is_traced(array) and not np.isfinite(array).all():
        raise ValueError(
            f"{name} holds NaN, infinity or a number too large for {array.dtype}; "
            "pass finite values."
        )
