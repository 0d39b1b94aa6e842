"""Designs that each go down the gradient of their own cost."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmoea.definition.box import Box, Rows
from jaxmoea.gradients.optimiser import BoxAdam, Optax
from jaxmoea.gradients.scalarisation import Gradients, OfOutputs, Scalarisation
from jaxmoea.gradients.targets import Targets
from jaxmoea.pareto.normalisation import typical_size
from jaxmoea.pareto.population import Population

Each = Float[Array, " members"]
Flags = Bool[Array, " members"]

_FIRST_SMOOTHING, _LAST_SMOOTHING = 0.1, 0.04
# It moves a design whose worst objective is at its least. Early on, while the objectives' ranges
# are far from the front's, it would draw all members to one end of a concave front.
_AUGMENTATION, _AUGMENTED_FROM = 0.003, 0.25
_PENALTY, _MULTIPLIER_RATE, _SIZE_RATE = 10.0, 0.05, 0.05
_STEP_RATE, _UPWARD_DRIFT, _SHORTER, _DECAY = 0.1, 0.2, 0.7, 0.75
_SHORTEST = 1e-12
_OUTLIER, _NORM_RATE, _LARGEST = 3.0, 0.2, 1e14
_OFF_A_BOUND, _NEAR_A_BOUND, _SETTLING_FROM = 1e-6, 1e-3, 0.95


class Scales(NamedTuple):
    """The units in which the front fills the unit box."""

    ideal: Float[Array, " objectives"]
    span: Float[Array, " objectives"]

    @classmethod
    def of(cls, rows: Population, otherwise: Float[Array, " objectives"] | None = None) -> Self:
        defined = rows.defined[:, None]
        ideal = jnp.where(defined.any(), jnp.where(defined, rows.f, jnp.inf).min(axis=0), 0)
        span = jnp.where(defined, rows.f, -jnp.inf).max(axis=0) - ideal
        otherwise = jnp.where(ideal == 0, 1, abs(ideal)) if otherwise is None else otherwise
        return cls(ideal, jnp.where((span > 0) & (span < jnp.inf), span, otherwise))

    def scaled(self, f: Targets) -> Targets:
        return (f - self.ideal[None]) / self.span[None]


class Visit(NamedTuple):
    """Each member's last evaluation that succeeded."""

    x: Rows
    values: OfOutputs
    weights: OfOutputs
    slope: Each  # The change in cost that its gradient promised for the move from there.
    is_known: Flags
    is_comparable: Flags  # Whether all its values are known, and of the present data.


class Signs(NamedTuple):
    """What a step showed of each member's gradient."""

    zeros: Each  # Their share of the continuous variables.
    is_not_finite: Flags
    was_tested: Flags
    has_misled: Flags  # Whether the cost changed otherwise than the slopes at both ends said.


