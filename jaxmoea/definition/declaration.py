"""A problem's variables as the user gave them. Bounds and `x0` are short ways to write kinds."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.common import checks
from jaxmoea.common.constants import with_only_parameters
from jaxmoea.definition.structure import Structure, is_number
from jaxmoea.definition.variables import Floats, Variable
from jaxmoea.fronts.columns import name_of

_WAYS = "lower and upper; or variables; or x0 and step_size"
_STEPS_TO_A_BOUND = 1e6


class Declaration(NamedTuple):
    """A name and a kind for each leaf of a design. An array of any size is one leaf."""

    structure: Structure
    names: list[str]
    variables: list[Variable | Floats]

    @classmethod
    def of(
        cls, lower: Any, upper: Any, integer: Any, variables: Any, x0: Any, step_size: Any
    ) -> Self:
        """From the one way in which the user gave them."""
        arguments = {"lower": lower, "upper": upper, "variables": variables, "x0": x0}
        arguments |= {"step_size": step_size, "integer": None if integer is False else integer}
        match given := [name for name, value in arguments.items() if value is not None]:
            case ["variables"]:
                return cls.of_kinds(variables)
            case ["lower", "upper"] | ["lower", "upper", "integer"]:
                return cls.between(lower, upper, integer)
            case ["x0", "step_size"]:
                return cls.around(x0, step_size)
        raise TypeError(f"The problem has {' and '.join(given) or 'no variables'}; give {_WAYS}.")

    @classmethod
    def of_kinds(cls, variables: Any) -> Self:
        is_dict = isinstance(variables, Mapping)
        named = variables if is_dict else {"x": variables}
        if not named:
            raise ValueError('variables is empty; give at least one, as {"width": jm.Real(0, 1)}.')
        for name, variable in named.items():
            _check_kind(name, variable)
        return cls(Structure(keys=(*named,) if is_dict else ()), [*named], [*named.values()])

    @classmethod
    def between(cls, lower: Any, upper: Any, integer: Any) -> Self:
        like = _Arrays.of("upper", upper) if is_number(lower) else _Arrays.of("lower", lower)
        each = like.read("lower", lower), like.read("upper", upper), like.flags("integer", integer)
        variables: list[Variable | Floats] = [
            Floats(least, greatest, shape=shape, integer=is_integer)
            for least, greatest, is_integer, shape in zip(*each, like.shapes, strict=True)
        ]
        return cls(like.structure, like.names, variables)

    @classmethod
    def around(cls, x0: Any, step_size: Any) -> Self:
        """Within bounds too wide to matter."""
        x0 = with_only_parameters(x0)
        like = _Arrays.of("x0", x0)
        centres, steps = like.read("x0", x0), like.read("step_size", step_size)
        if not checks.is_traced((centres, steps)):
            if not all(np.isfinite(centre).all() for centre in centres):
                raise ValueError("x0 holds NaN or infinity; give one point of finite numbers.")
            if not all(((step >= 0) & (step < np.inf)).all() for step in steps):
                raise ValueError(f"step_size={step_size!r} must be finite and not negative.")

        def near(centre: Any, step: Any, shape: tuple[int, ...]) -> Floats:
            # A uniform sample of this radius has `step` as its standard deviation.
            far, radius = _STEPS_TO_A_BOUND * step, 3**0.5 * step
            return Floats(centre - far, centre + far, shape=shape, centre=centre, radius=radius)

        return cls(like.structure, like.names, [*map(near, centres, steps, like.shapes)])

    @property
    def is_traced(self) -> bool:
        return checks.is_traced(
            [getattr(own, bound, 0) for own in self.variables for bound in ("lower", "upper")]
        )


class _Arrays(NamedTuple):
    """The arrays of the argument `source`, which sets the layout of the others."""

    source: str
    structure: Structure
    names: list[str]
    shapes: list[tuple[int, ...]]

    @classmethod
    def of(cls, source: str, given: Any) -> Self:
        leaves, tree = jax.tree.flatten_with_path(given, is_leaf=_is_array_like)
        try:
            shapes = [_shape([given] if is_number(given) else leaf) for _, leaf in leaves]
        except ValueError:
            raise ValueError(
                f"{source}={given!r} is ragged; use lists of equal length, or a dict of arrays."
            ) from None
        if not any(map(math.prod, shapes)):
            raise ValueError(f"{source}={given!r} holds no variable; give a number for each.")
        return cls(source, Structure(tree), [name_of(path) for path, _ in leaves], shapes)

    def read(self, source: str, given: Any, absent: Any = None) -> list[Any]:
        """An array for each of these. A single number stands for a whole array, or for all."""
        xp = jnp if checks.is_traced(given) else np
        try:
            leaves = (
                [given] * len(self.shapes)
                if is_number(given)
                else self.structure.leaves(source, given, absent)
            )
            arrays = [xp.asarray(leaf, float) for leaf in leaves]
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"{source}={given!r} must be numbers, laid out like {self.source}: {error}"
            ) from None
        for array, shape in zip(arrays, self.shapes, strict=True):
            if array.shape not in ((), shape):
                raise ValueError(
                    f"{source} has shape {array.shape} but {self.source} has shape {shape}; "
                    "give one value for each variable, or a single number for all."
                )
        return arrays

    def flags(self, source: str, given: Any) -> list[Any]:
        """As `read`, for booleans. A dict need name only those that are true."""
        if is_number(given):
            return [*checks.flags(source, given, 1, "variable")] * len(self.shapes)
        if self.structure == Structure():
            (shape,) = self.shapes
            return [np.reshape(checks.flags(source, given, math.prod(shape), "variable"), shape)]
        return [array != 0 for array in self.read(source, given, absent=False)]


def _check_kind(name: Any, variable: Any) -> None:
    if not (isinstance(name, str) and name):
        raise TypeError(f"variables has the key {name!r}; name each variable with some text.")
    if not isinstance(variable, Variable):
        raise TypeError(
            f"Variable {name} is {variable!r}; give a kind: jm.Real(0, 1), jm.Integer(0, 9), "
            'jm.Binary(), jm.Choice(["a", "b"]), jm.Permutation(9) or jm.Simplex(9).'
        )


def _is_array_like(value: Any) -> bool:
    """Plain lists of numbers are arrays, not pytrees."""
    return type(value) in (list, tuple, range) and all(
        is_number(item) or _is_array_like(item) for item in value
    )


def _shape(leaf: Any) -> tuple[int, ...]:
    # Zeros stand in for the numbers of a list, which may be traced.
    return tuple(np.shape(jax.tree.map(lambda _: 0, leaf) if _is_array_like(leaf) else leaf))
