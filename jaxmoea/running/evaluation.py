"""Evaluating the requests of a block of seeds by a JAX function, in a program of its own."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.algorithms.generation import noise_keys
from jaxmoea.definition import tracing
from jaxmoea.definition.jax_function import JaxEvaluator
from jaxmoea.definition.memo import memory_of
from jaxmoea.definition.problem import Problem
from jaxmoea.kernels.fusion import unfused
from jaxmoea.running import patches
from jaxmoea.running.compiler import LIGHT, Compiler, Program, calls_out
from jaxmoea.running.packing import Leaves
from jaxmoea.running.turn import Plan, Request, Values

_SMALL_BYTES = 2**18


class Function(NamedTuple):
    """A JAX function as the engine can take it in: `evaluate(leaves, request)` for one seed."""

    key: str
    evaluate: Callable[[Leaves, Request], Values]
    leaves: Leaves
    work: float
    has_effects: bool  # Then it must be called no more often than asked.
    is_small: bool  # Its code and data may then ride along in an engine that others use too.


class CompiledEvaluation:
    """A JAX function. It compiles in a fraction of the search's time."""

    def __init__(self, problem: Problem, compiler: Compiler, plan: Plan) -> None:
        evaluator = problem.evaluator
        assert isinstance(evaluator, JaxEvaluator)
        self._evaluator, self._compiler = evaluator, compiler.for_callbacks(evaluator.has_callbacks)
        leaves, self._structure = jax.tree.flatten(evaluator)
        self.leaves: Leaves = leaves and jax.device_put(leaves, compiler.batching.sharding(False))
        with patches.kept_apart():
            self.known = memory_of(evaluator)
            found = {len(r.rows): self._remembered(r) for r in (plan.first_request, plan.request)}
        self.programs = {rows: program for rows, (program, _) in found.items()}
        self.guest = found[len(plan.request.rows)][1]._replace(leaves=self.leaves)

    def __call__(self, request: Request, count: Any) -> Values:
        program = self.programs[request.rows.shape[1]]
        return program.call(self.leaves, (), tuple(request), count)[1]

    def _remembered(self, request: Request) -> tuple[Program, Function]:
        if (place := (self._compiler.batching, len(request.rows))) not in self.known:
            self.known[place] = self._compiled(request)
        found: tuple[Program, Function] = self.known[place]
        return found

    def _compiled(self, request: Request) -> tuple[Program, Function]:
        """The function is without its data, which each run brings."""
        compiler, work = self._compiler, self._evaluator.work * len(request.rows)
        shapes = [
            jax.ShapeDtypeStruct(a.shape, a.dtype, weak_type=_is_weak(a)) for a in self.leaves
        ]
        trace = tracing.frozen(self._evaluate, shapes, request)

        def of_one_seed(leaves: Leaves, _: Any, arrays: Any) -> Any:
            request, blank = Request(*arrays), jnp.zeros(trace.shapes.shape, trace.shapes.dtype)
            return (), jax.lax.cond(
                request.mask.any(), lambda: trace(leaves, request), lambda: blank
            )

        source = compiler.source(
            of_one_seed, (self.leaves, (), tuple(request)), compiler.options(work)
        )
        key, has_effects = (
            compiler.key_of([trace], [source.options], (shapes, request)),
            calls_out(source),
        )
        size = len(source.lowered.as_text()) + trace.constant_bytes
        size += sum(leaf.nbytes for leaf in self.leaves)
        # An engine that serves another function is given zeros for these data.
        is_plain = not any(jnp.issubdtype(leaf.dtype, jax.dtypes.extended) for leaf in self.leaves)
        is_small = is_plain and not has_effects and work <= LIGHT and size <= _SMALL_BYTES
        (program,) = compiler.obtain(key, lambda: [source])
        return program, Function(key, trace, [], work, has_effects, is_small)

    def _evaluate(self, leaves: Leaves, request: Request) -> Values:
        evaluator, rows = jax.tree.unflatten(self._structure, leaves), request.rows
        keys = noise_keys(request.stream, len(rows)) if evaluator.stochastic else None
        return jnp.hstack(unfused(evaluator.of_rows(rows, request.mask, keys)))


def _is_weak(array: Any) -> bool:
    return bool(jax.typeof(array).weak_type)
