"""What a study measures of each front, and against what."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import moocore
import numpy as np

from jaxmoea.fronts.front import Points
from jaxmoea.indicators.scoring import INDICATORS, score
from jaxmoea.results.points import completed_point, signs

PAIRWISE = ("coverage", "covered")
UNARY = tuple(name for name in INDICATORS if name not in PAIRWISE)


@dataclass(frozen=True)
class Yardstick:
    """What the fronts of one problem are scored against.

    Attributes:
        reference_point: NaN for an objective that takes the default.
    """

    maximize: tuple[bool, ...]
    reference: Points | None = None
    reference_point: tuple[float, ...] | None = None

    @property
    def hypervolume_point(self) -> tuple[float, ...] | None:
        """The reference point with its defaults, if there is a front to take them from."""
        return completed_point(self.reference_point, self.reference, self.maximize)


@dataclass(frozen=True)
class Measure:
    """An indicator, or another figure of a front, under a label."""

    label: str
    name: str
    normalize: bool = False

    @property
    def objective(self) -> int | None:
        """For `best_f1` and its like, the objective's position from 0."""
        match = re.fullmatch(r"best_f([1-9]\d*)", self.name)
        return int(match[1]) - 1 if match else None

    @property
    def is_ranked(self) -> bool:
        """Whether algorithms can be compared by it."""
        return self.name not in (*PAIRWISE, "points")

    @property
    def uses_reference(self) -> bool:
        """Whether its value depends on the reference front."""
        return self.normalize or (self.name in UNARY and INDICATORS[self.name].needs_reference)

    def can_use(self, yardstick: Yardstick) -> bool:
        """Whether the yardstick has all that it needs."""
        by_point = self.name == "hypervolume" and yardstick.hypervolume_point and not self.normalize
        return yardstick.reference is not None or not self.uses_reference or bool(by_point)

    def applies_to(self, maximize: Sequence[bool]) -> bool:
        """Whether a problem with these objectives has it."""
        return (self.objective or 0) < len(maximize)

    def larger_is_better(self, maximize: Sequence[bool]) -> bool:
        """Its direction on a problem with these objectives."""
        if self.objective is not None:
            return maximize[self.objective]
        if self.name in INDICATORS:
            return INDICATORS[self.name].larger_is_better
        return self.name == "points"

    def __call__(self, f: Points, yardstick: Yardstick, rival: Points | None = None) -> float:
        """The value for one front, or NaN if the front is empty; `rival` is the baseline's."""
        if not len(f):
            return math.nan
        if self.name == "points":
            return len(f)
        if self.objective is not None:
            values = f[:, self.objective]
            return float(values.max() if yardstick.maximize[self.objective] else values.min())
        if self.name in PAIRWISE:
            if rival is None or not len(rival):
                return math.nan
            covering, covered = (f, rival) if self.name == "coverage" else (rival, f)
            return score("coverage", covering, reference=covered, maximize=yardstick.maximize)
        value = score(
            self.name,
            f,
            reference=yardstick.reference,
            reference_point=yardstick.reference_point and yardstick.hypervolume_point,
            maximize=yardstick.maximize,
            normalize=self.normalize,
        )
        return value if math.isfinite(value) else math.nan


def nondominated(fronts: Sequence[Points], maximize: Sequence[bool]) -> Points:
    """The distinct points of all fronts that no other point dominates."""
    points = np.concatenate(fronts)
    if not len(points):
        return points
    costs = points * signs(maximize)
    if len(maximize) == 1:
        return points[[costs.argmin()]]
    kept: Points = points[moocore.is_nondominated(costs)]
    return kept
