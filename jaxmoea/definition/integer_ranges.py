"""Which signed integers of a trace may outgrow their type: a bound on the size of each value."""

import enum
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxmoea.definition import jaxprs
from jaxmoea.definition.jaxprs import Equation, Program

EXPONENT_BITS = 6
"""All that `jnp.power` reads of an integer exponent, by halving it so many times."""


class ValueOrigin(enum.IntEnum):
    """A result has the greatest origin among its inputs."""

    LITERAL = 0
    MECHANISM = 1  # A random key or a loop's counter. `jax.random` wraps on purpose.
    PROBLEM = 2  # The variables, the data or a table.


class Range(NamedTuple):
    """What is known of an array's values before they are computed."""

    origin: ValueOrigin
    size: Any = math.inf  # No magnitude is larger. A row of variables has one for each column.
    is_natural: bool = False  # None is negative.
    is_wide: bool = False  # It may not fit its type.


@dataclass
class Analysis:
    """Of one jaxpr.

    Attributes:
        nested: by the place of an equation, those of the jaxprs that it runs.
        bases: of integer powers whose exponent may be negative or too large, by where it is read.
        matters: whether something that is not wide itself depends on the true value of what is.
    """

    ranges: dict[Any, Range]
    outputs: list[Range] = field(default_factory=list)
    nested: dict[int, list["Analysis"]] = field(default_factory=dict)
    bases: dict[int, Any] = field(default_factory=dict)
    matters: bool = False

    def of(self, atom: Any) -> Range:
        return _of_constant(atom.val) if isinstance(atom, core.Literal) else self.ranges[atom]


def _power(base: float, exponent: float) -> float:
    return math.inf if exponent * math.log2(base) > 1000 else float(base**exponent)


def _terms(equation: Equation) -> int:
    """How many values meet in one result, at most."""
    shape, parameters = equation.invars[0].aval.shape, equation.params  # type: ignore[attr-defined]
    if equation.primitive.name == "dot_general":
        axes = parameters["dimension_numbers"][0][0]
    else:
        axes = parameters.get("axes", range(len(shape)))
    return max(math.prod(shape[axis] for axis in axes), 1)


def _updates(scatter: Equation) -> int:
    return max(int(scatter.invars[2].aval.size), 1)  # type: ignore[attr-defined]


Bound = Callable[[Equation, Sequence[float]], float]

ARITHMETIC: dict[str, Bound] = {
    **dict.fromkeys(["add", "add_any", "sub", "neg"], lambda _, sizes: sum(sizes)),
    "mul": lambda _, sizes: math.prod(sizes),
    "square": lambda _, sizes: _power(sizes[0], 2),
    "integer_pow": lambda e, sizes: _power(sizes[0], e.params["y"]),
    "shift_left": lambda _, sizes: sizes[0] * _power(2, sizes[1]),
    **dict.fromkeys(
        ["reduce_sum", "cumsum", "reduce_window_sum", "dot_general", "conv_general_dilated"],
        lambda e, sizes: math.prod(sizes) * _terms(e),
    ),
    **dict.fromkeys(["reduce_prod", "cumprod"], lambda e, sizes: _power(sizes[0], _terms(e))),
    **dict.fromkeys(
        ["scatter-add", "scatter-sub"], lambda e, sizes: sizes[0] + sizes[2] * _updates(e)
    ),
    "scatter-mul": lambda e, sizes: sizes[0] * _power(sizes[2], _updates(e)),
}
"""The operations that can overflow, each with a bound on its result."""

MOVES = {
    *("broadcast_in_dim", "reshape", "squeeze", "transpose", "rev", "copy", "stop_gradient"),
    *("slice", "dynamic_slice", "gather", "dynamic_update_slice", "scatter", "select_n"),
    *("concatenate", "stack", "split", "unstack", "tile", "pad"),
}
"""Those that put values in other places."""

_NO_LARGER = {*MOVES, "max", "min", "abs", "clamp", "reduce_max", "reduce_min"}


def is_signed(atom: Any) -> bool:
    return bool(jnp.issubdtype(getattr(atom.aval, "dtype", bool), np.signedinteger))


def operands(equation: Equation, inputs: Sequence[Range]) -> Sequence[int]:
    """The places of the inputs whose true values count. Of the others, the low bits are enough."""
    match name := equation.primitive.name:
        case "gather" | "dynamic_slice" | "shift_left":
            return [0]
        case "dynamic_update_slice":
            return [0, 1]
        case "select_n" | "cond":
            return range(1, len(inputs))
        case "bitcast_convert_type" | "random_seed":
            return []
        case "and" if any(each.is_natural and not each.is_wide for each in inputs):
            return []
        case "convert_element_type" if _drops_bits(equation):
            return []
    return [0, 2] if name.startswith("scatter") else range(len(inputs))


