"""The search, compiled without the user's function: from settings and shapes alone."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxmoea.algorithms import Auto
from jaxmoea.algorithms.state import State, leaf_names
from jaxmoea.common.pytree import Pytree, static, unchecked_replace
from jaxmoea.definition import tracing
from jaxmoea.definition.memo import memory_of
from jaxmoea.definition.problem import without_function
from jaxmoea.definition.tracing import Trace
from jaxmoea.kernels import native
from jaxmoea.running import cache, cache_keys, machine, patches
from jaxmoea.running.batching import OfOneSeed
from jaxmoea.running.compiler import (
    LIGHT,
    LOOPS_AS_WRITTEN,
    Compiler,
    Guest,
    Options,
    Program,
    Source,
)
from jaxmoea.running.evaluation import Function
from jaxmoea.running.packing import Leaves, Packing
from jaxmoea.running.turn import (
    Orders,
    Plan,
    Request,
    Steps,
    native_turn,
    report,
    request_of,
    turn,
    turns,
)

_KEY = jax.ShapeDtypeStruct((2,), np.uint32)
_FEW_CANDIDATES = 128


class Engine(NamedTuple):
    """Each program takes `(shared, carry, inputs, count)`, as `Batching.trace` describes."""

    key: str
    has_callbacks: bool
    open: Program  # From the controls to the first request.
    turn: Program
    report: Program


class _Draft(NamedTuple):
    """One of an engine's programs as a function of one seed, with the rest of its `Source`."""

    function: OfOneSeed
    shapes: tuple[Any, Any, Any]
    options: Options
    fallback: Callable[[], Source] | None = None
    guest: Guest = Guest()


class _Traced(Pytree):
    """An engine as `memory_of` knows it."""

    traces: tuple[Trace, ...] = static()


