"""The box of a problem's variables, with its bounds checked."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxmoea.common import checks
from jaxmoea.definition.box import Box, Kinds
from jaxmoea.definition.layout import Layout
from jaxmoea.definition.segments import Segment
from jaxmoea.definition.steps import StepGrid, as_typed
from jaxmoea.definition.variables import (
    Binary,
    Choice,
    Floats,
    Integer,
    Permutation,
    Real,
    Simplex,
    Variable,
)

_COARSE_STEPS = 10_000
_OFF_A_STEP = 1e-6
_SWITCH = 'or switch to float64 with jax.config.update("jax_enable_x64", True)'


class _Columns(NamedTuple):
    """All that the box needs to know of a column; of one variable's, or of all in a row."""

    lower: Any
    upper: Any
    is_integer: Any = False
    is_unordered: Any = False
    is_logarithm: Any = False
    centre: Any = None
    radius: Any = None


def boxes_of(layout: Layout, variables: Sequence[Variable | Floats]) -> dict[str, Box]:
    """The box in each precision. An integer of 0 or 1 is a switch, however it was declared."""
    columns = _in_a_row([*map(_columns_of, variables, layout.segments)], layout)
    lower, upper, whole, is_unordered, is_logarithm, centre, radius = columns
    xp: Any = jnp if checks.is_traced((lower, upper)) else np
    exact = xp.where(whole, xp.ceil(lower), lower), xp.where(whole, xp.floor(upper), upper)
    single, grid, is_stepped = exact, None, layout.is_stepped()
    if xp is np:
        _check_bounds(columns, layout)
        if is_stepped.any():
            grid, exact = _in_steps(layout, *exact)
        is_unordered = is_unordered | (whole & (exact[0] == 0) & (exact[1] == 1))
        single = tuple(np.where(is_stepped, np.array(exact, np.float32), _round_inwards(*exact)))
    elif is_stepped.any():
        raise TypeError("Some bounds are traced; beside a variable in steps, give plain numbers.")
    is_place = is_stepped & ~is_logarithm
    kinds = Kinds(
        unordered=_places(is_unordered),
        logarithmic=_places(is_logarithm),
        orders=tuple(own.columns for own in layout.segments if own.kind is Permutation),
        simplices=tuple(own.columns for own in layout.segments if own.kind is Simplex),
    )

    def box(least: Any, greatest: Any) -> Box:
        limits = None
        if kinds.logarithmic or grid:
            limits = xp.stack([least, greatest])
            logarithms = xp.log(xp.where(is_logarithm[None], limits, 1))
            least, greatest = xp.where(is_logarithm[None], logarithms, limits)
        if grid:
            ends = np.round(grid.places(np.stack(exact))).astype(least.dtype)
            least, greatest = np.where(is_place, ends, [least, greatest])
        integer = _places((whole & ~is_logarithm) | is_place)
        stepped, conditions = _places(is_stepped), layout.conditions
        return Box(
            least, greatest, integer, kinds, limits, centre, radius, grid, stepped, conditions
        )

    return {"float32": box(*single), "float64": box(*exact)}


def _in_steps(layout: Layout, lower: Any, upper: Any) -> tuple[StepGrid, tuple[Any, Any]]:
    """The grid of all columns, and their bounds on it. A column with no step has one of 1."""
    each = [
        StepGrid.of(lower[own.columns], own.step, own.decimals) if own.step else StepGrid(0, 1)
        for own in layout.segments
    ]
    sizes = [own.size for own in layout.segments]
    grid = StepGrid(
        *(
            np.concatenate([*map(np.full, sizes, field)], dtype=float)
            for field in zip(*each, strict=True)
        )
    )
    is_stepped, last = layout.is_stepped(), np.floor(grid.places(upper) + _OFF_A_STEP)
    _check_steps(layout, grid, last, lower < upper)
    ends = np.where(is_stepped, grid.values(np.stack([0 * last, last])), [lower, upper])
    return grid, (ends[0], ends[1])


def _check_steps(layout: Layout, grid: StepGrid, last: Any, has_room: Any) -> None:
    precision, ends = np.finfo(checks.float_dtype()), [grid.first, grid.first + last * grid.step]
    is_decimal = grid.step == np.round(grid.step)
    count = np.abs(ends).max(axis=0) / np.where(is_decimal, 1, grid.step)
    for fault, remedy in [
        ((last == 0) & has_room, "is wider than its bounds; make it smaller"),
        (
            count > 1 / precision.eps,
            f"is too fine for {precision.dtype}; make it larger, shift the variable, {_SWITCH}",
        ),
    ]:
        if (fault := fault & layout.is_stepped()).any():
            raise ValueError(f"The step of variable {layout.label(int(fault.argmax()))} {remedy}.")


