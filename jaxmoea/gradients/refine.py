"""Polishing a front with gradients."""

from collections import OrderedDict
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.common import checks, debugging
from jaxmoea.common.pytree import Pytree, select, static
from jaxmoea.compiling.cached_jit import CachedJit
from jaxmoea.definition.fronts import front_of
from jaxmoea.definition.functions import extras_of
from jaxmoea.definition.jax_function import JaxEvaluator
from jaxmoea.definition.problem import Problem
from jaxmoea.definition.sampling import SampleMeans, evaluate_in_batches
from jaxmoea.fronts.columns import by_row
from jaxmoea.fronts.front import Front
from jaxmoea.gradients.descent import common_descent, project
from jaxmoea.kernels.products import dot
from jaxmoea.pareto.population import Population
from jaxmoea.results.merging import merged

_BEYOND_IDEAL = 0.01  # Where rays start, as a share of the range: no weight is then infinite.
_SMOOTHING = 0.02
_AUGMENTATION = 0.1  # Or a point whose worst objective is at its least would stop moving.
_NUDGE = 1e-6
_SHORTER, _LONGER, _SHORTEST = 0.25, 1.2, 1e-12
_ROUNDING = 8
_MOST_DRIFT = 0.1
_STEPS_FOR_A_SAMPLE, _FEWEST_SAMPLES = 10, 10
_FRESH = 2**31 - 1  # `fold_in(key, i)` is the i-th key of a split, which a point may have had.


@dataclass(frozen=True, eq=False, repr=False)
class RefinedFront(Front):
    """A front, and the `evaluations` that refining took. One with its gradients counts as one."""

    evaluations: int = 0


