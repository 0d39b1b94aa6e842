"""What the engine does for one seed, and the arrays that it does it on."""

import enum
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from jaxmoea.algorithms import generation
from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.state import State
from jaxmoea.kernels import native
from jaxmoea.pareto.archive import Archive
from jaxmoea.running.packing import Leaves, Packing

Values = Float[Any, "rows objectives+constraints"]
"""f and g side by side, as the function gives them."""


class Phase(enum.IntEnum):
    """What a turn does before it asks."""

    START = 0  # Tell the first batch.
    TELL = 1
    NOTHING = 2
    RUN = 3  # Nothing; but then go on to the limit, with the function that is compiled in.


class Control(enum.IntEnum):
    """The words that steer one seed's turn, after the two of its key."""

    LIMIT = 2  # The evaluations up to which it is to go.
    WAITS = 3  # Its values are not there yet, so it takes nothing in and repeats its request.
    FREE = 4  # How many of its rows cost no evaluation,
    FREE_INVALID = 5  # and how many of those have no objectives.


CONTROLS = max(Control) + 1


class Orders(NamedTuple):
    """What all seeds share."""

    algorithm: Algorithm
    opening: Algorithm  # The settings for the first batch.
    budget: Any
    starts: Any


class Steps(NamedTuple):
    """The steps of `generation`, each traced once for one engine.

    JAX knows an algorithm by its class, so the `jit`s that all share would give the trace from
    before a helper was defined anew. They would also keep every trace for good.
    """

    opened: Any
    absorbed: Any
    asked: Any

    @classmethod
    def new(cls) -> Self:
        shared = (getattr(generation, name) for name in cls._fields)
        return cls(*(jax.jit(partial(getattr(step, "__wrapped__", step))) for step in shared))


class Request(NamedTuple):
    """The decoded `rows` to evaluate. `words` holds two for their noise, and then their mask."""

    rows: Any
    words: Any

    @property
    def stream(self) -> Any:
        return self.words[..., :2]

    @property
    def mask(self) -> Any:
        return self.words[..., 2:] != 0


class Plan(NamedTuple):
    """The shapes of one seed's arrays. With them a run needs no tracing.

    A turn's *carry* is the state, the proposal that waits to be told, the request, and the
    *controls*: the seed's key, and a word for each `Control`.
    """

    names: list[str]  # Of the state's leaves, as a checkpoint has them.
    state: Packing
    pending: Packing  # The proposal's x comes first.
    request: Request
    first_request: Request
    decodes: bool  # Whether the rows to evaluate differ from that x.

    @property
    def state_bytes(self) -> int:
        return sum(a.size * a.dtype.itemsize for a in [*self.state.shapes, *self.pending.shapes])

    @property
    def carry(self) -> Leaves:
        controls = jax.ShapeDtypeStruct((CONTROLS,), np.uint32)
        return self.joined(self.state.packed, self.pending.packed, self.request, controls)

    def joined(self, state: Leaves, pending: Leaves, request: Request, controls: Any) -> Leaves:
        return [*state, *pending, *request[0 if self.decodes else 1 :], controls]

    def rows_at(self) -> int:
        """Where in the carry the rows to evaluate lie. The request's words are last but one."""
        return -3 if self.decodes else len(self.state.packed)


def request_of(algorithm: Algorithm, waiting: State, wanted: Any = True) -> Request:
    assert waiting.pending is not None
    (x, mask, _), stream = waiting.pending
    assert mask is not None
    words = jnp.concatenate([stream, (mask & wanted).astype(stream.dtype)])
    return Request(algorithm.problem.box.decode(x), words)


def turn(
    steps: Steps,
    orders: Orders,
    phase: Int[Array, ""],
    state: State,
    controls: UInt32[Array, " controls"],
    first_values: Values,
    values: Values,
) -> tuple[State, Request]:
    """Tell, and ask again. It also starts, so that what the two share is compiled once.

    A seed that has reached its limit takes nothing in, and requests nothing.
    """
    (algorithm, opening, budget, starts), key = orders, controls[:2]
    outputs = algorithm.problem.outputs

    def told(settings: Algorithm, waiting: State, values: Values) -> Any:
        f, g = jnp.split(values, [outputs.counts.objectives], axis=1)
        state = steps.absorbed(settings, waiting, *outputs.evaluation(f, g))
        free, free_invalid = controls[Control.FREE.value :].astype(jnp.int32)
        return state.replace(
            search=settings.refund(state.search, free),
            evaluations=state.evaluations - free,
            invalid=state.invalid - free_invalid,
        )

    def start() -> Any:
        return told(opening, steps.opened(opening, key, budget, starts), first_values)

    def go_on() -> Any:
        is_told = (phase == Phase.TELL.value) & (controls[Control.WAITS.value] == 0)
        return jax.lax.cond(
            is_told & _is_going(algorithm, state, controls),
            lambda: told(algorithm, state, values),
            lambda: state.replace(pending=None),
        )

    asked = steps.asked(algorithm, jax.lax.cond(phase == Phase.START.value, start, go_on), key)
    return asked, request_of(algorithm, asked, _is_going(algorithm, asked, controls))


def native_turn(*arguments: Any) -> tuple[State, Request]:
    with native.allowed():
        return native.as_one_function(lambda: turn(*arguments))


def turns(
    orders: Orders,
    phase: Int[Array, ""],
    state: State,
    controls: UInt32[Array, " controls"],
    first_values: Values,
    values: Values,
    evaluate: Callable[[Request], Values],
    one_turn: Callable[..., tuple[State, Request]],
) -> tuple[State, Request]:
    """One turn; or, to RUN, as many as the seed's limit allows, with `evaluate` between them."""

    def take_turn(carry: Any) -> Any:
        now, state, values, _ = carry
        state, request = one_turn(orders, now, state, controls, first_values, values)
        again = (phase == Phase.RUN.value) & _is_going(orders.algorithm, state, controls)
        values = jax.lax.cond(again, lambda: evaluate(request), lambda: values)
        return jnp.int32(Phase.TELL), state, values, again

    start = phase, state, values, jnp.bool_(True)
    state = jax.lax.while_loop(lambda carry: carry[-1], take_turn, start)[1]
    return state, request_of(orders.algorithm, state, _is_going(orders.algorithm, state, controls))


def _is_going(algorithm: Algorithm, state: State, controls: Array) -> Bool[Array, ""]:
    limit = controls[Control.LIMIT.value].astype(jnp.int32)
    return (state.evaluations < limit) & ~algorithm.done(state)


def report(algorithm: Algorithm, state: State) -> Any:
    """The candidates' flat x, f, g and mask; which are the front; and the counts of a `Result`."""
    nodes = jax.tree.leaves(state.search, is_leaf=lambda node: isinstance(node, Archive))
    dropped = sum((node.dropped for node in nodes if isinstance(node, Archive)), jnp.int32(0))
    candidates, on_front = generation.flat_candidates(algorithm, state.search)
    calls = state.repair_calls.told if state.repair_calls else jnp.int32(0)
    return tuple(candidates), on_front, (state.evaluations, state.invalid, dropped, calls)
