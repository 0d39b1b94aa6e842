"""The compiled programs behind the methods that users call.

Unlike `run`, these can meet other data at each call, and the user's own mesh. `known` is what
`hashing.sums_ahead` gives for the problem's data.
"""

from typing import Any

from jaxtyping import Array, Bool, UInt32

from jaxmoea.algorithms import generation, reevaluation
from jaxmoea.algorithms.generation import Searcher
from jaxmoea.algorithms.meshes import on_any_mesh
from jaxmoea.algorithms.state import State
from jaxmoea.common.pytree import select
from jaxmoea.compiling.cached_jit import CachedJit
from jaxmoea.fronts.front import PaddedFront
from jaxmoea.kernels.hashing import Checksums

Key = UInt32[Array, " 2"]


@CachedJit
@on_any_mesh
def opened(algorithm: Searcher, key: Key, budget: Array, starts: Array, known: Checksums) -> State:
    state: State = generation.opened(algorithm, key, budget, starts)
    return state.replace(data=reevaluation.data_seen(algorithm.problem, known))


@CachedJit
@on_any_mesh
def init(algorithm: Searcher, key: Key, budget: Array, starts: Array, known: Checksums) -> State:
    return generation.absorb_evaluated(algorithm, opened(algorithm, key, budget, starts, known))


@CachedJit
@on_any_mesh
def step(algorithm: Searcher, state: State, key: Key, known: Checksums) -> State:
    if algorithm.follows_data:
        state = reevaluation.on_present_data(algorithm, state, known)
    waiting = reevaluation.asked(algorithm, state, key, known)
    return _told(
        algorithm, waiting, known, *generation.evaluate_pending(algorithm.problem, waiting)
    )


@CachedJit
@on_any_mesh
def ask(algorithm: Searcher, state: State, key: Key, known: Checksums) -> tuple[Any, State]:
    """The fields of a `Batch`, with flat rows."""
    state = reevaluation.asked(algorithm, state, key, known)
    assert state.pending is not None
    (x, mask, _, key_of, _), stream = state.pending
    return (algorithm.problem.box.decode(x), mask, generation.noise_key(stream), key_of), state


@CachedJit
@on_any_mesh
def tell(algorithm: Searcher, state: State, f: Array, g: Array, known: Checksums) -> State:
    """Gradients cannot be told, so it takes them from the problem's function."""
    gradients = generation.pending_gradients(algorithm.problem, state)
    return _told(algorithm, state, known, f, g, gradients)


def _told(algorithm: Searcher, state: State, known: Checksums, *evaluated: Any) -> State:
    state = reevaluation.before_telling(algorithm, state, known)
    told: State = generation.absorbed(algorithm, state, *evaluated)
    if state.search is None:
        return told
    return select(algorithm.done(state), state.replace(pending=None), told)


@CachedJit
@on_any_mesh
def front(
    algorithm: Searcher, state: State, known: Checksums
) -> tuple[PaddedFront, Bool[Array, ""]]:
    """And whether its values are of later data than the algorithm's."""
    rows, is_of_later_data = reevaluation.present_candidates(algorithm, state, known)
    return generation.users_front(algorithm.problem, rows), is_of_later_data


reevaluate = CachedJit(on_any_mesh(reevaluation.reevaluated))
