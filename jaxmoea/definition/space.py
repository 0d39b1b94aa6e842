"""A problem's variables, as the search sees them and as the user does."""

import itertools
import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxmoea.common import checks
from jaxmoea.common.pytree import Pytree, static
from jaxmoea.definition.bounds import boxes_of
from jaxmoea.definition.box import Box
from jaxmoea.definition.declaration import Declaration
from jaxmoea.definition.layout import Layout
from jaxmoea.definition.segments import SUM_TOLERANCE
from jaxmoea.definition.steps import StepGrid
from jaxmoea.definition.when import by_names
from jaxmoea.fronts.front import Front, PaddedFront
from jaxmoea.fronts.names import Names

_MOST_COMBINATIONS = 4_096
_OFF_A_STEP = 3e-7  # As a share of the value, for float32.


class Space(Pytree):
    """The search works on flat rows inside a box, which decodes them for the layout."""

    layout: Layout = static()
    boxes: dict[str, Box]  # For each precision.

    @classmethod
    def of(cls, declaration: Declaration, on_host: bool) -> Self:
        layout = Layout.of(declaration, on_host)
        return cls(layout, boxes_of(layout, declaration.variables))

    @property
    def box(self) -> Box:
        """In the current precision."""
        dtype = checks.float_dtype()
        box: Box = jax.tree.map(lambda bound: jnp.asarray(bound, dtype), self.boxes[dtype.name])
        return box

    @property
    def exact_box(self) -> Box:
        """With the bounds as they were given."""
        return self.boxes["float64"]

    @property
    def bounds(self) -> tuple[Any, Any]:
        """The least and the greatest of each column of a decoded row."""
        box = self.exact_box
        return (box.least, box.greatest) if box.limits is None else (box.limits[0], box.limits[1])

    @property
    def names(self) -> Names:
        layout = self.layout
        return Names(
            variables=layout.structure.keys,
            choices=tuple((own.name, own.options) for own in layout.segments if own.options),
            is_typed=layout.is_typed,
            on_host=layout.on_host,
            conditions=by_names(layout.conditions, layout.segments),
        )

    @property
    def choices(self) -> dict[str, range]:
        """The columns of each."""
        return {own.name: own.columns for own in self.layout.segments if own.options}

    @property
    def designs(self) -> float:
        """How many there are, or infinity if that is more than any budget."""
        box, (least, greatest) = self.exact_box, map(np.asarray, self.bounds)
        if (greatest > least)[box.is_continuous].any():
            return math.inf
        grid = box.grid or StepGrid(0 * least, 1)
        first, last = np.round(grid.places(np.stack([least, greatest])))
        counts = np.where(box.is_continuous, 1, last - first + 1)
        for own in box.kinds.orders:
            counts[own] = 1 + np.arange(len(own))
        parents = [*{parent.start for _, own in box.conditions for parent, _ in own}]
        if math.prod(counts[parents].tolist()) > _MOST_COMBINATIONS:
            return math.inf
        # A row for each combination of the variables on which others depend.
        each = [*itertools.product(*(np.arange(first[i], last[i] + 1) for i in parents))]
        places, counts[parents] = np.tile(first, (len(each), 1)), 1
        places[:, parents] = each
        rows = self.layout.canonical(grid.values(places))
        rows = rows[np.unique(rows[:, parents], axis=0, return_index=True)[1]] if parents else rows
        logarithms = self.layout.is_active(rows) @ np.log(counts)
        return round(np.exp(logarithms).sum()) if logarithms.max() < math.log(2**31) else math.inf

    def allows(
        self, rows: Float[np.ndarray, "rows variables"]
    ) -> Bool[np.ndarray, "rows variables"]:
        """Whether each value of these decoded rows could be a design's."""
        box, is_allowed = self.exact_box, self._are_within_bounds(rows)
        nearest = np.round(rows)
        if box.grid is not None:
            step = box.grid.values(np.round(box.grid.places(rows)))
            is_near = np.abs(step - rows) <= _OFF_A_STEP * np.abs(rows)
            nearest = np.where(box.flags(box.stepped), np.where(is_near, rows, step), nearest)
        is_allowed &= box.is_continuous | (rows == nearest)
        for own in box.kinds.orders:
            is_allowed[:, own] &= np.sort(rows[:, own]) == np.arange(len(own))
        for own in box.kinds.simplices:
            excess = rows[:, own].sum(axis=1, keepdims=True) / np.asarray(box.greatest)[own.start]
            is_allowed[:, own] &= np.abs(excess - 1) <= SUM_TOLERANCE
        return np.asarray(is_allowed | ~self.layout.is_active(rows))

    def contains(self, rows: Float[np.ndarray, "rows variables"]) -> Bool[np.ndarray, " rows"]:
        return np.asarray(self.allows(rows).all(axis=1))

    def _are_within_bounds(self, rows: np.ndarray) -> Bool[np.ndarray, "rows variables"]:
        """Compared in float32, so that a bound written in float32 is inside."""
        with np.errstate(over="ignore"):
            rows, least, greatest = (np.asarray(a, np.float32) for a in (rows, *self.bounds))
        return np.asarray((rows >= least) & (rows <= greatest))

    def read_starts(self, x0: Any, source: str = "x0") -> Any:
        """Starting points as rows of the box, checked."""
        if hasattr(x0, "merged_front"):
            raise TypeError("x0 is a whole result; pass result.front(i) or result.merged_front().")
        if isinstance(x0, PaddedFront):
            x0 = Front.from_padded(x0, ())
        x0, box = x0.x if isinstance(x0, Front) else x0, self.exact_box
        if x0 is None or (isinstance(x0, list | tuple) and not x0):
            rows = np.zeros((0, self.layout.size)) if box.centre is None else box.centre[None]
            return rows.astype(checks.float_dtype())
        rows, (least, greatest) = self.layout.flatten(source, x0), self.bounds
        if not checks.is_traced((rows, box)):
            inside = self._are_within_bounds(rows)
            if not inside.all():
                row, i = np.argwhere(~inside)[0]
                remedy = "fill it in" if np.isnan(rows[row, i]) else "clip it, or widen the bounds"
                raise ValueError(
                    f"{source} has {rows[row, i]} for variable {self.layout.label(i)} of point "
                    f"{row}, outside [{least[i]}, {greatest[i]}]; {remedy}."
                )
        return box.encode(rows).astype(checks.float_dtype())
