"""The variables' `when=`, checked, and in an order in which it can be decided."""

import graphlib
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxmoea.common import checks
from jaxmoea.definition.segments import Segment
from jaxmoea.definition.variables import Binary, Choice, Integer
from jaxmoea.fronts.conditions import Conditions

_MOST_VALUES = 10_000


def conditions_of(variables: Sequence[Any], segments: Sequence[Segment]) -> Conditions:
    """By columns, with the values that a decoded row has."""
    by_name = {own.name: (own, kind) for own, kind in zip(segments, variables, strict=True)}
    given = {
        name: {
            parent: _allowed(name, values, *by_name[parent])
            for parent, values in _checked(name, variable.when, by_name).items()
        }
        for name, (_, variable) in by_name.items()
        if getattr(variable, "when", None) is not None
    }
    try:
        order = [*graphlib.TopologicalSorter(given).static_order()]
    except graphlib.CycleError as error:
        raise ValueError(
            f"The variables' when= goes in a circle ({' needs '.join(error.args[1][::-1])}); "
            "leave out one of these conditions."
        ) from None
    columns = {name: own.columns for name, (own, _) in by_name.items()}
    return tuple(
        (columns[name], tuple((columns[parent], own) for parent, own in given[name].items()))
        for name in order
        if name in given
    )


def by_names(conditions: Conditions, segments: Sequence[Segment]) -> Conditions:
    """With the values that a table has."""
    at = {own.columns: own for own in segments}

    def shown(parent: Segment, allowed: tuple[int, ...]) -> tuple[Any, ...]:
        if not parent.options:
            return allowed
        table = parent.options.labels or parent.options.values.tolist()
        return tuple(table[place] for place in allowed)

    return tuple(
        (at[own].name, tuple((at[parent].name, shown(at[parent], v)) for parent, v in requirements))
        for own, requirements in conditions
    )


def _checked(name: str, when: Any, names: Mapping[str, Any]) -> Mapping[str, Any]:
    if not (isinstance(when, Mapping) and when):
        raise TypeError(
            f"Variable {name} has when={when!r}; give a dict from another variable to its values, "
            'such as {"family": ["tree", "forest"]}.'
        )
    for parent in when:
        if parent not in names:
            raise ValueError(
                f"Variable {name} depends on {parent!r}, which is no variable. "
                f"{checks.suggest(parent, names)}"
            )
    return when


def _allowed(name: str, given: Any, parent: Segment, variable: Any) -> tuple[int, ...]:
    if parent.kind not in (Choice, Binary, Integer) or parent.shape:
        raise ValueError(
            f"Variable {name} depends on {parent.name}; it can depend only on a single Choice, "
            "Binary or Integer."
        )
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    if not is_list or (parent.options and _place(given, parent, variable) is not None):
        given = [given]
    places: list[int] = []
    for value in given:
        if (place := _place(value, parent, variable)) is None:
            wanted = f"one of {parent.options}" if parent.options else "one that it can have"
            raise ValueError(
                f"Variable {name} exists when {parent.name} is {value!r}, which it never is; "
                f"give {wanted}."
            )
        if len(places) == _MOST_VALUES:
            raise ValueError(
                f"Variable {name} lists over {_MOST_VALUES:,} values of {parent.name}."
            )
        places.append(place)
    if not places:
        raise ValueError(f"Variable {name} lists no value of {parent.name}; give at least one.")
    return tuple(sorted({*places}))


def _place(value: Any, parent: Segment, variable: Any) -> int | None:
    """What a decoded row has for it."""
    if parent.options:
        value = value.item() if isinstance(value, np.generic) else value
        place = int(parent.options.places(np.fromiter([value], object))[0])
        return place if place >= 0 else None
    lower, upper = (0, 1) if parent.kind is Binary else (variable.lower, variable.upper)
    if not isinstance(value, numbers.Real | np.bool_) or not lower <= float(value) <= upper:
        return None
    return None if (float(value) - np.ceil(lower)) % (parent.step or 1) else int(float(value))