class Search:
    """Finds or makes the plan and the engine for a run's orders.

    Those of our own algorithms are found on disk by their settings, with no tracing. A user's
    algorithm may use anything, even the problem's function, so each run traces it afresh, and
    finds or compiles just that trace.
    """

    def __init__(self, orders: Orders) -> None:
        self.is_ours = cache_keys.is_ours(orders.algorithm)
        if self.is_ours:
            problem = without_function(orders.algorithm.problem)
            algorithm, opening = (
                cache_keys.with_traced_schedules(unchecked_replace(each, problem=problem))
                for each in orders[:2]
            )
            orders = orders._replace(algorithm=algorithm, opening=opening)
        with patches.kept_apart():
            self._orders, self._known = orders, memory_of(orders) if self.is_ours else {}
        self._steps: Steps = self._remembered("steps", Steps.new)
        self.shared, self._structure = jax.tree.flatten(orders)
        self._packing: Packing | None = None
        self._is_ours_alone = self.is_ours and not orders.algorithm.problem.evaluator.equalities
        if self._is_ours_alone:  # A user's code may rely on its Python numbers being weakly typed.
            leaves = [np.asarray(leaf) for leaf in self.shared]
            leaves = [leaf.astype(jax.dtypes.canonicalize_dtype(leaf.dtype)) for leaf in leaves]
            self._packing = self._remembered("packing", lambda: Packing.of(leaves))
            self.shared = self._packing.pack(leaves)

    def plan(self, devices: tuple[Any, ...]) -> Plan:
        def find() -> Any:
            if not self.is_ours:
                return self._trace_plan()
            key = cache_keys.key(devices, "plan", self._identity())
            if not (plan := cache.load(key)):
                cache.store(key, plan := self._trace_plan())
            return plan

        found: Plan = self._remembered("plan", find)
        return found

    @patches.kept_apart()
    def engine(self, plan: Plan, compiler: Compiler, function: Function | None) -> Engine:
        """One of ours that must be compiled takes a small `function` in, at almost no cost. It
        serves any other function as well, with a call for each generation."""
        if not self.is_ours:
            return self._engine_by_trace(plan, compiler)

        def find() -> Engine:
            code = cache_keys.users_code_in(self._orders.algorithm).values()
            has_callbacks = any(traces.written.has_callbacks for traces in code)
            own = compiler.for_callbacks(has_callbacks)
            guest = function if function and function.is_small else None
            key = own.key("engine", self._identity(), plan.state_bytes > LIGHT and machine.cores())
            programs = own.obtain(
                key, lambda: [_source(own, draft) for draft in self._drafts(plan, own, guest)]
            )
            return Engine(key, has_callbacks, *programs)

        found: Engine = self._remembered(compiler.batching, find)
        return found

    @patches.kept_apart()
    def turn_with(self, function: Function, plan: Plan, compiler: Compiler, key: str) -> Program:
        """The engine's `turn` with this function in it."""

        def sources() -> list[Source]:
            draft = self._turn_draft(plan, compiler, function)
            return [_source(compiler, draft if self.is_ours else _frozen(draft))]

        return compiler.obtain(key, sources)[0]

    def _engine_by_trace(self, plan: Plan, compiler: Compiler) -> Engine:
        drafts = [*map(_frozen, self._drafts(plan, compiler, None))]
        traces, shapes, options, *_ = zip(*drafts, strict=True)
        has_callbacks = any(trace.has_callbacks for trace in traces)
        own = compiler.for_callbacks(has_callbacks)
        key, known = own.key_of(traces, options, shapes), memory_of(_Traced(traces))
        if key not in known:
            programs = own.obtain(key, lambda: [_source(own, draft) for draft in drafts])
            known[key] = Engine(key, has_callbacks, *programs)
        found: Engine = known[key]
        return found

    def _orders_from(self, shared: Leaves) -> Orders:
        leaves = self._packing.unpack(shared) if self._packing else shared
        orders: Orders = jax.tree.unflatten(self._structure, leaves)
        return orders

    def _state_from(self, leaves: Leaves, pending: Leaves | None = None) -> State:
        like = self._states()[2 if pending else 1]
        state: State = jax.tree.unflatten(jax.tree.structure(like), leaves + (pending or []))
        return state

    def _remembered(self, name: Any, make: Any) -> Any:
        if name not in self._known:
            self._known[name] = make()
        return self._known[name]

    def _identity(self) -> Any:
        algorithm, opening, _, starts = self._orders
        return cache_keys.of_search(algorithm), cache_keys.of_search(opening), starts.shape

    def _states(self) -> tuple[State, State, State]:
        """As shapes: waiting for the first batch, between generations, and waiting for one."""

        def trace() -> Any:
            algorithm, opening, budget, starts = self._orders
            # The shapes are the same either way, and so a native turn finds its parts traced.
            with native.allowed() if self._is_ours_alone else nullcontext():
                first = self._steps.opened.eval_shape(opening, _KEY, budget, starts)
                x, problem = first.pending[0].x, algorithm.problem
                widths = problem.n_objectives, problem.n_constraints
                f, g = (jax.ShapeDtypeStruct((len(x), width), x.dtype) for width in widths)
                told = self._steps.absorbed.eval_shape(opening, first, f, g)
                return first, told, self._steps.asked.eval_shape(algorithm, told, _KEY)

        states: tuple[State, State, State] = self._remembered("states", trace)
        return states

    @patches.kept_apart()
    def _trace_plan(self) -> Plan:
        (first, told, asked), algorithm = self._states(), self._orders.algorithm
        request, first_request = (jax.eval_shape(request_of, algorithm, s) for s in (asked, first))
        state, pending = jax.tree.leaves(told), jax.tree.leaves(asked.pending)
        packings = Packing.of(state), Packing.of(pending, apart=1)
        decodes = algorithm.problem.box.decodes
        return Plan(leaf_names(told), *packings, request, first_request, decodes)

    def _drafts(self, plan: Plan, compiler: Compiler, guest: Function | None) -> list[_Draft]:
        def open_(shared: Leaves, _: Any, controls: Array) -> Any:
            _, opening, budget, starts = self._orders_from(shared)
            first = self._steps.opened(opening, controls[:2], budget, starts)
            return (), tuple(request_of(opening, first))

        def report_(shared: Leaves, _: Any, state: Leaves) -> Any:
            algorithm = self._orders_from(shared).algorithm
            return (), report(algorithm, self._state_from(plan.state.unpack(state)))

        size, search = plan.state_bytes, self._states()[1].search
        candidates = len(jax.eval_shape(lambda a, s: a.candidates(s), self._orders[0], search).x)
        kinds = self._orders.algorithm.problem.box.kinds
        optimised = candidates > _FEW_CANDIDATES or bool(kinds.logarithmic or kinds.simplices)
        return [
            _Draft(open_, (self.shared, (), plan.carry[-1]), compiler.options(size)),
            self._turn_draft(plan, compiler, guest),
            _Draft(
                report_, (self.shared, (), plan.state.packed), compiler.options(size, optimised)
            ),
        ]

    def _turn_draft(
        self, plan: Plan, compiler: Compiler, guest: Function | None, may_be_native: bool = True
    ) -> _Draft:
        is_native = (
            may_be_native
            and self._is_ours_alone
            and compiler.batching.in_turn
            and plan.state_bytes <= LIGHT
        )
        one_turn = partial(native_turn if is_native else turn, self._steps)
        held, waiting = len(plan.state.packed), len(plan.pending.packed)

        def turn_(shared: tuple[Leaves, Array, Leaves], carry: Leaves, values: Any) -> Any:
            pending = plan.pending.unpack(carry[held : held + waiting])
            state = self._state_from(plan.state.unpack(carry[:held]), pending)
            arguments = self._orders_from(shared[0]), shared[1], state, carry[-1], *values
            take: Any = (
                partial(turns, evaluate=partial(guest.evaluate, shared[2]), one_turn=one_turn)
                if guest
                else one_turn
            )
            state, request = take(*arguments)
            own = plan.state.pack(jax.tree.leaves(state.replace(pending=None)))
            pending = plan.pending.pack(jax.tree.leaves(state.pending))
            return plan.joined(own, pending, request, carry[-1]), ()

        problem, data = self._orders.algorithm.problem, guest.leaves if guest else []
        values = [values_for(request, problem) for request in (plan.first_request, plan.request)]
        shapes = (self.shared, np.int32(0), data), plan.carry, values
        size = max(plan.state_bytes, guest.work if guest else 0)
        options, fallback = compiler.options(size), None
        # Auto's models compute inside loops, which would then round unlike `ask` and `tell`.
        has_models = isinstance(own := self._orders.algorithm, Auto) and own.models
        if self.is_ours and compiler.batching.on_cpu and size <= LIGHT and not has_models:
            options |= LOOPS_AS_WRITTEN
        if is_native:
            plain = self._turn_draft(plan, compiler, guest, may_be_native=False)
            options, fallback = options | native.OPTIONS, partial(_source, compiler, plain)
        about = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in data]
        return _Draft(
            turn_, shapes, options, fallback, Guest(guest.key, about) if guest else Guest()
        )


@patches.kept_apart()
def _source(compiler: Compiler, draft: _Draft) -> Source:
    source = compiler.source(draft.function, draft.shapes, draft.options)
    return source._replace(fallback=draft.fallback, guest=draft.guest)


def _frozen(draft: _Draft) -> _Draft:
    """With its own copy of each constant, which the newest JAX would share with the user."""
    return draft._replace(function=tracing.frozen(draft.function, *draft.shapes))


def values_for(request: Request, problem: Any) -> jax.ShapeDtypeStruct:
    width = problem.n_objectives + problem.n_constraints
    return jax.ShapeDtypeStruct((len(request.rows), width), request.rows.dtype)


patches.watch()  # This module imports all that goes into a program.
