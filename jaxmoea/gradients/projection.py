"""Moving children onto a problem's equalities, within the bounds, before they are evaluated."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.common.pytree import select
from jaxmoea.definition.box import Box, Rows
from jaxmoea.definition.equalities import Equalities
from jaxmoea.kernels.draws import Draws

Slopes = Float[Array, "rows equalities variables"]
Residuals = Float[Array, "rows equalities"]

_CONTINUOUS_STEPS, _INTEGER_STEPS = 24, 12
_AIM = 0.25  # Of the tolerance, so that rounding leaves the point inside it.
_SHORTER, _SHORTEST = 0.25, 1e-3
_DAMPING_ROUNDINGS = 10
_FREE_ROOM, _LEAST_FREEDOM, _LEAST_INTEGER_FREEDOM = 0.25, 1e-4, 0.1


class _Points(NamedTuple):
    """Rows whose integers and orders are decoded, and how often each has called the function."""

    x: Rows
    h: Residuals
    calls: Int[Array, " rows"]


class Projection(NamedTuple):
    """Gauss-Newton steps of least length. The function only ever sees valid designs.

    Continuous variables move first. Integers move only if that was not enough.
    """

    equalities: Equalities
    box: Box
    tolerance: float

    def __call__(self, draws: Draws, x: Rows, mask: Bool[Array, " rows"]) -> tuple[Rows, Array]:
        """The rows, which change only where they break an equality; and the calls that it took."""
        box, start = self.box, self.box.decode_discrete(x)
        points = _Points(start, self._residuals(start), jnp.ones(len(x), jnp.int32))

        def round_(carry: tuple[Array, _Points]) -> tuple[Array, _Points]:
            iteration, points = carry
            if box.integer:
                step = lambda: self._step_integers(draws.fork(iteration), points, mask, iteration)  # noqa: E731
                is_due = (iteration > 0) | (not box.is_continuous.any())
                points = jax.lax.cond(is_due, step, lambda: points)
            return iteration + 1, self._descend(points, mask) if box.is_continuous.any() else points

        def is_open(carry: tuple[Array, _Points]) -> Array:
            rounds = _INTEGER_STEPS if box.integer else 1
            return (carry[0] < rounds) & self._breaks(carry[1].h, mask).any()

        points = jax.lax.while_loop(is_open, round_, (jnp.int32(0), points))[1]
        moved = jnp.where(points.x == start, x, points.x)
        return box.normalised(moved), jnp.where(mask, points.calls, 0).sum(dtype=jnp.int32)

    def tangential(self, x: Rows, gradient: Rows) -> Rows:
        """Less the equalities' gradients times their multipliers, found by least squares. Where a
        design is optimal, that leaves nothing in the variables that are off their bounds."""
        box, x = self.box, self.box.decode_discrete(x)
        slopes = self._slopes(_Points(x, self._residuals(x), jnp.zeros(len(x), jnp.int32)))[0]
        scale = jnp.sqrt(_freedom(box, x, _LEAST_FREEDOM)) * box.span[None]
        scaled, known = slopes * scale[:, None], jnp.where(jnp.isfinite(gradient), gradient, 0)
        multipliers = _least_weights(scaled, _times(scaled, known * scale))
        return gradient - (slopes * multipliers[:, :, None]).sum(axis=1)

    def _slopes(self, points: _Points) -> tuple[Slopes, int]:
        """In the continuous variables; and the calls that it took."""
        box, is_free = self.box, self.box.is_continuous
        if self.equalities.derivative.mode:
            slopes, calls = jax.vmap(self.equalities.differentiate(self._of_row))(points.x), 1
        else:
            widths = jnp.sqrt(jnp.finfo(points.x.dtype).eps) * box.span
            slopes, calls = self._secants(points, is_free, widths), int(is_free.sum())
        return jnp.where(jnp.isfinite(slopes) & is_free[None, None], slopes, 0), calls

    def _of_row(self, row: Array) -> Array:
        return self.equalities(self.box.decode_continuous(row))

    def _residuals(self, x: Rows) -> Residuals:
        return jax.vmap(self._of_row)(x)

    def _breaks(self, h: Residuals, mask: Array, share: float = 1) -> Bool[Array, " rows"]:
        return mask & (jnp.abs(h) > share * self.tolerance).any(axis=1)

    def _descend(self, points: _Points, mask: Array) -> _Points:
        def step(carry: tuple[Array, _Points, Array, Array]) -> tuple[Array, _Points, Array, Array]:
            iteration, points, step_length, active = carry
            slopes, calls = self._slopes(points)
            move = _least_move(self.box, points.x, points.h, slopes, _LEAST_FREEDOM)
            points, is_better = self._try(
                points, step_length[:, None] * move, slopes, active, calls
            )
            step_length = jnp.where(
                is_better, jnp.minimum(2 * step_length, 1), _SHORTER * step_length
            )
            return (
                iteration + 1,
                points,
                step_length,
                self._breaks(points.h, active & (step_length > _SHORTEST), _AIM),
            )

        start = jnp.int32(0), points, jnp.ones_like(points.h[:, 0]), self._breaks(points.h, mask)
        return jax.lax.while_loop(lambda c: (c[0] < _CONTINUOUS_STEPS) & c[3].any(), step, start)[1]

    def _step_integers(
        self, draws: Draws, points: _Points, mask: Array, iteration: Array
    ) -> _Points:
        """The continuous step, rounded at random so that its sum is kept, and then corrected.

        Where that has failed twice, a random integer also moves by one, to leave a dead end.
        """
        box, x = self.box, points.x
        slopes = self._secants(points, box.is_integer, jnp.ones_like(box.span))
        has_order = box.is_numeric | (box.greatest == 1)
        slopes = jnp.where(jnp.isfinite(slopes) & has_order[None, None], slopes, 0)
        wanted = _least_move(box, x, points.h, slopes, _LEAST_INTEGER_FREEDOM)
        passed = jnp.floor(jnp.cumsum(wanted, axis=1) + draws.uniform((len(x), 1)))
        move = jnp.diff(passed, axis=1, prepend=jnp.zeros_like(passed[:, :1]))
        priority = jnp.where((slopes != 0).any(axis=1), draws.uniform(x.shape), 0)
        is_kicked = (
            (iteration > 1) & (priority > 0) & (priority == priority.max(axis=1, keepdims=True))
        )
        kick = jnp.where(is_kicked, jnp.where(draws.chance(0.5, (len(x), 1)), 1.0, -1.0), 0)
        move = _inside(box, x + jnp.where(wanted == 0, 0, move) + kick) - x
        of_others = jnp.where(is_kicked[:, None], 0, slopes)
        for _ in range(2):
            move += _best_single_move(
                draws, box, x + move, points.h + _times(slopes, move), of_others
            )
        active = self._breaks(points.h, mask)
        # Continuous variables may well mend a step that looks worse.
        is_bold = bool(box.is_continuous.any())
        return self._try(points, move, slopes, active, len(box.integer), is_bold)[0]

    def _secants(self, points: _Points, columns: np.ndarray, widths: Array) -> Slopes:
        """Slopes by finite differences, towards the side that has more room."""
        x, box, indices = points.x, self.box, np.flatnonzero(columns).astype(np.int32)
        signed = jnp.where(x <= (box.least + box.greatest)[None] / 2, widths[None], -widths[None])
        ahead = _inside(box, x + signed)

        def slope(column: Array) -> Array:
            moved = jnp.where(jnp.arange(x.shape[1], dtype=jnp.int32)[None] == column, ahead, x)
            return (self._residuals(moved) - points.h) / (moved - x).sum(axis=1, keepdims=True)

        found = jnp.moveaxis(jax.lax.map(slope, indices), 0, 2)
        return jnp.zeros((*points.h.shape, x.shape[1]), x.dtype).at[:, :, indices].set(found)

    def _try(
        self,
        points: _Points,
        move: Rows,
        slopes: Slopes,
        active: Array,
        calls: int,
        is_bold: bool = False,
    ) -> tuple[_Points, Bool[Array, " rows"]]:
        """Take the move where it brings the point nearer to the equalities, or if it is bold."""
        x = _inside(self.box, points.x + jnp.where(jnp.isfinite(move), move, 0))
        h, sizes = self._residuals(x), _lengths(slopes * self.box.span[None, None])
        is_better = active & (
            ((h / sizes) ** 2).sum(1) < (jnp.inf if is_bold else ((points.h / sizes) ** 2).sum(1))
        )
        x, h = select(is_better[:, None], (x, h), (points.x, points.h))
        return _Points(x, h, points.calls + jnp.where(active, jnp.int32(calls + 1), 0)), is_better


def _least_move(box: Box, x: Rows, h: Residuals, slopes: Slopes, least_freedom: float) -> Rows:
    """The move that zeroes the linearised equalities. A variable near a bound moves less, so that
    a share of zero stays zero; one on a bound does not move through it."""
    freedom = _freedom(box, x, least_freedom)
    for _ in range(2):
        scale = jnp.sqrt(freedom) * box.span[None]
        scaled = slopes * scale[:, None]
        move = scale * (scaled * _least_weights(scaled, -h)[:, :, None]).sum(axis=1)
        is_held = jnp.where(move < 0, x <= box.least[None], x >= box.greatest[None])
        freedom = jnp.where(is_held, 0, freedom)
    return move


def _freedom(box: Box, x: Rows, least: float) -> Rows:
    room = jnp.minimum(x - box.least[None], box.greatest[None] - x) / box.span[None]
    return jnp.where(room >= 0, jnp.clip(room / _FREE_ROOM, least, 1), 0)


def _least_weights(matrix: Slopes, target: Residuals) -> Residuals:
    """Of the matrix's rows in the shortest solution. By conjugate gradients, slightly damped,
    which equalities that depend on others need."""
    sizes = _lengths(matrix)
    matrix, target = matrix / sizes[:, :, None], target / sizes
    damping = _DAMPING_ROUNDINGS * jnp.finfo(target.dtype).eps

    def solve(gram: Array, target: Array) -> Array:
        weights: Array = jax.scipy.sparse.linalg.cg(
            lambda v: (gram * v[None]).sum(axis=1) + damping * v, target, maxiter=2 * len(target)
        )[0]
        return weights

    grams = jnp.einsum("rin,rjn->rij", matrix, matrix, precision=jax.lax.Precision.HIGHEST)
    return jax.vmap(solve)(grams, target) / sizes


def _best_single_move(draws: Draws, box: Box, x: Rows, h: Residuals, slopes: Slopes) -> Rows:
    """The change of one integer that leaves the least of the linearised equalities."""
    sizes = _lengths(slopes)
    h, slopes = h / sizes, slopes / sizes[:, :, None]
    pull, curvature = -(slopes * h[:, :, None]).sum(axis=1), (slopes**2).sum(axis=1)
    steps = _inside(box, x + jnp.where(curvature > 0, jnp.round(pull / curvature), 0)) - x
    gains = steps * (2 * pull - steps * curvature) * (1 + 1e-3 * draws.uniform(x.shape))
    return jnp.where((gains > 0) & (gains == gains.max(axis=1, keepdims=True)), steps, 0)


def _times(slopes: Slopes, move: Rows) -> Residuals:
    return (slopes * move[:, None]).sum(axis=2)


def _lengths(slopes: Slopes) -> Residuals:
    """Of each equality's gradient, or 1 if it has none. No square overflows."""
    most = jnp.abs(slopes).max(axis=2, keepdims=True)
    lengths = most[:, :, 0] * jnp.sqrt(((slopes / most) ** 2).sum(axis=2))
    return jnp.where(lengths > 0, lengths, 1)


def _inside(box: Box, x: Rows) -> Rows:
    return jnp.clip(x, box.least[None], box.greatest[None])