def loop_counts(equation: Equation) -> tuple[int, int]:
    """How many of a scan's inputs are constants, and how many are carried."""
    body = jaxprs.parts(equation.params["jaxpr"])[0]

    def whole(outside: Any, inside: Any) -> int:
        return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outside, inside, strict=True))

    carried = whole(equation.outvars, body.outvars)
    return whole(equation.invars, body.invars) - carried, carried


def analyse(program: Program, inputs: Sequence[Range]) -> Analysis:
    jaxpr, constants = jaxprs.parts(program)
    known = *map(_of_constant, constants), *inputs
    given = zip((*jaxpr.constvars, *jaxpr.invars), known, strict=True)
    found = Analysis({atom: _fitted(atom, own, own.is_wide) for atom, own in given})
    for place, equation in enumerate(jaxpr.eqns):
        ranges = [found.of(atom) for atom in equation.invars]
        if nested := _of_nested(equation, ranges):
            outputs, found.nested[place] = nested
            found.matters |= any(inner.matters for inner in found.nested[place])
        else:
            counted = [ranges[i] for i in operands(equation, ranges)]
            reads_wide = any(each.is_wide for each in counted)
            result = _of_result(equation, ranges, counted)
            may_be_wide = reads_wide or result.origin != ValueOrigin.MECHANISM
            outputs = [_fitted(atom, result, may_be_wide) for atom in equation.outvars]
            found.matters |= reads_wide and not any(each.is_wide for each in outputs)
        found.ranges.update(zip(equation.outvars, outputs, strict=True))
    for place, base, exponent in _powers(jaxpr):
        own = found.of(exponent)
        if found.of(base).size > 1 and not (own.is_natural and own.size < 2**EXPONENT_BITS):
            found.bases[place], found.matters = base, True
    found.outputs = [found.of(atom) for atom in jaxpr.outvars]
    return found


def _of_constant(value: Any) -> Range:
    origin = ValueOrigin.PROBLEM if np.ndim(value) else ValueOrigin.LITERAL
    if isinstance(value, jax.Array) or np.asarray(value).dtype.kind not in "biu":
        return Range(origin)
    least, greatest = (float(end(np.asarray(value), initial=0)) for end in (np.min, np.max))
    return Range(origin, max(-least, greatest, 1), least >= 0)


def _fitted(atom: Any, own: Range, may_be_wide: bool) -> Range:
    """With what its type tells. A size of None says that the value fits it, and no more."""
    dtype = getattr(atom.aval, "dtype", float)
    if jnp.issubdtype(dtype, jax.dtypes.prng_key):
        return Range(ValueOrigin.MECHANISM)
    if dtype == np.bool_:
        return Range(own.origin, 1, True)
    if not jnp.issubdtype(dtype, np.integer):
        return Range(own.origin, math.inf if own.size is None else own.size)
    largest = float(jnp.iinfo(dtype).max)
    if own.size is not None and own.size <= largest:
        return own._replace(is_wide=False)
    if own.size is not None and may_be_wide and is_signed(atom):
        return own._replace(is_wide=True)
    return Range(own.origin, largest)


def _of_result(equation: Equation, inputs: list[Range], counted: list[Range]) -> Range:
    name, first = equation.primitive.name, equation.outvars[:1]
    origin = max((each.origin for each in inputs), default=ValueOrigin.LITERAL)
    if name == "slice" and np.ndim(inputs[0].size):
        (start,), (stop,) = equation.params["start_indices"], equation.params["limit_indices"]
        return Range(origin, inputs[0].size[start:stop].max(initial=1))
    sizes = [float(np.max(each.size)) for each in inputs]
    largest = max((float(np.max(each.size)) for each in counted), default=1)
    are_natural = all(each.is_natural for each in counted)
    if name in MOVES:
        return Range(origin, largest, are_natural)
    if not (first and is_signed(first[0])):
        return Range(origin, None)
    if name in ARITHMETIC:
        is_natural = are_natural and not name.endswith(("sub", "neg"))
        return Range(origin, ARITHMETIC[name](equation, sizes), is_natural)
    if name in _NO_LARGER:
        return Range(origin, largest, are_natural)
    match name:
        case "convert_element_type":
            fits = sizes[0] <= jnp.iinfo(equation.params["new_dtype"]).max
            is_same = equation.invars[0].aval.dtype == equation.params["new_dtype"]  # type: ignore[attr-defined]
            if is_same or (fits and not inputs[0].is_wide):
                return Range(origin, sizes[0], inputs[0].is_natural)
        case "div":
            return Range(origin, sizes[0])
        case "rem":
            return Range(origin, min(sizes), are_natural)
        case "sign":
            return Range(origin, 1)
        case "and" if not counted:
            return Range(
                origin, min(e.size for e in inputs if e.is_natural and not e.is_wide), True
            )
        case "iota":
            return Range(ValueOrigin.PROBLEM, max(*equation.params["shape"], 1), True)
        case "argmax" | "argmin":
            return Range(origin, _terms(equation), True)
    return Range(origin, None)


