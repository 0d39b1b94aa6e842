"""The Gaussian processes, against their definitions."""

import jax
import jax.flatten_util
import numpy as np
import pytest
from scipy.stats import multivariate_normal

import jaxmoea as jm
from jaxmoea.algorithms.emitters.gaussian_process import Choices, GaussianProcess, Hyperparameters
from jaxmoea.algorithms.emitters.models import Models
from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.kernels.cholesky import inverse_factor
from jaxmoea.pareto.population import Population


def test_the_inverse_factor_is_that_of_cholesky():
    root = np.random.default_rng(0).normal(size=(48, 60))
    found = jax.jit(inverse_factor)(np.float32(root @ root.T), 1e-9)
    np.testing.assert_allclose(found, np.linalg.inv(np.linalg.cholesky(root @ root.T)), atol=1e-4)


@pytest.mark.parametrize("options", [0, 2, 4])
def test_a_process_predicts_and_fits_as_a_conditioned_normal_distribution_does(
    options, x64, quick_compiles
):
    rng = np.random.default_rng(1)
    x, new = rng.normal(size=(32, 3)) / 2, rng.normal(size=(5, 3)) / 2
    choices = Choices(np.array([1]), np.float64([options]), np.float64(0.6)) if options else None
    if options:
        x[:, 1], new[:, 1] = rng.integers(options, size=32), rng.integers(options, size=5)
    y, usual = np.exp(x[:, 0]) + x[:, 1] ** 2, Hyperparameters.usual(3)
    flat, unflatten = jax.flatten_util.ravel_pytree(usual)

    def by_definition(settings):
        """The negative log posterior, and the predictions; from the first 25 rows."""
        points = numbers = np.r_[x[:25], new] * np.exp(settings.relevance)
        if options:
            one_hot = np.eye(options)[np.r_[x[:25], new][:, 1].astype(int)]
            numbers = points[:, ::2]
            points = np.c_[numbers, 0.6 * np.exp(settings.relevance[1]) * (one_hot - 1 / options)]
        shares, warp_scale = (
            np.exp(settings.shares) / np.exp(settings.shares).sum(),
            np.exp(settings.warp_scale),
        )
        r = np.linalg.norm(points[:, None] - points[None], axis=2) / np.exp(settings.length_scale)
        product, squares = points @ points.T, 1.5 * numbers**2 @ numbers.T**2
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
    def ours(process, new):
        posterior = process.posterior()
        return process.gradient(), posterior.mean(new), posterior.standard_deviation(new)

    gradient, *predicted = ours(GaussianProcess(usual, x, y, np.arange(32) < 25, choices), new)
    np.testing.assert_allclose(predicted, by_definition(usual)[1:], rtol=1e-4)
    ahead, behind = (
        np.array([by_definition(unflatten(flat + step))[0] for step in sign * np.eye(len(flat))])
        for sign in (1e-5, -1e-5)
    )
    np.testing.assert_allclose(np.hstack(gradient), (ahead - behind) / 2e-5, rtol=1e-3, atol=1e-4)


def test_the_models_predict_the_same_in_any_order_of_a_choices_options(quick_compiles):
    kinds = {"metal": jm.Choice(list("abcde")), "size": jm.Real(0, 1)}
    box = jm.Problem(lambda x: (x["size"], x["size"]), variables=kinds).box
    rng, costs = np.random.default_rng(0), np.array([0.9, 0.1, 0.6, 0, 0.3])
    metal, size = rng.integers(5, size=40), rng.random(40)
    f = np.float32(np.c_[size + costs[metal], (1 - size) ** 2])

    @jax.jit
    def predicted(x):
        seen = Population.of(x[:32], f[:32], np.zeros((32, 0), np.float32), np.ones(32, bool))
        normalisation = Normalisation.of(seen)
        predictor = Models.of(seen[:16], 32).add(box, seen[16:], normalisation)
        predictor = predictor.predictor(box, normalisation)
        means, deviations = predictor.with_deviations(x[32:])
        return predictor.objectives(means) - normalisation.scaled(f[32:]), deviations

    # A choice is searched as a real number, up to half a unit from its index.
    indices = metal, np.array([3, 0, 4, 2, 1])[metal] + rng.uniform(-0.4, 0.4, 40)
    first, second = (predicted(np.float32(np.c_[index, size])) for index in indices)
    np.testing.assert_array_equal(np.ravel(first[0]), np.ravel(second[0]))
    np.testing.assert_array_equal(first[1], second[1])
    assert np.abs(first[0]).max() < 0.1
