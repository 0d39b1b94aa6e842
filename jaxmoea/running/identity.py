"""Settings as JSON: what a stored file says about the run that made it."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.common import checks
from jaxmoea.common.digests import digest
from jaxmoea.common.pytree import are_parts, fields
from jaxmoea.definition import tracing
from jaxmoea.definition.problem import Problem
from jaxmoea.gradients.optimiser import is_optimizer
from jaxmoea.version import __version__


def describe(algorithm: Algorithm) -> dict[str, Any]:
    """Every setting. Bounds, data, code and schedules stand as digests."""
    names = [field.name for field in fields(algorithm) if field.name != "problem"]
    return {
        "algorithm": type(algorithm).__name__,
        "parameters": {name: plain(getattr(algorithm, name)) for name in names},
        "problem": _of_problem(algorithm.problem),
        "precision": checks.float_dtype().name,
    }


def _of_problem(problem: Problem) -> dict[str, Any]:
    names, box, layout = problem.names, problem.space.exact_box, problem.space.layout
    conditions = dict(names.conditions)
    variables = [
        f"{own.name}: {own.kind.__name__}{own.options or ''}{own.shape or ''}"
        + (f" in steps of {own.step}" if own.step else "")
        + (f" when {dict(conditions[own.name])}" if own.name in conditions else "")
        for own in layout.segments
    ]
    # A stored run may be declared noisy, or be given its first version, when it goes on.
    declared = {
        "stochastic": problem.evaluator.on_host and problem.stochastic,
        "version": problem.version,
    }
    return {
        "name": problem.name,
        "n_variables": problem.n_variables,
        "n_objectives": problem.n_objectives,
        "n_constraints": problem.n_constraints,
        "maximize": list(problem.maximize),
        "thresholds": {name: float(own) for name, own in problem.thresholds.items()} or None,
        "tolerance": float(problem.tolerance),
        "bounds": digest([box.least, box.greatest, box.is_integer, *(box.grid or ())]),
        "data": digest(problem.evaluator.data),
        "code": problem.evaluator.digest,
        "variables": variables if layout.is_typed else None,
        "kinds": digest(repr(box.kinds)),
        "names": [*names.objectives, *names.constraints] if names.are_the_users else None,
        "start": None if box.centre is None else digest([box.centre, box.radius]),
        "repair": bool(problem.evaluator.equalities),
        "common_noise": problem.common_noise,
        "repeats": problem.repeats,
    } | {name: value for name, value in declared.items() if value}


def of_seeds(keys: np.ndarray) -> str:
    return f"{len(keys)} ({digest(keys)})"


def versions() -> dict[str, str]:
    return {"jaxmoea": __version__, "jax": jax.__version__, "numpy": np.__version__}


def differences(stored: Any, current: Any, path: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Each stored setting that now has another value. One added since is no difference."""
    if isinstance(stored, dict) and isinstance(current, dict):
        for name, value in stored.items():
            yield from differences(value, current.get(name), f"{path}.{name}".lstrip("."))
    elif stored != current:
        yield path, stored, current


def plain(value: Any) -> Any:
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if are_parts(value):
        return ", ".join(map(_of_part, value))
    if is_optimizer(value):  # The algorithm's trace tells one from another.
        return "optax optimizer"
    if callable(value):
        return f"schedule {tracing.trace(lambda step: value(step), np.int32(0)).digest}"
    array = np.asarray(value)
    if array.dtype == object:
        return repr(value)
    return array.tolist() if array.size <= 100 else f"array {digest(array)}"


def _of_part(part: Any) -> str:
    settings = {field.name: plain(getattr(part, field.name)) for field in fields(part)}
    given = (f"{name}={value}" for name, value in settings.items() if value is not None)
    return f"{type(part).__name__}({', '.join(given)})"
