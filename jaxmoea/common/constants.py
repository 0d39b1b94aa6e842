"""Leaves that are moved into a pytree's structure, where transformations leave them alone."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.common.digests import digest


@jax.tree_util.register_static
@dataclass(frozen=True)
class Constant:
    value: Any = field(compare=False, repr=False)
    identity: Hashable


def is_constant(node: Any) -> bool:
    return isinstance(node, Constant)


def released(tree: Any) -> Any:
    """With each constant as the leaf that it was."""
    leaves, structure = jax.tree.flatten(tree, is_leaf=is_constant)
    if not any(map(is_constant, leaves)):
        return tree
    return jax.tree.unflatten(structure, [a.value if is_constant(a) else a for a in leaves])


def with_only_parameters(tree: Any) -> Any:
    """In each equinox or nnx model, all but the arrays that training would change are constants."""

    def of_part(part: Any) -> Any:
        is_state = _is_of(part, "Variable") and not _is_of(part, "Param")
        return jax.tree.map(lambda a: _constant(a) if is_state or not _is_float(a) else a, part)

    def of_model(model: Any) -> Any:
        return jax.tree.map(of_part, model, is_leaf=lambda node: _is_of(node, "Variable"))

    return _in_models(of_model, tree)


def with_only_arrays(tree: Any) -> Any:
    """In each equinox or nnx model, functions and settings are constants."""

    def of_model(model: Any) -> Any:
        return jax.tree.map(lambda a: a if _is_array(a) else _constant(a), model)

    return _in_models(of_model, tree)


def _in_models(change: Callable[[Any], Any], tree: Any) -> Any:
    nodes, structure = jax.tree.flatten(tree, is_leaf=lambda node: _is_of(node, "Module"))
    if not any(_is_of(node, "Module") for node in nodes):
        return tree
    return jax.tree.unflatten(structure, [change(n) if _is_of(n, "Module") else n for n in nodes])


def _is_of(node: Any, name: str) -> bool:
    """By name, since neither library is ours to import."""
    named = (cls for cls in type(node).__mro__ if cls.__name__ == name)
    return any(cls.__module__.startswith(("equinox.", "flax.nnx.")) for cls in named)


def _is_array(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray)


def _is_float(leaf: Any) -> bool:
    return _is_array(leaf) and jnp.issubdtype(leaf.dtype, jnp.floating)


def _constant(leaf: Any) -> Constant:
    if isinstance(leaf, bool | int | float | str):
        return Constant(leaf, repr(leaf))
    is_known = _is_array(leaf) and not isinstance(leaf, jax.core.Tracer)
    return Constant(leaf, digest(leaf) if is_known else id(leaf))