@debugging.suspended()
def refine(
    problem: Problem,
    front: Front,
    optimizer: Any,
    *,
    steps: int = 100,
    method: str = "tchebycheff",
    key: Any = None,
) -> RefinedFront:
    """Move each point of `front` downhill with an optax optimiser.

    A point is replaced only by one that is feasible and no worse in any objective, or, if it was
    not feasible, by one that violates less. Points that others then dominate are left out.
    Only continuous variables move. A point whose step fails takes shorter ones for a while, so
    the learning rate is an upper limit. If no point improves, there is a warning.

    Args:
        method: "tchebycheff" keeps the front's spread: each point minimises a scalarisation of
            its own, along its ray from the ideal point. "common_descent" follows the direction
            that improves all objectives alike, so points that start far away may run together.
        key: for a stochastic problem. Each point keeps one sample of the noise while it moves.
            Then it is measured afresh where it began and where it ended, and the front is taken
            from those means.
    """
    if problem.evaluator.on_host:
        raise TypeError(f"{problem.name} runs outside JAX and has no gradients; use run instead.")
    if not isinstance(front, Front):
        raise TypeError(f"front={front!r} is not a Front; pass result.front(i).")
    if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(f"optimizer={optimizer!r} is not from optax; pass optax.adam(0.01), say.")
    if problem.stochastic and key is None:
        raise ValueError(f"{problem.name} is stochastic; pass key=jax.random.key(0).")
    if (front.maximize, front.g.shape[1]) != (problem.maximize, problem.n_constraints):
        raise ValueError(f"{front!r} is not of {problem!r}; pass the problem that it came from.")
    checks.one_of("method", method, ("tchebycheff", "common_descent"))
    steps = checks.whole_number("steps", steps, minimum=0)
    if not len(front):
        return RefinedFront(front.x, front.f, front.g, front.maximize, names=problem.names)

    dtype = checks.float_dtype()
    box, designs = problem.box, problem.space.layout.flatten("front.x", front.x).astype(dtype)
    x = np.where(box.is_continuous[None], box.encode(designs), designs)
    f = np.where(front.maximize, -front.f, front.f).astype(dtype)
    size = np.where(np.ptp(f, axis=0) > 0, np.ptp(f, axis=0), np.abs(f[0]))
    refiner = _Refiner(problem, jnp.where(size > 0, size, 1), optimizer, method)
    keys = jax.random.split(key, len(x)) if problem.stochastic else None
    best, extra = jax.device_get(_compiled(refiner, x, f, front.g.astype(dtype), keys, steps))
    signed = np.where(front.maximize, -best.f, best.f)
    if steps and np.array_equal(best.x, x):
        checks.warn(
            f"refine improved none of the {len(x)} points in {steps} steps. They may be "
            "locally optimal, or have no gradient, or need another learning rate."
        )
    has_moved = (best.x != x).any(axis=1, keepdims=True)
    rows = np.where(has_moved, box.decode_continuous(best.x), designs)
    evaluations = len(x) * (steps + 1) + int(extra.sum(dtype=np.int64))
    if problem.stochastic:
        rows = np.concatenate([designs, rows[has_moved[:, 0]]])
        samples = max(steps // _STEPS_FOR_A_SAMPLE, _FEWEST_SAMPLES)
        found = _measured(problem, rows, jax.random.fold_in(key, _FRESH), samples)
        evaluations += len(rows) * samples
    else:
        found = front_of(problem, rows, signed, best.g, extras_of(problem, rows))
        found = found[best.violation < np.inf]
    return RefinedFront(**vars(merged([found])), evaluations=evaluations)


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


class _Step(NamedTuple):
    """The move that led to a point, and what its slopes promised."""

    origin: Float[Array, " variables"]
    before: Float[Array, " limits"]  # f and g at the origin.
    change: Float[Array, " limits"]  # In those, by the slopes.
    weights: Float[Array, " objectives"]  # Of the sum that it was to lower.

    def has_failed(self, x: Array, values: Array, slopes: Array) -> Bool[Array, ""]:
        """Whether curvature has undone all that the slopes promised, or has carried the point out
        of a constraint by over a tenth of the step's length."""
        m, rounding = len(self.weights), _ROUNDING * jnp.finfo(x.dtype).eps * jnp.abs(self.before)
        missed = values - self.before - self.change - rounding
        undone = dot(self.weights, missed[:m]) > jnp.abs(dot(self.weights, self.change[:m]))
        allowed = _MOST_DRIFT * dot(jnp.abs(slopes), jnp.abs(x - self.origin))
        drifted = (jnp.minimum(missed, values) > allowed) & (allowed > 0)
        failed: Array = undone | drifted[m:].any()
        return failed


class _Point(NamedTuple):
    x: Float[Array, " variables"]
    optimizer_state: Any
    last: _Step
    step_length: Float[Array, ""]  # The share of the optimiser's step that is taken.
    line_searches: Int[Array, ""]  # Evaluations that the optimiser made on its own.


class _Refiner(Pytree):
    problem: Problem
    span: Float[Array, " objectives"]
    optimizer: Any = static()
    method: str = static()

    @property
    def evaluator(self) -> JaxEvaluator:
        assert isinstance(self.problem.evaluator, JaxEvaluator)
        return self.problem.evaluator

    def run(
        self, x: Array, f: Array, g: Array, keys: Any, steps: Array
    ) -> tuple[Population, Array]:
        problem, occupied = self.problem, jnp.ones(len(x), bool)
        rays = (f - f.min(axis=0, keepdims=True)) / self.span[None] + _BEYOND_IDEAL

        def each(function: Any, *rows: Any) -> Any:
            batch = min(self.evaluator.batch_size or len(x), len(x))
            return jax.lax.map(lambda row: function(*row), rows, batch_size=batch)

        def step(iteration: Array, carry: tuple[_Point, Population, Population]) -> Any:
            points, given, best = carry
            slopes, values = each(self.linearise, points.x, keys)
            here = Population.of(
                points.x, values[:, : f.shape[1]], values[:, f.shape[1] :], occupied
            )
            # The stored values stand unless they are stale, as after a change of data.
            stale = (iteration == 0) & ~jnp.isclose(here.f, given.f, rtol=1e-4, atol=0).all(axis=1)
            stale |= (iteration == 0) & (here.feasible != given.feasible)
            given, best = here.where(stale, given), here.where(stale, best)
            reached = here.where(here.feasible, best).f
            ideal = jnp.minimum(best.f, reached).min(axis=0) - _BEYOND_IDEAL * self.span
            best = here.where(self.improves(here, best, given, ideal, rays), best)
            caps = jnp.where(given.feasible[:, None], given.f, jnp.inf)
            limits = jnp.concatenate([caps, jnp.zeros_like(g)], axis=1)
            move = partial(self.move, ideal)
            return each(move, points, keys, values, slopes, limits, rays), given, best

        given = Population.of(x, f, g, occupied)
        states = jax.vmap(lambda row: self.optimizer.init(problem.space.layout.parts(row)))(x)
        ones, values = jnp.ones_like(f[:, 0]), jnp.concatenate([f, g], axis=1)
        none = _Step(x, values, jnp.zeros_like(values), jnp.zeros_like(f))
        points = _Point(x, states, none, ones, jnp.zeros(len(x), jnp.int32))
        points, _, best = jax.lax.fori_loop(0, steps + 1, step, (points, given, given))
        return best, points.line_searches

    def values(self, x: Array, key: Any) -> Float[Array, " limits"]:
        """Minimised objectives, then constraints."""
        design, m = self.problem.box.decode_continuous(x), self.problem.n_objectives
        values = self.evaluator.of_row(design, key)[None]
        f, g = self.problem.outputs.evaluation(values[:, :m], values[:, m:])
        return jnp.concatenate([self.problem.outputs.flip(f)[0], g[0]])

    def linearise(self, x: Array, key: Any) -> Any:
        return jax.jacrev(lambda x: (self.values(x, key),) * 2, has_aux=True)(x)

    def improves(
        self, here: Population, best: Population, given: Population, ideal: Array, rays: Array
    ) -> Bool[Array, " rows"]:
        def along_ray(rows: Population) -> Array:
            return ((rows.f - ideal[None]) / self.span[None] / rays).max(axis=1)

        better = (here.f <= best.f).all(axis=1)
        if self.method == "tchebycheff":
            allowed = ~given.feasible | (here.f <= given.f).all(axis=1)
            better |= allowed & (along_ray(here) < along_ray(best))
        return (here.violation < best.violation) | (here.feasible & better)

    def move(
        self,
        ideal: Array,
        point: _Point,
        key: Any,
        values: Array,
        slopes: Array,
        limits: Array,
        ray: Array,
    ) -> _Point:
        import optax

        box, x, m = self.problem.box, point.x, self.problem.n_objectives
        layout, free = self.problem.space.layout, box.is_continuous
        as_pytree, flat = layout.parts, layout.from_parts
        sound = jnp.isfinite(slopes) | ~free[None]
        slopes = jnp.where(sound & free[None], slopes, 0)
        if self.method == "tchebycheff":
            scaled = (values[:m] - ideal) / self.span / ray
            weights = (jax.nn.softmax(scaled / scaled.max() / _SMOOTHING) + _AUGMENTATION) / ray
        else:
            weights = common_descent(slopes[:m] / self.span[:, None], x, box)
        weights = weights / weights.sum() / self.span

        def loss(tree: Any) -> Array:
            return dot(weights, self.values(jnp.clip(flat(tree), box.least, box.greatest), key)[:m])

        gradient = as_pytree(dot(weights, slopes[:m]))
        updates, state = optax.with_extra_args_support(self.optimizer).update(
            gradient,
            point.optimizer_state,
            as_pytree(x),
            value=dot(weights, values[:m]),
            grad=gradient,
            value_fn=loss,
        )
        target = x + point.step_length * jnp.where(
            free & jnp.isfinite(flat(updates)), flat(updates), 0
        )
        # Aim inside each limit by twice what the last linear guess missed it by.
        last = point.last
        margin = 2 * jnp.nan_to_num(jnp.maximum(values - last.before - last.change, 0), posinf=0)
        moved = project(x, target, values - limits + margin, slopes, box)
        searches = optax.tree.get_all_with_path(state, "num_linesearch_steps")
        searched = point.line_searches + sum(jnp.int32(count) for _, count in searches)

        # Gradients are mostly NaN on a bound, as for √x at 0: step off it, unseen by the optimiser.
        stuck = ~sound[:m].all() & ((x <= box.least) | (x >= box.greatest)).any()
        nudged = jnp.where(free, x + _NUDGE * ((box.least + box.greatest) / 2 - x), x)
        moved, state = select(stuck, (nudged, point.optimizer_state), (moved, state))
        step = _Step(x, values, dot(slopes, moved - x), jnp.where(stuck, 0, weights))
        onward = _Point(moved, state, step, jnp.minimum(_LONGER * point.step_length, 1), searched)

        back = _Point(
            last.origin + _SHORTER * (x - last.origin),
            point.optimizer_state,
            last._replace(change=_SHORTER * last.change),
            jnp.maximum(_SHORTER * point.step_length, _SHORTEST),
            searched,
        )
        valid = jnp.isfinite(values[:m]).all() & ~jnp.isnan(values).any()
        return select(valid & ~last.has_failed(x, values, slopes), onward, back)


_compiled = CachedJit(_Refiner.run)
