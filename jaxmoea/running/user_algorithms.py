"""What a checkpoint or a study knows a user's algorithm by."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.algorithms import generation
from jaxmoea.algorithms.base import Algorithm
from jaxmoea.common import debugging
from jaxmoea.common.digests import digest
from jaxmoea.compiling import patches
from jaxmoea.compiling.environment import our_source
from jaxmoea.definition import tracing
from jaxmoea.running.cache_keys import is_ours
from jaxmoea.running.steps import Steps, request_of, width_of_values


def code_digest(algorithm: Algorithm, budget: int = 2**31 - 1) -> str:
    """A digest of all that the methods compute now, wherever it is written; empty for ours.

    It comes from tracing them, so comments and other classes in the same file do not count.
    """
    if is_ours(algorithm):
        return ""
    arguments = algorithm, np.zeros(2, np.uint32), np.int32(budget)
    with patches.kept_apart(), debugging.suspended():
        trace = tracing.frozen(_first_generations, *arguments)
        # What a callback computes is in no trace, but it shows in the results.
        results = trace.calls_python and jax.jit(lambda *given: trace(*given))(*arguments)
    return digest([trace.digest, results])


def tracers() -> str:
    """While this stays the same, only an edit of the user's changes a `code_digest`."""
    return digest([jax.__version__, our_source()])


def _first_generations(algorithm: Algorithm, key: Any, budget: Any) -> Any:
    problem, steps = algorithm.problem, Steps()

    def told(state: Any) -> Any:
        """With made-up values that differ from row to row."""
        request = request_of(algorithm, state)
        shape = len(request.rows), width_of_values(problem, request)
        values = jnp.sin(jnp.arange(shape[0] * shape[1], dtype=float)).reshape(shape)
        return steps.absorb(algorithm, state, values)

    first = told(steps.opened(algorithm, key, budget, problem.space.read_starts(None)))
    asked = steps.asked(algorithm, first, key)
    state = told(asked)
    return (
        asked.pending,
        state,
        algorithm.done(state),
        algorithm.refund(state.search, budget),
        generation.flat_candidates(algorithm, state.search),
    )
