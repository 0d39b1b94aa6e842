"""Whether objectives survive being held in float32."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxmoea.fronts.names import Names

_MOST_ERROR = 0.01  # Of an objective's range.
_ROUND_OFF = 1e-13  # A relative range that is only the noise of float64's arithmetic.
_LEAST_PENALTY, _PENALTY_RATIO = 1e6, 100
_ONLY_A_PENALTY = 1e99


def check_rounding(
    f: Float[np.ndarray, "rows objectives"], dtype: Any, names: Names, is_first: bool
) -> None:
    """Raise if `dtype` cannot hold these values, or cannot tell apart those of a first batch.

    Later batches may rightly lie close together. A penalty for failure, such as 1e300, passes.
    """
    if np.dtype(dtype) != np.float32:
        return
    for i, column in enumerate(np.asarray(f, np.float64).T):
        values = np.unique(column[np.isfinite(column)])
        if _overflow(values, is_first):
            fault = f"reaches {values[np.abs(values).argmax()]:.3g}, which float32 cannot hold"
        elif is_first and _collapse(usual := _without_penalty(values)):
            fault = f"varies by {np.ptp(usual):.3g} around {usual[0]:.3g}, too little for float32"
        else:
            continue
        raise ValueError(
            f"The objective {names.objective(i)} {fault}. Search in float64: call "
            'jax.config.update("jax_enable_x64", True) first, or set JAX_ENABLE_X64=1. '
            "Or rescale the objective, and subtract any large constant."
        )


def _overflow(distinct: Float[np.ndarray, " values"], is_first: bool) -> bool:
    """One huge value is a penalty. So are several that are beyond any unit, beside usual ones."""
    sizes = np.abs(distinct)
    huge = sizes[sizes > np.finfo(np.float32).max]
    return bool((huge < _ONLY_A_PENALTY).sum() > 1 or (is_first and len(huge) == len(sizes) > 2))


def _without_penalty(distinct: Float[np.ndarray, " values"]) -> Float[np.ndarray, " values"]:
    """A penalty would widen the range, and hide that the real values are close together."""
    values: np.ndarray = distinct[np.abs(distinct) <= np.finfo(np.float32).max]
    sizes = np.sort(np.abs(values))
    if len(sizes) > 1 and sizes[-1] >= max(_LEAST_PENALTY, _PENALTY_RATIO * sizes[-2]):
        values = values[np.abs(values) < sizes[-1]]
    return values


def _collapse(values: Float[np.ndarray, " values"]) -> bool:
    if not len(values) or np.ptp(values) <= _ROUND_OFF * np.abs(values).max():
        return False
    # XLA takes a number below the least normal one for zero.
    held = np.where(np.abs(values) < np.finfo(np.float32).tiny, 0, values.astype(np.float32))
    return bool(np.ptp(held - values) > _MOST_ERROR * np.ptp(values))