class Members(NamedTuple):
    """Constraints are kept by an augmented Lagrangian.

    Attributes:
        x: the points to evaluate next.
        steps: the share of the optimiser's move that each takes, before the decay.
        norms: the usual length of each one's gradient.
        sizes: how much each constraint changes along a move that crosses the front.
        keeps_off: whether its gradient has been NaN or infinite, as that of √x is on the bound 0.
    """

    x: Rows
    optimiser: Any
    steps: Each
    norms: Each
    multipliers: Float[Array, "members constraints"]
    sizes: Float[Array, " constraints"]
    keeps_off: Flags
    last: Visit
    moves: Float[Array, ""]

    @classmethod
    def at(cls, rows: Population, optimiser: BoxAdam | Optax) -> Self:
        x, zeros = rows.x, jnp.zeros_like(rows.violation)
        values, no = jnp.zeros_like(jnp.hstack([rows.f, rows.g])), jnp.zeros(len(x), bool)
        return cls(
            x,
            optimiser.init(x),
            zeros + optimiser.first_step,
            zeros,
            jnp.zeros_like(rows.g),
            typical_size(rows.g, rows.valid[:, None]),
            no,
            Visit(x, values, values, zeros, no, no),
            jnp.zeros((), x.dtype),
        )

    def scalarisation(self, centre: Targets, scale: Targets, progress: Array) -> Scalarisation:
        """With this `centre` and `scale` for the objectives."""
        sizes = jnp.broadcast_to(self.sizes / _PENALTY**0.5, self.multipliers.shape)
        smoothing = (_LAST_SMOOTHING / _FIRST_SMOOTHING) ** jnp.minimum(2 * progress, 1)
        return Scalarisation(
            jnp.hstack([centre, -self.multipliers * sizes * sizes]),
            jnp.hstack([jnp.broadcast_to(scale, centre.shape), sizes]),
            jnp.full_like(self.steps, _FIRST_SMOOTHING * smoothing),
            jnp.full_like(self.steps, jnp.where(progress > _AUGMENTED_FROM, _AUGMENTATION, 0)),
        )

    def moved(
        self,
        rows: Population,
        found: Gradients,
        box: Box,
        optimiser: BoxAdam | Optax,
        span: Float[Array, " objectives"],
        progress: Float[Array, ""],
    ) -> tuple[Self, Signs]:
        """After the evaluation of `rows`. A member that shows nothing, not even a broken
        constraint, goes halfway back."""
        x, last, m = rows.x, self.last, rows.f.shape[1]
        is_sound, is_whole = rows.valid, jnp.isfinite(found.values).all(axis=1)
        is_finite = (abs(found.of_cost * box.span[None]) < _LARGEST) | ~box.is_continuous[None]
        gradient = jnp.where(is_sound[:, None] & is_finite, found.of_cost, 0)
        gradient = jnp.where(box.is_continuous[None], gradient, 0)
        is_not_finite, was_tested = is_sound & ~is_finite.all(axis=1), is_whole & last.is_comparable
        slope, changes = (gradient * (x - last.x)).sum(axis=1), found.values - last.values
        change = ((last.weights + found.weights) * changes).sum(axis=1)
        has_misled = abs(change - last.slope - slope) > (abs(last.slope) + abs(slope)) / 2
        moving = (gradient != 0).sum(axis=1, dtype=x.dtype) / box.is_continuous.sum().item()
        signs = Signs(jnp.where(is_sound, 1 - moving, 0), is_not_finite, was_tested, has_misled)

        is_held = jnp.where(gradient > 0, x <= box.least[None], x >= box.greatest[None])
        free = jnp.where(is_held, 0, gradient)
        norm = jnp.linalg.norm(free * box.span[None], axis=1)
        usual = jnp.where(self.norms > 0, self.norms, norm)
        clipped = jnp.minimum(norm, _OUTLIER * usual)
        move, state = optimiser.update(
            free * jnp.where(norm > 0, clipped / norm, 0)[:, None], self.optimiser, x
        )

        # A step grows while the last move still leads downhill, and shrinks once it overshoots.
        steps = self.steps * jnp.exp(_STEP_RATE * (_UPWARD_DRIFT - jnp.sign(slope)))
        is_too_long = ~is_sound | ((slope > 0) & (norm > clipped))
        steps = jnp.where(
            is_too_long, _SHORTER * self.steps, jnp.where(slope == 0, self.steps, steps)
        )
        steps = jnp.where(last.is_known, steps, self.steps).clip(_SHORTEST, optimiser.greatest_step)
        move *= steps[:, None] * jnp.maximum(1 - progress, 0) ** _DECAY
        keeps_off = self.keeps_off | is_not_finite
        onward = _within(box, x + move, keeps_off, progress)
        onward = jnp.where(is_sound[:, None], onward, (x + last.x) / 2)
        onward = box.normalised(jnp.where(box.is_continuous[None], onward, x))

        promised = (gradient * (onward - x)).sum(axis=1)
        values = jnp.where(jnp.isfinite(found.values), found.values, 0)
        here = Visit(x, values, found.weights, promised, is_sound, is_whole)
        back = last._replace(slope=last.slope / 2)
        multipliers = self.multipliers + _MULTIPLIER_RATE * (
            found.weights[:, m:] - self.multipliers
        )
        is_usable = is_sound[:, None] & jnp.isfinite(multipliers)
        return self._replace(
            x=onward,
            optimiser=state,
            steps=steps,
            norms=usual + _NORM_RATE * (clipped - usual),
            multipliers=jnp.where(is_usable, multipliers, self.multipliers),
            sizes=self._sizes_after(jnp.where(was_tested[:, None], changes, 0), span),
            keeps_off=keeps_off,
            last=Visit(*(_where(is_sound, *both) for both in zip(here, back, strict=True))),
            moves=self.moves + 1,
        ), signs

    def sent_to(self, x: Rows, chosen: Flags) -> Self:
        is_known, is_comparable = (own & ~chosen for own in self.last[-2:])
        last = self.last._replace(is_known=is_known, is_comparable=is_comparable)
        return self._replace(x=_where(chosen, x, self.x), last=last)

    def _sizes_after(self, changes: OfOutputs, span: Array) -> Float[Array, " constraints"]:
        of_f, of_g = jnp.split(abs(changes), [len(span)], axis=1)
        along_front = (of_f / span[None]).sum(axis=1, keepdims=True)
        is_counted = (along_front > 0) & (of_g > 0)
        ratios = typical_size(of_g / along_front, is_counted)
        rate = jnp.maximum(_SIZE_RATE, 1 / jnp.maximum(self.moves, 1))
        return self.sizes * jnp.where(is_counted.any(axis=0), ratios / self.sizes, 1) ** rate


def _within(box: Box, x: Rows, keeps_off: Flags, progress: Array) -> Rows:
    """Near the end no gradient is needed, so those that have kept off a bound settle on it."""
    least, greatest, is_late = box.least[None], box.greatest[None], progress > _SETTLING_FROM
    span = jnp.where(keeps_off[:, None], box.span[None], 0)
    near = jnp.where(is_late, _NEAR_A_BOUND, _OFF_A_BOUND) * span
    gap = jnp.where(is_late, 0, near)
    return jnp.where(
        x < least + near, least + gap, jnp.where(x > greatest - near, greatest - gap, x)
    )


def _where(chosen: Flags, a: Array, b: Array) -> Array:
    return jnp.where(jnp.expand_dims(chosen, range(1, a.ndim)), a, b)
