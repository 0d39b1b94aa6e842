"""A problem's function, JAX's or the host's, in the form that the executor calls."""

import contextlib
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxmoea.common import checks, debugging
from jaxmoea.definition.host_function import HostEvaluator
from jaxmoea.definition.jax_function import JaxEvaluator
from jaxmoea.definition.problem import Problem
from jaxmoea.evaluation.calling import Calling
from jaxmoea.evaluation.executor import Executor
from jaxmoea.evaluation.function import Designs, Draws, Extras, Function, Values
from jaxmoea.fronts.columns import by_row

_ROWS_FOR_EXTRAS = 16


def function_of(problem: Problem, rows_at_once: int) -> Function:
    """A JAX function gets just so many rows at once, so that it is compiled for one shape."""
    evaluator, tolerance = problem.evaluator, float(problem.tolerance)
    thresholds = {i: float(own) for i, own in problem.outputs.thresholds.items()}
    if isinstance(evaluator, HostEvaluator):
        return replace(
            evaluator.function(),
            maximize=problem.maximize,
            tolerance=tolerance,
            thresholds=thresholds,
        )
    return Function(
        partial(_evaluate, evaluator, min(rows_at_once, evaluator.batch_size or rows_at_once)),
        lambda x, draws: (x, {"draws": draws}),
        lambda output, _: output,
        problem.n_variables,
        problem.maximize,
        *evaluator.counts[1:],
        tolerance=tolerance,
        stochastic=problem.stochastic,
        is_cached=False,
        calling=Calling(batched=True),
        draws=_draws_of,
        thresholds=thresholds,
    )


def extras_of(problem: Problem, x: Designs) -> Any:
    """The extra outputs of a JAX function with no noise, if it has any."""
    if not getattr(problem.evaluator, "extra_names", ()):
        return None
    with contextlib.closing(Executor(function_of(problem, _ROWS_FOR_EXTRAS))) as executor:
        return executor.evaluate(x, np.zeros(len(x), np.int64)).extras_of_a_front


def _draws_of(stream: Any, count: int) -> Draws:
    """The keys that the compiled search gives, each as one number."""
    keys = jax.random.split(jax.random.wrap_key_data(stream, impl="threefry2x32"), count)
    return np.ascontiguousarray(jax.random.key_data(keys)).view(np.int64)[:, 0]


def _evaluate(
    evaluator: JaxEvaluator, size: int, x: Designs, draws: Draws
) -> tuple[Values, list[Extras] | None]:
    words = np.ascontiguousarray(draws).view(np.uint32).reshape(-1, 2)
    x, parts = x.astype(checks.float_dtype()), []
    if debugging.Switches.now().disable_jit:  # One at a time, so that a breakpoint sees numbers.
        each = (_of_row(evaluator, *row) for row in zip(x, words, strict=True))
        parts = [jax.tree.map(lambda a: np.asarray(a)[None], own) for own in each]
    else:
        for start in range(0, len(x), size):
            rows = np.minimum(np.arange(start, start + size), len(x) - 1)
            parts.append(_of_rows(evaluator, x[rows], words[rows]))
    values, extras = jax.tree.map(lambda *arrays: np.concatenate(arrays)[: len(x)], *parts)
    named = dict(zip(evaluator.extra_names, extras, strict=True))
    return values, by_row(named, len(x)) if named else None


def _of_row(evaluator: JaxEvaluator, row: Any, words: Any) -> tuple[Any, list[Any]]:
    key = jax.random.wrap_key_data(words, impl="threefry2x32") if evaluator.stochastic else None
    return evaluator.with_extras(row, key)


_of_rows = jax.jit(jax.vmap(_of_row, (None, 0, 0)))
