"""An evolution strategy that learns a step size and the shape of its steps.

It is the MA-ES of Beyer and Sendhoff (2017), a CMA-ES that updates a factor of the covariance and
so needs no decomposition, with the negative weights and the rates of Akimoto and Hansen (2020).
"""

import math
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.kernels.indexing import take
from jaxmoea.kernels.products import dot

Noise = Float[Array, "samples variables"]

_MOST_FOR_A_MATRIX = 64
_GREATEST_CHANGE = 1.5
_GREATEST_STEP = 0.5


class MAES(NamedTuple):
    """A sample is mean + step * shape @ noise. With many variables, `shape` is only a diagonal."""

    mean: Float[Array, " variables"]
    step: Float[Array, ""]
    shape: Float[Array, "variables *variables"]
    path: Float[Array, " variables"]  # The evolution path, in units of the noise.

    @classmethod
    def at(cls, mean: Float[Array, " variables"], step: Float[Array, ""]) -> Self:
        is_full = len(mean) <= _MOST_FOR_A_MATRIX
        shape = jnp.eye(len(mean), dtype=mean.dtype) if is_full else jnp.ones_like(mean)
        return cls(mean, step, shape, jnp.zeros_like(mean))

    def sample(self, noise: Noise) -> Noise:
        shaped = dot(noise, self.shape.T) if self.shape.ndim == 2 else noise * self.shape[None]
        return self.mean[None] + self.step * shaped

    def update(self, noise: Noise, ranks: Int[Array, " samples"]) -> Self:
        """Move towards the better half of the samples, and make steps like theirs more likely."""
        variables, rates = len(self.mean), _Rates.of(len(noise), len(self.mean), self.shape.ndim)
        positive, negative = (
            take(own.astype(noise.dtype), ranks) for own in (rates.positive, rates.negative)
        )
        shift = dot(positive, noise)
        path = (1 - rates.path) * self.path + rates.path_gain * shift
        weights = rates.rank_mu * (positive - negative * variables / (noise**2).sum(axis=1))
        if self.shape.ndim == 2:
            change = rates.rank_one * (jnp.outer(path, path) - jnp.eye(variables, dtype=path.dtype))
            change += dot(noise.T * weights[None], noise)
            change /= jnp.maximum(jnp.sqrt((change**2).sum()) / _GREATEST_CHANGE, 1)
            shape = self.shape + dot(self.shape, change) / 2
        else:
            change = rates.rank_one * (path**2 - 1) + dot(weights, noise**2)
            shape = self.shape * jnp.exp(change / 2)
        size = jnp.sqrt((shape**2).sum() / variables)
        growth = rates.step * (jnp.sqrt((path**2).sum() / (variables - 0.5)) - 1)
        step = jnp.minimum(self.step * size * jnp.exp(jnp.minimum(growth, 0.5)), _GREATEST_STEP)
        return type(self)(self.sample(shift[None])[0], step, shape / size, path)

    def mirrored(self, mean: Float[Array, " variables"]) -> Self:
        """At `mean`, which is its own but for the variables in which it is a mirror image."""
        flips: Bool[Array, " variables"] = mean != self.mean
        flips = flips[:, None] if self.shape.ndim == 2 else flips
        return self._replace(mean=mean, shape=jnp.where(flips, -self.shape, self.shape))


class _Rates(NamedTuple):
    """The recombination weights by rank, and the learning rates."""

    positive: Float[np.ndarray, " samples"]
    negative: Float[np.ndarray, " samples"]
    path: float
    path_gain: float
    step: float
    rank_one: float
    rank_mu: float

    @classmethod
    def of(cls, samples: int, variables: int, dimensions: int) -> Self:
        raw = np.log((samples + 1) / 2 / np.arange(1, samples + 1))
        positive, negative = (own / own.sum() for own in (np.maximum(raw, 0), np.minimum(raw, 0)))
        mu_eff = float(1 / (positive**2).sum())
        path = (mu_eff + 2) / (variables + mu_eff + 5)
        damping = 1 + path + 2 * max(0, math.sqrt((mu_eff - 1) / (variables + 1)) - 1)
        per_variable = (variables + 1) / 2 if dimensions == 2 else 1
        rank_one = 1 / (2 * (per_variable + 1) * (variables + 1) ** 0.75 + mu_eff / 2)
        rank_mu = min((mu_eff + 1 / mu_eff - 2 + samples / (2 * samples + 10)) * rank_one, 0.5)
        gain = math.sqrt(path * (2 - path) * mu_eff)
        return cls(positive, negative, path, gain, path / damping, rank_one, rank_mu)
