"""One generation of any algorithm, as pure functions: ask, evaluate, tell."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PRNGKeyArray, UInt32

from jaxmoea.algorithms.state import Proposal, RepairCalls, State
from jaxmoea.common.pytree import at_generation, unchecked_replace
from jaxmoea.definition.box import Rows
from jaxmoea.definition.jax_function import JaxEvaluator
from jaxmoea.definition.outputs import Evaluation
from jaxmoea.definition.problem import Problem
from jaxmoea.definition.sampling import SampleMeans
from jaxmoea.fronts.front import PaddedFront
from jaxmoea.gradients.in_the_box import for_the_search, without_equalities
from jaxmoea.gradients.projection import Projection
from jaxmoea.gradients.scalarisation import Gradients, differentiated, signs
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.operators.copies import are_copies
from jaxmoea.pareto.dominance import distinct_front, least_violating
from jaxmoea.pareto.population import Population


class Searcher(Protocol):
    """All that a generation needs of an algorithm. `Algorithm` explains each."""

    @property
    def drops_copies(self) -> bool: ...
    @property
    def keeps_exploring(self) -> bool: ...
    @property
    def follows_data(self) -> bool: ...
    @property
    def problem(self) -> Problem: ...
    @property
    def pop_size(self) -> int: ...
    @property
    def generation_size(self) -> int: ...
    def first_batch(self, draws: Draws, x0: Array) -> Proposal: ...
    def start(self, first: Population, draws: Draws) -> Any: ...
    def start_again(self, search: Any, first: Population, draws: Draws) -> Any: ...
    def without_values(self, search: Any) -> Any: ...
    def propose(self, search: Any, draws: Draws, progress: Array) -> Proposal: ...
    def absorb(self, search: Any, offspring: Population, draws: Draws, progress: Array) -> Any: ...
    def candidates(self, search: Any) -> Population: ...
    def done(self, state: State) -> Array: ...


def advance(algorithm: Searcher, state: State, key: UInt32[Array, " 2"]) -> State:
    """`step` for a loop that checks the budget itself."""
    return absorb_evaluated(algorithm, asked(algorithm, state, key))


def evaluate_pending(problem: Problem, state: State) -> tuple[Array, Array, Gradients | None]:
    """`f`, `g`, and the gradients if the search has asked for them."""
    evaluator, outputs = problem.evaluator, problem.outputs
    if gradients := pending_gradients(problem, state):
        f, g = jnp.split(signs(outputs)[None] * gradients.values, [problem.n_objectives], axis=1)
        return unfused((*outputs.evaluation(f, g), gradients))
    if evaluator.on_host and state.search is None:
        evaluator = evaluator.replace(is_first=True)
    values = outputs.evaluation(*evaluator.of_rows(*pending_rows(problem, state)))
    return *(values if evaluator.on_host else unfused(values)), None


def pending_gradients(problem: Problem, state: State) -> Gradients | None:
    assert state.pending is not None
    if (scalarisation := state.pending[0].scalarisation) is None:
        return None
    assert isinstance(problem.evaluator, JaxEvaluator)
    x, _, keys = pending_rows(problem, state)
    return differentiated(problem.evaluator, problem.outputs, x, keys, scalarisation)


def pending_rows(problem: Problem, state: State) -> tuple[Array, Array, PRNGKeyArray | None]:
    assert state.pending is not None
    (x, mask, _, key_of, _), stream = state.pending
    assert mask is not None
    keys = noise_keys(stream, len(x), key_of) if problem.stochastic else None
    return problem.box.decode(x), mask, keys


@jax.jit
def opened(
    algorithm: Searcher, key: Array, budget: Array, starts: Array, count: Array | None = None
) -> State:
    """With a `count`, the rows of `starts` after so many are padding."""
    zero, draws, box = jnp.int32(0), Draws(key).fork(-1), algorithm.problem.box
    starts = jnp.clip(starts, box.least[None], box.greatest[None])
    first_batch = partial(at_generation(algorithm, zero).first_batch, draws)
    proposal = first_batch(starts) if count is None else _unpadded(first_batch, starts, count)
    calls = RepairCalls(zero, zero) if algorithm.problem.evaluator.equalities else None
    state = State(None, zero, zero, budget, zero, repair_calls=calls)
    return _waiting(algorithm.problem, state, proposal, jnp.bool_(True), draws)


def _unpadded(first_batch: Callable[[Array], Proposal], starts: Array, count: Array) -> Proposal:
    """`count` starts, then what the algorithm would add to so many, and then empty rows."""
    padded, own = first_batch(starts), first_batch(starts[:0])
    place = jnp.arange(len(padded.x), dtype=jnp.int32)
    mask = place < jnp.maximum(len(own.x), count + len(padded.x) - len(starts))
    rows = jnp.where((place < count) | ~mask, place, place - count + len(padded.x))
    x, extra = jax.tree.map(
        lambda *both: jnp.concatenate(both)[rows], (padded.x, padded.extra), (own.x, own.extra)
    )
    return Proposal(x, mask, extra)


def users_front(problem: Problem, rows: Population) -> PaddedFront:
    x, f, g, mask = _padded(*_decoded(problem, rows))
    return PaddedFront(problem.space.layout.unflatten(x), f, g, mask)


def flat_candidates(algorithm: Searcher, search: Any) -> tuple[PaddedFront, Array]:
    """The decoded rows that have objectives, and which of them are the front."""
    return _decoded(algorithm.problem, algorithm.candidates(search))


def on_front(rows: Population) -> Bool[Array, " rows"]:
    return distinct_front(rows.f, least_violating(rows.only(rows.defined)))


def _decoded(problem: Problem, rows: Population) -> tuple[PaddedFront, Array]:
    """While no row meets the thresholds, the front is that of all feasible rows."""
    x, f, best = problem.box.decode(rows.x), problem.outputs.flip(rows.f), rows
    if thresholds := len(problem.outputs.thresholds):
        is_inside = rows.feasible
        rows = rows.without_last_constraints(thresholds)
        best = rows.only(is_inside | ~is_inside.any())
    return PaddedFront(x, f, rows.g, rows.defined), on_front(best)


def _padded(rows: PaddedFront, mask: Bool[Array, " rows"]) -> PaddedFront:
    x, f, g = (jnp.where(mask[:, None], columns, 0) for columns in rows[:3])
    return PaddedFront(x, f, g, mask)


@jax.jit
def asked(algorithm: Searcher, state: State, key: Array) -> State:
    if state.pending is not None:
        return state
    draws = Draws(key).fork(state.generation)
    proposal = as_of(algorithm, state).propose(state.search, draws, _progress(state))
    return _waiting(algorithm.problem, state, proposal, ~algorithm.done(state), draws)


def generation_cost(algorithm: Searcher) -> int:
    """The most evaluations that one generation takes."""
    return algorithm.generation_size * algorithm.problem.repeats


def as_of(algorithm: Searcher, state: State) -> Searcher:
    """With the settings of this state's budget and generation."""
    return at_generation(unchecked_replace(algorithm, **dict(state.plan)), state.generation)


