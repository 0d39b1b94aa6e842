"""A trace in which no signed integer wraps around unseen.

JAX's integers have 32 bits unless float64 is on, so that a beam's `w * h**3` overflows in
millimetres. Those that may (`integer_ranges.py`) are carried as `WideInteger`s. An operation
that has no rule for these gets plain integers, and stops the run if they are not the true ones.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array

from jaxmoea.common import checks
from jaxmoea.definition import integer_ranges, jaxprs, tracing
from jaxmoea.definition.integer_ranges import Analysis, Range, ValueOrigin
from jaxmoea.definition.jaxprs import Equation, Program
from jaxmoea.definition.tracing import Trace
from jaxmoea.definition.wide_integers import WideInteger, exact_limit, stopping_if

_REMEDY = (
    "Convert it with .astype(float), or to an unsigned type if it is meant to wrap around; or "
    'use 64 bits, with jax.config.update("jax_enable_x64", True).'
)
_SCATTERS = {
    "scatter-add": jax.lax.scatter_add,
    "scatter-sub": jax.lax.scatter_sub,
    "scatter-mul": jax.lax.scatter_mul,
}
_ORDER: dict[str, Callable[..., Any]] = {
    "eq": lambda a, b: a.equals(b),
    "ne": lambda a, b: ~a.equals(b),
    "lt": lambda a, b: a.is_less(b),
    "gt": lambda a, b: b.is_less(a),
    "le": lambda a, b: ~b.is_less(a),
    "ge": lambda a, b: ~a.is_less(b),
    "min": lambda a, b: a.where(a.is_less(b), b),
    "max": lambda a, b: b.where(a.is_less(b), a),
    "clamp": lambda least, a, most: _ORDER["min"](_ORDER["max"](least, a), most),
    "sign": lambda a: a.sign(),
    "abs": lambda a: a * a.sign(),
}


def without_overflow(written: Trace, sizes: Any, *arguments: Any) -> Trace:
    """`written` itself, unless an overflow could change what it returns.

    The first argument is a row of variables, whose magnitudes are at most `sizes`. A result
    that may not fit its type is a `WideInteger`.
    """
    others = [Range(ValueOrigin.PROBLEM)] * len(jax.tree.leaves(arguments[1:]))
    analysis = integer_ranges.analyse(written.program, [Range(ValueOrigin.PROBLEM, sizes), *others])
    if not (analysis.matters or any(each.is_wide for each in analysis.outputs)):
        return written

    def function(*given: Any) -> Any:
        results = _evaluate(written.program, analysis, jax.tree.leaves(given))
        return jax.tree.unflatten(jax.tree.structure(written.shapes), results)

    return tracing.frozen(function, *arguments)


def _evaluate(program: Program, analysis: Analysis, inputs: Sequence[Any]) -> list[Any]:
    jaxpr, constants = jaxprs.parts(program)
    values: dict[Any, Any] = {}

    def write(atoms: Sequence[Any], results: Sequence[Any]) -> None:
        for atom, value in zip(atoms, results, strict=True):
            values[atom] = _as(analysis.ranges[atom], _as_array(atom, value))

    def read(atom: Any) -> Any:
        return _as_array(atom, atom.val) if isinstance(atom, core.Literal) else values[atom]

    write([*jaxpr.constvars, *jaxpr.invars], [*constants, *inputs])
    for place, equation in enumerate(jaxpr.eqns):
        given, nested = [*map(read, equation.invars)], analysis.nested.get(place, [])
        ranges = [analysis.of(atom) for atom in equation.invars]
        outputs = [analysis.ranges[atom] for atom in equation.outvars]
        counted = integer_ranges.operands(equation, ranges)
        has_wide = any(each.is_wide for each in [*(ranges[i] for i in counted), *outputs])
        with equation.ctx.manager:
            if place in analysis.bases:
                given[0] = _checked_exponent(read(analysis.bases[place]), WideInteger.of(given[0]))
            if not (has_wide or any(inner.matters for inner in nested)):
                results = jaxprs.bind(equation, [*map(_low, given)])
            elif nested:
                results = _nested(equation, nested, given, outputs)
            else:
                results = _operation(equation, given, counted, ranges)
            write(equation.outvars, results)
    return [*map(read, jaxpr.outvars)]


def _nested(
    equation: Equation, inside: list[Analysis], inputs: list[Any], outputs: list[Range]
) -> list[Any]:
    name, parameters = equation.primitive.name, equation.params

    def results(program: Program, analysis: Analysis, *given: Any) -> list[Any]:
        return [*map(_as, outputs, _evaluate(program, analysis, given))]

    if name == "cond":
        branches = map(partial, [results] * len(inside), parameters["branches"], inside)
        return list(jax.lax.switch(_low(inputs[0]), [*branches], *inputs[1:]))
    if name == "while":
        tests = parameters["cond_nconsts"]
        start = tests + parameters["body_nconsts"]

        def is_going(carry: list[Any]) -> Any:
            return _evaluate(parameters["cond_jaxpr"], inside[0], inputs[:tests] + carry)[0]

        def body(old: list[Any]) -> Any:
            new = results(parameters["body_jaxpr"], inside[1], *inputs[tests:start], *old)
            going = is_going(old)  # Under `vmap`, each element ends on its own.
            return jax.tree.map(lambda a, b: jnp.where(going.T, a.T, b.T).T, new, old)

        first = [*map(_as, outputs, inputs[start:])]
        return jax.lax.while_loop(lambda carry: is_going(carry).any(), body, first)
    if name == "scan":
        start, count = integer_ranges.loop_counts(equation)

        def step(carry: list[Any], slices: list[Any]) -> tuple[list[Any], list[Any]]:
            found = results(parameters["jaxpr"], inside[0], *inputs[:start], *carry, *slices)
            return found[:count], found[count:]

        first = [*map(_as, outputs, inputs[start : start + count])]
        how = {option: parameters[option] for option in ("length", "reverse", "unroll")}
        carry, stacked = jax.lax.scan(step, first, inputs[start + count :], **how)
        return carry + stacked
    return results(jaxprs.called(equation), inside[0], *inputs)


def _operation(
    equation: Equation, inputs: list[Any], counted: Sequence[int], ranges: list[Range]
) -> list[Any]:
    name, parameters = equation.primitive.name, equation.params

    def with_operands(part: Callable[[Any], Any]) -> list[Any]:
        return [part(value) if i in counted else _low(value) for i, value in enumerate(inputs)]

    if name in integer_ranges.ARITHMETIC:
        dtype = equation.outvars[0].aval.dtype  # type: ignore[attr-defined]
        lows = with_operands(lambda a: _low(a) if _low(a).dtype == dtype else _checked(name, a))
        (low,) = jaxprs.bind(equation, lows)
        return [WideInteger.near(low, _estimate(equation, with_operands(_as_float)))]
    if name in integer_ranges.MOVES:
        empty = {"fill_value": 0} if name == "gather" else {}
        lows = jaxprs.bind(equation, with_operands(_low))
        wraps = jaxprs.bind(equation, with_operands(lambda a: WideInteger.of(a).wraps), **empty)
        return [WideInteger.of(low).replace(wraps=w) for low, w in zip(lows, wraps, strict=True)]
    if name in _ORDER:
        return [_ORDER[name](*map(WideInteger.of, inputs))]
    if name in ("div", "rem"):
        dividend, divisor = map(WideInteger.of, inputs)
        quotient, rest = dividend.divided(divisor)
        if ranges[0].size > (limit := exact_limit(rest.low.dtype)):
            is_lost = jnp.abs(dividend.as_float()) > limit
            message = f"An integer of the function is too large for an exact remainder. {_REMEDY}"
            rest = rest.replace(low=stopping_if(is_lost, rest.low, message))
        (plain,) = jaxprs.bind(equation, [dividend.low, divisor.low])
        fit = (dividend.wraps == 0) & (divisor.wraps == 0)
        return [WideInteger.of(plain).where(fit, quotient if name == "div" else rest)]
    if name in ("reduce_max", "reduce_min", "argmax", "argmin"):
        return [_extreme(equation, inputs[0])]
    if name == "convert_element_type":
        (value,), dtype = inputs, parameters["new_dtype"]
        if jnp.issubdtype(dtype, np.inexact):
            return [value.as_float(dtype)]
        if dtype in (np.bool_, value.low.dtype):
            return [value.sign().low != 0 if dtype == np.bool_ else value]
    return jaxprs.bind(equation, with_operands(partial(_checked, name)))


def _estimate(equation: Equation, inputs: list[Any]) -> Array:
    """An arithmetic operation in floats."""
    name, parameters, dtype = equation.primitive.name, equation.params, checks.float_dtype()
    if name == "shift_left":
        return jnp.asarray(jnp.ldexp(*inputs))
    if name in _SCATTERS:
        options = "dimension_numbers", "indices_are_sorted", "unique_indices", "mode"
        return _SCATTERS[name](*inputs, **{option: parameters[option] for option in options})
    highest = (jax.lax.Precision.HIGHEST,) * 2
    changes = {"precision": highest, "preferred_element_type": dtype, "out_dtype": None}
    own = {option: value for option, value in changes.items() if option in parameters}
    estimate: Array = jaxprs.bind(equation, inputs, **own)[0]
    return estimate


def _extreme(equation: Equation, values: WideInteger) -> Any:
    """Among the values that have wrapped furthest that way, the low bits decide."""
    name, axes, ends = equation.primitive.name, equation.params["axes"], jnp.iinfo(values.low.dtype)
    reduce, worst = (jnp.max, ends.min) if name.endswith("max") else (jnp.min, ends.max)
    wraps = reduce(values.wraps, axes, keepdims=True)
    (found,) = jaxprs.bind(equation, [jnp.where(values.wraps == wraps, values.low, worst)])
    return found if name.startswith("arg") else values.replace(low=found, wraps=wraps.squeeze(axes))


def _checked(operation: str, value: Any) -> Any:
    if not isinstance(value, WideInteger):
        return value
    message = f"An integer of the function overflows {value.low.dtype} before `{operation}`."
    return stopping_if(value.wraps != 0, value.low, f"{message} {_REMEDY}")


def _checked_exponent(base: Any, value: WideInteger) -> Array:
    count = 2**integer_ranges.EXPONENT_BITS
    message = (
        f"The function raises an integer to a power outside 0 to {count - 1}, which JAX gets "
        "wrong. Make the base a float, as in 10.0 ** n."
    )
    is_lost = (value.wraps != 0) | (value.low < 0) | (value.low >= count)
    return stopping_if(is_lost & (jnp.abs(_as_float(base)) > 1), value.low, message)


def _as(wanted: Range, value: Any) -> Any:
    return WideInteger.of(value) if wanted.is_wide else _low(value)


def _as_array(atom: Any, value: Any) -> Any:
    """A signed integer that is still a number of Python or NumPy, as an array of its type."""
    if isinstance(value, jax.Array | WideInteger) or not integer_ranges.is_signed(atom):
        return value
    return jnp.asarray(value, atom.aval.dtype)


def _as_float(value: Any) -> Array:
    if isinstance(value, WideInteger):
        return value.as_float()
    return jnp.asarray(value).astype(checks.float_dtype())


def _low(value: Any) -> Any:
    return value.low if isinstance(value, WideInteger) else value
