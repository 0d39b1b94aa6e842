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

    def tested(self, found: Gradients, slope: Each) -> tuple[Flags, Flags]:
        """Which moves from here can be tested by the trapezoidal rule, and which fail that."""
        change = ((self.weights + found.weights) * (found.values - self.values)).sum(axis=1)
        error, size = abs(change - self.slope - slope), abs(self.slope) + abs(slope)
        return self.is_comparable & jnp.isfinite(found.values).all(axis=1), error > size / 2

    def after(self, rows: Population, found: Gradients, slope: Each) -> Self:
        is_finite = jnp.isfinite(found.values)
        values = jnp.where(is_finite, found.values, 0)
        here = rows.x, values, found.weights, slope, rows.valid, is_finite.all(axis=1)
        halfway = self._replace(slope=self.slope / 2)
        return type(self)(*(_where(rows.valid, *both) for both in zip(here, halfway, strict=True)))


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
        x, last, is_valid = rows.x, self.last, rows.valid
        is_finite = (abs(found.of_cost * box.span[None]) < _LARGEST) | ~box.is_continuous[None]
        gradient = jnp.where(
            is_valid[:, None] & is_finite & box.is_continuous[None], found.of_cost, 0
        )
        slope = (gradient * (x - last.x)).sum(axis=1)  # Of the last move, at its end.
        moving = (gradient != 0).sum(axis=1, dtype=x.dtype) / box.is_continuous.sum().item()
        signs = Signs(
            jnp.where(is_valid, 1 - moving, 0),
            is_valid & ~is_finite.all(axis=1),
            *last.tested(found, slope),
        )

        is_held = jnp.where(gradient > 0, x <= box.least[None], x >= box.greatest[None])
        free, norms, was_clipped = self._clipped(jnp.where(is_held, 0, gradient), box)
        move, state = optimiser.update(free, self.optimiser, x)
        steps = self._adapted(slope, is_too_long=~is_valid | (was_clipped & (slope > 0)))
        steps = steps.clip(_SHORTEST, optimiser.greatest_step)
        move *= steps[:, None] * jnp.maximum(1 - progress, 0) ** _DECAY
        keeps_off = self.keeps_off | signs.is_not_finite
        onward = _where(is_valid, _within(box, x + move, keeps_off, progress), (x + last.x) / 2)
        onward = box.normalised(jnp.where(box.is_continuous[None], onward, x))

        changes = jnp.where(signs.was_tested[:, None], found.values - last.values, 0)
        return self._replace(
            x=onward,
            optimiser=state,
            steps=steps,
            norms=norms,
            multipliers=self._multipliers_after(found.weights[:, len(span) :], is_valid),
            sizes=self._sizes_after(changes, span),
            keeps_off=keeps_off,
            last=last.after(rows, found, (gradient * (onward - x)).sum(axis=1)),
            moves=self.moves + 1,
        ), signs

    def sent_to(self, x: Rows, chosen: Flags) -> Self:
        is_known, is_comparable = (own & ~chosen for own in self.last[-2:])
        last = self.last._replace(is_known=is_known, is_comparable=is_comparable)
        return self._replace(x=_where(chosen, x, self.x), last=last)

    def _clipped(self, gradient: Rows, box: Box) -> tuple[Rows, Each, Flags]:
        """The gradients, at most a few times their usual length; the next `norms`; and which were
        longer."""
        norm = jnp.linalg.norm(gradient * box.span[None], axis=1)
        usual = jnp.where(self.norms > 0, self.norms, norm)
        clipped = jnp.minimum(norm, _OUTLIER * usual)
        gradient *= jnp.where(norm > 0, clipped / norm, 0)[:, None]
        return gradient, usual + _NORM_RATE * (clipped - usual), norm > clipped

    def _adapted(self, slope: Each, is_too_long: Flags) -> Each:
        """A step grows while the last move still leads downhill, and shrinks once it overshoots."""
        factor = jnp.where(slope == 0, 1, jnp.exp(_STEP_RATE * (_UPWARD_DRIFT - jnp.sign(slope))))
        return self.steps * jnp.where(
            self.last.is_known, jnp.where(is_too_long, _SHORTER, factor), 1
        )

    def _multipliers_after(self, weights: Array, is_valid: Flags) -> Array:
        moved = self.multipliers + _MULTIPLIER_RATE * (weights - self.multipliers)
        return jnp.where(is_valid[:, None] & jnp.isfinite(moved), moved, self.multipliers)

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
