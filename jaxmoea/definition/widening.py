"""Repeating in float64 what a trace does in float32.

The function itself is not traced in float64. JAX keeps one copy of each NumPy constant, in the
precision that met it first, so a function that uses `jit` may then compile in neither.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxmoea.definition import jaxprs, tracing
from jaxmoea.definition.jaxprs import Program
from jaxmoea.definition.tracing import Trace


def in_float64(narrow: Trace, *arguments: Any) -> Any:
    """What `narrow` returns, under `jax.enable_x64`. Loops and branches stay in float32."""
    leaves = _evaluate(narrow.program, *jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(narrow.shapes), leaves)


def widened(function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
    """`function` in float64, for arguments like these, while the caller stays in float32."""
    compiled = jax.jit(partial(in_float64, tracing.frozen(function, *arguments)))

    def call(*given: Any) -> Any:
        leaves = [np.asarray(jnp.asarray(leaf)) for leaf in jax.tree.leaves(given)]
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, compiled(*leaves))

    return call


def _evaluate(program: Program, *arguments: Any) -> list[Any]:
    jaxpr, constants = jaxprs.parts(program)
    values = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*constants, *arguments), strict=True))

    def read(atom: Any, floats: Any = np.float64) -> Any:
        value, dtype = atom.val if isinstance(atom, core.Literal) else values[atom], atom.aval.dtype
        if not jnp.issubdtype(dtype, np.number):
            return value
        return jnp.asarray(value, floats if dtype == np.float32 else dtype)

    for equation in jaxpr.eqns:
        parameters, inputs = equation.params, equation.invars
        calls_out = "result_avals" in parameters
        if (called := jaxprs.called(equation)) is not None:
            results = _evaluate(called, *map(read, inputs))
        elif "bitcast" in equation.primitive.name or calls_out or jaxprs.nested(equation):
            results = jaxprs.bind(equation, [read(atom, np.float32) for atom in inputs])
        else:
            wide = {name: np.dtype(float) for name, p in parameters.items() if _is_float32(p)}
            results = jaxprs.bind(equation, [*map(read, inputs)], **wide)
        values.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _is_float32(parameter: Any) -> bool:
    return isinstance(parameter, np.dtype) and parameter == np.float32
