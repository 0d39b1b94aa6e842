"""LIR-CMOP1-14 (Fan et al., 2019): constrained problems with large infeasible regions.

The first variable sets the position on the front. The other odd variables set the distance g1 that
is added to f1, and the even ones g2. LIR-CMOP13 and 14 have three objectives and one distance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxmoea.common import checks
from jaxmoea.definition.problem import Problem
from jaxmoea.definition.returns import Outcome
from jaxmoea.pareto.directions import Points
from jaxmoea.problems.formulas import Scalar, Vector, bind, nested_products, quarter_turn, root
from jaxmoea.problems.sampling import (
    CURVE_POINTS,
    DENSE,
    SURFACE_POINTS,
    simplex,
    spread_on_curve,
    unit_length,
)

_SHIFT = 0.7057
_SCALE = 1.7057
_HALF_ROOT = 0.5**0.5


def _turned(f1: Any, f2: Any) -> tuple[Any, Any]:
    """Coordinates along the diagonal and across it: the axes of the ellipses and the wave."""
    return _HALF_ROOT * (f1 + f2), _HALF_ROOT * (f1 - f2)


def _falling(x1: Scalar, convex: bool) -> Scalar:
    return 1 - (root(x1) if convex else x1**2)


def _curve(x1: np.ndarray, convex: bool) -> Points:
    """The front without constraints, before it is shifted or scaled."""
    return np.column_stack([x1, 1 - x1 ** (0.5 if convex else 2)])


def _distances(x: Vector, odd_optimum: Any, even_optimum: Any) -> tuple[Scalar, Scalar]:
    return ((x[2::2] - odd_optimum) ** 2).sum(), ((x[1::2] - even_optimum) ** 2).sum()


@dataclass(frozen=True)
class Band:
    """LIR-CMOP1-4: both distances must lie in [0.5, 0.51], and x1 perhaps in one of ten stripes."""

    convex: bool
    striped: bool = False

    def __call__(self, x: Vector) -> Outcome:
        cosine, sine = quarter_turn(x[0])
        g1, g2 = _distances(x, sine, cosine)
        constraints = [(0.5 - g) * (0.51 - g) for g in (g1, g2)]
        if self.striped:
            constraints.append(0.5 - jnp.sin(20 * np.pi * x[0]))
        return Outcome((x[0] + g1, _falling(x[0], self.convex) + g2), tuple(constraints))

    def front(self, count: int) -> Points:
        x1 = np.linspace(0, 1, max(DENSE, 20 * count)) ** 2
        if self.striped:
            x1 = np.add.outer(np.arange(10), 1 / 12 + x1 / 3).ravel() / 10
        return spread_on_curve(0.5 + _curve(x1, self.convex), count)


class Ellipse(NamedTuple):
    """An infeasible region around (p, q), with half-axes √0.1 a along the diagonal and √0.1 b."""

    p: float
    q: float
    a: float
    b: float

    def violation(self, f1: Any, f2: Any) -> Any:
        along, across = _turned(f1 - self.p, f2 - self.q)
        return 0.1 - (along / self.a) ** 2 - (across / self.b) ** 2

    def way_out(self, points: Points) -> np.ndarray:
        """How far along the diagonal each point must move to leave the ellipse."""
        along, across = _turned(*(points - (self.p, self.q)).T)
        half_width = self.a * np.sqrt(np.maximum(0.1 - (across / self.b) ** 2, 0))
        return np.where(np.abs(along) < half_width, half_width - along, 0)


@dataclass(frozen=True)
class Blocked:
    """LIR-CMOP5-12: ellipses lie in the way. From 9 on, so does all below a wave of some height."""

    convex: bool
    ellipses: tuple[Ellipse, ...]
    wave: float | None = None

    def __call__(self, x: Vector) -> Outcome:
        angles = np.pi / 2 * (jnp.arange(1, len(x) + 1, dtype=x.dtype) / len(x)) * x[0]
        g1, g2 = _distances(x, jnp.sin(angles[2::2]), jnp.cos(angles[1::2]))
        f1, f2 = x[0], _falling(x[0], self.convex)
        if self.wave is None:
            f1, f2 = f1 + 10 * g1 + _SHIFT, f2 + 10 * g2 + _SHIFT
        else:
            f1, f2 = _SCALE * f1 * (10 * g1 + 1), _SCALE * f2 * (10 * g2 + 1)
        constraints = [ellipse.violation(f1, f2) for ellipse in self.ellipses]
        if self.wave is not None:
            constraints.append(self._depth(f1, f2))
        return Outcome((f1, f2), tuple(constraints))

    def _depth(self, f1: Any, f2: Any, xp: Any = jnp) -> Any:
        along, across = _turned(f1, f2)
        return self.wave + xp.sin(4 * np.pi * across) - along

    def front(self, count: int) -> Points:
        """Move the lower edge of all that is attainable up the diagonal until it is feasible."""
        t = np.linspace(0, 1, max(4 * DENSE, 100 * count))
        up, right = np.c_[0 * t, 1 + 2 * t], np.c_[1 + 2 * t, 0 * t]
        edge = np.vstack([up, _curve(t, self.convex), right])
        if self.wave is None:
            points = _SHIFT + edge
        else:
            points = _SCALE * edge
            points += (
                _HALF_ROOT * np.maximum(self._depth(points[:, 0], points[:, 1], np), 0)[:, None]
            )
        for ellipse in self.ellipses:
            points += _HALF_ROOT * ellipse.way_out(points)[:, None]
        return spread_on_curve(points, count)


@dataclass(frozen=True)
class Shells:
    """LIR-CMOP13 and 14: spherical shells, each given by its two radii, are infeasible."""

    shells: tuple[tuple[float, float], ...]
    front_radius: float

    def __call__(self, x: Vector) -> Outcome:
        radius = _SCALE + 10 * ((x[2:] - 0.5) ** 2).sum()
        constraints = [(radius**2 - low**2) * (high**2 - radius**2) for low, high in self.shells]
        return Outcome(radius * nested_products(*quarter_turn(x[:2])), tuple(constraints))

    def front(self, count: int) -> Points:
        return np.asarray(self.front_radius * unit_length(simplex(3, count)))


_THREE = Ellipse(1.2, 1.2, 2, 6), Ellipse(2.25, 2.25, 2.5, 12), Ellipse(3.5, 3.5, 2.5, 10)
_DEFINITIONS: dict[str, Band | Blocked | Shells] = {
    "lircmop1": Band(convex=False),
    "lircmop2": Band(convex=True),
    "lircmop3": Band(convex=False, striped=True),
    "lircmop4": Band(convex=True, striped=True),
    "lircmop5": Blocked(True, (Ellipse(1.6, 1.6, 2, 4), Ellipse(2.5, 2.5, 2, 8))),
    "lircmop6": Blocked(False, (Ellipse(1.8, 1.8, 2, 8), Ellipse(2.8, 2.8, 2, 8))),
    "lircmop7": Blocked(True, _THREE),
    "lircmop8": Blocked(False, _THREE),
    "lircmop9": Blocked(False, (Ellipse(1.4, 1.4, 1.5, 6),), wave=2),
    "lircmop10": Blocked(True, (Ellipse(1.1, 1.2, 2, 4),), wave=1),
    "lircmop11": Blocked(True, (Ellipse(1.2, 1.2, 1.5, 5),), wave=2.1),
    "lircmop12": Blocked(False, (Ellipse(1.6, 1.6, 1.5, 6),), wave=2.5),
    "lircmop13": Shells(((2, 3), (1.8, 1.9)), _SCALE),
    "lircmop14": Shells(((2, 3), (1.8, 1.9), (1.6, 1.75)), 1.75),
}


def _front(definition: Band | Blocked | Shells, count: int) -> Points:
    return definition.front(count)


def _build(
    name: str, /, *, n_variables: int = 30, n_reference_points: int | None = None
) -> Problem:
    definition = _DEFINITIONS[name]
    # With fewer than two variables each, the distances of a band cannot always reach 0.5.
    n = checks.whole_number("n_variables", n_variables, 5 if isinstance(definition, Band) else 3)
    if n_reference_points is None:
        n_reference_points = SURFACE_POINTS if isinstance(definition, Shells) else CURVE_POINTS
    front = bind(
        _front, definition, checks.whole_number("n_reference_points", n_reference_points, 3)
    )
    return Problem(definition, np.zeros(n), np.ones(n), name=name, pareto_front=front)


BUILDERS: dict[str, Callable[..., Problem]] = {name: partial(_build, name) for name in _DEFINITIONS}
