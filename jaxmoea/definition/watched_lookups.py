"""Running a trace so that each `table[i]`, in loops and branches too, tells if it passes an end."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array, Int

from jaxmoea.definition import integer_ranges, jaxprs
from jaxmoea.definition.jaxprs import Equation, Program

_CONTROL_FLOW = "cond", "scan", "while"

_Notes = list[Any]
"""For each lookup an index outside, or 0; and last the most steps of a `while`.

They are unsigned, so that the maximum keeps a negative index too.
"""


class Lookup(NamedTuple):
    line: str
    size: int


class Substitute(NamedTuple):
    """Past its table's ends, the lookup in this `place` reads the entry at this `share` of it.

    A `while` that counted on the last entry might then never end, so it gets `most_steps`.
    """

    place: int
    share: float
    most_steps: float


NO_SUBSTITUTE = Substitute(-1, 0.0, np.inf)


class Reading(NamedTuple):
    outputs: list[Any]
    indices: Int[Array, " lookups"]  # One that was outside the table, or 0.
    steps: Int[Array, ""]  # Of the longest `while`.


class Watched(NamedTuple):
    """`lines` are by the id of an equation."""

    program: Program
    lines: dict[int, str]
    lookups: list[Lookup]

    @classmethod
    def of(cls, program: Program) -> Self | None:
        """None if it has no lookup, or cannot be judged without its callbacks."""
        found = [(each, line) for each in _reads(program) if (line := _line_of_brackets(each))]
        if not found or _needs_callbacks(program):
            return None
        lookups = (Lookup(line, size) for each, line in found for size in _sizes(each))
        return cls(program, {id(each): line for each, line in found}, [*dict.fromkeys(lookups)])

    def run(self, inputs: list[Any], substitute: Substitute | None) -> Reading:
        notes = [np.uint32(0)] * (len(self.lookups) + 1)
        outputs, (*indices, steps) = self._run(substitute, self.program, notes, *inputs)
        return Reading(outputs, jnp.stack(indices).astype(np.int32), steps)

    def _run(
        self, substitute: Substitute | None, program: Program, before: _Notes, *inputs: Any
    ) -> tuple[list[Any], _Notes]:
        notes = [*before]

        def rule(equation: Equation, given: list[Any]) -> list[Any]:
            with equation.ctx.manager:
                if equation.primitive.name in _CONTROL_FLOW:
                    results, notes[:] = self._enter(substitute, equation, notes, given)
                    return results
                if _is_callback(equation):
                    return _in_place_of_callback(equation, given)
                if id(equation) in self.lines:
                    given = [given[0], *self._indices(substitute, equation, notes, given[1:])]
                return jaxprs.bind(equation, given)

        return jaxprs.interpreted(program, inputs, rule), notes

    def _indices(
        self, substitute: Substitute | None, read: Equation, notes: _Notes, given: list[Any]
    ) -> list[Any]:
        """Those to read. Any that is outside goes into the `notes`."""
        is_gather, indices = read.primitive.name == "gather", []
        columns = jnp.unstack(given[0], axis=-1) if is_gather else given
        for index, size in zip(columns, _sizes(read), strict=True):
            place = self.lookups.index(Lookup(self.lines[id(read)], size))
            notes[place] = _noted(notes[place], index, np.uint32(size))
            if substitute is not None:
                is_moved = (substitute.place == place) & _is_outside(index, np.uint32(size))
                other = jnp.ceil(substitute.share * (size - 1)).astype(jnp.result_type(index))
                indices.append(jnp.where(is_moved, other, index))
        if substitute is None:
            return given
        return [jnp.stack(indices, axis=-1)] if is_gather else indices

    def _enter(
        self, substitute: Substitute | None, equation: Equation, notes: _Notes, inputs: list[Any]
    ) -> tuple[list[Any], _Notes]:
        run, parameters = partial(self._run, substitute), equation.params
        if equation.primitive.name == "cond":
            branches = [partial(run, branch) for branch in parameters["branches"]]
            outputs, notes = jax.lax.switch(inputs[0], branches, notes, *inputs[1:])
            return outputs, notes
        if equation.primitive.name == "scan":
            start, count = integer_ranges.loop_counts(equation)

            def step(carry: Any, slices: list[Any]) -> Any:
                found, notes = run(
                    parameters["jaxpr"], carry[1], *inputs[:start], *carry[0], *slices
                )
                return (found[:count], notes), found[count:]

            first, xs = (inputs[start : start + count], notes), inputs[start + count :]
            how = {option: parameters[option] for option in ("length", "reverse")}
            (carry, notes), stacked = jax.lax.scan(step, first, xs, **how)
            return carry + stacked, notes
        tests = parameters["cond_nconsts"]
        start = tests + parameters["body_nconsts"]
        most_steps = (substitute or NO_SUBSTITUTE).most_steps

        def tested(steps: Any, carry: list[Any], notes: _Notes) -> Any:
            (is_going,), notes = run(parameters["cond_jaxpr"], notes, *inputs[:tests], *carry)
            return is_going, steps, carry, notes

        def body(state: Any) -> Any:
            is_going, steps, old, notes = state
            new, notes = run(parameters["body_jaxpr"], notes, *inputs[tests:start], *old)
            if is_going.ndim:  # Under `vmap`, each element ends on its own.
                new = [jnp.where(is_going.T, a.T, b.T).T for a, b in zip(new, old, strict=True)]
            return tested(steps + 1, new, notes)

        _, steps, carry, notes = jax.lax.while_loop(
            lambda state: state[0].any() & (state[1].astype(float) < most_steps),
            body,
            tested(np.uint32(0), inputs[start:], notes),
        )
        return carry, [*notes[:-1], jnp.maximum(notes[-1], steps)]


def _is_outside(index: Any, size: Any) -> Any:
    return jnp.asarray(index).astype(np.uint32) >= size


@jax.jit
def _noted(note: Array, index: Array, size: Array) -> Array:
    outside = jnp.where(_is_outside(index, size), index.astype(np.uint32), 0)
    return jnp.maximum(note, outside.max(initial=0))


def _reads(program: Program) -> Iterator[Equation]:
    """But for those of one constant index, which `static_indices` checks."""
    constants: set[Any] = set()

    def is_constant(atom: Any) -> bool:
        return isinstance(atom, core.Literal) or atom in constants

    for equation in program.eqns:
        if all(map(is_constant, equation.invars)):
            constants.update(atom for atom in equation.outvars if atom.aval.size == 1)
        is_read = equation.primitive.name in ("dynamic_slice", "gather")
        if is_read and not all(map(is_constant, equation.invars[1:])):
            yield equation
        for inner in jaxprs.nested(equation):
            yield from _reads(inner)


def _sizes(read: Equation) -> list[int]:
    """For each axis that is indexed, how many indices it has."""
    table: Any = read.invars[0].aval
    sizes = np.subtract(table.shape, read.params["slice_sizes"]) + 1
    if read.primitive.name == "gather":
        sizes = sizes[[*read.params["dimension_numbers"].start_index_map]]
    return [*map(int, sizes)]


def _line_of_brackets(read: Equation) -> str | None:
    """`table.at[i].get(mode="clip")` traces as `table[i]` does. Only the traceback differs."""
    called = ""
    for frame in getattr(read.source_info.traceback, "frames", ()):
        if not jaxprs.is_of_jax(frame.file_name):
            is_ours = Path(frame.file_name).is_relative_to(Path(__file__).parents[1])
            has_brackets = called.endswith(("__getitem__", "<locals>.op"))
            return f"{frame.file_name}:{frame.line_num}" if has_brackets and not is_ours else None
        called = frame.function_name
    return None


def _is_callback(equation: Equation) -> bool:
    return "callback" in equation.params or equation.primitive.name == "debug_print"


def _in_place_of_callback(equation: Equation, inputs: list[Any]) -> list[Any]:
    """A call may be costly or be seen, so it is not made. These values depend on all its inputs."""
    value = 2 + sum(jnp.sin(jnp.asarray(each).astype(float)).sum() / 2 for each in inputs)
    results: list[Any] = [atom.aval for atom in equation.outvars]
    return [jnp.full(result.shape, value, result.dtype) for result in results]


def _needs_callbacks(program: Program) -> bool:
    """Whether a callback is out of reach, or its values may decide on a branch or an index."""
    derived: set[Any] = set()
    for equation in program.eqns:
        within = [e for inner in jaxprs.nested(equation) for e in jaxprs.equations(inner)]
        within.append(equation)
        for each in within:
            is_entered = each.primitive.name in _CONTROL_FLOW or jaxprs.called(each) is not None
            hidden = () if is_entered else jaxprs.nested(each)
            if any(_is_callback(e) for inner in hidden for e in jaxprs.equations(inner)):
                return True
        is_source = any(_is_callback(each) and each.outvars for each in within)
        if is_source or any(id(atom) in derived for atom in equation.invars):
            results: list[Any] = [atom.aval for each in within for atom in each.outvars]
            if not all(jnp.issubdtype(result.dtype, np.inexact) for result in results):
                return True
            derived.update(map(id, equation.outvars))
    return False
