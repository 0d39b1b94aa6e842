"""A problem's designs as points of the unit cube, in NumPy, so that nothing is compiled."""

import numpy as np
from jaxtyping import Float

from jaxmoea.campaigns.models import Features
from jaxmoea.definition.space import Space
from jaxmoea.definition.steps import StepGrid
from jaxmoea.evaluation.function import Designs

_FARTHEST = 3  # Beyond the bounds, in widths of the cube.
_DIGITS, _PARTS = 4, 10_000


class UnitCube:
    """Each bound is 0 or 1, on the variable's own scale. An order has the place of each item."""

    def __init__(self, space: Space) -> None:
        self._layout, self._box = space.layout, space.exact_box
        box, self._bounds = self._box, np.array(space.bounds, float)
        self.is_unordered = box.flags(box.kinds.unordered)
        self._is_logarithm = box.flags(box.kinds.logarithmic)
        self._is_whole = box.flags(box.integer, box.stepped)
        self._is_rounded = box.is_continuous & ~box.flags(*box.kinds.simplices)
        self._grid = box.grid or StepGrid(0, 1)
        ends = self._bounds
        if box.centre is not None:
            ends = np.array(box.corners)
        self._least, greatest = self._scaled(ends)
        self._span = greatest - self._least
        steps = np.diff(np.round(self._grid.places(self._bounds)), axis=0)[0]
        self.step = np.where(self._is_whole & ~self._is_logarithm, 1 / np.maximum(steps, 1), 0)

    def points(self, designs: Designs) -> Float[np.ndarray, "rows variables"]:
        x = self._scaled(designs)
        for own in self._box.kinds.orders:
            x[:, own] = np.argsort(x[:, own])
        unit = (x - self._least) / np.where(self._span > 0, self._span, 1 + abs(self._least))
        return np.asarray(unit.clip(-_FARTHEST, 1 + _FARTHEST))

    def designs(self, points: Float[np.ndarray, "rows variables"]) -> Designs:
        """The nearest valid ones."""
        x = self._least + points * self._span
        x = np.where(self._is_logarithm, np.exp(np.where(self._is_logarithm, x, 0)), x)
        on_steps = self._grid.values(np.round(self._grid.places(x)))
        x = np.where(self._is_whole, on_steps, np.where(self._is_rounded, self._short(x), x))
        x = x.clip(*self._bounds)
        for own in self._box.kinds.orders:
            x[:, own] = np.argsort(points[:, own])
        for own in self._box.kinds.simplices:
            shares = x[:, own] + ~x[:, own].any(axis=1, keepdims=True)
            sums = np.round(shares.cumsum(axis=1) / shares.sum(axis=1, keepdims=True) * _PARTS)
            x[:, own] = np.diff(sums, prepend=0) * self._bounds[1, own.start] / _PARTS
        return np.asarray(self._layout.canonical(x) + 0)

    def random_points(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Every step has the same share, and shares are uniform on their simplex."""
        points = (random.random((count, len(self.step))) - 0.5) * (1 + self.step) + 0.5
        for own in self._box.kinds.simplices:
            points[:, own] = random.dirichlet(np.ones(len(own)), count)
        return np.asarray(points)

    def nearness_to_bounds(self, designs: Designs) -> Float[np.ndarray, " rows"]:
        """About how many of a design's numbers are at a bound."""
        is_counted = self._layout.is_active(designs) & self._box.is_numeric
        return np.asarray(((2 * self.points(designs).clip(0, 1) - 1) ** 4 * is_counted).sum(axis=1))

    def features(self, designs: Designs, known: Designs) -> Features:
        """An option has a feature if a `known` design has it, and all others share one.

        A conditional number lies on an arc about the point that stands for its absence, so that
        all of its values are equally far from that (Swersky et al. 2014, arXiv:1409.4011).
        A number on a log scale also has its plain value, in which a cost is often linear.
        """
        points, is_active = self.points(designs) - 0.5, self._layout.is_active(designs)
        is_conditional = self._box.flags(*(own for own, _ in self._box.conditions))
        each = []
        for i, column in enumerate(points.T):
            if self.is_unordered[i]:
                is_option = designs[:, i, None] == np.unique(known[:, i])
                own = np.column_stack([is_option, ~is_option.any(axis=1)]) * 0.5**0.5
            elif is_conditional[i]:
                own = np.column_stack([np.sin(column * 2), np.cos(column * 2)]) / 2
            elif self._is_logarithm[i]:
                share = designs[:, i] / self._bounds[1, i]
                own = np.column_stack([column, 0.6 * (share - 0.3).clip(-1, _FARTHEST)])
            else:
                own = column[:, None]
            each.append(own * is_active[:, i, None])
        return Features(np.hstack(each), np.repeat(range(len(each)), [a.shape[1] for a in each]))

    def _scaled(self, designs: Designs) -> Designs:
        positive = np.where(self._is_logarithm, designs.clip(np.finfo(float).tiny), 1)
        return np.where(self._is_logarithm, np.log(positive), designs)

    def _short(self, x: Designs) -> Designs:
        """With no more digits than anyone would set on a bench."""
        size = np.where(self._is_logarithm, x, self._span)
        decimals = _DIGITS - 1 - np.floor(np.log10(np.where(size > 0, size, 1)))
        factor, divisor = (10.0 ** own.clip(0, 300) for own in (-decimals, decimals))
        return np.asarray(np.round(x * divisor / factor) * factor / divisor)
