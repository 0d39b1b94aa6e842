"""Evaluating again what a search holds, so that it follows a problem whose data change.

Whatever an algorithm has derived from old values, such as an order, an ideal point or an archive,
is wrong on new data. So the search starts again from its candidates, as from starting points.
"""

import contextlib
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, UInt32

from jaxmoea.algorithms import generation
from jaxmoea.algorithms.generation import Searcher
from jaxmoea.algorithms.meshes import varying_axes
from jaxmoea.algorithms.state import DataSeen, Proposal, State
from jaxmoea.common.pytree import select
from jaxmoea.definition.box import Box, Rows
from jaxmoea.definition.problem import Problem
from jaxmoea.definition.sampling import evaluate_in_batches
from jaxmoea.kernels.branches import when
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.hashing import Checksums, checksum
from jaxmoea.kernels.ordering import order
from jaxmoea.operators.sampling import uniform_sample
from jaxmoea.pareto.population import Population

_SHARE_OF_MUTANTS = 0.2
_LEAST_MUTATION = 1e-4  # Of a variable's range.


def data_seen(problem: Problem, known: Checksums | None = None) -> DataSeen | None:
    """For a state whose values are all of the problem's present data."""
    if problem.evaluator.data is None:
        return None
    own = checksum(problem.evaluator.data, known)
    own = jax.lax.psum(own, tuple(varying_axes(own)))  # Devices that share a search must agree.
    return DataSeen(own, own, jnp.bool_(False))


def asked(algorithm: Searcher, state: State, key: UInt32[Array, " 2"], known: Checksums) -> State:
    """`generation.asked`, after evaluating the state again if the data have changed."""
    waiting: State
    if state.data is None or (now := data_seen(algorithm.problem, known)) is None:
        waiting = generation.asked(algorithm, state, key)
        return waiting
    if state.search is None:
        return state.replace(data=state.data._replace(latest=now.latest))
    is_due = (state.data.latest != now.latest) & can_pay(algorithm, state)
    state = when(is_due, partial(_started_again, algorithm, now), state)
    waiting = generation.asked(algorithm, state, key)
    if algorithm.keeps_exploring or state.pending is not None:
        return waiting
    assert state.data
    return when(state.data.have_changed, partial(_with_mutants, algorithm.problem), waiting)


def on_present_data(algorithm: Searcher, state: State, known: Checksums) -> State:
    """For a search that `follows_data`, and is about to make a generation."""
    now = data_seen(algorithm.problem, known)
    if state.data is None or now is None or state.search is None:
        return state
    seen = state.data._replace(latest=now.latest, have_changed=jnp.bool_(True))
    fresh = state.replace(search=algorithm.without_values(state.search), data=seen)
    return select((state.data.latest != now.latest) & ~algorithm.done(state), fresh, state)


def reevaluated(algorithm: Searcher, state: State, known: Checksums) -> State:
    """The state, evaluated again if the budget allows."""
    now = data_seen(algorithm.problem, known)
    return when(can_pay(algorithm, state), partial(_started_again, algorithm, now), state)


def before_telling(algorithm: Searcher, state: State, known: Checksums) -> State:
    """If the data changed while the batch was out, the values may be of either. Then none is
    trusted, and the next step evaluates them again."""
    if state.data is None or (now := data_seen(algorithm.problem, known)) is None:
        return state
    is_sound = (state.data.latest == now.latest) | algorithm.done(state)
    first, latest = (jnp.where(is_sound, own, 0) for own in state.data[:2])
    return state.replace(data=state.data._replace(first=first, latest=latest))


def present_candidates(
    algorithm: Searcher, state: State, known: Checksums
) -> tuple[Population, Bool[Array, ""]]:
    """With values on the algorithm's data; and whether they are those of later data instead.

    The second holds for the algorithm that began the run, which is often kept outside the loop
    that brings new data.
    """
    rows, problem = algorithm.candidates(state.search), algorithm.problem
    if state.data is None or (now := data_seen(problem, known)) is None:
        return rows, jnp.bool_(False)

    def evaluated(rows: Population) -> Population:
        return _evaluated(algorithm, state, _draws(state, rows), Proposal(rows.x, rows.mask))[0]

    differs, is_first = state.data.latest != now.latest, state.data.first == now.latest
    return when(differs & ~is_first, evaluated, rows.replace(extra=None)), differs & is_first


def can_pay(algorithm: Searcher, state: State) -> Bool[Array, ""]:
    return _affordable(algorithm, state) >= _cost(algorithm, state)


def _affordable(algorithm: Searcher, state: State) -> Int[Array, ""]:
    """A batch that is pending must still be paid for."""
    return state.budget - state.evaluations - _cost(algorithm, state) * (state.pending is not None)


def _cost(algorithm: Searcher, state: State) -> int:
    return generation.generation_cost(generation.as_of(algorithm, state))


