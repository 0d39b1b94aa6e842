"""What the user calls a problem's objectives, constraints, variables and choices."""

import contextlib
import numbers
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxmoea.fronts.conditions import Conditions, activity


class Options:
    """The values of a choice, and the label that stands for each in tables and files."""

    def __init__(self, values: Sequence[Any], labels: Sequence[str] | None) -> None:
        """Without `labels` the values are numbers, which stand for themselves."""
        self.labels = None if labels is None else tuple(labels)
        self.are_numbers = all(isinstance(value, numbers.Real | np.bool_) for value in values)
        are_plain = self.are_numbers or all(type(value) is str for value in values)
        self.values = np.array(values) if are_plain else np.fromiter(values, object)
        self._identity = (
            repr(self.values.tolist()) if are_plain else (*map(id, values),),
            self.labels,
        )

    def __len__(self) -> int:
        return len(self.values)

    def __hash__(self) -> int:
        return hash(self._identity[0])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Options) and self._identity == other._identity

    def __reduce__(self) -> tuple[Any, ...]:
        # Addresses mean nothing in another process, so the indexes are built anew.
        return Options, (self.values.tolist(), self.labels)

    def __repr__(self) -> str:
        return repr(self.values.tolist() if self.are_numbers else list(self.labels or ()))

    def places(self, given: Any) -> np.ndarray:
        """The place of each value, label or, among things that are no numbers, index; else -1."""
        given = given if isinstance(given, np.ndarray) else np.asarray(given)
        if given.dtype.kind not in "biuf":
            return np.fromiter(map(self._place, given.ravel().tolist()), int).reshape(given.shape)
        places = np.full(given.shape, -1)
        # A JAX function gets the nearest float32; an exact match then takes precedence.
        for (known, first), wanted in zip(self._sorted, (_float32(given), given), strict=True):
            nearest = np.searchsorted(known, wanted).clip(max=len(known) - 1)
            places = np.where(known[nearest] == wanted, first[nearest], places)
        return places

    def shown(self, given: Any) -> np.ndarray:
        """As a table has them."""
        shown: np.ndarray = self._shown[self.places(given)]
        return shown

    def _place(self, given: Any) -> int:
        if id(given) in self._by_address:
            return self._by_address[id(given)]
        if isinstance(given, numbers.Real):
            return int(self.places(given))
        with contextlib.suppress(TypeError, KeyError):
            return self._by_value[given]
        # Only a copy of an option that cannot be hashed, such as a list, needs a search.
        for place, value in enumerate(self.values if self.values.dtype == object else ()):
            if (given == value) is True or (given == value) is np.True_:
                return place
        return -1

    @cached_property
    def _shown(self) -> np.ndarray:
        return np.array(self.labels or self.values)

    @cached_property
    def _sorted(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """In float32 and as they are: the distinct numbers in order, and the place of each."""
        known = self.values if self.are_numbers else np.arange(len(self))
        return [np.unique(own, return_index=True) for own in (_float32(known), known)]

    @cached_property
    def _by_address(self) -> dict[int, int]:
        objects = self.values if self.values.dtype == object else ()
        return {id(value): place for place, value in reversed([*enumerate(objects)])}

    @cached_property
    def _by_value(self) -> dict[Any, int]:
        places: dict[Any, int] = {}
        for place, key in [*enumerate(self.values.tolist()), *enumerate(self.labels or ())]:
            with contextlib.suppress(TypeError):
                places.setdefault(key, place)
        return places


def _float32(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return values.astype(np.float32)


class Names(NamedTuple):
    """Empty where the user gave none.

    Attributes:
        variables: the keys of a dict of variables, in the user's order; or a vector's entries.
        choices: the options of each variable that is a choice, under its key or else under "x".
        is_typed: whether the variables were given by their kinds.
        on_host: whether a design goes to a host function.
        is_built_in: whether the names are ours, and so no part of the problem's identity.
        conditions: by names, with the values that a table has.
    """

    objectives: tuple[str, ...] = ()
    constraints: tuple[str, ...] = ()
    variables: tuple[str, ...] = ()
    choices: tuple[tuple[str, Options], ...] = ()
    is_typed: bool = False
    on_host: bool = False
    is_built_in: bool = False
    conditions: Conditions = ()

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in self._asdict().items() if value)
        return f"Names({', '.join(given)})"

    @property
    def are_the_users(self) -> bool:
        return bool(self.objectives or self.constraints or self.is_typed) and not self.is_built_in

    def activity(self, x: Any) -> dict[str, np.ndarray]:
        """For each conditional variable, the designs of `x` in which it exists."""
        choices = dict(self.choices)
        return activity(
            self.conditions, lambda key: choices[key].shown(x[key]) if key in choices else x[key]
        )

    def existing(self, design: Any) -> Any:
        """One design, as a host function takes it: without its inactive variables."""
        if not (self.conditions and self.on_host):
            return design
        is_active = self.activity({k: np.fromiter([v], object) for k, v in design.items()})
        return {key: value for key, value in design.items() if is_active.get(key, True)}

    def objective(self, i: int) -> str:
        return self.objectives[i] if self.objectives else f"f{i + 1}"

    def constraint(self, i: int) -> str:
        return self.constraints[i] if i < len(self.constraints) else f"g{i + 1}"


NO_NAMES = Names()


def _built_in(objectives: str, variables: str) -> Names:
    own = tuple(objectives.split(", ")), (), tuple(variables.split(", "))
    return Names(*own, is_built_in=True)


BUILT_IN_NAMES = {
    "two_bar_truss": _built_in("volume, stress", "area AC, area BC, height"),
    "welded_beam": _built_in("cost, deflection", "weld size, weld length, height, width"),
    "speed_reducer": _built_in(
        "weight, stress", "face width, module, teeth, length 1, length 2, diameter 1, diameter 2"
    ),
    "disc_brake": _built_in("mass, stopping time", "inner radius, outer radius, force, surfaces"),
}
"""By problem. The reader of front files knows their tables by these, wherever they are kept."""
