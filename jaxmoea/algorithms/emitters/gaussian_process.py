"""A Gaussian process: a statistical model of one output, with its own uncertainty."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.common.checks import float_dtype
from jaxmoea.kernels.cholesky import inverse_factor
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.products import dot

Points = Float[Array, "rows variables"]
Values = Float[Array, " rows"]

_JITTER = 2e-5  # The least noise, as a share of the variance, that float32 can factorise.
_CONSTANT = 0.3
_PRIOR_WIDTHS = 1.0, 3.0, 1.0, 2.0


class Hyperparameters(NamedTuple):
    """What is fitted, all as logarithms.

    Attributes:
        relevance: how much each variable matters (automatic relevance determination).
        shares: of a linear trend, squares, cross terms, the Matérn term and noise.
        length_scale: of the Matérn term.
        warp_scale: values above it are warped to their logarithm, so that a few huge ones do not
            swamp the rest.
    """

    relevance: Float[Array, " variables"]
    shares: Float[Array, " 5"]
    length_scale: Float[Array, ""]
    warp_scale: Float[Array, ""]

    @classmethod
    def usual(cls, variables: int) -> Self:
        values = np.zeros(variables), [0, -1, -2, 0, -5], 0, 1
        return cls(*(jnp.asarray(value, float_dtype()) for value in values))

    def log_prior(self) -> Float[Array, ""]:
        """Up to a constant. The prior is normal, about the `usual` values."""
        parts = zip(self, self.usual(len(self.relevance)), _PRIOR_WIDTHS, strict=True)
        return -jnp.stack([(((a - b) / width) ** 2).sum() for a, b, width in parts]).sum() / 2


class Choices(NamedTuple):
    """Variables without an order. Each counts as a one-hot code less its mean, times `scale`. The
    codes' products depend only on whether two values are equal, so no code is ever built."""

    columns: Int[Array, " choices"]
    options: Float[Array, " choices"]  # How many each has.
    scale: Float[Array, ""]

    def products(
        self, a: Points, b: Float[Array, "others variables"], weights: Float[Array, " choices"]
    ) -> Float[Array, "rows others"]:
        """Of the codes, summed with `weights`: the overlap kernel, less a constant."""
        a, b = unfused((a.T[self.columns], b.T[self.columns]))

        def of_any(weights: Array) -> Array:
            # As a matrix product, since XLA's sum over the first axis is many times slower.
            overlaps = (a[:, :, None] == b[:, None]).astype(a.dtype).reshape(len(a), -1)
            return dot(weights, overlaps).reshape(a.shape[1], -1) - dot(weights, 1 / self.options)

        def of_switches(weights: Array) -> Array:
            return dot(jnp.where(a.T > 0, 1.0, -1.0) * weights[None], jnp.where(b > 0, 0.5, -0.5))

        are_switches = (self.options == 2).all()  # A quicker way, as there may be hundreds.
        found: Array = jax.lax.cond(are_switches, of_switches, jax.checkpoint(of_any), weights)
        return found


