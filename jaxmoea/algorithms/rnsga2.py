"""R-NSGA-II."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmoea.algorithms.nsga2 import NSGA2
from jaxmoea.common import checks
from jaxmoea.common.pytree import Rate, option, rate
from jaxmoea.definition.problem import Problem
from jaxmoea.kernels.draws import Draws
from jaxmoea.pareto.normalisation import scaled
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.preference import best_by_preference
from jaxmoea.pareto.ranking import constrained_rank
from jaxmoea.pareto.truncation import truncate_by_crowding


class RNSGA2(NSGA2):
    """R-NSGA-II: NSGA-II for the parts of the front that are nearest to your reference points.

    Attributes:
        reference_points: the objective values that you wish for, in your own units and signs:
            a list of numbers, a dict by objective name, or a list of either. With none, it
            warns and runs as NSGA-II.
        epsilon: ε. Of rows this near to each other one is preferred, so larger covers more.
        weights: how much each objective counts in a distance, as a list or a dict.
        normalize: measure distances, and so ε, in shares of the front's range.

    Deb and Sundar (2006), Genetic and Evolutionary Computation Conference.
    """

    reference_points: Any = None
    epsilon: Rate = rate(default=0.001, maximum=math.inf)
    weights: Any = None
    normalize: bool = option(default=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weights is not None:
            object.__setattr__(self, "weights", _read_weights(self.weights, self.problem))
        if self.reference_points is None:
            checks.warn(
                "RNSGA2 has no reference_points, so it prefers no region and runs as NSGA-II. "
                f"Pass the values that you wish for: reference_points={_example(self.problem)}.",
                UserWarning,
            )
        else:
            points = _read_rows("reference_points", self.reference_points, self.problem)
            object.__setattr__(self, "reference_points", points)

    def start(self, first: Population, draws: Draws) -> Population:
        return self._survive(first)

    def absorb(
        self, search: Population, offspring: Population, draws: Draws, progress: Array
    ) -> Population:
        return self._survive(offspring.join(search))

    def _survive(self, pool: Population) -> Population:
        if self.reference_points is None:
            return truncate_by_crowding(pool, self.pop_size)
        points = self.problem.outputs.flip(jnp.asarray(self.reference_points, pool.f.dtype))
        ranks, f = constrained_rank(pool, self.pop_size), jnp.concatenate([pool.f, points])
        if self.normalize:
            front = pool.feasible & (ranks == 0)
            f = scaled(f, *(jnp.pad(rows, (0, len(points))) for rows in (front, pool.defined)))
        if self.weights is not None:
            weights = jnp.asarray(self.weights, f.dtype)
            f *= jnp.sqrt(weights / weights.mean())[None]
        f, points = f[: len(pool)], f[len(pool) :]
        return pool[best_by_preference(f, ranks, points, self.epsilon, self.pop_size)]


def _read_weights(given: Any, problem: Problem) -> Float[np.ndarray, " objectives"]:
    rows = _read_rows("weights", given, problem)
    if len(rows) > 1 or not (checks.is_traced(rows) or (rows.min() >= 0 and rows.max() > 0)):
        raise ValueError(
            f"weights={given!r} must be one number for each objective, "
            "with none negative and some positive."
        )
    weights: np.ndarray = rows[0]
    return weights


def _read_rows(name: str, given: Any, problem: Problem) -> Float[np.ndarray, "rows objectives"]:
    """From one row or several, each a list of numbers or a dict by objective name."""
    count, xp = problem.n_objectives, jnp if checks.is_traced(given) else np
    if is_table := _has_names(given):
        values = _by_name(name, given, problem)
    elif isinstance(given, list | tuple):
        values = [_by_name(name, v, problem) if _has_names(v) else v for v in given]
    else:
        values = given
    try:
        rows = xp.asarray(values, float)
    except (TypeError, ValueError):
        rows = xp.zeros(0)
    rows = xp.atleast_2d(rows.T if is_table else rows)
    if rows.shape[1:] != (count,) or not rows.size:
        raise ValueError(
            f"{name}={given!r} does not give one number for each of the {count} objectives; "
            f"pass {_example(problem)}, or those numbers as a list."
        )
    if xp is np and not (np.abs(rows) <= np.finfo(checks.float_dtype()).max).all():
        raise ValueError(f"{name}={given!r} is not finite in {checks.float_dtype()}; make it so.")
    read: np.ndarray = rows.copy()
    return read


def _has_names(given: Any) -> bool:
    """A data frame or one of its rows is read by name too, since its order may be another."""
    return hasattr(given, "keys") or hasattr(given, "columns")


def _by_name(name: str, given: Any, problem: Problem) -> list[Any]:
    objectives = _objectives(problem)
    keys = list(given.columns if hasattr(given, "columns") else given.keys())
    for key in keys:
        if key not in objectives:
            raise ValueError(
                f"{name} names {key!r}, which is no objective. {checks.suggest(key, objectives)}"
            )
    if missing := [key for key in objectives if key not in keys]:
        raise ValueError(f"{name} leaves out {', '.join(missing)}; give every objective a value.")
    return [given[key] for key in objectives]


def _objectives(problem: Problem) -> list[str]:
    return [problem.names.objective(i) for i in range(problem.n_objectives)]


def _example(problem: Problem) -> str:
    return "{" + ", ".join(f"{name!r}: ..." for name in _objectives(problem)) + "}"
