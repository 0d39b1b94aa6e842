"""A product that does not state its precision is rounded to 10 bits on a GPU, and to 7 on a TPU."""

import jax
import jax.extend
import numpy as np
import optax
import pytest

import jaxmoea as jm
from jaxmoea.algorithms import ALGORITHMS
from jaxmoea.gradients.refiner import Refiner

pytestmark = pytest.mark.filterwarnings("ignore:RNSGA2 has no", "ignore:OMOEA takes")

KEY = jax.random.key(0)


def vague_products(jaxpr):
    for equation in jaxpr.eqns:
        is_product = equation.primitive.name in ("dot_general", "conv_general_dilated")
        if is_product and equation.params["precision"] != (jax.lax.Precision.HIGHEST,) * 2:
            yield jax.extend.source_info_util.summarize(equation.source_info)
        for inner in jax.extend.core.jaxprs_in_params(equation.params):
            yield from vague_products(inner)


def vague_in(function, *arguments):
    return sorted(set(vague_products(jax.make_jaxpr(function)(*arguments).jaxpr)))


def sphere(variables=4, **more):
    def three(x):
        return jm.Outcome([((x - centre) ** 2).sum() for centre in range(3)], x[0] - 0.5)

    return jm.Problem(three, np.zeros(variables), 1, **more)


SEARCHES = {name: lambda cls=cls: cls(sphere(), pop_size=24) for name, cls in ALGORITHMS.items()}
SEARCHES |= {
    "ensemble": lambda: jm.Ensemble(sphere(70), pop_size=24),  # MA-ES learns only a diagonal.
    "moes with rotations": lambda: jm.MOES(sphere(), rotations=True),
    "moead with pbi": lambda: jm.MOEAD(sphere(), pop_size=24, decomposition="pbi"),
    "rnsga2": lambda: jm.RNSGA2(sphere(), pop_size=24, reference_points=[0, 0, 0]),
    "repair": lambda: jm.GDE3(
        sphere(equalities=lambda x: x.sum() - 1, integer=np.arange(4) > 2), pop_size=8
    ),
}


def test_the_walk_finds_a_vague_product_in_a_loop():
    assert vague_in(lambda a: jax.lax.map(jax.jit(lambda b: b @ b), a), np.ones((2, 3, 3)))


@pytest.mark.parametrize("name", SEARCHES)
def test_searches(name):
    algorithm = SEARCHES[name]()
    assert vague_in(lambda key: algorithm.step(algorithm.init(key, 5000), key), KEY) == []


@pytest.mark.parametrize("method", ["tchebycheff", "common_descent"])
def test_refine(method):
    refiner = Refiner(sphere(), optax.adam(0.1), method)
    assert vague_in(refiner.run, np.ones((5, 4), np.float32), np.ones(5, bool), None, None, 3) == []


@pytest.mark.parametrize("objectives", [2, 3])
def test_indicators(objectives):
    f = np.ones((9, objectives), np.float32)
    names = ["coverage", "epsilon", "gamma", "gd", "igd", "igd_plus", "igd_rss"]
    for name in names + ["delta"] * (objectives == 2):
        assert vague_in(getattr(jm.indicators, name), f, f) == []
    assert vague_in(jm.indicators.hypervolume, f, f[0]) == []


def test_built_in_problems():
    for problem in map(jm.problems.get, jm.problems.names()):
        assert vague_in(problem.evaluate, np.stack([problem.lower] * 3)) == []