class GaussianProcess(NamedTuple):
    """A quadratic trend plus a Matérn 5/2 term, for points and values of about unit size."""

    hyperparameters: Hyperparameters
    x: Points
    y: Values
    mask: Bool[Array, " rows"]
    choices: Choices | None = None

    def covariance(self, points: Points) -> Float[Array, "points rows"]:
        (a, a_lengths), (b, b_lengths) = self._weighted(points), self._weighted(self.x)
        product = dot(a, b.T)
        if self.choices is not None:
            product += self.choices.products(points, self.x, self._choice_weights(self.choices))
        squared = a_lengths[:, None] + b_lengths[None] - 2 * product
        return jnp.where(self.mask[None], self._kernel(product, dot(a**2, (b**2).T), squared), 0)

    def variance(self, points: Points) -> Values:
        numbers, lengths = self._weighted(points)
        return self._kernel(lengths, ((numbers**2) ** 2).sum(axis=1), jnp.zeros_like(lengths))

    def posterior(self) -> "Posterior":
        factor, (values, offset, _) = inverse_factor(self._matrix(), _JITTER / 4), self._warped()
        white = dot(factor, values)
        scale = dot(white, white) / self._count + 1e-12
        return Posterior(self, factor, dot(white, factor), offset, scale)

    def gradient(self) -> Hyperparameters:
        """Of the hyperparameters' negative log posterior, with the scale at its best.

        The derivative of the factorisation is written out, so it is never differentiated.
        """
        _, factor, weights, _, scale = self.posterior()
        cotangent = dot(factor.T, factor) - jnp.outer(weights, weights) / scale

        def with_that_gradient(hyperparameters: Hyperparameters) -> Array:
            process = self._replace(hyperparameters=hyperparameters)
            values, _, warping = process._warped()
            fit = (cotangent * process._matrix()).sum() / 2 + dot(weights, values) / scale + warping
            return fit - hyperparameters.log_prior()

        gradient: Hyperparameters = jax.grad(with_that_gradient)(self.hyperparameters)
        return gradient

    def _weighted(self, points: Points) -> tuple[Points, Values]:
        """The numbers times their relevance, and each point's squared length with its choices."""
        weighted = points * jnp.exp(self.hyperparameters.relevance)[None]
        if self.choices is None:
            return weighted, (weighted**2).sum(axis=1)
        numbers = weighted.at[:, self.choices.columns].set(0)
        of_choices = dot(self._choice_weights(self.choices), 1 - 1 / self.choices.options)
        return numbers, (numbers**2).sum(axis=1) + of_choices

    def _choice_weights(self, choices: Choices) -> Float[Array, " choices"]:
        return (choices.scale * jnp.exp(self.hyperparameters.relevance[choices.columns])) ** 2

    def _kernel(self, product: Array, of_squares: Array, squared_distance: Array) -> Array:
        linear, squares, cross, matern, _ = jax.nn.softmax(self.hyperparameters.shares)
        distance = jnp.sqrt(jnp.maximum(squared_distance, 0) + 1e-9)
        r = distance * jnp.exp(-self.hyperparameters.length_scale)
        trend = linear * product + squares * self.x.shape[1] / 2 * of_squares + cross * product**2
        mixed: Array = _CONSTANT + trend + matern * (1 + r + r * r / 3) * jnp.exp(-r)
        return mixed

    def _matrix(self) -> Float[Array, "rows rows"]:
        noise = jax.nn.softmax(self.hyperparameters.shares)[-1] + _JITTER * self.variance(self.x)
        own = jnp.where(self.mask[:, None], self.covariance(self.x), 0)
        return own + jnp.diag(jnp.where(self.mask, noise, 1))

    def _warped(self) -> tuple[Values, Array, Array]:
        """The warped values less their mean; that mean; and minus the log Jacobian."""
        warp_scale = jnp.exp(self.hyperparameters.warp_scale)
        sizes = jnp.where(self.mask, jnp.log1p(jnp.abs(self.y) / warp_scale), 0)
        values = jnp.sign(self.y) * sizes * warp_scale
        offset = values.sum() / self._count
        return jnp.where(self.mask, values - offset, 0), offset, sizes.sum()

    @property
    def _count(self) -> Array:
        return jnp.maximum(self.mask.sum(dtype=self.y.dtype), 1)


class Posterior(NamedTuple):
    """Predictions of the warped values."""

    process: GaussianProcess
    factor: Float[Array, "rows rows"]
    weights: Values
    offset: Float[Array, ""]
    scale: Float[Array, ""]

    def mean(self, points: Points) -> Values:
        return self.offset + dot(self.process.covariance(points), self.weights)

    def standard_deviation(self, points: Points) -> Values:
        explained = (dot(self.process.covariance(points), self.factor.T) ** 2).sum(axis=1)
        return jnp.sqrt(self.scale * jnp.maximum(self.process.variance(points) - explained, 1e-9))

    def unwarped(self, values: Values) -> Values:
        """Undo the warping; but not below zero, where it would promise ever greater gains."""
        warp_scale = jnp.exp(self.process.hyperparameters.warp_scale)
        expanded = warp_scale * jnp.expm1(jnp.clip(values / warp_scale, 0, 20))
        return jnp.where(values > 0, expanded, values)
