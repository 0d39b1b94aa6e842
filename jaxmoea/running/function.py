"""A JAX function's program. It compiles in a fraction of the search's time."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxmoea.algorithms.generation import noise_keys
from jaxmoea.compiling import cache
from jaxmoea.definition import tracing
from jaxmoea.definition.jax_function import JaxEvaluator
from jaxmoea.definition.problem import Problem
from jaxmoea.definition.tracing import Trace
from jaxmoea.gradients.scalarisation import differentiated, signs
from jaxmoea.running import cache_keys
from jaxmoea.running.compiler import ProgramSpec
from jaxmoea.running.packing import Leaves
from jaxmoea.running.steps import Request, Values


class CompiledFunction:
    """The function without its data, the `leaves`, which each call brings."""

    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.evaluator, JaxEvaluator)
        self._evaluator, self._outputs = problem.evaluator, problem.outputs
        self.leaves, self._structure = jax.tree.flatten(problem.evaluator)

    def spec(self, shapes: Request) -> ProgramSpec:
        trace = self.trace(shapes)

        def evaluate(leaves: Leaves, _: Any, request: Request) -> Any:
            blank = jnp.zeros(trace.shapes.shape, trace.shapes.dtype)
            return (), jax.lax.cond(
                request.is_wanted, lambda: trace(leaves, request), lambda: blank
            )

        arguments = self.leaves, (), shapes
        return ProgramSpec(trace, evaluate, arguments, self.work(shapes), trace.has_callbacks)

    def trace(self, shapes: Request) -> Trace:
        """From the leaves and one seed's request to its values."""
        of_costs = shapes.scalarisation and self._outputs.maximize
        if not (known := cache.memory(cache_keys.of_tree(self._evaluator), shapes, of_costs)):
            known.append(tracing.frozen(self._evaluate, self.leaves, shapes))
        found: Trace = known[0]
        return found

    def work(self, shapes: Request) -> float:
        return self._evaluator.work * len(shapes.rows)

    def _evaluate(self, leaves: Leaves, request: Request) -> Values:
        evaluator, rows = jax.tree.unflatten(self._structure, leaves), request.rows
        keys = (
            noise_keys(request.stream, len(rows), request.key_of) if evaluator.stochastic else None
        )
        if request.scalarisation is None:
            return jnp.hstack(evaluator.of_rows(rows, request.mask, keys))
        values, *others = differentiated(
            evaluator, self._outputs, rows, keys, request.scalarisation
        )
        return jnp.hstack([signs(self._outputs)[None] * values, *others])
