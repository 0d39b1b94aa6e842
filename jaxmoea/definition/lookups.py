"""Refusing `table[variable]` where the variable passes the table's end, and JAX clamps it.

Bounds alone would give false alarms, since a `where` or a constraint may guard the lookup. So they
only name suspects, at no cost of compiling. A suspect is refused on evidence: a feasible design
whose values change if another entry is read in place of the one that does not exist.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import source_info_util
from jaxtyping import Array, Float

from jaxmoea.common import checks, debugging
from jaxmoea.definition import jaxprs
from jaxmoea.definition.jax_function import JaxEvaluator
from jaxmoea.definition.jaxprs import Equation
from jaxmoea.definition.space import Space

_LOOKUPS = "dynamic_slice", "gather"
_DESIGNS = 64
_MARGIN = 1e-3  # `int(x * n)` passes the end only on the bound of a real x, and that is no fault.
_OTHER_ENTRIES = 0.0, 0.5  # As shares of the table's length.

_IN_NUMPY: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(
        ["reshape", "squeeze", "broadcast_in_dim", "convert_element_type"], lambda _, a: a
    ),
    "slice": lambda p, a: a[*map(slice, p["start_indices"], p["limit_indices"])],
    "dynamic_slice": lambda _, a, *starts: a[*(slice(int(i), int(i) + 1) for i in starts)],
    "unstack": lambda p, a: np.moveaxis(a, p["axis"], 0),
    "concatenate": lambda p, *arrays: np.concatenate(arrays, p["dimension"]),
    "bitcast_convert_type": lambda p, a: np.frombuffer(a.tobytes(), p["new_dtype"]),
    "select_n": lambda _, which, *cases: np.where(which, cases[-1], cases[0]),
    "add": lambda _, a, b: a + b,
    "sub": lambda _, a, b: a - b,
    "mul": lambda _, a, b: a * b,
    "and": lambda _, a, b: a & b,
    "lt": lambda _, a, b: a < b,
    "round": lambda _, a: np.round(a),
    "floor": lambda _, a: np.floor(a),
}
"""The operations by which an index comes straight from a variable."""


class _Suspect(NamedTuple):
    equation: Equation
    line: str
    index_read: int
    size: int


def check(evaluator: JaxEvaluator, space: Space, tolerance: float) -> None:
    written = evaluator.written
    if not any(each.primitive.name in _LOOKUPS for each in jaxprs.equations(written.program)):
        return
    given = jaxprs.parts(written.program)[1], evaluator.data, space, tolerance
    if checks.is_traced(given) or written.has_callbacks:  # It cannot be evaluated unnoticed.
        return
    if space.exact_box.centre is not None:  # The search is not meant to reach these bounds.
        return
    suspects = [own for row in _corners(space) for own in _suspects(written.program, row)]
    with jax.ensure_compile_time_eval(), debugging.suspended():
        found = _confirmed(evaluator, space, tolerance, suspects) if suspects else None
    if found:
        raise IndexError(
            f"At {found.line}, a variable can give index {found.index_read} for an axis of size "
            f"{found.size}, and JAX would read the nearest entry instead. Narrow the bounds, which "
            "are both included, or extend the table. If the nearest entry is meant, write "
            'table.at[index].get(mode="clip").'
        )


def _corners(space: Space) -> list[Float[np.ndarray, " variables"]]:
    least, greatest = map(np.asarray, space.bounds)
    margin = _MARGIN * (greatest - least) * space.exact_box.is_continuous
    return [greatest - margin, least + margin]


def _lasts(lookup: Equation) -> list[Any]:
    """For each input after the table, the last index that it may hold."""
    table: Any = lookup.invars[0].aval
    lasts = np.subtract(table.shape, lookup.params["slice_sizes"])
    if lookup.primitive.name == "gather":
        return [lasts[[*lookup.params["dimension_numbers"].start_index_map]]]
    return [*lasts]


def _suspects(program: jaxprs.Program, row: np.ndarray) -> list[_Suspect]:
    """The lookups that pass an end for this row, as far as NumPy can follow it."""
    found: list[_Suspect] = []

    def follow(equation: Equation, inputs: list[Any]) -> list[Any]:
        name, outputs = equation.primitive.name, equation.outvars
        if name in _LOOKUPS:
            found.extend(_passed_ends(equation, inputs[1:]))
        arrays = [*map(_as_typed, equation.invars, inputs)] if name in _IN_NUMPY else [None]
        if any(each is None for each in arrays):
            return [None] * len(outputs)
        result = _IN_NUMPY[name](equation.params, *arrays)
        return [*map(_as_typed, outputs, result if name == "unstack" else [result])]

    unknown = [None] * (len(jaxprs.parts(program)[0].invars) - 1)
    with np.errstate(all="ignore"):
        jaxprs.interpreted(program, [row, *unknown], follow)
    return found


def _as_typed(atom: Any, value: Any) -> np.ndarray | None:
    """Real numbers in the type and shape of `atom`, or None.

    `_IN_NUMPY` knows only the simplest form of an operation, and another gives another size.
    """
    aval = atom.aval
    is_real = isinstance(aval.dtype, np.dtype) and aval.dtype.kind in "biuf"
    if value is None or not is_real or np.size(value) != aval.size:
        return None
    return np.asarray(value).astype(aval.dtype, copy=False).reshape(aval.shape)


def _passed_ends(lookup: Equation, indices: list[Any]) -> Iterator[_Suspect]:
    for given, last in zip(indices, _lasts(lookup), strict=True):
        index, last = np.broadcast_arrays(0 if given is None else given, last)
        if (is_outside := (index < 0) | (index > last)).any() and _has_brackets(lookup):
            read, size = int(index[is_outside][0]), int(last[is_outside][0]) + 1
            line = source_info_util.summarize(lookup.source_info)
            yield _Suspect(lookup, line, read - size * (read < 0), size)


def _has_brackets(lookup: Equation) -> bool:
    """`table.at[i].get(mode="clip")` traces as `table[i]` does. Only the traceback differs."""
    frames = getattr(lookup.source_info.traceback, "frames", ())
    return any("getitem" in f.function_name and jaxprs.is_of_jax(f.file_name) for f in frames)


def _confirmed(
    evaluator: JaxEvaluator, space: Space, tolerance: float, suspects: list[_Suspect]
) -> _Suspect | None:
    box, lines = space.box, [*dict.fromkeys(own.line for own in suspects)]
    places = {id(own.equation): lines.index(own.line) for own in suspects}
    key = jax.random.key(0, impl="threefry2x32") if evaluator.stochastic else None

    @jax.jit
    def outputs(unit: Array, others: Any, altered: Array, entry: Array) -> list[Any]:
        """Beyond its table's ends, the line numbered `altered` reads that `entry`."""

        def run(equation: Equation, inputs: list[Any]) -> list[Any]:
            if id(equation) in places:
                is_altered = altered == places[id(equation)]
                pairs = zip(inputs[1:], _lasts(equation), strict=True)
                inputs = [inputs[0], *(_moved(*pair, is_altered, entry) for pair in pairs)]
            with equation.ctx.manager:
                return jaxprs.bind(equation, inputs)

        row = box.decode(box.from_unit(unit[None]))[0]
        return jaxprs.interpreted(evaluator.written.program, jax.tree.leaves((row, others)), run)

    random, others = np.random.default_rng(0), jax.device_put((key, evaluator.data))
    for _ in range(_DESIGNS):
        unit = _MARGIN + (1 - 2 * _MARGIN) * random.random(space.layout.size)
        unit = np.where(box.is_integer, np.clip(3 * unit - 1, 0, 1), unit)  # Often at a bound.
        f, g, h, *_ = usual = jax.device_get(outputs(unit, others, -1, 0.0))
        if not (np.isfinite(f).all() and (g <= 0).all() and (np.abs(h) <= tolerance).all()):
            continue
        for place, line in enumerate(lines):
            for entry in _OTHER_ENTRIES:
                if not all(map(_are_close, usual, outputs(unit, others, place, entry))):
                    return next(own for own in suspects if own.line == line)
    return None


def _moved(index: Any, last: Any, is_altered: Array, entry: Array) -> Array:
    index = jnp.asarray(index)
    last = jnp.broadcast_to(jnp.asarray(last, index.dtype), index.shape)
    other = jnp.ceil(entry * last.astype(entry.dtype)).astype(index.dtype)
    return jnp.where(is_altered & ((index < 0) | (index > last)), other, index)


def _are_close(a: Any, b: Any) -> bool:
    """A GPU may add in another order each time."""
    return np.allclose(a, b, rtol=1e-5, atol=0, equal_nan=True)
