"""One variable's columns in a flat row, and its values as a function takes them."""

import enum
import math
import numbers
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Set
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxmoea.common import checks
from jaxmoea.definition.steps import as_typed, decimals_of, without_rounding_errors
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
from jaxmoea.fronts.names import Options
from jaxmoea.kernels.indexing import take
from jaxmoea.kernels.row_orders import small_integers

SUM_TOLERANCE = 1e-4


class Segment(NamedTuple):
    """A choice stands in its columns as its index. A plain array of bounds has no name.

    Attributes:
        decimals: the places that its steps need.
        if_inactive: what its columns hold in a design in which it does not exist.
    """

    name: str
    kind: type
    shape: tuple[int, ...]
    options: Options | None = None
    total: float = 1  # Of a simplex.
    start: int = 0
    step: float | None = None
    decimals: int | None = None
    if_inactive: tuple[float, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def columns(self) -> range:
        return range(self.start, self.start + self.size)

    def label(self, column: int) -> str:
        if not self.name:
            return str(column)
        index = np.unravel_index(column - self.start, self.shape) if self.shape else ()
        return self.name + f"[{','.join(map(str, index))}]" * bool(index)

    def part(self, rows: Any) -> Any:
        """Its columns in its shape."""
        if self.shape == rows.shape[-1:]:
            return rows
        own = rows[..., self.start : self.start + self.size]
        return own.reshape(rows.shape[:-1] + self.shape)

    def values(self, columns: Any, on_host: bool) -> Any:
        """As the function takes them."""
        if self.kind is Binary:
            return columns != 0
        if (in_numpy := isinstance(columns, np.ndarray)) and self.decimals is not None:
            columns = without_rounding_errors(columns, self.decimals)
        if self.kind not in (Integer, Permutation, Choice):
            return columns
        if in_numpy or self.kind is Integer:
            whole = columns.astype(int)
        else:  # The mask changes no value, and shows in the trace how small they all are.
            mask = 2 ** len(self.options or range(self.size)).bit_length() - 1
            whole = (small_integers(columns) & mask).astype(int)
        if not self.options or not (self.options.are_numbers or (on_host and in_numpy)):
            return whole
        table = self.options.values
        if table.dtype.kind == "f" and not (on_host and in_numpy):
            table = table.astype(columns.dtype)
        return table[whole.ravel()].reshape(whole.shape) if in_numpy else take(table, whole)

    def rows(self, source: str, given: Any) -> Any:
        """The inverse of `values`, checked, with a row for each point."""
        name = self.name or "the variables"
        if checks.is_traced(given):
            values = self._traced_columns(jnp.asarray(given))
        elif self.options:
            values = self.options.places(given := self._as_array_of_options(given))
            self._require(source, given, values >= 0, f"one of {self.options}")
        else:
            try:
                values = np.asarray(given, float)
            except (TypeError, ValueError):
                raise ValueError(f"{source} has {given!r} for {name}; give numbers.") from None
        if self.shape not in (values.shape, values.shape[1:]):
            raise ValueError(
                f"{source} has shape {values.shape} for {name}, whose shape is {self.shape}; "
                "pass one point of that shape, or several along a first axis."
            )
        count = 1 if values.shape == self.shape else len(values)
        rows = values.reshape(count, self.size).astype(float)
        if not checks.is_traced(rows):
            self._check(source, rows)
        return rows

    def _traced_columns(self, given: Any) -> Any:
        if not (self.options and self.options.are_numbers):
            return given
        known = jnp.expand_dims(self.options.values.astype(given.dtype), range(given.ndim))
        return (given[..., None] == known).argmax(-1)

    def _as_array_of_options(self, given: Any) -> Any:
        """An option may itself be a list or a tuple, which NumPy would take apart."""
        assert self.options
        if hasattr(given, "dtype") and not any(given is value for value in self.options.values):
            return np.asarray(given)
        whole = np.fromiter([given], object).reshape(())
        if not isinstance(given, list | tuple) or self.options.places(whole) >= 0:
            return whole
        parts = [self._as_array_of_options(part).astype(object) for part in given]
        return np.stack(parts) if parts else np.zeros((0, *self.shape), object)

    def _check(self, source: str, rows: Any) -> None:
        if self.kind is Integer:
            self._require(source, rows, rows == np.round(rows), "a whole number")
        elif self.kind is Binary:
            self._require(source, rows, (rows == 0) | (rows == 1), "True or False")
        elif self.kind is Permutation:
            is_sound = (np.sort(rows) == np.arange(self.size)).all(axis=1)
            self._require(source, rows, is_sound, f"each of 0 to {self.size - 1} once")
        elif self.kind is Simplex:
            is_sound = np.abs(rows.sum(axis=1) / self.total - 1) <= SUM_TOLERANCE
            wanted = f"shares that sum to {self.total:g}, none negative"
            self._require(source, rows, is_sound & (rows >= 0).all(axis=1), wanted)

    def _require(self, source: str, values: Any, is_sound: Any, wanted: str) -> None:
        if not is_sound.all():
            found = values[~is_sound][:1].tolist()[0]
            raise ValueError(f"{source} has {found!r} for {self.name}; give {wanted}.")


def segment_of(name: str, variable: Variable | Floats, start: int, on_host: bool) -> Segment:
    """Of a variable whose first column is `start`, with its shape, options and step checked."""
    segment = _with_step(_shaped(name, variable, start, on_host), variable)
    if getattr(variable, "when", None) is None:
        return segment
    if segment.kind is Permutation:
        least: Any = np.arange(segment.size)
    elif segment.kind is Simplex:
        least = segment.total / segment.size
    else:
        least = _fixed_lower(name, variable, "when") if hasattr(variable, "lower") else 0
    values = np.broadcast_to(np.asarray(least, float), segment.shape)
    return segment._replace(if_inactive=tuple(values.ravel().tolist()))


def _with_step(segment: Segment, variable: Any) -> Segment:
    name, step = f"Variable {segment.name}: step", getattr(variable, "step", None)
    if segment.kind is Integer:
        step = checks.whole_number(name, 1 if step is None else step, maximum=2**53)
        step = step if step > 1 or variable.log else None
    elif step is not None:
        checks.real_number(name, step, 1e-300)
    if step is None:
        return segment
    step, lower = float(as_typed(step)), _fixed_lower(segment.name, variable, "step or log")
    decimals = decimals_of(np.append(lower[np.isfinite(lower)], step))
    return segment._replace(step=step, decimals=decimals)


def _fixed_lower(name: str, variable: Any, option: str) -> np.ndarray:
    if checks.is_traced((variable.lower, variable.upper)):
        raise TypeError(f"Variable {name} has traced bounds; with {option}, give plain numbers.")
    lower = np.asarray(variable.lower, float)
    if isinstance(variable, Integer):
        return np.asarray(np.ceil(lower))
    return lower if variable.step is None else as_typed(variable.lower)


def _shaped(name: str, variable: Variable | Floats, start: int, on_host: bool) -> Segment:
    if isinstance(variable, Floats):
        return Segment(name, Floats, variable.shape, start=start)
    kind = next(kind for kind in Variable.__args__ if isinstance(variable, kind))
    if isinstance(variable, Permutation | Simplex):
        size = checks.whole_number(f"Variable {name}: size", variable.size, 1, 2**23)
        total = checks.real_number(f"Variable {name}: total", getattr(variable, "total", 1), 1e-30)
        return Segment(name, kind, (size,), total=total, start=start)
    given = variable.shape if isinstance(variable.shape, tuple | list) else (variable.shape,)
    shape = tuple(checks.whole_number(f"Variable {name}: shape", length) for length in given)
    if isinstance(variable, Real | Integer):
        shape = _shape_with_bounds(name, variable, shape)
    options = _options(name, variable.options, on_host) if isinstance(variable, Choice) else None
    return Segment(name, kind, shape, options, start=start)


def _shape_with_bounds(name: str, variable: Real | Integer, shape: Any) -> tuple[int, ...]:
    bounds = variable.lower, variable.upper
    try:
        arrays = [
            (jnp if checks.is_traced(bound) else np).asarray(bound, float) for bound in bounds
        ]
        found = np.broadcast_shapes(shape, *(array.shape for array in arrays))
    except (TypeError, ValueError):
        found = None
    if found is None or 0 in found or (shape and found != shape):
        raise ValueError(
            f"Variable {name} has the bounds {bounds[0]!r} and {bounds[1]!r}; give two numbers, "
            f"or arrays of numbers in its shape{f' {shape}' if shape else ''}."
        )
    return found


def _options(name: str, given: Any, on_host: bool) -> Options:
    if isinstance(given, str | Set) or not isinstance(given, Iterable):
        raise TypeError(f"Variable {name} has the options {given!r}; give them in a list.")
    given = np.asarray(given).tolist() if hasattr(given, "dtype") else given
    values = list(given.values() if isinstance(given, Mapping) else given)
    values = [value.item() if isinstance(value, np.generic) else value for value in values]
    if not values:
        raise ValueError(f"Variable {name} has no options; give at least one.")
    are_numbers = all(isinstance(value, numbers.Real) for value in values)
    labels = [*map(str, given)] if isinstance(given, Mapping) else [*map(_label, values)]
    for each in labels, values if are_numbers else ():
        if repeated := [label for label, count in Counter(each).items() if count > 1]:
            raise ValueError(
                f"Variable {name} has the option {repeated[0]!r} twice; give each once, or name "
                "them in a dict from labels to values."
            )
    is_labelled = isinstance(given, Mapping) or not are_numbers
    options = Options(values, tuple(labels) if is_labelled else None)
    if are_numbers:
        _check_numbers(name, options.values, on_host)
    return options


def _check_numbers(name: str, values: Any, on_host: bool) -> None:
    if values.dtype == object or np.isnan(values).any():
        raise ValueError(f"Variable {name} has the options {values}; give ordinary numbers.")
    is_int32 = not on_host and values.dtype.kind in "iu" and checks.float_dtype() == np.float32
    if is_int32 and np.abs(values).max() >= 2**31:
        raise ValueError(f"Variable {name} has an option past 2**31; write them as floats.")


def _label(value: Any) -> str:
    if isinstance(value, enum.Enum):
        return value.name
    return str(getattr(value, "__name__", None) or re.sub(r" at 0x\w+", "", str(value)))
