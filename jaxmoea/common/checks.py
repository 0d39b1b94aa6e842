"""Argument checks whose errors name the argument, its value and the remedy."""

import contextlib
import difflib
import inspect
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import Any

import jax
import numpy as np

_NOT_THE_USERS = "jaxmoea", "jax", "contextlib", "functools"
_collected: ContextVar[list[Any] | None] = ContextVar("collected", default=None)


def is_traced(tree: Any) -> bool:
    """Whether any value is abstract, as inside `jit`, and so cannot be checked."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


@contextlib.contextmanager
def collected() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Our warnings in this thread, which are then not shown. `catch_warnings` would change the
    filters of all threads."""
    found: list[tuple[str, type[Warning]]] = []
    token = _collected.set(found)
    try:
        yield found
    finally:
        _collected.reset(token)


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Warn at the user's own line, however deep the call."""
    if (found := _collected.get()) is not None:
        found.append((message, category))
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USERS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def float_dtype() -> np.dtype[Any]:
    """float32, or float64 under `jax_enable_x64`."""
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def whole_number(name: str, value: Any, minimum: int = 1, maximum: int = 2**31 - 1) -> int:
    """`value` as an int. A float such as 1e5 passes when it is whole."""
    if isinstance(value, np.ndarray | jax.Array) and value.ndim == 0 and not is_traced(value):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name}={value!r} is not a whole number; pass a Python int.")
    if not minimum <= float(value) <= maximum:
        nearest = minimum if float(value) < minimum else maximum
        raise ValueError(
            f"{name}={value!r} is outside [{minimum:,}, {maximum:,}]; "
            f"the nearest value that works is {nearest}."
        )
    if float(value) % 1:
        raise ValueError(f"{name}={value!r} is not a whole number; use {round(float(value))}.")
    return int(float(value))


def real_number(name: str, value: Any, minimum: float = 0, maximum: float = np.inf) -> Any:
    """`value` as a finite float in [minimum, maximum]. A traced value passes unchecked."""
    if is_traced(value):
        return value
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name}={value!r} is not a number; pass a float.")
    if array.ndim:
        raise TypeError(f"{name}={value!r} is not one number; to sweep values, use jax.vmap.")
    if not (np.isfinite(array) and minimum <= array <= maximum):
        raise ValueError(
            f"{name}={value!r} is out of range; pass a finite number in [{minimum}, {maximum}]."
        )
    return float(array)


def one_of(name: str, value: Any, options: Iterable[Any]) -> Any:
    """`value`, if it is among `options`."""
    options = list(options)
    if value in options:
        return value
    raise ValueError(f"{name}={value!r} is unknown. {suggest(value, options)}")


def suggest(value: Any, options: Iterable[Any]) -> str:
    """A sentence that offers the closest option, and lists them all."""
    names = [str(option) for option in options]
    close = difflib.get_close_matches(str(value), names, n=1)
    return (f"Did you mean {close[0]}? " if close else "") + f"Choose from: {', '.join(names)}."


def flags(name: str, value: Any, count: int, each: str) -> tuple[bool, ...]:
    """One bool for each of `count` things, from one bool or that many."""
    array = np.asarray(value)
    if array.dtype != bool:
        raise TypeError(f"{name}={value!r} must be True or False, or one of them for each {each}.")
    if array.ndim and array.size != count:
        raise ValueError(
            f"{name}={value!r} has {array.size} entries for {count} {each}s; "
            f"pass one bool, or one for each {each}."
        )
    return tuple(np.broadcast_to(array.ravel(), count).tolist())