def _progress(state: State) -> Array:
    """Never zero, which it would be after a first batch whose values were all known."""
    return state.replace(evaluations=jnp.maximum(state.evaluations, 1)).progress


def _waiting(
    problem: Problem, state: State, proposal: Proposal, affordable: Array, draws: Draws
) -> State:
    mask = jnp.ones(len(proposal.x), bool) if proposal.mask is None else proposal.mask
    mask = mask & affordable
    x, made = repaired(problem, draws, proposal.x, mask)
    pending = to_sample(problem, proposal._replace(x=x, mask=mask)), draws.bits(2)
    calls = state.repair_calls and state.repair_calls._replace(pending=made)
    return state.replace(pending=pending, repair_calls=calls)


def to_sample(problem: Problem, proposal: Proposal) -> Proposal:
    """With the problem's `repeats` of the whole batch, each under new keys."""
    x, mask, extra, key_of, scalarisation = proposal
    scalarisation = scalarisation and unfused(scalarisation)
    assert mask is not None
    if problem.common_noise is not None or not problem.stochastic:
        key_of = jnp.zeros(len(x), jnp.int32) if problem.common_noise else None
    if scalarisation and problem.evaluator.equalities:
        scalarisation = without_equalities(scalarisation, problem.evaluator.equalities, x)
    if problem.repeats == 1:
        return Proposal(x, mask, extra, key_of, scalarisation)
    if key_of is not None:
        key_of = jnp.add.outer(
            len(x) * jnp.arange(problem.repeats, dtype=jnp.int32), key_of
        ).ravel()
    x, mask, scalarisation = jax.tree.map(
        lambda own: jnp.concatenate([own] * problem.repeats), (x, mask, scalarisation)
    )
    return Proposal(x, mask, extra, key_of, scalarisation)


