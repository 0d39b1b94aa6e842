"""The expected hypervolume improvement of a design, times its chance of being feasible.

The improvement is the volume of objective values that the design would be the first to dominate.
So its expectation is an integral, over the values that the front leaves free, of the chance that
the design dominates them (Emmerich, Deutz and Klinkenberg 2011). It is summed over random values
just beyond the front. That serves any number of objectives, and needs no samples of the models.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from jaxmoea.campaigns.models import Features, Model, Values

Costs = Float[np.ndarray, "rows objectives"]

_POINTS, _DEPTHS = 512, (1e-3, 0.7)
_MARGIN, _FEW = 0.3, 20
_EXPLORATION = 0.8  # The factor on the standard deviations.


class Region(NamedTuple):
    """Points of the free region, as costs, each with the logarithm of the volume it stands for."""

    points: Costs
    log_volumes: Values

    @classmethod
    def beyond(
        cls, front: Costs, reference: Values, span: Values, random: np.random.Generator
    ) -> Self:
        """On rays from the `reference` point, and most densely where they leave the `front`."""
        objectives = len(reference)
        strata = (np.arange(_POINTS) + 0.5) / _POINTS
        shares = random.permuted(np.tile(strata, (objectives, 1)), axis=1).T
        cuts = np.sort(shares[:, 1:], axis=1)
        rays = np.diff(cuts, axis=1, prepend=0, append=1) + 1e-9  # Uniform on the simplex.
        sides = (reference - front) / span
        reach = (sides[:, None] / rays).min(axis=2).max(axis=0, initial=0)
        depths = _DEPTHS[0] * (_DEPTHS[1] / _DEPTHS[0]) ** shares[:, 0] / rays.max(axis=1)
        lengths = reach + depths
        points = reference - lengths[:, None] * rays * span
        return cls(points, (objectives - 1) * np.log(lengths) + np.log(depths))


class Acquisition(NamedTuple):
    """All outputs are minimised, and constraints hold within `limits`."""

    objectives: Sequence[Model]
    constraints: Sequence[Model]
    limits: Float[np.ndarray, "constraints 2"]
    failure: Model | None
    region: Region

    def __call__(self, designs: Features) -> Values:
        """Its logarithm, but for a constant. That still ranks designs that promise nothing."""
        terms = self._log_dominance(designs) + self.region.log_volumes.astype(np.float32)
        largest = terms.max(axis=1)
        total = np.exp(terms - largest[:, None]).sum(axis=1)
        return np.asarray(largest + np.log(total) + self._log_feasibility(designs))

    def after(self, designs: Features) -> Self:
        """While their results are awaited. What they may dominate counts for that much less."""
        chances = np.exp(self._log_dominance(designs) + self._log_feasibility(designs)[:, None])
        volumes = self.region.log_volumes + np.log1p(-chances.clip(max=1 - 1e-9)).sum(axis=0)
        return self._replace(
            objectives=[model.expecting(designs) for model in self.objectives],
            region=self.region._replace(log_volumes=volumes),
        )

    def _log_dominance(self, designs: Features) -> Float[np.ndarray, "rows points"]:
        total = np.zeros((len(designs.x), _POINTS), np.float32)
        for model, points in zip(self.objectives, self.region.points.T, strict=True):
            mean, deviation = np.array(model.warped(designs), np.float32)[:, :, None]
            total += _log_below(
                (np.float32(model.warp(points)) - mean) / (_EXPLORATION * deviation)
            )
        return total

    def _log_feasibility(self, designs: Features) -> Values:
        total = np.log(chance_of_success(self.failure, designs).clip(1e-30))
        for model, limits in zip(self.constraints, self.limits, strict=True):
            mean, deviation = model.warped(designs)
            lower, upper = (model.warp(limits)[:, None] - mean) / deviation
            total += _log_below(upper) + _log_below(-lower)
        return np.asarray(total)


def chance_of_success(failure: Model | None, designs: Features) -> Values:
    """From a regression on 1 for each design that failed, and 0 for each that did not."""
    if failure is None:
        return np.ones(len(designs.x))
    mean, deviation = failure.warped(designs)
    deviation = np.sqrt(deviation**2 + failure.kernel.noise)
    return np.asarray(np.exp(_log_below((failure.warp(0.5) - mean) / deviation)))


def reference_and_span(front: Costs, seen: Costs, thresholds: Values) -> tuple[Values, Values]:
    """A threshold, where it is not NaN; or else beyond the front, and far beyond a front of
    few points, which may be only a corner of the true one."""
    spread = np.where(np.ptp(seen, axis=0) > 0, seen.std(axis=0), 1)
    is_inside = ~(front > thresholds).any(axis=1)
    best = front[is_inside] if is_inside.any() else front if len(front) else seen
    span = np.maximum(np.ptp(best, axis=0), _FEW * spread / len(best))
    reference = np.where(np.isnan(thresholds), best.max(axis=0) + _MARGIN * span, thresholds)
    return reference, np.maximum(reference - best.min(axis=0), span)


def _log_below(z: np.ndarray) -> np.ndarray:
    """The logistic curve at 1.7 z is within 0.01 of the normal distribution's, and is quicker."""
    z = 1.7 * z
    return np.asarray(np.minimum(z, 0) - np.log1p(np.exp(-np.minimum(np.abs(z), 30))))
