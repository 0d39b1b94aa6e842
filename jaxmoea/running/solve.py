"""The compiled loop of generations."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
from jaxtyping import Array, Bool, Int, PRNGKeyArray, UInt32

from jaxmoea.algorithms import generation
from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.confirmation import confirmed_front
from jaxmoea.algorithms.meshes import on_any_mesh
from jaxmoea.algorithms.state import State
from jaxmoea.common import checks, debugging
from jaxmoea.compiling.cached_jit import CachedJit
from jaxmoea.definition.fronts import check_lookups
from jaxmoea.fronts.front import PaddedFront
from jaxmoea.kernels.draws import two_words


def solve(
    algorithm: Algorithm,
    key: PRNGKeyArray,
    *,
    evaluations: int,
    x0: Any = None,
    confirm: float = 0.1,
) -> PaddedFront:
    """One whole run as a pure function, for use inside your own `jit`, `vmap` and `scan`.

    `jax.random.key(s)` gives the random stream of seed `s` in `run`.

    Args:
        confirm: for a stochastic problem, the share of `evaluations` that is kept from the search
            and spent on a few well-spread designs of its front, whose means are returned.
    """
    kept = _kept_to_confirm(algorithm, evaluations, confirm)
    try:
        state = algorithm.init(key, evaluations - kept if kept else evaluations, x0)
    except ValueError as error:
        if kept and str(error).startswith("evaluations="):
            error.add_note(f"confirm={confirm} keeps {kept} more evaluations from the search.")
        raise
    state = state.replace(data=None)  # They cannot change during the run.
    if debugging.is_on() and not checks.is_traced(state):
        while not algorithm.done(state):
            state = algorithm.step(state, key)
    else:
        with debugging.suspended():
            state = _compiled_loop(algorithm, state, two_words(key), state.budget)
    if not kept:
        return algorithm.front(state)
    with debugging.suspended():
        front: PaddedFront = _confirmed(algorithm, state, two_words(key), kept)
    check_lookups(algorithm.problem, front)
    return front


def _kept_to_confirm(algorithm: Algorithm, evaluations: Any, confirm: Any) -> int:
    if checks.is_traced(confirm):
        raise TypeError("confirm is traced; pass a Python float, or mark it static in jit.")
    share = checks.real_number("confirm", confirm, 0, 0.99)
    if not algorithm.problem.stochastic or checks.is_traced(evaluations):
        return 0
    return int(share * checks.whole_number("evaluations", evaluations))


def advance_until(
    algorithm: Algorithm,
    state: State,
    key: UInt32[Array, " 2"],
    limit: Int[Array, ""],
    advance: Callable[[Algorithm, State, Array], State] = generation.advance,
) -> State:
    return jax.lax.while_loop(
        lambda state: is_going(algorithm, state, limit),
        lambda state: advance(algorithm, state, key),
        state,
    )


def is_going(algorithm: Algorithm, state: State, limit: Int[Array, ""]) -> Bool[Array, ""]:
    """Whether fewer than `limit` evaluations are spent, and the budget pays for a generation."""
    return (state.evaluations < limit) & ~algorithm.done(state)


_compiled_loop = CachedJit(on_any_mesh(advance_until))


@partial(jax.jit, static_argnums=3)
def _confirmed(algorithm: Algorithm, state: State, key: Array, evaluations: int) -> PaddedFront:
    return on_any_mesh(partial(confirmed_front, evaluations=evaluations))(algorithm, state, key)
