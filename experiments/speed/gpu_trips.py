"""How often each loop of a program would turn on a GPU, found on the CPU, for gpu_depth.py."""

import contextlib
import itertools
import re
import sys
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

_NAME = re.compile(r"LOOP_(\w+?)_(\d+)_(\d+)_")


@contextlib.contextmanager
def named_loops():
    """Trace each loop in a scope named after its line, which the jaxpr and the HLO both keep."""
    serial = itertools.count()

    def named(loop):
        def call(*arguments, **keywords):
            caller = sys._getframe(1)
            file = Path(caller.f_code.co_filename).stem
            with jax.named_scope(f"LOOP_{file}_{caller.f_lineno}_{next(serial)}_"):
                return loop(*arguments, **keywords)

        return call

    loops = {name: named(getattr(jax.lax, name)) for name in ("while_loop", "fori_loop", "scan")}
    with mock.patch.multiple(jax.lax, **loops):
        yield


def loop_name(scopes):
    """The innermost named loop, as `file.py:line#serial`."""
    found = _NAME.findall(str(scopes))
    return "{}.py:{}#{}".format(*found[-1]) if found else "unnamed"


def trip_counter(jaxpr, compiler_options=None):
    """A function of the jaxpr's arguments: each while loop's mean trips for one entry.

    It runs the branches that a GPU takes, if they hold such a loop. Under `vmap`, the slowest seed
    sets the trips.
    """
    loops = (e for e in _equations(jaxpr) if e.primitive.name == "while")
    names = {loop_name(loop.source_info.name_stack) for loop in loops}

    def tally(*arguments):
        return _evaluate(jaxpr, arguments, {name: jnp.zeros(2, jnp.int32) for name in names})[1]

    compiled = jax.jit(tally, compiler_options=compiler_options)

    def count(*arguments):
        tallies = jax.tree.map(np.asarray, compiled(*jax.tree.leaves(arguments)))
        return {name: trips / max(entries, 1) for name, (entries, trips) in tallies.items()}

    return count


def _inner(equation):
    """The jaxprs within an equation that a GPU runs as programs."""
    parameters = equation.params
    if platforms := parameters.get("branches_platforms"):
        return [parameters["branches"][platforms.index(None)]]
    if equation.primitive.name.startswith(("scatter", "reduce")):
        return []
    groups = (value if isinstance(value, tuple) else [value] for value in parameters.values())
    return [value for value in itertools.chain(*groups) if hasattr(value, "eqns")]


def _equations(jaxpr):
    for equation in jaxpr.eqns:
        yield equation
        for inner in _inner(equation):
            yield from _equations(inner)


def _has_nothing_to_count(equation):
    """Whether it picks a twin with no while loop. The CPU's own kernel is then far quicker."""
    if not equation.params.get("branches_platforms"):
        return False
    return all(e.primitive.name != "while" for e in _equations(_inner(equation)[0]))


def _evaluate(closed, arguments, tallies):
    """The jaxpr's outputs, and `tallies` with the entries and trips of its loops added."""
    jaxpr, constants = getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

    def read(variables):
        return [v.val if isinstance(v, Literal) else values[v] for v in variables]

    for equation in jaxpr.eqns:
        inputs, primitive = read(equation.invars), equation.primitive
        if (inner := _inner(equation)) and not _has_nothing_to_count(equation):
            if rule := _RULES.get(primitive.name):
                outputs, tallies = rule(equation, inputs, tallies)
            else:
                outputs, tallies = _evaluate(inner[0], inputs, tallies)
        else:
            outputs = primitive.bind(*inputs, **equation.params)
            outputs = outputs if primitive.multiple_results else [outputs]
        values.update(zip(equation.outvars, outputs, strict=True))
    return read(jaxpr.outvars), tallies


def _while(equation, inputs, tallies):
    parameters = equation.params
    first = parameters["cond_nconsts"]
    second = first + parameters["body_nconsts"]

    def goes_on(state):
        return _evaluate(parameters["cond_jaxpr"], inputs[:first] + state, tallies)[0][0]

    def turn(carry):
        old, tallies, trips = carry
        new, tallies = _evaluate(parameters["body_jaxpr"], inputs[first:second] + old, tallies)
        if (going := goes_on(old)).ndim:  # Under vmap, a finished seed keeps its state.
            new = [
                jnp.where(jnp.expand_dims(going, range(going.ndim, jnp.ndim(a))), a, b)
                for a, b in zip(new, old, strict=True)
            ]
        return new, tallies, trips + 1

    start = inputs[second:], tallies, jnp.int32(0)
    outputs, after, trips = jax.lax.while_loop(lambda c: goes_on(c[0]).any(), turn, start)
    name = loop_name(equation.source_info.name_stack)
    return outputs, after | {name: after[name] + jnp.array([1, trips], jnp.int32)}


def _scan(equation, inputs, tallies):
    parameters = equation.params
    first, carried = parameters["num_consts"], parameters["num_carry"]

    def turn(carry, row):
        outputs, tallies = _evaluate(parameters["jaxpr"], inputs[:first] + carry[0] + row, carry[1])
        return (outputs[:carried], tallies), outputs[carried:]

    start, rows = (inputs[first : first + carried], tallies), inputs[first + carried :]
    (state, tallies), stacked = jax.lax.scan(
        turn, start, rows, parameters["length"], parameters["reverse"]
    )
    return state + stacked, tallies


def _cond(equation, inputs, tallies):
    branches = [lambda t, b=branch: _evaluate(b, inputs[1:], t) for branch in _inner(equation)]
    return jax.lax.switch(inputs[0], branches, tallies)


_RULES = {"while": _while, "scan": _scan, "cond": _cond}