def _columns_of(own: Variable | Floats, segment: Segment) -> _Columns:
    match own:
        case Floats():
            return _Columns(own.lower, own.upper, own.integer, centre=own.centre, radius=own.radius)
        case Real():
            bounds = own.lower, own.upper
            lower, upper = map(as_typed, bounds) if segment.step else bounds
            return _Columns(lower, upper, is_logarithm=own.log)
        case Integer():
            return _Columns(own.lower, own.upper, is_integer=True, is_logarithm=own.log)
        case Binary():
            return _Columns(0, 1, is_integer=True)
        case Choice():
            last = len(segment.options or ()) - 1
            return _Columns(0, last, is_integer=True, is_unordered=not own.ordered)
        case Permutation():
            return _Columns(0, segment.size - 1)
        case Simplex():
            return _Columns(0, segment.total)


def _in_a_row(each: Sequence[_Columns], layout: Layout) -> _Columns:
    """End to end, with a single value repeated for all of its variable's columns."""

    def joined(field: str) -> Any:
        values = [getattr(own, field) for own in each]
        if field in ("centre", "radius") and values[0] is None:
            return None
        xp = jnp if checks.is_traced(values) else np
        dtype = bool if field.startswith("is_") else float
        pairs = zip(values, layout.segments, strict=True)
        return xp.concatenate(
            [xp.broadcast_to(xp.asarray(value, dtype), own.shape).ravel() for value, own in pairs]
        )

    return _Columns(*map(joined, _Columns._fields))


def _places(flags: Any) -> tuple[int, ...]:
    return tuple(np.flatnonzero(flags).tolist())


def _check_bounds(columns: _Columns, layout: Layout) -> None:
    lower, upper = columns.lower, columns.upper
    whole, is_logarithm = columns.is_integer, columns.is_logarithm

    def describe(fault: Any) -> str:
        i = int(fault.argmax())
        return f"Variable {layout.label(i)} has lower={lower[i]} and upper={upper[i]}"

    precision = np.finfo(checks.float_dtype())
    size = np.maximum(np.abs(lower), np.abs(upper))
    for fault, remedy in [
        (~np.isfinite(size), "bounds must be finite; use the widest range that makes sense"),
        (lower > upper, "lower must not exceed upper; swap them"),
        (is_logarithm & (lower <= 0), "a log scale needs positive bounds; raise lower"),
        (
            is_logarithm & (lower < precision.tiny),
            f"{precision.dtype} has no number so small; rescale it, {_SWITCH}",
        ),
        (
            whole & (np.ceil(lower) > np.floor(upper)),
            "it is an integer, but no whole number lies between; widen them",
        ),
        (size > precision.max / 1e3, f"{precision.dtype} would overflow; rescale it, {_SWITCH}"),
        (
            whole & (size > 1 / precision.eps),
            f"{precision.dtype} cannot search whole numbers so large; shift it, {_SWITCH}",
        ),
    ]:
        if fault.any():
            raise ValueError(f"{describe(fault)}: {remedy}.")
    step = np.maximum(size * precision.eps, precision.tiny)
    coarse = (
        ~(whole | layout.is_stepped()) & (lower < upper) & (upper - lower < _COARSE_STEPS * step)
    )
    if coarse.any() and precision.dtype == np.float32:
        checks.warn(
            f"{describe(coarse)}: float32 has fewer than {_COARSE_STEPS:,} steps between them. "
            f"Shift or rescale the variable, {_SWITCH}."
        )


def _round_inwards(lower: Any, upper: Any) -> tuple[Any, Any]:
    """float32 bounds inside the given ones, so that no result lies a rounding error outside."""
    with np.errstate(over="ignore"):
        nearest, high = lower.astype(np.float32), upper.astype(np.float32)
    low = np.where(nearest < lower, np.nextafter(nearest, np.float32(np.inf)), nearest)
    high = np.where(high > upper, np.nextafter(high, np.float32(-np.inf)), high)
    return np.where(low > high, nearest, low), np.where(low > high, nearest, high)
