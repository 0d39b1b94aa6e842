"""The search's programs, which are made without the user's function: from settings and shapes."""

from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.state import State, leaf_names
from jaxmoea.common.pytree import unchecked_replace
from jaxmoea.compiling import cache, environment, patches
from jaxmoea.definition import tracing
from jaxmoea.definition.problem import without_function
from jaxmoea.running import cache_keys
from jaxmoea.running.batching import OfOneSeed
from jaxmoea.running.compiler import ProgramSpec
from jaxmoea.running.effort import Effort
from jaxmoea.running.function import CompiledFunction
from jaxmoea.running.packing import Leaves, Packing
from jaxmoea.running.plan import Plan
from jaxmoea.running.steps import Request, Steps, report, request_of, width_of_values

_KEY = jax.ShapeDtypeStruct((2,), np.uint32)
_COUNT = jax.ShapeDtypeStruct((), np.int32)
_STATUS = jax.ShapeDtypeStruct((3,), np.int32)
_FEW_CANDIDATES = 128


class Shapes(NamedTuple):
    """Of one seed's arrays. With them and the compiled programs, a run needs no tracing."""

    names: list[str]  # Of the state's leaves, as a checkpoint has them.
    first: Packing  # The state that waits for the first batch.
    state: Packing  # The state between generations.
    asked: Packing  # That state's leaves, and then those of the proposal that waits to be told.
    first_request: Request
    request: Request
    candidates: int
    rows_without_starts: int  # Of the first batch.
    effort: Effort

    @property
    def state_bytes(self) -> int:
        leaves = *self.asked.shapes, self.request.rows
        return sum(leaf.size * leaf.dtype.itemsize for leaf in leaves)


class _States(NamedTuple):
    first: State
    told: State
    asked: State


