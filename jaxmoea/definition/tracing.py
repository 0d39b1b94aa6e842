"""A function's trace: what is compiled in its place, and what it is known by."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxmoea.common import checks, debugging
from jaxmoea.common.digests import digest
from jaxmoea.definition import jaxprs, static_indices
from jaxmoea.definition.jaxprs import Program

_UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """Operations with their own copy of every constant. Call it as the function was called.

    Two are equal only if they compute the same, whatever Python code they came from.
    """

    program: Program
    shapes: Any  # Of what it returns.
    settings: tuple[str, ...] = ()  # Those that act on the operations without showing in them.

    def __call__(self, *arguments: Any) -> Any:
        leaves = jax.core.eval_jaxpr(*jaxprs.parts(self.program), *jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(self.shapes), leaves)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and self._identity == other._identity

    def __repr__(self) -> str:
        return f"Trace({self.digest})"

    @cached_property
    def digest(self) -> str:
        """Of the operations and the values of the constants."""
        text = re.sub(r" at 0x[0-9a-f]+", "", str(self.program))
        return digest([text, *self._constants, *self.settings])

    @cached_property
    def work(self) -> float:
        """Roughly how many numbers it reads; infinite if it has a loop of unknown length."""
        return _work(self.program)

    @cached_property
    def has_callbacks(self) -> bool:
        """Whether running it prints, or calls Python for any other end."""
        return bool(self._callbacks or self.program.effects)

    @cached_property
    def calls_python(self) -> bool:
        """Whether a callback gives it values, for which the digest then cannot vouch."""
        return any(equation.outvars for equation in self._callbacks)

    @cached_property
    def has_users_derivatives(self) -> bool:
        """Such rules are Python code, which is in no trace until JAX differentiates."""
        return any(
            not jaxprs.is_of_jax(jaxprs.parts(inner)[0].debug_info.func_filename)
            for equation in jaxprs.equations(self.program)
            if equation.primitive.name.startswith(("custom_jvp", "custom_vjp"))
            for inner in jaxprs.nested(equation)
        )

    @cached_property
    def residual_bytes(self) -> float:
        """About what reverse mode keeps, to differentiate its first result in its first argument;
        infinite if it cannot."""

        def pulled_back(first: Any, *others: Any) -> Any:
            returned, pull_back = jax.vjp(lambda first: self(first, *others)[0], first)
            return jax.tree.leaves(pull_back), pull_back(returned)

        try:
            residuals = frozen(pulled_back, *self.program.in_avals).shapes[0]
        except Exception:  # Each operation without a rule refuses in its own way.
            return math.inf
        given = {np.shape(own) for own in (*self.program.in_avals, *self._constants)}
        return float(sum(a.size * a.dtype.itemsize for a in residuals if a.shape not in given))

    @cached_property
    def _identity(self) -> Any:
        # A function that was traced inside another may hold that one's tracers.
        tracers = [id(constant) for constant in self._constants if checks.is_traced(constant)]
        callbacks = [equation.params["callback"] for equation in self._callbacks]
        return self.digest, jax.tree.structure(self.shapes), tracers, callbacks

    @cached_property
    def _constants(self) -> list[Any]:
        return list(_constants(self.program))

    @cached_property
    def _callbacks(self) -> list[jaxprs.Equation]:
        return [each for each in jaxprs.equations(self.program) if "callback" in each.params]


def frozen(function: Callable[..., Any], *arguments: Any) -> Trace:
    """What `function` does now, to arguments like these."""
    with debugging.suspended():
        # A new function, or JAX would give the trace that it took before.
        program, shapes = jax.make_jaxpr(lambda *a: function(*a), return_shape=True)(*arguments)
    settings = () if jax.config.values["jax_threefry_partitionable"] else ("old threefry",)
    return Trace(jaxprs.mapped(program, constant=_copied), shapes, settings)


def trace(function: Callable[..., Any], *arguments: Any) -> Trace:
    """`frozen` for a user's function, whose usual mistakes get a remedy."""
    try:
        found = frozen(function, *arguments)
    except (TypeError, IndexError) as error:
        if not isinstance(error, _UNTRACEABLE) and "JAX arrays are immutable" not in str(error):
            raise
        raise TypeError(
            f"JAX cannot trace the problem's function ({str(error).splitlines()[0]}). Write it "
            "with jax.numpy and jnp.where, and pass a table that a variable indexes through "
            "jnp.asarray. Or wrap it as it is with Problem.from_host."
        ) from error
    except OverflowError as error:
        error.add_note("JAX's integers cannot hold so large a constant; write it as a float.")
        raise
    static_indices.check(found.program)
    return found


def with_matmul_precision(taken: Trace) -> Trace:
    """As if traced under the present `jax.default_matmul_precision`."""
    square = jax.ShapeDtypeStruct((1, 1), np.float32)
    (product,) = frozen(jax.lax.dot, square, square).program.eqns

    def parameter(name: str, value: Any) -> Any:
        return product.params[name] if name == "precision" and value is None else value

    return Trace(jaxprs.mapped(taken.program, parameter=parameter), taken.shapes, taken.settings)


def _copied(constant: Any) -> Any:
    """Out of reach of its owner, who may write to it or free it; and tied to no device."""
    if isinstance(constant, np.ndarray):
        return constant.copy()
    if not isinstance(constant, jax.Array) or checks.is_traced(constant):
        return constant
    if not jnp.issubdtype(constant.dtype, jax.dtypes.prng_key):
        return np.array(constant)
    with jax.ensure_compile_time_eval():
        words: Any = np.array(jax.random.key_data(constant))
        return jax.random.wrap_key_data(words, impl=jax.random.key_impl(constant))


def _constants(program: Program) -> Iterator[Any]:
    """Every constant of a jaxpr and of those nested in it; its text leaves arrays out."""
    jaxpr, constants = jaxprs.parts(program)
    yield from constants
    for equation in jaxpr.eqns:
        yield from (atom.val for atom in equation.invars if isinstance(atom, core.Literal))
        for value in jaxprs.parameters(equation):
            if jaxprs.is_program(value):
                yield from _constants(value)
            elif isinstance(array := getattr(value, "val", value), np.ndarray):
                yield array
    yield from (a.val for a in jaxpr.outvars if isinstance(a, core.Literal) and np.ndim(a.val))


def _work(program: Program) -> float:
    total = 0.0
    for equation in program.eqns:
        if equation.primitive.name == "while":
            return math.inf
        total += sum(getattr(atom.aval, "size", 0) for atom in equation.invars)
        total += (equation.params.get("length") or 1) * sum(map(_work, jaxprs.nested(equation)))
    return total
