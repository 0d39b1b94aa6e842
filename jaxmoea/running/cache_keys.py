"""What the programs of a search and of a function are known by."""

from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.common.pytree import Pytree, are_parts, fields, unchecked_replace
from jaxmoea.compiling import environment, patches
from jaxmoea.definition import tracing
from jaxmoea.definition.traced_function import Traces
from jaxmoea.definition.tracing import Trace
from jaxmoea.gradients.optimiser import is_optimizer


def of_tree(tree: Any) -> Hashable:
    """For this process alone: a pytree's structure and types, under the present settings."""
    leaves, structure = jax.tree.flatten(tree)
    return environment.digest(), structure, *map(jax.typeof, leaves)


def is_ours(algorithm: Algorithm) -> bool:
    """Whether its code is all in this package's files. Any other is known only by its trace."""
    parts = [part for own in _settings(algorithm).values() if are_parts(own) for part in own]
    modules = (type(own).__module__ for own in (algorithm, *parts))
    has_schedules = any(callable(own) for part in parts for own in _settings(part).values())
    is_in_package = all(module.startswith("jaxmoea.algorithms.") for module in modules)
    has_optimizer = any(map(is_optimizer, _settings(algorithm).values()))
    return is_in_package and not (has_schedules or has_optimizer or patches.changed())


def with_traced_schedules(algorithm: Algorithm) -> Algorithm:
    """One of ours, with each schedule as it is now: what `of_search` names, and is compiled."""
    traces = {
        name: _traced(value) for name, value in _settings(algorithm).items() if callable(value)
    }
    return unchecked_replace(algorithm, **traces)


def users_code_in(algorithm: Algorithm) -> dict[str, Traces]:
    """All of it that one of our algorithms compiles in: schedules, and equalities to follow."""
    schedules = {n: _traced(value) for n, value in _settings(algorithm).items() if callable(value)}
    equalities = (problem := algorithm.problem).evaluator.equalities
    traces = equalities.traces(problem.n_variables) if equalities else []
    found = {name: Traces(trace, trace) for name, trace in schedules.items()}
    return found | dict(zip(["equalities", "jacobian"], traces, strict=False))


def of_search(algorithm: Algorithm) -> Any:
    """All that is compiled in of one of our algorithms: its sizes, switches and schedules."""
    values, problem = _settings(algorithm), algorithm.problem
    bare = (
        algorithm.__class__.__qualname__,
        str(jax.tree.structure((problem.space, problem.outputs))),
        (equalities := problem.evaluator.equalities) and equalities.derivative.mode,
    )
    compiled_in = {f.name: values[f.name] for f in fields(algorithm) if "static" in f.metadata}
    compiled_in |= {n: str(jax.tree.structure(own)) for n, own in values.items() if are_parts(own)}
    code = {name: traces.compiled.digest for name, traces in users_code_in(algorithm).items()}
    leaves = [
        (jax.tree_util.keystr(p), repr(jax.typeof(v)))
        for p, v in jax.tree.leaves_with_path(algorithm)
    ]
    return bare, compiled_in, code, leaves


def _settings(algorithm: Pytree) -> dict[str, Any]:
    return {f.name: getattr(algorithm, f.name) for f in fields(algorithm) if f.name != "problem"}


def _traced(schedule: Callable[..., Any]) -> Trace:
    return schedule if isinstance(schedule, Trace) else tracing.trace(schedule, np.int32(0))
