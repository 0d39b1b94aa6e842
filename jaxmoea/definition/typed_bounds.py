"""Variables as users declare them by kind, checked."""

import enum
import numbers
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Set
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmoea.common import checks
from jaxmoea.definition.bounds import MOST_VARIABLES, boxes_between
from jaxmoea.definition.box import Box, Kinds
from jaxmoea.definition.typed_layout import Slot, TypedLayout
from jaxmoea.definition.variables import (
    Binary,
    Choice,
    Integer,
    Permutation,
    Real,
    Simplex,
    Variable,
)
from jaxmoea.fronts.names import Options


def read_variables(variables: Any, on_host: bool) -> tuple[TypedLayout, dict[str, Box]]:
    """The layout of the variables, and their box in each precision."""
    is_dict = isinstance(variables, Mapping)
    named = variables if is_dict else {"x": variables}
    if not named:
        raise ValueError('variables is empty; give at least one, as {"width": jm.Real(0, 1)}.')
    slots = tuple(_slot(name, variable, on_host) for name, variable in named.items())
    layout = TypedLayout(slots, is_dict, on_host)
    checks.whole_number("n_variables", layout.size, maximum=MOST_VARIABLES)
    placed = [(named[slot.name], slot, own) for slot, own in layout.placed()]

    def columns(holds: Any) -> tuple[int, ...]:
        return tuple(i for variable, _, own in placed if holds(variable) for i in own)

    kinds = Kinds(
        unordered=columns(lambda v: isinstance(v, Choice) and not v.ordered),
        logarithmic=columns(lambda v: isinstance(v, Real) and v.log),
        orders=tuple(own for _, slot, own in placed if slot.kind is Permutation),
        simplices=tuple(own for _, slot, own in placed if slot.kind is Simplex),
    )
    bounds = [_bounds(variable, slot) for variable, slot, _ in placed]
    xp = jnp if checks.is_traced(bounds) else np
    lower, upper = (
        xp.concatenate(
            [
                xp.broadcast_to(xp.asarray(own[side], float), slot.shape).ravel()
                for own, slot in zip(bounds, slots, strict=True)
            ]
        )
        for side in range(2)
    )
    whole = np.isin(range(layout.size), columns(lambda v: isinstance(v, Integer | Binary | Choice)))
    return layout, boxes_between(lower, upper, whole, layout.label, kinds)


def _slot(name: Any, variable: Any, on_host: bool) -> Slot:
    if not (isinstance(name, str) and name):
        raise TypeError(f"variables has the key {name!r}; name each variable with some text.")
    if not isinstance(variable, Variable):
        raise TypeError(
            f"Variable {name} is {variable!r}; give a kind: jm.Real(0, 1), jm.Integer(0, 9), "
            'jm.Binary(), jm.Choice(["a", "b"]), jm.Permutation(9) or jm.Simplex(9).'
        )
    kind = next(kind for kind in Variable.__args__ if isinstance(variable, kind))
    if isinstance(variable, Permutation | Simplex):
        size = checks.whole_number(f"Variable {name}: size", variable.size, 1, 2**23)
        total = checks.real_number(f"Variable {name}: total", getattr(variable, "total", 1), 1e-30)
        return Slot(name, kind, (size,), total=total)
    given = variable.shape if isinstance(variable.shape, tuple | list) else (variable.shape,)
    shape = tuple(checks.whole_number(f"Variable {name}: shape", length) for length in given)
    if isinstance(variable, Choice):
        return Slot(name, kind, shape, _options(name, variable.options, on_host))
    if isinstance(variable, Real | Integer):
        shape = _shape_with_bounds(name, variable, shape)
    return Slot(name, kind, shape)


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


def _bounds(variable: Variable, slot: Slot) -> tuple[Any, Any]:
    if isinstance(variable, Real | Integer):
        return variable.lower, variable.upper
    if slot.options:
        return 0, len(slot.options) - 1
    return 0, {Binary: 1, Permutation: slot.size - 1, Simplex: slot.total}[slot.kind]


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
