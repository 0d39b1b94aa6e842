"""Searching inside the user's `shard_map`, or under a mesh with explicit axes.

There JAX's types say how each array lies on the devices, and it refuses a loop that starts from
constants or a gather from them. A search is the same on every device, so it is traced without
those types, and its results get them back.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax.sharding import PartitionSpec

from jaxmoea.common import checks
from jaxmoea.definition.problem import Problem

Function = TypeVar("Function", bound=Callable[..., Any])


def on_any_mesh(function: Function) -> Function:
    """For a function of an algorithm and arrays. Put it under `jit`, so that calls pay nothing."""

    @functools.wraps(function)
    def wrapped(*arguments: Any) -> Any:
        return _with_automatic_axes(functools.partial(_as_on_one_device, function), arguments)

    return cast(Function, wrapped)


def varying_axes(tree: Any) -> frozenset[Any]:
    """The axes of a `shard_map` along which any array differs between the devices."""
    types = map(jax.typeof, jax.tree.leaves(tree))
    return frozenset().union(*(own.manual_axis_type.varying for own in types))


def _with_automatic_axes(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """The axes over which the problem's data are sharded stay explicit, for its function."""
    meshes = [jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(arguments)]
    mesh = next((m for m in (jax.sharding.get_abstract_mesh(), *meshes) if not m.empty), None)
    if mesh is None or not mesh.explicit_axes:
        return function(*arguments)
    data = jax.tree.leaves(arguments[0].problem.evaluator.data)
    of_data = jax.tree.leaves([tuple(jax.typeof(leaf).sharding.spec) for leaf in data])
    with jax.sharding.use_abstract_mesh(mesh):
        if axes := tuple(axis for axis in mesh.explicit_axes if axis not in of_data):
            automatic = jax.sharding.auto_axes(function, axes=axes, out_sharding=PartitionSpec())
            # A function that closes over arrays of the mesh needs its axes as they are.
            with contextlib.suppress(ValueError):
                return automatic(*arguments)
        return function(*arguments)


def _as_on_one_device(function: Callable[..., Any], *arguments: Any) -> Any:
    if not (axes := varying_axes(arguments)):
        return function(*arguments)
    problem = arguments[0].problem
    if problem.evaluator.data is not None:
        # A function may reduce sharded data itself. Along such an axis all devices search alike.
        data = {id(leaf) for leaf in jax.tree.leaves(problem.evaluator.data)}
        others = [leaf for leaf in jax.tree.leaves(arguments) if id(leaf) not in data]
        axes = varying_axes(others) | _axes_of_values(problem)
    results = function(*jax.tree.map(lambda array: _unvarying(array, axes), arguments))
    return jax.tree.map(
        lambda array: jax.lax.pcast(array, tuple(axes - varying_axes(array)), to="varying"), results
    )


def _axes_of_values(problem: Problem) -> frozenset[Any]:
    def values() -> Any:
        x = jnp.zeros((1, problem.n_variables), checks.float_dtype())
        keys = jax.random.split(jax.random.key(0), 1)
        return problem.evaluator.of_rows(x, jnp.ones(1, bool), keys)

    types = jax.make_jaxpr(values)().out_avals
    return frozenset().union(*(own.manual_axis_type.varying for own in types))


def _unvarying(array: Any, axes: frozenset[Any]) -> Any:
    """`pcast` goes only the other way. A call that is traced already keeps its result's type."""
    if not varying_axes(array) & axes:
        return array
    like = jax.ShapeDtypeStruct(array.shape, array.dtype, weak_type=jax.typeof(array).weak_type)
    identity = jax.make_jaxpr(jax.jit(jax.lax.optimization_barrier))(like)
    (plain,) = jax.core.eval_jaxpr(identity.jaxpr, identity.consts, array)
    return jax.lax.pcast(plain, tuple(varying_axes(array) - axes), to="varying")
