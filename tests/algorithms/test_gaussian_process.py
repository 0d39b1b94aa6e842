"""The Gaussian processes, against their definitions."""

import jax
import jax.flatten_util
import numpy as np
from scipy.stats import multivariate_normal

from jaxmoea.algorithms.emitters.gaussian_process import GaussianProcess, Hyperparameters
from jaxmoea.kernels.cholesky import inverse_factor


def test_the_inverse_factor_is_that_of_cholesky():
    root = np.random.default_rng(0).normal(size=(48, 60))
    found = jax.jit(inverse_factor)(np.float32(root @ root.T), 1e-9)
    np.testing.assert_allclose(found, np.linalg.inv(np.linalg.cholesky(root @ root.T)), atol=1e-4)


def test_a_process_predicts_and_fits_as_a_conditioned_normal_distribution_does(x64, quick_compiles):
    rng = np.random.default_rng(1)
    x, new = rng.normal(size=(32, 3)) / 2, rng.normal(size=(5, 3)) / 2
    y, usual = np.exp(x[:, 0]) + x[:, 1] ** 2, Hyperparameters.usual(3)
    flat, unflatten = jax.flatten_util.ravel_pytree(usual)

    def by_definition(settings):
        """The negative log posterior, and the predictions; from the first 25 rows."""
        points = np.r_[x[:25], new] * np.exp(settings.relevance)
        shares, warp_scale = (
            np.exp(settings.shares) / np.exp(settings.shares).sum(),
            np.exp(settings.warp_scale),
        )
        r = np.linalg.norm(points[:, None] - points[None], axis=2) / np.exp(settings.length_scale)
        product, squares = points @ points.T, 1.5 * points**2 @ points.T**2
        terms = product, squares, product**2, (1 + r + r**2 / 3) * np.exp(-r)
        joint = 0.3 + sum(share * term for share, term in zip(shares, terms, strict=False))
        own = joint[:25, :25] + np.diag(shares[4] + 2e-5 * np.diag(joint)[:25])
        values = warp_scale * np.log1p(y[:25] / warp_scale)
        level, values = values.mean(), values - values.mean()
        scale, pull = (
            values @ np.linalg.solve(own, values) / 25,
            np.linalg.solve(own, joint[:25, 25:]),
        )
        density = (
            multivariate_normal(cov=scale * own).logpdf(values)
            - np.log1p(y[:25] / warp_scale).sum()
        )
        variance = scale * np.diag(joint[25:, 25:] - joint[25:, :25] @ pull)
        return -settings.log_prior() - density, level + values @ pull, np.sqrt(variance)

    @jax.jit
    def ours(process):
        posterior = process.posterior()
        return process.gradient(), posterior.mean(new), posterior.standard_deviation(new)

    gradient, *predicted = ours(GaussianProcess(usual, x, y, np.arange(32) < 25))
    np.testing.assert_allclose(predicted, by_definition(usual)[1:], rtol=1e-4)
    ahead, behind = (
        np.array([by_definition(unflatten(flat + step))[0] for step in sign * np.eye(len(flat))])
        for sign in (1e-5, -1e-5)
    )
    np.testing.assert_allclose(np.hstack(gradient), (ahead - behind) / 2e-5, rtol=1e-3, atol=1e-4)
