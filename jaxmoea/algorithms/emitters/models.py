"""A Gaussian process for each objective and constraint, fitted to the points seen lately."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmoea.algorithms.emitters.gaussian_process import (
    Choices,
    GaussianProcess,
    Hyperparameters,
    Points,
    Posterior,
)
from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.definition.box import Box, Rows
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.ordering import order
from jaxmoea.pareto.dominance import distinct_front
from jaxmoea.pareto.normalisation import typical_size
from jaxmoea.pareto.population import Population

Outputs = Float[Array, "outputs rows"]

_MOST_CONSTRAINTS = 12
_AGEING_ON_THE_FRONT = 0.3
_FIRST_STEP, _STEP_RANGE, _GROWTH, _SHRINKAGE = 0.25, (0.03, 0.5), 1.3, 0.5
_HYPERPARAMETER_RANGE = -12, 8
_ONE_HOT_HEIGHT = 8**-0.5  # Any two options are then half the unit box apart.


class Models(NamedTuple):
    """The points that the processes learn from, and the hyperparameters fitted to them so far."""

    seen: Population
    ages: Float[Array, " memory"]
    hyperparameters: Hyperparameters
    steps: Hyperparameters  # The last change of each.

    @classmethod
    def of(cls, first: Population, memory: int) -> Self:
        slots = jnp.arange(memory, dtype=jnp.int32)
        seen = first[slots % len(first)].only(slots < len(first))
        outputs = first.f.shape[1] + min(first.g.shape[1], _MOST_CONSTRAINTS)
        usual = Hyperparameters.usual(first.x.shape[1])
        hyperparameters = jax.tree.map(lambda a: jnp.stack([a] * outputs), usual)
        steps = jax.tree.map(lambda a: jnp.full_like(a, _FIRST_STEP), hyperparameters)
        return cls(seen, jnp.zeros_like(seen.violation), hyperparameters, steps)

    def add(self, box: Box, rows: Population, normalisation: Normalisation) -> Self:
        """Forget the oldest points, of which those on the front age slowest. Then move each
        hyperparameter one step downhill, a longer one if it went the same way before (Rprop)."""
        pool = self.seen.join(rows)
        ages = jnp.pad(self.ages, (0, len(rows)))
        ages += jnp.where(distinct_front(pool.f, pool.feasible), _AGEING_ON_THE_FRONT, 1)
        kept = order(jnp.where(pool.mask, ages, jnp.inf))[: len(self.seen)]
        models = self._replace(seen=pool[kept], ages=ages[kept])

        def step(last: Array, gradient: Array) -> Array:
            sign = jnp.where(gradient > 0, -1.0, 1.0)
            change = jnp.where(sign * last > 0, _GROWTH, _SHRINKAGE)
            return sign * jnp.clip(jnp.abs(last) * change, *_STEP_RANGE)

        gradients = jax.lax.map(GaussianProcess.gradient, models._processes(box, normalisation)[0])
        steps = jax.tree.map(step, self.steps, gradients)
        hyperparameters = jax.tree.map(
            lambda a, b: jnp.clip(a + b, *_HYPERPARAMETER_RANGE), self.hyperparameters, steps
        )
        return models._replace(hyperparameters=hyperparameters, steps=steps)

    def predictor(self, box: Box, normalisation: Normalisation) -> "Predictor":
        processes, units = self._processes(box, normalisation)
        posteriors = jax.lax.map(GaussianProcess.posterior, processes)
        return Predictor(posteriors, units, box, normalisation)

    def _processes(
        self, box: Box, normalisation: Normalisation
    ) -> tuple[GaussianProcess, "_Units"]:
        """A failed evaluation counts as the worst seen, so that its region is avoided."""
        seen, objectives = self.seen, self.seen.f.shape[1]
        centre, spread, choices = _centre_and_spread(box, seen)
        x = jnp.where(seen.mask[:, None], _points(box, box.rounded(seen.x), centre, spread), 0)

        values = jnp.concatenate([seen.f, _grouped(seen.g, normalisation)], axis=1)
        is_objective = (np.arange(values.shape[1]) < objectives)[None]
        known = jnp.where(is_objective, seen.defined[:, None], seen.valid[:, None])
        known &= jnp.isfinite(values)
        least = jnp.where(known, values, jnp.inf).min(axis=0, keepdims=True)
        zero = jnp.where(is_objective & (least < jnp.inf), least, 0)
        y = unfused(jnp.where(known, values - zero, 0))
        size = typical_size(y, known)[None]
        y = jnp.clip(y / size, -1e6, 1e6)
        y = jnp.where(known, y, jnp.maximum(y.max(axis=0, keepdims=True), 1))
        mask = known | (seen.mask & ~seen.valid)[:, None]
        x, choices = jax.tree.map(
            lambda a: jnp.broadcast_to(a, (y.shape[1], *a.shape)), (x, choices)
        )
        units = _Units(centre, spread, zero.T, size.T)
        return GaussianProcess(self.hyperparameters, x, y.T, mask.T, choices), units


class _Units(NamedTuple):
    """What was subtracted and divided by to make the points and the values of unit size."""

    centre: Float[Array, "1 variables"]
    spread: Float[Array, ""]
    zero: Float[Array, "outputs 1"]
    size: Float[Array, "outputs 1"]


class Predictor(NamedTuple):
    """Predictions of the outputs, which are the objectives and then the constraints.

    They are in units of their own, in which a constraint still holds up to zero.
    """

    posteriors: Posterior
    units: _Units
    box: Box
    normalisation: Normalisation

    def with_deviations(self, x: Rows) -> tuple[Outputs, Outputs]:
        points = self._points(x)
        found: tuple[Outputs, Outputs] = jax.lax.map(
            lambda own: (own.mean(points), own.standard_deviation(points)), self.posteriors
        )
        return found

    def with_gradients(self, x: Rows) -> tuple[Outputs, Float[Array, "outputs rows variables"]]:
        """The gradients have the right directions in the unit box, but a scale of their own."""

        def of_one(posterior: Posterior) -> tuple[Array, Array]:
            values, pull_back = jax.vjp(posterior.mean, self._points(x))
            return values, pull_back(jnp.ones_like(values))[0]

        found: tuple[Outputs, Array] = jax.lax.map(of_one, self.posteriors)
        return found

    def denoised(self, rows: Population) -> Population:
        """With the predictions in place of their values, of which the best are lucky."""
        points, normalisation = self._points(self.box.rounded(rows.x)), self.normalisation
        means = jax.lax.map(lambda own: own.mean(points), self.posteriors)
        f = normalisation.ideal[None] + self.objectives(means) * normalisation.span[None]
        f = jnp.where(rows.defined[:, None], f, jnp.nan)
        return Population.of(rows.x, f, self.constraints(means).T, rows.mask)

    def objectives(self, outputs: Outputs) -> Float[Array, "rows objectives"]:
        """Normalised."""
        values = jax.vmap(Posterior.unwarped)(self.posteriors, outputs) * self.units.size
        f = (values + self.units.zero)[: len(self.normalisation.ideal)].T
        return self.normalisation.scaled(f)

    def constraints(self, outputs: Outputs) -> Float[Array, "constraints rows"]:
        return outputs[len(self.normalisation.ideal) :]

    def _points(self, x: Rows) -> Points:
        return _points(self.box, x, self.units.centre, self.units.spread)


def _centre_and_spread(
    box: Box, seen: Population
) -> tuple[Float[Array, "1 variables"], Float[Array, ""], Choices | None]:
    """Of the points in the unit box; and the choices, at the same scale."""
    is_counted = seen.mask[:, None] & ~box.flags(box.kinds.unordered)[None]
    is_counted &= box.is_active(seen.x) if box.conditions else True
    unit = jnp.where(is_counted, box.to_unit(box.rounded(seen.x)), 0)
    count = jnp.maximum(seen.mask.sum(dtype=unit.dtype), 1)
    each = (
        jnp.maximum(is_counted.sum(axis=0, dtype=unit.dtype), 1)[None] if box.conditions else count
    )
    centre = unit.sum(axis=0, keepdims=True) / each
    variance = (jnp.where(is_counted, unit - centre, 0) ** 2).sum() / count
    if not box.kinds.unordered:
        return centre, jnp.sqrt(variance) + 1e-9, None
    columns = jnp.array(box.kinds.unordered, jnp.int32)
    is_conditional = box.flags(*(own for own, _ in box.conditions))
    options = (box.greatest - box.least + (1 + is_conditional).astype(box.least.dtype))[columns]
    spread = jnp.sqrt(variance + _ONE_HOT_HEIGHT**2 * (1 - 1 / options).sum()) + 1e-9
    return centre, spread, Choices(columns, options, _ONE_HOT_HEIGHT / spread)


def _points(box: Box, x: Rows, centre: Array, spread: Array) -> Points:
    """Of about unit size; but a choice stays a whole number, so that equal options are equal.
    An inactive number lies at the centre, and an inactive choice is an option of its own."""
    points, options = (box.to_unit(x) - centre) / spread, box.rounded(x)
    if box.conditions:
        is_active = box.is_active(x)
        points, options = jnp.where(is_active, points, 0), jnp.where(is_active, options, -1)
    if not box.kinds.unordered:
        return points
    return jnp.where(box.flags(box.kinds.unordered)[None], options, points)


def _grouped(
    g: Float[Array, "rows constraints"], normalisation: Normalisation
) -> Float[Array, "rows groups"]:
    """Each process costs time, so very many constraints stand as the worst of each group."""
    if g.shape[1] <= _MOST_CONSTRAINTS:
        return g
    padding = (0, 0), (0, -g.shape[1] % _MOST_CONSTRAINTS)
    scaled = jnp.pad(g / normalisation.constraint_size[None], padding, constant_values=-jnp.inf)
    return scaled.reshape(len(g), -1, _MOST_CONSTRAINTS).max(axis=1)
