"""A Gaussian process: a statistical model of one output, with its own uncertainty."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmoea.common.checks import float_dtype
from jaxmoea.kernels.cholesky import inverse_factor
from jaxmoea.kernels.products import dot

Points = Float[Array, "rows variables"]
Values = Float[Array, " rows"]

_JITTER = 2e-5  # The least noise, as a share of the variance, that float32 can factorise.
_CONSTANT = 0.3
_PRIOR_WIDTHS = 1.0, 3.0, 1.0, 2.0


class Settings(NamedTuple):
    """What is fitted, all as logarithms.

    Attributes:
        relevance: how much each variable matters.
        shares: of a linear trend, squares, products, local detail and noise.
        reach: the distance over which the local detail changes.
        knee: values above it are compressed, so that a few huge ones do not swamp the rest.
    """

    relevance: Float[Array, " variables"]
    shares: Float[Array, " 5"]
    reach: Float[Array, ""]
    knee: Float[Array, ""]

    @classmethod
    def usual(cls, variables: int) -> Self:
        values = np.zeros(variables), [0, -1, -2, 0, -5], 0, 1
        return cls(*(jnp.asarray(value, float_dtype()) for value in values))

    def strangeness(self) -> Float[Array, ""]:
        """Minus the logarithm of their prior density."""
        parts = zip(self, self.usual(len(self.relevance)), _PRIOR_WIDTHS, strict=True)
        return jnp.stack([(((a - b) / width) ** 2).sum() for a, b, width in parts]).sum() / 2


class Process(NamedTuple):
    """A quadratic trend plus a Matérn 5/2 term, for points and values of about unit size."""

    settings: Settings
    x: Points
    y: Values
    mask: Bool[Array, " rows"]

    def covariance(self, points: Points) -> Float[Array, "points rows"]:
        a, b = self._weighted(points), self._weighted(self.x)
        product = dot(a, b.T)
        squared = (a**2).sum(axis=1)[:, None] + (b**2).sum(axis=1)[None] - 2 * product
        return jnp.where(self.mask[None], self._mixture(product, dot(a**2, (b**2).T), squared), 0)

    def variance(self, points: Points) -> Values:
        squares = self._weighted(points) ** 2
        lengths = squares.sum(axis=1)
        return self._mixture(lengths, (squares**2).sum(axis=1), jnp.zeros_like(lengths))

    def posterior(self) -> "Posterior":
        factor, (values, level, _) = inverse_factor(self._matrix(), _JITTER / 4), self._compressed()
        white = dot(factor, values)
        scale = dot(white, white) / self._count + 1e-12
        return Posterior(self, factor, dot(white, factor), level, scale)

    def slope(self) -> Settings:
        """Of minus the logarithm of the settings' posterior density, with the scale at its best.

        The derivative of the factorisation is written out, so it is never differentiated.
        """
        _, factor, weights, _, scale = self.posterior()
        pull = dot(factor.T, factor) - jnp.outer(weights, weights) / scale

        def with_that_slope(settings: Settings) -> Array:
            process = self._replace(settings=settings)
            values, _, squeeze = process._compressed()
            fit = (pull * process._matrix()).sum() / 2 + dot(weights, values) / scale + squeeze
            return fit + settings.strangeness()

        slope: Settings = jax.grad(with_that_slope)(self.settings)
        return slope

    def _weighted(self, points: Points) -> Points:
        return points * jnp.exp(self.settings.relevance)[None]

    def _mixture(self, product: Array, of_squares: Array, squared_distance: Array) -> Array:
        linear, separate, coupled, local, _ = jax.nn.softmax(self.settings.shares)
        r = jnp.sqrt(jnp.maximum(squared_distance, 0) + 1e-9) * jnp.exp(-self.settings.reach)
        trend = (
            linear * product + separate * self.x.shape[1] / 2 * of_squares + coupled * product**2
        )
        mixed: Array = _CONSTANT + trend + local * (1 + r + r * r / 3) * jnp.exp(-r)
        return mixed

    def _matrix(self) -> Float[Array, "rows rows"]:
        noise = jax.nn.softmax(self.settings.shares)[-1] + _JITTER * self.variance(self.x)
        own = jnp.where(self.mask[:, None], self.covariance(self.x), 0)
        return own + jnp.diag(jnp.where(self.mask, noise, 1))

    def _compressed(self) -> tuple[Values, Array, Array]:
        """The values less their mean; that mean; and minus the logarithm of the Jacobian."""
        knee = jnp.exp(self.settings.knee)
        sizes = jnp.where(self.mask, jnp.log1p(jnp.abs(self.y) / knee), 0)
        values = jnp.sign(self.y) * sizes * knee
        level = values.sum() / self._count
        return jnp.where(self.mask, values - level, 0), level, sizes.sum()

    @property
    def _count(self) -> Array:
        return jnp.maximum(self.mask.sum(dtype=self.y.dtype), 1)


class Posterior(NamedTuple):
    """Predictions of the compressed values."""

    process: Process
    factor: Float[Array, "rows rows"]
    weights: Values
    level: Float[Array, ""]
    scale: Float[Array, ""]

    def mean(self, points: Points) -> Values:
        return self.level + dot(self.process.covariance(points), self.weights)

    def deviation(self, points: Points) -> Values:
        explained = (dot(self.process.covariance(points), self.factor.T) ** 2).sum(axis=1)
        return jnp.sqrt(self.scale * jnp.maximum(self.process.variance(points) - explained, 1e-9))

    def expanded(self, values: Values) -> Values:
        """Undo the compression; but not below zero, where it would promise ever greater gains."""
        knee = jnp.exp(self.process.settings.knee)
        return jnp.where(values > 0, knee * jnp.expm1(jnp.clip(values / knee, 0, 20)), values)
