"""A small front with awkward names, made without a run."""

import numpy as np

import jaxmoea as jm
from jaxmoea.fronts.names import Names, Options
from jaxmoea.results.result import Result, SeedResult

MASS, LIFE, STRESS, LABEL = "</script><b>mass", "=1+1", "<!--stress", '@oak, "<i>old</i>"'


def awkward_front(count=40, broken=False):
    """LIFE is maximised. STRESS is 0 in the first five designs."""
    share = np.linspace(0, 1, count)
    f = np.float32([1 + 9 * share**2, 100 * np.sqrt(share)]).T
    g = np.float32(np.minimum(4 - np.arange(count), 0) + 100 * broken)[:, None]
    materials = ["steel", LABEL]
    x = {
        "width": np.float32(0.1 + share),
        "ribs": np.arange(count) % 7,
        "material": np.arange(count) % 2,
        "open": np.arange(count) % 3 == 0,
    }
    choices = (("material", Options(materials, materials)),)
    names = Names((MASS, LIFE), (STRESS,), tuple(x), choices, is_typed=True)
    return jm.Front(x, f, g, (False, True), names=names)


def noisy_front(names=None):
    """Means of 16 samples. In the last design the constraint's mean is met, but not its bound."""
    names = names or Names(("mass", "life"), ("stress",), ("width",))
    x, f = np.c_[[0.1, 0.2, 0.3, 0.4]], np.c_[[1.23456, 2, 4, 9], [10, 80.1234, 95, 100]]
    errors = {"f_error": np.tile([0.0123, 1.5], (4, 1)), "g_error": np.full((4, 1), 0.1)}
    g = np.c_[[-3, -2, -1, -0.1]]
    return jm.Front(x, f, g, (False, True), names=names, samples=np.full(4, 16), **errors)


def result_of(*fronts):
    settings = {"algorithm": "NSGA2", "problem": {"name": "beam", "maximize": [False, True]}}
    runs = [SeedResult(front, 100, 0, 0, []) for front in fronts]
    return Result(np.arange(len(fronts)), runs, settings)
