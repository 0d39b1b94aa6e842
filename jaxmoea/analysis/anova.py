"""A Gaussian process with an ANOVA kernel, and the total Sobol indices of its draws.

The kernel is a product over the variables of (1 + t k) / (1 + t), where k is a kernel in one
variable. Small weights t make the model nearly a sum of curves, so it learns each variable's effect
from designs that lie far apart in the others. The models that choose designs have one Matérn term
for all variables, which predicts well only near those that were tried.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float

Rows = Float[np.ndarray, "rows variables"]
"""A number is scaled to about [0, 1]. An unordered choice is any code of its option."""

Shape = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""A kernel in one variable, and its slope, as functions of the squared distance."""

Changes = dict[int, np.ndarray]
"""Other values for some columns."""

MOST_VARIABLES = 32
_ITERATIONS, _JITTER = 40, 1e-7
_ANCHORS, _DRAWS = 192, 16
_UNLIKE = 0.5  # The squared distance between two options.


class AnovaKernel(NamedTuple):
    shape: Shape
    is_unordered: Bool[np.ndarray, " variables"]
    rates: Float[np.ndarray, " variables"]  # The inverse squares of the length scales.
    weights: Float[np.ndarray, " variables"]
    variance: float

    def factor(self, i: int, a: np.ndarray, b: np.ndarray) -> Float[np.ndarray, "rows others"]:
        """Of variable `i`."""
        distinct, places = np.unique(a, return_inverse=True)
        k, _ = self.shape(self.rates[i] * _squares(distinct, b, self.is_unordered[i]))
        return np.asarray(((1 + self.weights[i] * k) / (1 + self.weights[i]))[places])

    def __call__(self, a: Rows, b: Rows) -> Float[np.ndarray, "rows others"]:
        product = np.full((len(a), len(b)), self.variance)
        for i in range(a.shape[1]):
            product *= self.factor(i, a[:, i], b[:, i])
        return product


