"""What the search's programs compute for one seed: a generation, cut at the evaluation."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, UInt32

from jaxmoea.algorithms import generation
from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.state import State
from jaxmoea.definition.problem import Problem
from jaxmoea.gradients.scalarisation import Gradients, signs
from jaxmoea.kernels.fusion import unfused
from jaxmoea.pareto.archive import Archive
from jaxmoea.running.solve import advance_until, is_going

Key = UInt32[Array, " 2"]
Values = Float[Any, "rows objectives+constraints"]
"""f and g side by side, as the function gives them; then any weights and gradient of a cost."""
Status = Int[Any, " 3"]
"""Of a seed's values: whether it still waits for them; how many rows cost no evaluation; and how
many of those have no objectives."""


class Request(NamedTuple):
    """The decoded `rows` to evaluate. Their mask and noise pass as one array of `words`."""

    rows: Any
    words: Any
    scalarisation: Any = None

    @property
    def is_wanted(self) -> Any:
        return self.words[..., 0] != 0

    @property
    def stream(self) -> Any:
        """The two words of the rows' noise."""
        return self.words[..., 1:3]

    @property
    def mask(self) -> Any:
        return self.words[..., 3:] != 0

    @property
    def key_of(self) -> Any:
        """As a `Proposal`'s. The words count it from 1. Off the `mask` it means nothing."""
        return (self.words[..., 3:] - 1) % self.rows.shape[-2]


def width_of_values(problem: Problem, request: Request) -> int:
    outputs = problem.n_objectives + problem.n_constraints
    return 2 * outputs + problem.n_variables if request.scalarisation else outputs


def request_of(algorithm: Algorithm, asked: State, is_wanted: Any = True) -> Request:
    assert asked.pending is not None
    (x, mask, _, key_of, scalarisation), stream = asked.pending
    assert mask is not None
    mask &= is_wanted
    if algorithm.problem.stochastic:
        key_of = jnp.arange(len(x), dtype=jnp.int32) if key_of is None else key_of
        mask = jnp.where(mask, key_of + 1, 0)
    words = jnp.hstack([is_wanted, stream, mask], dtype=stream.dtype)
    return Request(algorithm.problem.box.decode(x), words, scalarisation)


class Steps:
    """The parts of a generation, each traced once for all programs of one search.

    JAX knows an algorithm by its class, so the `jit`s of `generation` would give the trace from
    before a user's helper was defined anew. They would also keep every trace for good.
    """

    def __init__(self) -> None:
        self.opened, self.asked, self.absorbed = (
            jax.jit(partial(getattr(step, "__wrapped__", step)))
            for step in (generation.opened, generation.asked, generation.absorbed)
        )

    def tell(self, algorithm: Algorithm, asked: State, values: Values, status: Status) -> State:
        state, (_, free, free_invalid) = self.absorb(algorithm, asked, values), status
        return state.replace(
            search=algorithm.refund(state.search, free // algorithm.problem.repeats),
            evaluations=state.evaluations - free,
            invalid=state.invalid - free_invalid,
        )

    def tell_and_ask(
        self,
        algorithm: Algorithm,
        asked: State,
        key: Key,
        limit: Int[Array, ""],
        values: Values,
        status: Status,
    ) -> tuple[State, Request]:
        """A seed that waits repeats its request. One that has reached its `limit` has none."""
        state = jax.lax.cond(
            (status[0] == 0) & is_going(algorithm, asked, limit),
            lambda: self.tell(algorithm, asked, values, status),
            lambda: asked.replace(pending=None),
        )
        asked = self.asked(algorithm, state, key)
        return asked, request_of(algorithm, asked, is_going(algorithm, asked, limit))

    def loop(
        self,
        algorithm: Algorithm,
        state: State,
        key: Key,
        limit: Int[Array, ""],
        evaluate: Callable[[Request], Values],
    ) -> State:
        def advance(algorithm: Algorithm, state: State, key: Key) -> State:
            asked = self.asked(algorithm, state, key)
            return self.absorb(algorithm, asked, unfused(evaluate(request_of(algorithm, asked))))

        return advance_until(algorithm, state, key, limit, advance)

    def absorb(self, algorithm: Algorithm, asked: State, values: Values) -> State:
        outputs, gradients = algorithm.problem.outputs, None
        if values.shape[1] > (width := sum(outputs.counts)):
            values, weights, of_cost = jnp.split(values, [width, 2 * width], axis=1)
            gradients = Gradients(signs(outputs)[None] * values, weights, of_cost)
        f, g = jnp.split(values, [outputs.counts.objectives], axis=1)
        state: State = self.absorbed(algorithm, asked, *outputs.evaluation(f, g), gradients)
        return state


def report(algorithm: Algorithm, state: State) -> Any:
    """The candidates' flat x, f, g and mask; which are the front; and the counts of a `Result`."""
    nodes = jax.tree.leaves(state.search, is_leaf=lambda node: isinstance(node, Archive))
    dropped = sum((node.dropped for node in nodes if isinstance(node, Archive)), jnp.int32(0))
    candidates, on_front = generation.flat_candidates(algorithm, state.search)
    calls = state.repair_calls.told if state.repair_calls else jnp.int32(0)
    use = algorithm.gradient_use(state.search)
    return tuple(candidates), on_front, (state.evaluations, state.invalid, dropped, calls, use)
