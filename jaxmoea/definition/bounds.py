"""Bounds as users give them, checked."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.common import checks
from jaxmoea.definition.box import Box, Kinds
from jaxmoea.definition.layout import Layout, is_number, layout_of

MOST_VARIABLES = 2**24
_COARSE_STEPS = 10_000
_STEPS_TO_THE_WALL = 1e6


def read_bounds(lower: Any, upper: Any, integer: Any) -> tuple[Layout, dict[str, Box]]:
    """The layout of the variables, and their box in each precision."""
    layout = layout_of(upper if is_number(lower) else lower)
    checks.whole_number("n_variables", max(layout.size, 1), maximum=MOST_VARIABLES)
    least, greatest = _spread("lower", lower, layout), _spread("upper", upper, layout)
    if layout.size == 0:
        raise ValueError(f"lower={lower!r} holds no variable; give a bound for each variable.")
    if not jax.tree_util.treedef_is_leaf(layout.structure) and not is_number(integer):
        integer = _spread("integer", integer, layout, absent=False) != 0
    whole = np.array(checks.flags("integer", integer, layout.size, "variable"))
    return layout, boxes_between(least, greatest, whole, layout.label, Kinds())


def read_start(x0: Any, step_size: Any) -> tuple[Layout, dict[str, Box]]:
    """A box too wide to matter, in which a search starts near `x0`."""
    layout = layout_of(x0)
    checks.whole_number("The size of x0", layout.size, maximum=MOST_VARIABLES)
    centre, step = _spread("x0", x0, layout), _spread("step_size", step_size, layout)
    if not checks.is_traced((centre, step)):
        if not np.isfinite(centre).all():
            raise ValueError("x0 holds NaN or infinity; give one point of finite numbers.")
        if not ((step >= 0) & (step < np.inf)).all():
            raise ValueError(f"step_size={step_size!r} must be finite and not negative.")
    far, whole = _STEPS_TO_THE_WALL * step, np.zeros(layout.size, bool)
    boxes = boxes_between(centre - far, centre + far, whole, layout.label, Kinds())
    # A uniform sample of this radius has `step` as its standard deviation.
    return layout, {k: box.replace(centre=centre, radius=3**0.5 * step) for k, box in boxes.items()}


def boxes_between(
    lower: Any, upper: Any, whole: Any, label: Callable[[int], str], kinds: Kinds
) -> dict[str, Box]:
    """The box in each precision. An integer of 0 or 1 is a switch, however it was declared."""
    is_logarithm = np.isin(np.arange(len(whole)), kinds.logarithmic)
    xp: Any = jnp if checks.is_traced((lower, upper)) else np
    if xp is jnp:
        exact = jnp.where(whole, jnp.ceil(lower), lower), jnp.where(whole, jnp.floor(upper), upper)
        single = exact
    else:
        exact = _check_bounds(lower, upper, whole, is_logarithm, label)
        switches = np.flatnonzero(whole & (exact[0] == 0) & (exact[1] == 1)).tolist()
        kinds = kinds._replace(unordered=tuple(sorted({*kinds.unordered, *switches})))
        single = _round_inwards(*exact)

    def box(least: Any, greatest: Any) -> Box:
        integer = tuple(np.flatnonzero(whole).tolist())
        if not kinds.logarithmic:
            return Box(least, greatest, integer, kinds)
        limits = xp.stack([least, greatest])
        logarithms = xp.log(xp.where(is_logarithm[None], limits, 1))
        least, greatest = xp.where(is_logarithm[None], logarithms, limits)
        return Box(least, greatest, integer, kinds, limits)

    return {"float32": box(*single), "float64": box(*exact)}


def _spread(name: str, bound: Any, layout: Layout, absent: Any = None) -> Any:
    """One flat row from a bound, in which a single number stands for a whole array."""
    xp = jnp if checks.is_traced(bound) else np
    try:
        count = len(layout.shapes)
        leaves = (
            [bound] * count
            if is_number(bound)
            else layout.structure.flatten_up_to(layout.conform(bound, absent))
        )
        arrays = [xp.asarray(leaf, float) for leaf in leaves]
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{name}={bound!r} must be numbers, laid out like the other bound: {error}"
        ) from None
    for array, shape in zip(arrays, layout.shapes, strict=True):
        if array.shape not in ((), shape):
            raise ValueError(
                f"{name} has shape {array.shape} but lower has shape {shape}; "
                "give one value for each variable, or a single number for all."
            )
    pairs = zip(arrays, layout.shapes, strict=True)
    return xp.concatenate([xp.zeros(0), *(xp.broadcast_to(a, shape).ravel() for a, shape in pairs)])


def _check_bounds(
    lower: Any, upper: Any, whole: Any, is_logarithm: Any, label: Callable[[int], str]
) -> tuple[Any, Any]:
    """The bounds, with those of integer variables moved in to whole numbers."""

    def describe(fault: Any) -> str:
        i = fault.argmax()
        return f"Variable {label(i)} has lower={lower[i]} and upper={upper[i]}"

    precision = np.finfo(checks.float_dtype())
    least, greatest = (
        np.where(whole, np.ceil(lower), lower),
        np.where(whole, np.floor(upper), upper),
    )
    size = np.maximum(np.abs(lower), np.abs(upper))
    switch = 'or switch to float64 with jax.config.update("jax_enable_x64", True)'
    for fault, remedy in [
        (~np.isfinite(size), "bounds must be finite; use the widest range that makes sense"),
        (lower > upper, "lower must not exceed upper; swap them"),
        (is_logarithm & (lower <= 0), "a log scale needs positive bounds; raise lower"),
        (
            is_logarithm & (lower < precision.tiny),
            f"{precision.dtype} has no number so small; rescale it, {switch}",
        ),
        (least > greatest, "it is an integer, but no whole number lies between; widen them"),
        (size > precision.max / 1e3, f"{precision.dtype} would overflow; rescale it, {switch}"),
        (
            whole & (size > 1 / precision.eps),
            f"{precision.dtype} cannot search whole numbers so large; shift it, {switch}",
        ),
    ]:
        if fault.any():
            raise ValueError(f"{describe(fault)}: {remedy}.")
    step = np.maximum(size * precision.eps, precision.tiny)
    coarse = ~whole & (lower < upper) & (upper - lower < _COARSE_STEPS * step)
    if coarse.any() and precision.dtype == np.float32:
        checks.warn(
            f"{describe(coarse)}: float32 has fewer than {_COARSE_STEPS:,} steps between them. "
            f"Shift or rescale the variable, {switch}."
        )
    return least, greatest


def _round_inwards(lower: Any, upper: Any) -> tuple[Any, Any]:
    """float32 bounds inside the given ones, so that no result lies a rounding error outside."""
    with np.errstate(over="ignore"):
        nearest, high = lower.astype(np.float32), upper.astype(np.float32)
    low = np.where(nearest < lower, np.nextafter(nearest, np.float32(np.inf)), nearest)
    high = np.where(high > upper, np.nextafter(high, np.float32(-np.inf)), high)
    return np.where(low > high, nearest, low), np.where(low > high, nearest, high)