class AnovaModel(NamedTuple):
    """Of standardised values, in the `kept` variables.

    Attributes:
        cost: the negative log posterior of the hyperparameters, for the values as they were given.
    """

    kept: np.ndarray
    kernel: AnovaKernel
    noise: float
    x: Rows
    y: Float[np.ndarray, " rows"]
    mean: float
    scale: float
    cost: float

    @classmethod
    def fitted(cls, x: Rows, values: np.ndarray, is_unordered: np.ndarray, shape: Shape) -> Self:
        """With the most probable hyperparameters."""
        from scipy.optimize import minimize

        mean, scale = float(values.mean()), float(values.std()) or 1.0
        y, kept = (values - mean) / scale, _screened(x, values)
        x, is_unordered, size = x[:, kept], is_unordered[kept], len(kept)
        pairs = np.triu_indices(len(y), 1)
        squares = np.stack([own[pairs] for own in map(_squares, x.T, x.T, is_unordered)])
        # Normal priors of the logarithms of the rates, the weights, the variance and the noise.
        counts = [size, size, 1, 1]
        usual, widths = np.repeat([[1, -1 - np.log(size), 1, -6], [1.5, 4, 2, 4]], counts, axis=1)

        def cost(logarithms: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = negative_log_likelihood(logarithms, squares, y, shape)
            z = (logarithms - usual) / widths
            return value + z @ z / 2, gradient + z / widths

        bounds = [*[(-14, 7)] * (2 * size + 1), (-9, 1)]
        options = {"maxiter": _ITERATIONS, "ftol": 1e-4}
        start = np.r_[usual[:-1], -3]
        best = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        rates, weights, (variance, noise) = np.split(np.exp(best.x), [size, 2 * size])
        kernel = AnovaKernel(shape, is_unordered, rates, weights, variance)
        return cls(kept, kernel, noise, x, y, mean, scale, best.fun + len(y) * np.log(scale))

    def predicted(self, points: Rows) -> Float[np.ndarray, " points"]:
        covariance = self.kernel(self.x, self.x) + self.noise * np.eye(len(self.x))
        y = self.kernel(points[:, self.kept], self.x) @ np.linalg.solve(covariance, self.y)
        return np.asarray(self.mean + self.scale * y)

    def draws(
        self, points: Rows, variants: list[Changes], random: np.random.Generator
    ) -> Float[np.ndarray, "1+variants points draws"]:
        """Some functions that fit the data, at `points` and at each of their `variants`.

        Each is drawn at the data and at the first points, and is its conditional mean elsewhere.
        """
        from scipy.linalg import solve_triangular

        points = points[:, self.kept]
        centres, kernel = np.vstack([self.x, points[:_ANCHORS]]), self.kernel
        noise = np.repeat([self.noise, _JITTER * kernel.variance], [len(self.x), _ANCHORS])
        root = np.linalg.cholesky(kernel(centres, centres) + np.diag(noise))
        # Whitened, the values at the data are known, and those at the anchors are standard normal.
        known = solve_triangular(root[: len(self.x), : len(self.x)], self.y, lower=True)
        free = random.standard_normal((_ANCHORS, _DRAWS // 2))
        whitened = np.vstack([np.tile(known[:, None], _DRAWS), np.hstack([free, -free])])
        coefficients = solve_triangular(root.T, whitened)

        base = kernel(points, centres)
        values = [base @ coefficients]
        for changes in variants:
            covariance = base
            for i, column in enumerate(self.kept.tolist()):
                if column in changes:
                    new = kernel.factor(i, changes[column], centres[:, i])
                    covariance = covariance * new / kernel.factor(i, points[:, i], centres[:, i])
            values.append(values[0] if covariance is base else covariance @ coefficients)
        return np.asarray(self.mean + self.scale * np.array(values))


def total_indices(
    values: Float[np.ndarray, "1+variables points draws"],
) -> Float[np.ndarray, "variables draws"]:
    """Jansen's (1999) estimator, from values at some points and with each variable drawn anew."""
    changes = ((values[1:] - values[0]) ** 2).mean(axis=1) / 2
    return np.asarray(changes / values.var(axis=1).mean(axis=0))


def negative_log_likelihood(
    logarithms: np.ndarray,
    squares: Float[np.ndarray, "variables pairs"],
    y: np.ndarray,
    shape: Shape,
) -> tuple[float, np.ndarray]:
    """But for a constant; and its gradient (Rasmussen and Williams, 2006, equation 5.9)."""
    from scipy.linalg import cho_factor, cho_solve
    from scipy.spatial.distance import squareform

    size, identity = len(squares), np.eye(len(y))
    rates, weights, (variance, noise) = np.split(np.exp(logarithms), [size, 2 * size])
    k, slopes = shape(rates[:, None] * squares)
    shares, falls = weights / (1 + weights), k - 1
    factors = 1 + shares[:, None] * falls
    covariances = variance * factors.prod(axis=0)
    root = cho_factor(squareform(covariances) + (variance + noise) * identity)
    inverse = cho_solve(root, identity)
    solved = inverse @ y
    cotangent = inverse - np.outer(solved, solved)
    of_pairs, of_diagonal = squareform(cotangent, checks=False) * covariances, cotangent.trace() / 2
    others = of_pairs / factors
    gradient = np.r_[
        rates * shares * np.einsum("vp,vp,vp->v", others, slopes, squares),
        shares / (1 + weights) * np.einsum("vp,vp->v", others, falls),
        of_pairs.sum() + variance * of_diagonal,
        noise * of_diagonal,
    ]
    return y @ solved / 2 + np.log(root[0].diagonal()).sum(), gradient


def _squares(a: np.ndarray, b: np.ndarray, is_unordered: bool) -> Float[np.ndarray, "rows others"]:
    differences = a[:, None] - b
    return np.asarray(_UNLIKE * (differences != 0) if is_unordered else differences**2)


def gaussian(squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (k := np.exp(-squares / 2)), -k / 2


def matern(squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of order 5/2."""
    r = np.sqrt(5 * squares)
    decay = np.exp(-r)
    return (1 + r + r * r / 3) * decay, -5 / 6 * (1 + r) * decay


def _screened(x: Rows, values: np.ndarray) -> np.ndarray:
    """Of too many variables, those that forward selection of parabolas takes first."""
    if x.shape[1] <= MOST_VARIABLES:
        return np.arange(x.shape[1])
    centred = x.T - x.mean(axis=0)[:, None]
    terms, rest = np.stack([centred, centred**2], axis=2), values - values.mean()
    terms -= terms.mean(axis=1, keepdims=True)
    kept: list[int] = []
    for _ in range(MOST_VARIABLES):
        bases, sizes, _ = np.linalg.svd(terms, full_matrices=False)
        bases *= sizes[:, None] > 1e-9
        gains = ((rest @ bases) ** 2).sum(axis=1)
        gains[kept] = -1
        basis = bases[best := int(gains.argmax())]
        rest, terms = rest - basis @ (basis.T @ rest), terms - basis @ (basis.T @ terms)
        kept.append(best)
    return np.sort(kept)
