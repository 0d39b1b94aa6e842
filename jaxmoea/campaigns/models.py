"""A Gaussian process in NumPy, fitted afresh to a table of any length.

A search's own processes have fixed shapes, are compiled, and learn a little in each generation.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

Values = Float[np.ndarray, " rows"]

# The normal priors of the logarithms of the variances of the Matérn term, the linear term and
# the noise, and of the warp's scale; then that of each length scale, for one variable.
_USUAL, _WIDTHS = np.array([0.0, -1.5, -5.0, 1.5]), np.array([1.5, 2.0, 2.0, 1.5])
_USUAL_LENGTH, _WIDTH_OF_LENGTHS = np.log(0.5), 1.0
_RANGE, _LEAST_NOISE, _ITERATIONS = 4, 1e-6, 40
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)


class Features(NamedTuple):
    """Points of about unit size. The features of one variable share a length scale."""

    x: Float[np.ndarray, "rows features"]
    variable: Int[np.ndarray, " features"]

    def take(self, rows: Any) -> Self:
        return self._replace(x=self.x[rows])


class Warp(NamedTuple):
    """Values far above the least count as their logarithm, so that they do not swamp the rest."""

    least: float
    size: float
    scale: float

    def __call__(self, values: Any) -> Any:
        y = (values - self.least) / self.size
        return np.where(y > 0, self.scale * np.log1p(np.maximum(y, 0) / self.scale), y)

    def inverse(self, y: Any) -> Any:
        expanded = self.scale * np.expm1(np.clip(y / self.scale, 0, 50))
        return self.least + self.size * np.where(y > 0, expanded, y)


class Kernel(NamedTuple):
    """A constant, a linear term and a Matérn 5/2 term with a length scale for each variable."""

    matern: float
    linear: float
    noise: float
    lengths: Float[np.ndarray, " variables"]

    def __call__(self, a: Features, b: Features) -> Float[np.ndarray, "rows others"]:
        r, products = self.distances_and_products(a, b)
        return np.asarray(1 + self.linear * products + self.matern * _matern(r))

    def variances(self, a: Features) -> Values:
        squares = ((a.x / self.lengths[a.variable]) ** 2).sum(axis=1)
        return np.asarray(1 + self.linear * squares + self.matern)

    def distances_and_products(self, a: Features, b: Features) -> tuple[np.ndarray, np.ndarray]:
        p, q = (own.x / self.lengths[a.variable] for own in (a, b))
        products = p @ q.T
        squares = (p**2).sum(axis=1)[:, None] + (q**2).sum(axis=1) - 2 * products
        return np.sqrt(5 * np.maximum(squares, 0)), products


class Model(NamedTuple):
    """The posterior of one output. Its first rows are measured, and the rest only `expected`."""

    kernel: Kernel
    warp: Warp
    offset: float
    rows: Features
    weights: Values
    inverse_factor: Float[np.ndarray, "rows rows"]

    @classmethod
    def fitted(cls, rows: Features, values: Values, warps: bool = True) -> Self:
        """With the most probable hyperparameters."""
        from scipy.optimize import minimize

        least, variables = float(values.min()), rows.variable.max() + 1
        size = float(np.abs(values - np.median(values)).mean()) * 1.25 or abs(least) / 100 or 1.0
        y = (values - least) / size
        usual = np.r_[_USUAL, np.full(variables, _USUAL_LENGTH + np.log(variables) / 2)]
        usual[3] += 0 if warps else 20
        widths = np.r_[_WIDTHS, np.full(variables, _WIDTH_OF_LENGTHS)]

        def cost(z: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = negative_log_likelihood(usual + z * widths, rows, y)
            return value + z @ z / 2, gradient * widths + z

        bounds, options = [(-_RANGE, _RANGE)] * len(usual), {"maxiter": _ITERATIONS, "ftol": 1e-5}
        z = minimize(cost, 0 * usual, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        kernel, scale = _unpacked(usual + z * widths)
        warp = Warp(least, size, scale)
        factor, offset = _inverse_factor(kernel, rows), float(warp(values).mean())
        return cls(kernel, warp, offset, rows, factor.T @ factor @ (warp(values) - offset), factor)

    def expecting(self, others: Features) -> Self:
        """As if these had been measured too, and had given what it predicts (kriging believer)."""
        rows = self.rows._replace(x=np.vstack([self.rows.x, others.x]))
        weights = np.r_[self.weights, np.zeros(len(others.x))]
        factor = _inverse_factor(self.kernel, rows)
        return self._replace(rows=rows, weights=weights, inverse_factor=factor)

    def warped(self, points: Features) -> tuple[Values, Values]:
        """The mean and the standard deviation of the warped values, without their noise."""
        covariance = self.kernel(points, self.rows)
        explained = ((covariance @ self.inverse_factor.T) ** 2).sum(axis=1)
        variance = np.maximum(self.kernel.variances(points) - explained, 1e-12)
        return self.offset + covariance @ self.weights, np.sqrt(variance)

    def predicted(self, points: Features) -> tuple[Values, Values]:
        """The mean and the standard deviation of a measurement."""
        mean, deviation = self.warped(points)
        deviation = np.sqrt(deviation**2 + self.kernel.noise)
        values = self.warp.inverse(mean[:, None] + deviation[:, None] * _NODES)
        mean = np.average(values, axis=1, weights=_WEIGHTS)
        return mean, np.sqrt(np.average((values - mean[:, None]) ** 2, axis=1, weights=_WEIGHTS))


def negative_log_likelihood(
    logarithms: np.ndarray, rows: Features, y: Values
) -> tuple[float, np.ndarray]:
    """Of values from 0 upwards, but for a constant; and its gradient in the hyperparameters."""
    kernel, scale = _unpacked(logarithms)
    sizes, factor = np.log1p(y / scale), _inverse_factor(kernel, rows)
    values, inverse = scale * (sizes - sizes.mean()), factor.T @ factor
    weights, shares = inverse @ values, y / (scale + y)
    value = values @ weights / 2 - np.log(factor.diagonal()).sum() + sizes.sum()

    # Rasmussen and Williams (2006), equation 5.9.
    cotangent = (inverse - np.outer(weights, weights)) / 2
    r, products = kernel.distances_and_products(rows, rows)
    x, slopes = rows.x / kernel.lengths[rows.variable], cotangent * (1 + r) * np.exp(-r)
    of_matern = slopes.sum(axis=1) @ x**2 - ((slopes @ x) * x).sum(axis=0)
    of_linear = ((cotangent @ x) * x).sum(axis=0)
    of_lengths = 10 / 3 * kernel.matern * of_matern - 2 * kernel.linear * of_linear
    gradient = [
        kernel.matern * (cotangent * _matern(r)).sum(),
        kernel.linear * (cotangent * products).sum(),
        (kernel.noise - _LEAST_NOISE) * cotangent.trace(),
        weights @ (values - scale * (shares - shares.mean())) - shares.sum(),
    ]
    return value, np.r_[gradient, np.bincount(rows.variable, of_lengths)]


def _unpacked(logarithms: np.ndarray) -> tuple[Kernel, float]:
    matern, linear, noise, scale = np.exp(logarithms[:4])
    return Kernel(matern, linear, noise + _LEAST_NOISE, np.exp(logarithms[4:])), scale


def _matern(r: np.ndarray) -> np.ndarray:
    return np.asarray((1 + r + r * r / 3) * np.exp(-r))


def _inverse_factor(kernel: Kernel, rows: Features) -> Float[np.ndarray, "rows rows"]:
    from scipy.linalg.lapack import dtrtri

    matrix = kernel(rows, rows)
    matrix[np.diag_indices_from(matrix)] += kernel.noise + 1e-9 * matrix.diagonal()
    return np.asarray(dtrtri(np.linalg.cholesky(matrix), lower=True)[0])
