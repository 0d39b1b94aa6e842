"""Polishing a front with gradients."""

from collections import OrderedDict
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmoea.common import checks, debugging
from jaxmoea.compiling.cached_jit import CachedJit
from jaxmoea.definition.fronts import front_of
from jaxmoea.definition.functions import extras_of
from jaxmoea.definition.jax_function import JaxEvaluator
from jaxmoea.definition.problem import Problem
from jaxmoea.definition.sampling import SampleMeans, evaluate_in_batches
from jaxmoea.fronts.columns import by_row
from jaxmoea.fronts.front import Front, PaddedFront
from jaxmoea.gradients.optimiser import checked_optimizer
from jaxmoea.gradients.refiner import Refiner
from jaxmoea.gradients.scalarisation import require_gradients
from jaxmoea.pareto.dominance import distinct_front, least_violating
from jaxmoea.pareto.population import Population
from jaxmoea.results.merging import merged

_STEPS_FOR_A_SAMPLE, _FEWEST_SAMPLES = 10, 10
_FRESH = 2**31 - 1  # No step has this number.


@dataclass(frozen=True, eq=False, repr=False)
class RefinedFront(Front):
    """A front, and the `evaluations` that refining took. One with its gradient counts as one."""

    evaluations: int = 0


@debugging.suspended()
def refine(
    problem: Problem,
    front: Front | PaddedFront,
    optimizer: Any = None,
    *,
    steps: int = 100,
    method: str = "tchebycheff",
    key: Any = None,
) -> RefinedFront | PaddedFront:
    """Move each point of `front` downhill, as `Descent` does, and push the front's ends outwards.

    A point is replaced only by one that is feasible and no worse in any objective, or, if it was
    not feasible, by one that violates less. Points that others then dominate are left out.
    Only continuous variables move. A padded front gives a padded one, and may be traced.

    Args:
        optimizer: from optax; by default that of `Descent`. Its learning rate is an upper limit.
        method: with "tchebycheff" each point moves along its ray to the ideal point, and with
            "common_descent" so that all objectives gain the same share of their range.
        key: for a stochastic problem. Each step draws new noise. Then each point is measured
            afresh where it began and where it ended, and the front is taken from those means.
    """
    require_gradients(problem, "refine")
    if not isinstance(front, Front | PaddedFront):
        raise TypeError(f"front={front!r} is not a Front; pass result.front(i).")
    if optimizer is not None:
        checked_optimizer("optimizer", optimizer)
    if problem.stochastic and key is None:
        raise ValueError(f"{problem.name} is stochastic; pass key=jax.random.key(0).")
    maximize = front.maximize if isinstance(front, Front) else problem.maximize
    widths = [(problem.n_objectives,), (problem.n_constraints,)]
    if maximize != problem.maximize or [front.f.shape[1:], front.g.shape[1:]] != widths:
        raise ValueError(f"The front is not of {problem!r}; pass the problem that it came from.")
    checks.one_of("method", method, ("tchebycheff", "common_descent"))
    steps = checks.whole_number("steps", steps, minimum=0)
    refiner, key = Refiner(problem, optimizer, method), key if problem.stochastic else None
    if isinstance(front, Front):
        return _refined(refiner, front, steps, key)
    # The zeros of the padding are no designs, so a real row stands in for them.
    real = jnp.where(front.mask, jnp.arange(len(front.mask)), jnp.argmax(front.mask))
    designs = problem.space.layout.flatten("front.x", jax.tree.map(lambda a: a[real], front.x))
    found: PaddedFront = _padded(refiner, designs, front.mask, key, steps)
    return found


