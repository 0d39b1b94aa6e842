"""Frozen dataclasses that are pytrees, and fields that check their own values."""

import copy
import dataclasses
from collections.abc import Callable, Hashable
from functools import cache, partial
from typing import Any, Self, TypeAlias, TypeVar, cast, dataclass_transform

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxmoea.common import checks

Tree = TypeVar("Tree")
Rate: TypeAlias = Any
"""A float, a traced scalar, or an optax schedule: a function of the generation."""


def static(*, default: Any = dataclasses.MISSING, check: Callable[..., Any] | None = None) -> Any:
    """A field that is compiled in: changing it recompiles. `check(name, value)` cleans it."""
    return dataclasses.field(default=default, metadata={"static": True, "check": check})


def count(*, default: int | None, minimum: int = 1, maximum: int = 2**20) -> Any:
    """A static whole number, such as the size of an array."""
    return static(
        default=default, check=partial(checks.whole_number, minimum=minimum, maximum=maximum)
    )


def option(*, default: Any, among: tuple[Any, ...] = (True, False)) -> Any:
    """A static switch."""
    return static(default=default, check=partial(checks.one_of, options=among))


def rate(*, default: float | None, minimum: float = 0, maximum: float = 1) -> Any:
    """A traced number: `vmap` sweeps it, a new value does not recompile, a schedule varies it."""

    def check(name: str, value: Any) -> Any:
        number = checks.real_number(name, value(0) if callable(value) else value, minimum, maximum)
        return value if callable(value) else number

    return dataclasses.field(
        default=default, metadata={"range": (minimum, maximum), "check": check}
    )


@dataclass_transform(
    frozen_default=True, eq_default=False, field_specifiers=(static, count, option, rate)
)
class Pytree:
    """Subclasses become frozen dataclasses whose fields are leaves unless declared static."""

    def __init_subclass__(cls, *, init: bool = True, kw_only: bool = False) -> None:
        _keep_inherited_fields(cls)
        dataclasses.dataclass(frozen=True, eq=False, repr=False, init=init, kw_only=kw_only)(cls)
        jax.tree_util.register_pytree_with_keys(
            cls, _flatten_with_keys, partial(_unflatten, cls), _flatten
        )

    def flattening(self, children: list[Any]) -> list[Any]:
        """The children as JAX is to see them."""
        return children

    @classmethod
    def unflattening(cls, children: Any) -> Any:
        return children

    def __post_init__(self) -> None:
        for field in fields(self):
            check, value = field.metadata.get("check"), getattr(self, field.name)
            if check and not (value is None and field.default is None):
                object.__setattr__(self, field.name, check(field.name, value))

    def __repr__(self) -> str:
        values = ", ".join(f"{f.name}={getattr(self, f.name)!r}" for f in fields(self))
        return f"{type(self).__name__}({values})"

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]


def _keep_inherited_fields(cls: Any) -> None:
    """Let `pop_size = 50` in a subclass be a new default, which a dataclass would ignore."""
    for name, inherited in getattr(cls, "__dataclass_fields__", {}).items():
        value = vars(cls).get(name, inherited)
        if "check" in inherited.metadata and not isinstance(value, dataclasses.Field | property):
            default = tuple(value) if isinstance(value, list) else value
            setattr(cls, name, dataclasses.field(default=default, metadata=inherited.metadata))
            cls.__annotations__.setdefault(name, inherited.type)


def fields(tree: Pytree | type[Pytree]) -> tuple[dataclasses.Field[Any], ...]:
    return dataclasses.fields(tree)  # type: ignore[arg-type]


def unchecked_replace(tree: Tree, **changes: Any) -> Tree:
    """A copy with some fields changed, which does not go through `__init__`."""
    changed = copy.copy(tree)
    changed.__dict__.update(changes)
    return changed


def are_parts(value: Any) -> bool:
    """Whether a setting is a list of parts with settings of their own, such as emitters."""
    is_list = isinstance(value, list | tuple) and len(value) > 0
    return is_list and all(isinstance(part, Pytree) for part in value)


def at_generation(settings: Tree, number: Int[Array, ""]) -> Tree:
    """A copy with each rate as an array: a schedule is read, and held within the rate's range."""
    rates: dict[str, Any] = {}
    for field in dataclasses.fields(settings):  # type: ignore[arg-type]
        if are_parts(value := getattr(settings, field.name)):
            rates[field.name] = tuple(at_generation(part, number) for part in value)
        elif "range" in field.metadata and value is not None:
            if callable(value):
                value = jnp.clip(value(number), *field.metadata["range"])
            rates[field.name] = jnp.asarray(value, checks.float_dtype())
    return unchecked_replace(settings, **rates)


def select(condition: Bool[Array, ""], if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` over two pytrees of the same structure."""
    chosen: Tree = jax.tree.map(partial(jnp.where, condition), if_true, if_false)
    return chosen


@cache
def _kinds(cls: Any) -> list[tuple[str, bool, bool]]:
    return [(f.name, "static" in f.metadata, "range" in f.metadata) for f in fields(cls)]


def _flatten(tree: Pytree) -> tuple[list[Any], Any]:
    leaves: dict[str, Any] = {}
    statics: dict[str, Any] = {}
    for name, is_static, is_rate in _kinds(cast(Hashable, type(tree))):
        value = getattr(tree, name)
        (statics if is_static or (is_rate and callable(value)) else leaves)[name] = value
    return tree.flattening([*leaves.values()]), (tuple(leaves), tuple(statics.items()))


def _flatten_with_keys(tree: Pytree) -> tuple[list[tuple[Any, Any]], Any]:
    leaves, structure = _flatten(tree)
    return list(zip(map(jax.tree_util.GetAttrKey, structure[0]), leaves, strict=True)), structure


def _unflatten(cls: type[Pytree], structure: Any, leaves: Any) -> Pytree:
    # JAX rebuilds trees from tracers and placeholders, which no check should see.
    names, statics = structure
    tree = object.__new__(cls)
    tree.__dict__.update(zip(names, cls.unflattening(leaves), strict=True), **dict(statics))
    return tree


def children(tree: Any) -> tuple[list[tuple[int | str, Any]], Any]:
    """A node's children under their keys, names or places; and the node's own structure."""
    entries, structure = jax.tree.flatten_with_path(tree, is_leaf=lambda node: node is not tree)
    keys = (getattr(p[0], "key", getattr(p[0], "name", i)) for i, (p, _) in enumerate(entries))
    plain = (key if isinstance(key, int | str) else str(key) for key in keys)
    return [(key, child) for key, (_, child) in zip(plain, entries, strict=True)], structure