class CompiledSearch:
    """Each method gives one program's `ProgramSpec`. All take the algorithm's `leaves`.

    Tracing takes seconds, so one of our algorithms is known by its settings. A user's may read
    anything, even the problem's function, so each run traces it and knows it by that trace.
    """

    def __init__(self, plan: Plan) -> None:
        algorithm, self._plan = plan.algorithm, plan
        self._identity, self._has_callbacks = None, False
        self.starts: tuple[Any, ...] = (plan.starts,)
        if cache_keys.is_ours(algorithm):
            bare = unchecked_replace(algorithm, problem=without_function(algorithm.problem))
            algorithm = cache_keys.with_traced_schedules(bare)
            code = cache_keys.users_code_in(algorithm).values()
            self._identity = repr(cache_keys.of_search(algorithm)), *(c.compiled for c in code)
            self._has_callbacks = any(traces.written.has_callbacks for traces in code)
            self.starts = plan.padded_starts
        self._algorithm = algorithm
        self.leaves, self._structure = jax.tree.flatten(algorithm)
        self.shapes = self._find_shapes()

    @property
    def paid_first_rows(self) -> int:
        """The evaluations that the first batch takes."""
        plan, repeats = self._plan, self._algorithm.problem.repeats
        padding = len(self.starts[0]) - len(plan.starts)
        with_starts = len(self.shapes.first_request.rows) - repeats * padding
        return max(self.shapes.rows_without_starts, with_starts) - repeats * plan.free_starts

    def first_ask(self) -> ProgramSpec:
        def first_ask(shared: tuple[Any, ...], _: Any, key: Array) -> Any:
            algorithm = self._algorithm_of(shared[0])
            first = self._steps.opened(algorithm, key, *shared[1:])
            packed = self.shapes.first.pack(jax.tree.leaves(first))
            return (), (packed, request_of(algorithm, first))

        return self._spec("first ask", first_ask, ((self.leaves, _COUNT, *self.starts), (), _KEY))

    def first_tell(self) -> ProgramSpec:
        def first_tell(leaves: Leaves, _: Any, inputs: tuple[Leaves, Array, Array]) -> Any:
            first = _like(self._states.first, self.shapes.first.unpack(inputs[0]))
            state = self._steps.tell(self._algorithm_of(leaves), first, *inputs[1:])
            return (), self.shapes.state.pack(jax.tree.leaves(state))

        inputs = self.shapes.first.packed, self.values_for(self.shapes.first_request), _STATUS
        return self._spec("first tell", first_tell, (self.leaves, (), inputs))

    def tell_and_ask(self) -> ProgramSpec:
        """Its carry is the state with its proposal, and then the request."""

        def tell_and_ask(leaves: Leaves, carry: tuple[Leaves, Request], inputs: Any) -> Any:
            like = self._with_x(self._states.asked, None)
            asked = _like(like, self.shapes.asked.unpack(carry[0]))
            asked, algorithm = self._with_x(asked, carry[1].rows), self._algorithm_of(leaves)
            asked, request = self._steps.tell_and_ask(algorithm, asked, *inputs)
            packed = self.shapes.asked.pack(jax.tree.leaves(self._with_x(asked, None)))
            return (packed, request), ()

        carry = self.shapes.asked.packed, self.shapes.request
        inputs = _KEY, _COUNT, self.values_for(self.shapes.request), _STATUS
        return self._spec("tell and ask", tell_and_ask, (self.leaves, carry, inputs))

    def loop(self, function: CompiledFunction) -> ProgramSpec:
        """`solve`'s loop, with the `function` in it. It also takes that function's leaves."""
        trace = function.trace(self.shapes.request)

        def loop(shared: tuple[Leaves, Leaves], carry: Leaves, inputs: tuple[Array, Array]) -> Any:
            algorithm, evaluate = self._algorithm_of(shared[0]), partial(trace, shared[1])
            state = _like(self._states.told, self.shapes.state.unpack(carry))
            state = self._steps.loop(algorithm, state, *inputs, evaluate)
            return self.shapes.state.pack(jax.tree.leaves(state)), ()

        shapes = (self.leaves, function.leaves), self.shapes.state.packed, (_KEY, _COUNT)
        spec = self._spec(("loop", trace), loop, shapes)
        return spec._replace(
            size=max(spec.size, function.work(self.shapes.request)),
            has_callbacks=spec.has_callbacks or trace.has_callbacks,
        )

    def report(self) -> ProgramSpec:
        def report_(leaves: Leaves, _: Any, packed: Leaves) -> Any:
            state = _like(self._states.told, self.shapes.state.unpack(packed))
            return (), report(self._algorithm_of(leaves), state)

        box = self._algorithm.problem.box
        has_arithmetic = bool(box.kinds.logarithmic or box.kinds.simplices or box.stepped)
        spec = self._spec("report", report_, (self.leaves, (), self.shapes.state.packed))
        return spec._replace(
            is_optimised=has_arithmetic or self.shapes.candidates > _FEW_CANDIDATES
        )

    def values_for(self, request: Request) -> jax.ShapeDtypeStruct:
        width = width_of_values(self._algorithm.problem, request)
        return jax.ShapeDtypeStruct((len(request.rows), width), request.rows.dtype)

    def _spec(self, name: Any, function: OfOneSeed, shapes: tuple[Any, Any, Any]) -> ProgramSpec:
        size = self.shapes.state_bytes
        if self._identity is None:
            trace = tracing.frozen(function, *shapes)
            return ProgramSpec((name, trace), trace, shapes, size, trace.has_callbacks)
        identity = name, self._identity, repr(self.shapes.state)
        return ProgramSpec(identity, function, shapes, size, self._has_callbacks)

    def _with_x(self, asked: State, x: Any) -> State:
        """Where nothing is decoded, the request's rows stand for the proposal's, to save a copy."""
        assert asked.pending
        proposal, stream = asked.pending
        if self._algorithm.problem.box.decodes:
            return asked
        return asked.replace(pending=(proposal._replace(x=x), stream))

    def _algorithm_of(self, leaves: Leaves) -> Algorithm:
        algorithm: Algorithm = jax.tree.unflatten(self._structure, leaves)
        return algorithm

    def _find_shapes(self) -> Shapes:
        if self._identity is None:
            return self._traced_shapes()
        key = environment.key(environment.digest(), self._identity, _shapes_of(self.starts))
        if not (known := cache.memory(key)):
            if not (shapes := cache.load(key)):
                cache.store(key, shapes := self._traced_shapes())
            known.append(shapes)
        found: Shapes = known[0]
        return found

    def _traced_shapes(self) -> Shapes:
        algorithm, (first, told, asked) = self._algorithm, self._states
        candidates = jax.eval_shape(lambda a, search: a.candidates(search), algorithm, told.search)
        request = jax.eval_shape(request_of, algorithm, asked)
        unstarted = self._steps.opened.eval_shape(algorithm, _KEY, _COUNT, self.starts[0][:0])
        values = self.values_for(request)
        return Shapes(
            leaf_names(told),
            Packing.of(jax.tree.leaves(first)),
            Packing.of(jax.tree.leaves(told)),
            Packing.of(jax.tree.leaves(self._with_x(asked, None))),
            jax.eval_shape(request_of, algorithm, first),
            request,
            len(candidates.x),
            len(jax.eval_shape(request_of, algorithm, unstarted).rows),
            Effort.of(
                self._steps.asked.trace(algorithm, told, _KEY).jaxpr,
                jax.make_jaxpr(self._steps.tell)(algorithm, asked, values, _STATUS),
            ),
        )

    @cached_property
    def _steps(self) -> Steps:
        return Steps()

    @cached_property
    def _states(self) -> _States:
        """As shapes."""
        algorithm, steps = self._algorithm, self._steps
        first = steps.opened.eval_shape(algorithm, _KEY, _COUNT, *self.starts)
        values = self.values_for(jax.eval_shape(request_of, algorithm, first))
        told = jax.eval_shape(steps.tell, algorithm, first, values, _STATUS)
        return _States(first, told, steps.asked.eval_shape(algorithm, told, _KEY))


def _shapes_of(arrays: tuple[Any, ...]) -> list[tuple[int, ...]]:
    return [np.shape(array) for array in arrays]


def _like(state: State, leaves: Leaves) -> State:
    filled: State = jax.tree.unflatten(jax.tree.structure(state), leaves)
    return filled


patches.watch()  # This module imports all that goes into a program.