def _refined(refiner: Refiner, front: Front, steps: int, key: Any) -> RefinedFront:
    problem = refiner.problem
    if not len(front):
        return RefinedFront(front.x, front.f, front.g, front.maximize, names=problem.names)
    designs = problem.space.layout.flatten("front.x", front.x).astype(checks.float_dtype())
    stored = [own.astype(designs.dtype) for own in (front.f, front.g)]
    found, has_moved, evaluations = jax.device_get(
        _compiled(refiner, designs, np.ones(len(front), bool), stored, key, steps)
    )
    if steps and not has_moved.any():
        checks.warn(
            f"refine improved none of the {len(front)} points in {steps} steps. They may be "
            "locally optimal, or have no gradient, or need another learning rate."
        )
    if problem.stochastic:
        rows, samples = np.concatenate([designs, found.x[has_moved]]), _samples(steps)
        refined = _measured(problem, rows, jax.random.fold_in(key, _FRESH), samples)
        evaluations = evaluations + len(rows) * samples
    else:
        found = jax.tree.map(lambda own: own[np.asarray(found.valid)], found)
        f = np.where(front.maximize, -found.f, found.f)
        refined = front_of(problem, found.x, f, found.g, extras_of(problem, found.x))
    if problem.thresholds:
        refined = refined[np.asarray(_of_interest(problem, refined.f, refined.violation == 0))]
    return RefinedFront(**vars(merged([refined])), evaluations=int(evaluations))


def _of_interest(problem: Problem, f: Any, is_feasible: Any) -> Array:
    """The rows within the thresholds, which an end may have left; or all, if none is."""
    is_inside = is_feasible & (problem.outputs.with_thresholds(f, f[:, :0]) <= 0).all(axis=1)
    return jnp.asarray(is_inside | ~is_inside.any())


_compiled = CachedJit(Refiner.run)


@partial(jax.jit, static_argnames="steps")
def _padded(refiner: Refiner, designs: Array, mask: Array, key: Any, steps: int) -> PaddedFront:
    problem = refiner.problem
    rows, has_moved, _ = refiner.run(designs, mask, None, key, steps)
    if problem.stochastic:
        x, mask = jnp.concatenate([designs, rows.x]), jnp.concatenate([mask, has_moved])
        means = _sample_means(problem, x, jax.random.fold_in(key, _FRESH), _samples(steps))[0]
        f, g = jnp.split(means.values, [problem.n_objectives], axis=1)
        rows = Population.of(x, problem.outputs.flip(f), g, mask)
    if problem.thresholds:
        rows = rows.only(_of_interest(problem, problem.outputs.flip(rows.f), rows.feasible))
    mask = distinct_front(rows.f, least_violating(rows.only(rows.defined)))
    columns = rows.x, problem.outputs.flip(rows.f), rows.g
    x, f, g = (jnp.where(mask[:, None], own, 0) for own in columns)
    return PaddedFront(problem.space.layout.unflatten(x), f, g, mask)


def _samples(steps: int) -> int:
    return max(steps // _STEPS_FOR_A_SAMPLE, _FEWEST_SAMPLES)


def _measured(problem: Problem, rows: Any, key: Any, samples: int) -> Front:
    """The means of fresh evaluations, for the designs that have any."""
    means, extras = jax.device_get(_sample_means(problem, rows, key, samples))
    m, of_rows = problem.n_objectives, np.array(by_row(extras, len(rows))) if extras else None
    front = front_of(problem, rows, means.values[:, :m], means.values[:, m:], of_rows)
    errors = {"f_error": means.errors[:, :m], "g_error": means.errors[:, m:]}
    return replace(front, **errors, samples=means.samples)[means.samples > 0]


@partial(jax.jit, static_argnames="samples")
def _sample_means(problem: Problem, rows: Array, key: Any, samples: int) -> tuple[SampleMeans, Any]:
    """And the means of the extra outputs, over the same evaluations."""
    design = jnp.tile(jnp.arange(len(rows), dtype=jnp.int32), samples)
    x, keys, evaluator = rows[design], jax.random.split(key, len(design)), problem.evaluator
    assert isinstance(evaluator, JaxEvaluator)
    size = min(evaluator.batch_size or len(rows), len(rows))
    values = evaluate_in_batches(problem, x, jnp.ones(len(x), bool), keys, size)
    extras = jax.lax.map(lambda row: evaluator.with_extras(*row)[1], (x, keys), batch_size=size)
    extras = jax.tree.map(lambda a: a.reshape(samples, len(rows), *a.shape[1:]).mean(0), extras)
    named = OrderedDict(zip(evaluator.extra_names, extras, strict=True))  # `jit` sorts a dict.
    return SampleMeans.of(values, design, len(rows)), named
