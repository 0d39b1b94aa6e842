"""Reading and copying jaxprs, with those nested in them, in the same way on every JAX."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import jax
from jax.extend import core

Program: TypeAlias = Any
"""A jaxpr, with or without the values of its constants."""
Equation: TypeAlias = core.JaxprEqn

_CALLS = "jit", "closed_call", "remat2", "checkpoint", "custom_jvp_call", "custom_vjp_call"


def parts(program: Program) -> tuple[core.Jaxpr, list[Any]]:
    """The jaxpr and its constants."""
    jaxpr: Any = getattr(program, "jaxpr", program)
    return jaxpr, list(getattr(program, "consts", ()))


def parameters(equation: Equation) -> Iterator[Any]:
    """With tuples taken apart."""

    def leaves(value: Any) -> list[Any]:
        return [leaf for v in value for leaf in leaves(v)] if isinstance(value, tuple) else [value]

    return iter(leaves(tuple(equation.params.values())))


def nested(equation: Equation) -> list[Program]:
    return [value for value in parameters(equation) if is_program(value)]


def is_program(value: Any) -> bool:
    return isinstance(value, core.Jaxpr | core.ClosedJaxpr)


def equations(program: Program) -> Iterator[Equation]:
    """At every depth."""
    for equation in program.eqns:
        yield equation
        for inner in nested(equation):
            yield from equations(inner)


def called(equation: Equation) -> Program | None:
    """What an equation calls once on its inputs, if that is all that it does."""
    if equation.primitive.name not in _CALLS:
        return None
    return equation.params.get("jaxpr", equation.params.get("call_jaxpr"))


def bind(equation: Equation, inputs: list[Any], **changes: Any) -> list[Any]:
    """The equation's operation on other inputs, perhaps with other parameters."""
    primitive = equation.primitive
    results = primitive.bind(*inputs, **primitive.get_bind_params(equation.params | changes))
    return list(results) if primitive.multiple_results else [results]


def interpreted(
    program: Program, inputs: Sequence[Any], rule: Callable[[Equation, list[Any]], list[Any]]
) -> list[Any]:
    """Its outputs, if `rule(equation, inputs)` gives those of each equation that is no call."""
    jaxpr, constants = parts(program)
    values = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*constants, *inputs), strict=True))

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, core.Literal) else values[atom]

    for equation in jaxpr.eqns:
        given, inner = [*map(read, equation.invars)], called(equation)
        results = rule(equation, given) if inner is None else interpreted(inner, given, rule)
        values.update(zip(equation.outvars, results, strict=True))
    return [*map(read, jaxpr.outvars)]


def is_of_jax(file: str | None) -> bool:
    return Path(file or "").is_relative_to(Path(jax.__file__).parent)


def mapped(
    program: Program,
    constant: Callable[[Any], Any] = lambda value: value,
    parameter: Callable[[str, Any], Any] = lambda name, value: value,
) -> Program:
    """With other constants and parameters. What stays the same, or was shared, is shared."""
    done: dict[int, Program] = {}

    def of_atoms(atoms: Any) -> list[Any]:
        def of_literal(atom: core.Literal) -> core.Literal:
            value = constant(atom.val)
            return atom if value is atom.val else core.Literal(value, atom.aval)

        return [of_literal(atom) if isinstance(atom, core.Literal) else atom for atom in atoms]

    def of_value(value: Any) -> Any:
        if isinstance(value, tuple) and any(map(is_program, value)):
            if _are_same(items := [*map(of_value, value)], value):
                return value
            return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
        if is_program(value) and id(value) not in done:
            done[id(value)] = of_program(value)
        return done.get(id(value), value)

    def of_equation(old: Equation) -> Any:
        inputs = of_atoms(old.invars)
        params = {name: parameter(name, of_value(value)) for name, value in old.params.items()}
        if _are_same([*inputs, *params.values()], [*old.invars, *old.params.values()]):
            return old
        return old.replace(invars=inputs, params=params)

    def of_program(old: Program) -> Program:
        jaxpr, before = parts(old)
        steps, outputs = [*map(of_equation, jaxpr.eqns)], of_atoms(jaxpr.outvars)
        constants = [*map(constant, before)]
        if _are_same([*steps, *outputs, *constants], [*jaxpr.eqns, *jaxpr.outvars, *before]):
            return old
        new = jaxpr.replace(eqns=steps, outvars=outputs)
        return core.ClosedJaxpr(new, constants) if constants or jaxpr is not old else new

    return of_program(program)


def _are_same(these: Any, those: Any) -> bool:
    return all(this is that for this, that in zip(these, those, strict=True))