def _started_again(algorithm: Searcher, now: DataSeen | None, state: State) -> State:
    settings = generation.as_of(algorithm, state)
    rows = len(settings.candidates(state.search))
    if state.data and now:
        first, latest, have_changed = state.data
        state = state.replace(
            data=DataSeen(first, now.latest, have_changed | (latest != now.latest))
        )

    def shapes(state: State) -> list[Any]:
        return [jnp.shape(leaf) for leaf in jax.tree.leaves(state.search)]

    # A user's `start` may take no batch that is larger than the population.
    size = settings.pop_size
    with contextlib.suppress(TypeError, ValueError):
        if shapes(_from_candidates.eval_shape(algorithm, state, max(rows, size))) == shapes(state):
            size = max(rows, size)
    started: State = _from_candidates(algorithm, state, size)
    return started


@partial(jax.jit, static_argnames="rows")
def _from_candidates(algorithm: Searcher, state: State, rows: int) -> State:
    """From a first batch with that many `rows` for starting points."""
    settings, problem = generation.as_of(algorithm, state), algorithm.problem
    held = settings.candidates(state.search)
    draws = _draws(state, held)
    x0, wanted = _starting_points(settings, draws, held, rows)
    x, mask, extra, *_ = settings.first_batch(draws, x0)
    place = jnp.arange(len(x), dtype=jnp.int32)
    mask = ((place < wanted) | (place >= rows)) & (True if mask is None else mask)
    mask &= jnp.cumsum(mask, dtype=jnp.int32) <= _affordable(algorithm, state) // problem.repeats

    x, calls = generation.repaired(problem, draws, x, mask)
    first, invalid = _evaluated(algorithm, state, draws, Proposal(x, mask, extra))
    return state.replace(
        search=settings.start_again(state.search, first, draws),
        evaluations=state.evaluations + problem.repeats * mask.sum(dtype=jnp.int32),
        invalid=state.invalid + invalid,
        repair_calls=state.repair_calls and state.repair_calls.plus(calls),
    )


def _starting_points(
    settings: Searcher, draws: Draws, held: Population, rows: int
) -> tuple[Rows, Int[Array, ""]]:
    """The front; then other candidates, or else mutants, up to `pop_size`. And how many that is."""
    box, on_front = settings.problem.box, generation.on_front(held)
    best_first = order(jnp.where(on_front, 0, jnp.where(held.mask, 1, 2)).astype(jnp.int32))
    wanted = jnp.maximum(on_front.sum(dtype=jnp.int32), settings.pop_size)
    kept = jnp.minimum(held.mask.sum(dtype=jnp.int32), wanted)
    place = jnp.arange(rows, dtype=jnp.int32)
    x = held.x[best_first[place % jnp.maximum(kept, 1)]]
    x = jnp.where(kept > 0, x, uniform_sample(draws, box, rows))
    return jnp.where((place < kept)[:, None], x, _mutants(draws, box, x)), wanted


def _with_mutants(problem: Problem, waiting: State) -> State:
    """Some children are mutated (hypermutation). Otherwise a search that moves
    by the differences within its population would stay where it had converged."""
    assert waiting.pending is not None
    sampled, stream = waiting.pending
    assert sampled.mask is not None
    size, draws = len(sampled.x) // problem.repeats, Draws(~stream)
    x, is_mutant = sampled.x[:size], draws.chance(_SHARE_OF_MUTANTS, size)
    x = jnp.where(is_mutant[:, None], _mutants(draws, problem.box, x), x)
    x, made = generation.repaired(problem, draws, x, sampled.mask[:size] & is_mutant)
    calls = waiting.repair_calls and waiting.repair_calls.plus(made)
    sampled = sampled._replace(x=jnp.tile(x, (problem.repeats, 1)))
    return waiting.replace(pending=(sampled, stream), repair_calls=calls)


def _mutants(draws: Draws, box: Box, x: Rows) -> Rows:
    """At every scale, since nothing says how far the optimum has moved."""
    scale = _LEAST_MUTATION ** draws.uniform((len(x), 1))
    return box.normalised(box.clip(x + scale * box.span[None] * draws.normal(x.shape)))


def _evaluated(
    algorithm: Searcher, state: State, draws: Draws, proposal: Proposal
) -> tuple[Population, Int[Array, ""]]:
    """Also returns how many evaluations failed."""
    problem, size = algorithm.problem, generation.as_of(algorithm, state).generation_size
    x, mask, _, key_of, _ = sampled = generation.to_sample(problem, proposal)
    assert mask is not None
    keys = generation.noise_keys(draws.bits(2), len(x), key_of) if problem.stochastic else None
    f, g = unfused(evaluate_in_batches(problem, problem.box.decode(x), mask, keys, size))
    return generation.as_population(problem, sampled, f, g), generation.count_invalid(x, mask, f, g)


def _draws(state: State, held: Population) -> Draws:
    """From the state alone, so that `reevaluate` needs no key and seeds still differ."""
    designs: UInt32[Array, ""] = checksum(jnp.where(held.mask[:, None], held.x, 0))
    return Draws(jnp.stack([designs, state.evaluations.astype(jnp.uint32)]))