def as_population(problem: Problem, sampled: Proposal, f: Array, g: Array) -> Population:
    """A row for each design of `to_sample`, with the mean of its repeats."""
    x, mask, extra, *_ = sampled
    assert mask is not None
    if problem.repeats > 1:
        size = len(x) // problem.repeats
        samples = Evaluation(*(jnp.where(mask[:, None], own, jnp.nan) for own in (f, g)))
        means = SampleMeans.of(samples, jnp.arange(len(x), dtype=jnp.int32) % size, size).values
        f, g = jnp.split(means, [problem.n_objectives], axis=1)
        x, mask = x[:size], mask.reshape(-1, size).any(axis=0)
    g = problem.outputs.with_thresholds(f, g)
    return Population.of(x, problem.outputs.flip(f), g, mask).replace(extra=extra)


def count_invalid(x: Rows, mask: Bool[Array, " rows"], f: Array, g: Array) -> Int[Array, ""]:
    return (mask & ~Population.of(x, f, g, mask).defined).sum(dtype=jnp.int32)


def repaired(
    problem: Problem, draws: Draws, x: Rows, mask: Bool[Array, " rows"]
) -> tuple[Rows, Int[Array, ""]]:
    """The rows to evaluate, moved onto any equalities; and the calls of those that it took."""
    # What is stored must be exactly what is evaluated, and f and g exactly what is ranked.
    x = unfused(x)
    if not (equalities := problem.evaluator.equalities):
        return x, jnp.int32(0)
    return unfused(Projection(equalities, problem.box, problem.tolerance)(draws, x, mask))


def noise_keys(stream: Any, rows: int, key_of: Int[Array, " rows"] | None = None) -> PRNGKeyArray:
    keys = jax.random.split(noise_key(stream), rows)
    return keys if key_of is None else keys[key_of]


def noise_key(stream: Array) -> PRNGKeyArray:
    key: PRNGKeyArray = jax.random.wrap_key_data(stream, impl="threefry2x32")
    return key


def absorb_evaluated(algorithm: Searcher, state: State) -> State:
    told: State = absorbed(algorithm, state, *evaluate_pending(algorithm.problem, state))
    return told


@jax.jit
def absorbed(
    algorithm: Searcher, state: State, f: Array, g: Array, gradients: Gradients | None = None
) -> State:
    assert state.pending is not None
    sampled, stream = state.pending
    problem, mask = algorithm.problem, sampled.mask
    assert mask is not None
    rows, invalid = as_population(problem, sampled, f, g), count_invalid(sampled.x, mask, f, g)
    algorithm, draws, first = as_of(algorithm, state), Draws(stream), state.search is None
    if algorithm.drops_copies and problem.box.has_copies and not first:
        copies = are_copies(draws, problem.box, rows, algorithm.candidates(state.search))
        is_new = mask & ~jnp.tile(copies, problem.repeats)
        rows = as_population(problem, sampled._replace(mask=is_new), f, g)
    if gradients:
        rows = rows.replace(extra=(rows.extra, for_the_search(problem, rows.x, gradients)))
    return State(
        search=algorithm.start(rows, draws)
        if first
        else algorithm.absorb(state.search, rows, draws, _progress(state)),
        generation=state.generation + int(not first),
        evaluations=state.evaluations + mask.sum(dtype=jnp.int32),
        budget=state.budget,
        invalid=state.invalid + invalid,
        repair_calls=state.repair_calls and state.repair_calls.settled(),
        data=state.data,
        plan=state.plan,
    )
