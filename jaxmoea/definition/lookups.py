"""Finding a `table[i]` that passes the table's end, where JAX reads the nearest entry instead.

Such a read is no fault if a `where` or a constraint guards it. So it is judged on evidence: a
feasible design whose values change if another entry is read in place of the one that is missing.
The designs are random ones when a problem is built, and those of the front after a run.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxmoea.common import checks, debugging
from jaxmoea.common.jax_settings import UNOPTIMISED
from jaxmoea.definition import jaxprs, watched_lookups
from jaxmoea.definition.jax_function import JaxEvaluator
from jaxmoea.definition.space import Space
from jaxmoea.definition.steps import StepGrid
from jaxmoea.definition.watched_lookups import Lookup, Substitute, Watched

Designs = Float[np.ndarray, "rows variables"]

_RANDOM_DESIGNS = 64
_SECONDS = 0.25  # After which no further design is tried, so that a slow function adds little.
_MARGIN = 1e-3  # `int(x * n)` passes the end only on the bound of a real x, and that is no fault.
_OTHER_ENTRIES = 0.0, 0.5  # As shares of the table's length.

_compiled: WeakKeyDictionary[jaxprs.Program, dict[Any, Any]] = WeakKeyDictionary()


class _Fault(NamedTuple):
    lookup: Lookup
    index_read: int

    @property
    def is_the_users(self) -> bool:
        """An installed library may mean the nearest entry, and the user cannot make it say so."""
        return "-packages" not in self.lookup.line

    def __str__(self) -> str:
        return (
            f"At {self.lookup.line}, a feasible design reads index {self.index_read} for an axis "
            f"of size {self.lookup.size}, and JAX gives the nearest entry instead. Narrow the "
            "bounds, which are both included, or extend the table. If the nearest entry is meant, "
            'write table.at[index].get(mode="clip").'
        )


def check(evaluator: JaxEvaluator, space: Space, tolerance: float) -> None:
    """Refuses a function for which a random design shows a fault."""
    # Without bounds, or without a callback's values, only a run tells which designs matter.
    if space.exact_box.centre is not None or evaluator.calls_python:
        return
    for fault in _faults(evaluator, space, partial(_random_designs, space), tolerance):
        if fault.is_the_users:
            raise IndexError(str(fault))


def check_front(evaluator: JaxEvaluator, space: Space, feasible: Callable[[], Designs]) -> None:
    """Refuses a front that shows a fault."""
    for fault in _faults(evaluator, space, feasible, None):
        message = f"The front holds values from past the end of a table. {fault}"
        if fault.is_the_users:
            raise IndexError(message)
        checks.warn(message)


def _faults(
    evaluator: JaxEvaluator, space: Space, designs: Callable[[], Designs], tolerance: float | None
) -> list[_Fault]:
    """One for each faulty lookup. With no `tolerance`, the designs are known to be feasible."""
    program, faults = evaluator.written.program, list[_Fault]()
    given = jaxprs.parts(program)[1], evaluator.data, space, tolerance
    # This is only a check. If it cannot be done, the user must still get the problem or the result.
    with suppress(Exception), debugging.suspended():
        if not checks.is_traced(given) and (watched := Watched.of(program)):
            dtype = program.in_avals[0].dtype  # A known constraint's may not be the present one.
            rows = np.random.default_rng(0).permutation(designs()).astype(dtype)
            with jax.enable_x64(dtype == np.float64):
                faults.extend(_among(rows, watched, evaluator, space, tolerance))
    return faults


def _among(
    rows: Designs, watched: Watched, evaluator: JaxEvaluator, space: Space, tolerance: float | None
) -> Iterator[_Fault]:
    with jax.ensure_compile_time_eval():
        data = jax.device_put(evaluator.data)
    is_open, spent = np.ones(len(watched.lookups), bool), 0.0
    for i, (row, inner) in enumerate(zip(rows, _off_the_bounds(space, rows), strict=True)):
        began, programs = time.perf_counter(), len(_compiled.get(watched.program, ()))
        others = np.array([0, i], np.uint32) if evaluator.stochastic else None, data
        indices = _call(_indices_outside, watched, row, *others) * is_open
        if indices.any():
            places = np.flatnonzero(
                indices * (_call(_indices_outside, watched, inner, *others) != 0)
            )
            values = partial(_call, _values, watched, row, *others)
            for place in _mattering(values, places, tolerance):
                lookup, index, is_open[place] = watched.lookups[place], int(indices[place]), False
                yield _Fault(lookup, index - lookup.size * (index < 0))
        if len(_compiled[watched.program]) == programs:  # Compiling does not count.
            spent += time.perf_counter() - began
        if spent > _SECONDS:
            return


def _mattering(
    values: Callable[[Substitute], Any], places: np.ndarray, tolerance: float | None
) -> Iterator[int]:
    """Of the lookups in these places, those whose reads past an end change a feasible design."""
    if not len(places):
        return
    usual, steps = values(watched_lookups.NO_SUBSTITUTE)
    f, g, h, *_ = usual
    if tolerance is not None and not ((g <= 0).all() and (np.abs(h) <= tolerance).all()):
        return
    # A GPU may add in another order each time.
    are_close = partial(np.allclose, rtol=1e-5, atol=0, equal_nan=True)
    for place in places.tolist() if np.isfinite(f).all() else ():
        others = (values(Substitute(place, e, 2.0 * int(steps) + 100))[0] for e in _OTHER_ENTRIES)
        if not all(all(map(are_close, usual, other)) for other in others):
            yield place


def _indices_outside(watched: Watched, row: Array, key: Array | None, data: Any) -> Array:
    """Apart from `_values`, since XLA then drops all that no index depends on."""
    return watched.run(_inputs(row, key, data), None).indices


def _values(watched: Watched, row: Array, key: Any, data: Any, substitute: Substitute) -> Any:
    outputs, _, steps = watched.run(_inputs(row, key, data), substitute)
    return outputs, steps


def _inputs(row: Array, key: Array | None, data: Any) -> list[Any]:
    typed = None if key is None else jax.random.wrap_key_data(key, impl="threefry2x32")
    return jax.tree.leaves((row, typed, data))


def _call(function: Callable[..., Any], watched: Watched, *arguments: Any) -> Any:
    """Compiled once for each trace, and evaluated at once even under a `jit` of the user's."""
    own = _compiled.setdefault(watched.program, {})
    if function not in own:
        lowered = jax.jit(partial(function, watched)).lower(*arguments)
        own[function] = lowered.compile(UNOPTIMISED)
    return jax.tree.map(np.asarray, own[function](*arguments))


def _random_designs(space: Space) -> Designs:
    box, random = space.exact_box, np.random.default_rng(0)
    (least, greatest), unit = space.bounds, random.random((_RANDOM_DESIGNS, space.layout.size))
    is_whole = box.flags(box.integer, box.stepped)
    unit = np.where(is_whole, np.clip(3 * unit - 1, 0, 1), unit)  # Often at a bound.
    rows: Designs = np.asarray(least) + unit * np.asarray(greatest - least)
    for own in box.kinds.orders:
        rows[:, own] = np.argsort(unit[:, own])
    for own in box.kinds.simplices:
        rows[:, own] *= np.asarray(greatest)[own.start] / rows[:, own].sum(axis=1, keepdims=True)
    grid = box.grid or StepGrid(0, 1)
    rows = np.where(is_whole, grid.values(np.round(grid.places(rows))), rows)
    return np.asarray(space.layout.canonical(rows))


def _off_the_bounds(space: Space, rows: Designs) -> Designs:
    least, greatest = map(np.asarray, space.bounds)
    margin = _MARGIN * (greatest - least) * space.exact_box.is_continuous
    return np.asarray(np.clip(rows, least + margin, greatest - margin), rows.dtype)
