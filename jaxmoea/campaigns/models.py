"""A Gaussian process in NumPy, fitted afresh to a table of any length.

A search's own processes have fixed shapes, are compiled, and learn a little in each generation.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

Values = Float[np.ndarray, " rows"]
Matrix = Float[np.ndarray, "rows others"]

# The normal priors of the hyperparameters' logarithms: the kernel's three variances, the warp's two
# scales, and each length scale if there is one variable.
_USUAL, _WIDTHS = np.array([0.7, -1.0, -5.0, 0.0, 0.0]), np.array([1.0, 1.5, 2.0, 1.5, 1.5])
_USUAL_LENGTH, _WIDTH_OF_LENGTHS = np.log(0.65), 0.7
_SQUARES, _LEAST_NOISE = 2.0, 1e-6
_MOST_ROWS = 800
_MOST_WIDTHS, _ITERATIONS, _DIFFERENCE = 4, 40, 1e-4
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_SHARES = (1 - np.cos(np.linspace(0, np.pi, 2049))) / 2  # Densest at the ends, which bend most.


class Features(NamedTuple):
    """Points of about unit size. The features of one variable share a length scale."""

    x: Float[np.ndarray, "rows features"]
    variable: Int[np.ndarray, " features"]

    def take(self, rows: Any) -> Self:
        return self._replace(x=self.x[rows])


class Warp(NamedTuple):
    """A rising map that gives the values a mean of 0 and a variance of 1 (Snelson et al. 2003).

    It stretches each end of their range as a logarithm does, the more the smaller that end's scale.
    So it suits a cost that spans decades, and a yield between 0 and 100. Further out it is linear.
    """

    least: float
    span: float
    scales: Float[np.ndarray, " 2"]
    mean: float = 0
    deviation: float = 1

    @classmethod
    def of(cls, values: Values, scales: Float[np.ndarray, " 2"]) -> Self:
        least = float(values.min())
        warp = cls(least, float(np.ptp(values)) or abs(least) / 100 or 1.0, scales)
        warped = warp(values)
        return warp._replace(mean=warped.mean(), deviation=warped.std() or 1)

    def __call__(self, values: Any) -> Any:
        shares, (low, high) = (values - self.least) / self.span, self.scales
        inside = np.clip(shares, 0, 1)
        y = np.log1p(inside / low) - np.log1p((1 - inside) / high)
        return (y + (shares - inside) * self._slope(inside) - self.mean) / self.deviation

    def inverse(self, y: Any) -> Any:
        table = self(values := self.least + self.span * _SHARES)
        beyond = y - np.clip(y, table[0], table[-1])
        return np.interp(y, table, values) + beyond / self.slope(self.least + self.span * (y > 0))

    def slope(self, values: Any) -> Any:
        return self._slope((values - self.least) / self.span) / self.span / self.deviation

    def _slope(self, shares: Any) -> Any:
        return 1 / (self.scales[0] + shares) + 1 / (self.scales[1] + 1 - shares)


class Kernel(NamedTuple):
    """A quadratic trend plus a Matérn 5/2 term, with a length scale for each variable."""

    matern: float
    trend: float
    noise: float
    lengths: Float[np.ndarray, " variables"]

    def __call__(self, a: Features, b: Features) -> Matrix:
        trend = self.trend * self.terms(a) @ self.terms(b).T
        return np.asarray(1 + trend + self.matern * _matern(self.distances(a, b)))

    def variances(self, a: Features) -> Values:
        return np.asarray(1 + self.trend * (self.terms(a) ** 2).sum(axis=1) + self.matern)

    def terms(self, a: Features) -> Float[np.ndarray, "rows 2*features"]:
        """Of the trend."""
        return np.asarray(
            np.hstack([a.x, _SQUARES * a.x**2]) / np.tile(self.lengths[a.variable], 2)
        )

    def distances(self, a: Features, b: Features) -> Matrix:
        p, q = (own.x / self.lengths[a.variable] for own in (a, b))
        squares = (p**2).sum(axis=1)[:, None] + (q**2).sum(axis=1) - 2 * p @ q.T
        return np.asarray(np.sqrt(5 * np.maximum(squares, 0)))


class Model(NamedTuple):
    """The posterior of one output."""

    kernel: Kernel
    warp: Warp
    rows: Features
    weights: Values
    inverse_factor: Matrix

    @classmethod
    def fitted(cls, rows: Features, values: Values, warps: bool = True) -> Self:
        """With the most probable hyperparameters. Labels would gain without end from a warp."""
        from scipy.optimize import minimize

        variables = rows.variable.max() + 1
        usual = np.r_[_USUAL, np.full(variables, _USUAL_LENGTH + np.log(variables) / 2)]
        widths = np.r_[_WIDTHS, np.full(variables, _WIDTH_OF_LENGTHS)]

        if not warps:
            usual[3:5], widths[3:5] = np.log(1e6), 0

        def cost(z: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = negative_log_likelihood(usual + z * widths, rows, values)
            return value + z @ z / 2, gradient * widths + z

        bounds = [(-_MOST_WIDTHS, _MOST_WIDTHS)] * len(usual)
        options = {"maxiter": _ITERATIONS, "ftol": 1e-5}
        z = minimize(cost, 0 * usual, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        kernel, scales = _unpacked(usual + z * widths)
        warp, factor = Warp.of(values, scales), _inverse_factor(kernel, rows)
        return cls(kernel, warp, rows, factor.T @ (factor @ warp(values)), factor)

    def expecting(self, others: Features) -> Self:
        """As if these had been measured too, and had given what it predicts (kriging believer).

        A model that is full takes no more, so that many suggestions cost in proportion.
        """
        if len(self.weights) > _MOST_ROWS or not len(others.x):
            return self
        rows = self.rows._replace(x=np.vstack([self.rows.x, others.x]))
        weights = np.r_[self.weights, np.zeros(len(others.x))]
        factor = _inverse_factor(self.kernel, rows)
        return self._replace(rows=rows, weights=weights, inverse_factor=factor)

    def warped(self, points: Features) -> tuple[Values, Values]:
        """The mean and the standard deviation of the warped values, without their noise."""
        covariance = self.kernel(points, self.rows)
        explained = ((covariance @ self.inverse_factor.T) ** 2).sum(axis=1)
        variance = np.maximum(self.kernel.variances(points) - explained, 1e-12)
        return covariance @ self.weights, np.sqrt(variance)

    def predicted(self, points: Features) -> tuple[Values, Values]:
        """The mean and the standard deviation of a measurement."""
        mean, deviation = self.warped(points)
        deviation = np.sqrt(deviation**2 + self.kernel.noise)
        values = self.warp.inverse(mean[:, None] + deviation[:, None] * _NODES)
        mean = np.average(values, axis=1, weights=_WEIGHTS)
        return mean, np.sqrt(np.average((values - mean[:, None]) ** 2, axis=1, weights=_WEIGHTS))


def on_one_thread() -> Any:
    """A context. On matrices so small, NumPy's and SciPy's threads only wait for each other."""
    import scipy.linalg  # noqa: F401  Its library must be loaded to be limited.
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")


def negative_log_likelihood(
    logarithms: np.ndarray, rows: Features, values: Values
) -> tuple[float, np.ndarray]:
    """But for a constant; and its gradient in the hyperparameters' logarithms."""
    kernel, scales = _unpacked(logarithms)
    factor = _inverse_factor(kernel, rows)
    inverse = factor.T @ factor

    def misfit(scales: np.ndarray) -> float:
        y = (warp := Warp.of(values, scales))(values)
        return float(y @ inverse @ y / 2 - np.log(warp.slope(values) * warp.span).sum())

    # Rasmussen and Williams (2006), equation 5.9.
    weights = inverse @ Warp.of(values, scales)(values)
    cotangent = (inverse - np.outer(weights, weights)) / 2
    r, terms = kernel.distances(rows, rows), kernel.terms(rows)
    x, slopes = rows.x / kernel.lengths[rows.variable], cotangent * (1 + r) * np.exp(-r)
    of_matern = slopes.sum(axis=1) @ x**2 - ((slopes @ x) * x).sum(axis=0)
    of_trend = kernel.trend * ((cotangent @ terms) * terms).reshape(-1, x.shape[1]).sum(axis=0)
    of_lengths = 10 / 3 * kernel.matern * of_matern - 2 * of_trend
    gradient = np.r_[
        kernel.matern * (cotangent * _matern(r)).sum(),
        of_trend.sum(),
        (kernel.noise - _LEAST_NOISE) * cotangent.trace(),
        [
            (misfit(scales * own) - misfit(scales / own)) / (2 * _DIFFERENCE)
            for own in np.exp(_DIFFERENCE * np.eye(2))
        ],
        np.bincount(rows.variable, of_lengths),
    ]
    return misfit(scales) - np.log(factor.diagonal()).sum(), gradient


def _unpacked(logarithms: np.ndarray) -> tuple[Kernel, np.ndarray]:
    (matern, trend, noise), scales, lengths = np.split(np.exp(logarithms), [3, 5])
    return Kernel(matern, trend, noise + _LEAST_NOISE, lengths), scales


def _matern(r: np.ndarray) -> np.ndarray:
    return np.asarray((1 + r + r * r / 3) * np.exp(-r))


def _inverse_factor(kernel: Kernel, rows: Features) -> Matrix:
    from scipy.linalg.lapack import dtrtri

    matrix = kernel(rows, rows)
    matrix[np.diag_indices_from(matrix)] += kernel.noise + 1e-9 * matrix.diagonal()
    return np.asarray(dtrtri(np.linalg.cholesky(matrix), lower=True)[0])
