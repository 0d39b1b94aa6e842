"""Refusing a constant index that is out of bounds. JAX reads x[2] of two variables as x[1].

JAX's own check can be turned on only for the whole process, so this one reads the trace.
"""

from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxmoea.definition import jaxprs
from jaxmoea.definition.jaxprs import Equation, Program

_KEEP_THE_VALUE = "broadcast_in_dim", "convert_element_type", "reshape"


def check(program: Program) -> None:
    makers = {output: equation for equation in program.eqns for output in equation.outvars}

    def maker(atom: Any) -> Equation | None:
        return None if isinstance(atom, core.Literal) else makers.get(atom)

    def constant(atom: Any) -> int | None:
        """An index as the user wrote it, before JAX counted a negative one from the end."""
        if isinstance(atom, core.Literal):
            return int(atom.val) if np.ndim(atom.val) == 0 else None
        if (made := maker(atom)) and made.primitive.name in _KEEP_THE_VALUE:
            return constant(made.invars[0])
        test = made and made.primitive.name == "select_n" and maker(made.invars[0])
        if made and test and test.primitive.name == "lt" and constant(test.invars[1]) == 0:
            index = constant(made.invars[1])
            return index if index == constant(test.invars[0]) else None
        return None

    for equation in program.eqns:
        name, (array, *indices) = equation.primitive.name, equation.invars or [None]
        if name == "dynamic_slice":
            # A start that JAX did not compute is of a slice, which is meant to be moved inside.
            sizes = equation.params["slice_sizes"]
            for axis, index in enumerate(indices):
                if sizes[axis] == 1 and maker(index):
                    _require_inside(constant(index), axis, array)
        elif name == "gather" and _is_plain_indexing(equation):
            made, axes = maker(indices[0]), equation.params["dimension_numbers"].start_index_map
            columns = made.invars if made and made.primitive.name == "concatenate" else indices
            for axis, column in zip(axes, columns, strict=False):
                _require_inside(constant(column), axis, array)
        for inner in jaxprs.nested(equation):
            check(inner)


def _is_plain_indexing(gather: Equation) -> bool:
    return bool(gather.params["mode"] == jax.lax.GatherScatterMode.PROMISE_IN_BOUNDS)


def _require_inside(index: int | None, axis: int, array: Any) -> None:
    if index is not None and not -(size := array.aval.shape[axis]) <= index < size:
        raise IndexError(
            f"The function uses index {index} for axis {axis} of an array, whose size {size} is "
            "too small for that; correct the index, or give more variables."
        )
