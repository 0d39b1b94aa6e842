"""Variables that exist only while others have certain values."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np

Requirements = tuple[tuple[Any, tuple[Any, ...]], ...]
"""Each variable on which one depends, with the values that it may have. All must hold."""
Conditions = tuple[tuple[Any, Requirements], ...]
"""Each conditional variable, by its name or its columns, after all on which it depends."""


def activity(conditions: Conditions, values_of: Callable[[Any], Any]) -> dict[Any, Any]:
    """For each conditional variable, the designs in which it exists."""
    is_active: dict[Any, Any] = {}

    def holds(parent: Any, allowed: tuple[Any, ...]) -> Any:
        values = values_of(parent)
        if isinstance(values, np.ndarray):
            return np.isin(values, allowed) & is_active.get(parent, True)
        return jnp.isin(values, np.array(allowed, values.dtype)) & is_active.get(parent, True)

    for variable, requirements in conditions:
        is_active[variable] = reduce(operator.and_, (holds(*each) for each in requirements))
    return is_active


def active_columns(conditions: Conditions, rows: Any) -> Any:
    """For conditions by columns, whether each value of these decoded rows exists."""
    xp: Any = np if isinstance(rows, np.ndarray) else jnp
    flags = activity(conditions, lambda columns: rows[..., columns.start])
    owner = np.zeros(rows.shape[-1], np.int32)
    for place, columns in enumerate(flags, 1):
        owner[columns.start : columns.stop] = place
    return xp.stack([xp.ones(rows.shape[:-1], bool), *flags.values()], axis=-1)[..., owner]
