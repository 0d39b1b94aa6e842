"""Small populations for the tests of an ensemble's parts."""

import jax
import numpy as np

from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.pareto.population import Population

UNSCALED = Normalisation(*(np.array(values, np.float32) for values in ([0, 0], [1, 1], [1])))


def rows(f, g=None, mask=None):
    """A population whose only variable is the row's number."""
    f = np.array(f, np.float32)
    g = np.zeros(len(f)) if g is None else np.array(g)
    mask = np.ones(len(f), bool) if mask is None else np.array(mask)
    x = np.arange(len(f), dtype=np.float32)
    return jax.jit(Population.of)(x[:, None], f, np.float32(g).reshape(len(f), -1), mask)