def _of_nested(
    equation: Equation, inputs: list[Range]
) -> tuple[list[Range], list[Analysis]] | None:
    """For a call, a condition or a loop: the ranges of its results, and what is found inside."""
    name, parameters = equation.primitive.name, equation.params
    if (called := jaxprs.called(equation)) is not None:
        return (inner := analyse(called, inputs)).outputs, [inner]
    if name == "cond" and not parameters.get("branches_platforms"):
        branches = [analyse(branch, inputs[1:]) for branch in parameters["branches"]]
        results = zip(*(branch.outputs for branch in branches), strict=True)
        return [_either(own, inputs[0].origin) for own in results], branches
    if name == "scan":
        start, count = loop_counts(equation)
        carried, body = _of_loop(parameters["jaxpr"], inputs, start, count, ValueOrigin.MECHANISM)
        return carried + body.outputs[count:], [body]
    if name == "while":
        tests, start = parameters["cond_nconsts"], parameters["body_nconsts"]
        # An integer of the problem may decide the number of iterations, and so every result.
        deciding = (e for e, a in zip(inputs, equation.invars, strict=True) if is_signed(a))
        origin = max(
            ValueOrigin.MECHANISM, *(each.origin for each in deciding), ValueOrigin.LITERAL
        )
        count = len(equation.outvars)
        carried, body = _of_loop(parameters["body_jaxpr"], inputs[tests:], start, count, origin)
        return carried, [analyse(parameters["cond_jaxpr"], inputs[:tests] + carried), body]
    return None


def _of_loop(
    body: Program, inputs: list[Range], start: int, count: int, origin: ValueOrigin
) -> tuple[list[Range], Analysis]:
    """What is carried may have any size; and is wide if any iteration could make it so."""

    def of_any_size(ranges: Sequence[Range]) -> Range:
        either = _either(ranges, origin)
        return Range(either.origin, is_wide=either.is_wide)

    atoms = jaxprs.parts(body)[0].invars[start : start + count]
    carried = [of_any_size([each]) for each in inputs[start : start + count]]
    while True:
        found = analyse(body, [*inputs[:start], *carried, *inputs[start + count :]])
        grown = [*map(of_any_size, zip(carried, found.outputs, strict=False))]
        if grown == carried:
            return [found.ranges[atom] for atom in atoms], found
        carried = grown


def _either(ranges: Sequence[Range], origin: ValueOrigin) -> Range:
    return Range(
        max(origin, *(each.origin for each in ranges)),
        max(float(np.max(each.size)) for each in ranges),
        all(each.is_natural for each in ranges),
        any(each.is_wide for each in ranges),
    )


def _drops_bits(conversion: Equation) -> bool:
    """A cast to an unsigned or a shorter integer asks for the low bits."""
    old, new = conversion.invars[0].aval.dtype, np.dtype(conversion.params["new_dtype"])  # type: ignore[attr-defined]
    return bool(new.kind == "u" or (new.kind == "i" and new.itemsize < old.itemsize))


def _powers(jaxpr: core.Jaxpr) -> Iterator[tuple[int, Any, Any]]:
    """Where `jnp.power` first halves a signed exponent; its base; and that exponent.

    It squares the base before each halving, and leaves the last half unused.
    """
    chains: dict[Any, tuple[int, int]] = {}  # By the latest half: the first place, and the count.
    for place, equation in enumerate(jaxpr.eqns):
        if equation.primitive.name == "shift_right_logical" and is_signed(equation.outvars[0]):
            whole = equation.invars[0]
            first, count = chains.pop(id(whole), (place, 0))
            if place and jaxpr.eqns[place - 1].primitive.name == "mul":
                chains[id(equation.outvars[0])] = first, count + 1
    used = {id(atom) for equation in jaxpr.eqns for atom in equation.invars} if chains else ()
    for last, (first, count) in chains.items():
        if count == EXPONENT_BITS and last not in used:
            yield first, jaxpr.eqns[first - 1].invars[0], jaxpr.eqns[first].invars[0]
