"""Gradient polishing."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optax
import pytest
from contract import assert_sound, design_igd, design_problem

import jaxmoea as jm
from jaxmoea.definition.box import Box
from jaxmoea.gradients.descent import common_descent
from jaxmoea.gradients.refine import _Refiner

pytestmark = pytest.mark.usefixtures("quick_compiles")

ADAM = optax.adam(0.01)


def front_at(problem, x):
    return jm.Front(x, *map(np.array, problem.evaluate(x)), problem.maximize)


def assert_none_worse(refined, given):
    new, old = (np.where(front.maximize, -front.f, front.f) for front in (refined, given))
    assert (new[:, None] <= old[None]).all(axis=2).any(axis=0).all()


def designs(distance):
    count = 12
    return {
        "position": np.linspace(0.11, 0.59, count, dtype=np.float32),
        "distance": np.tile(np.float32(distance), (count, 1)),
        "teeth": np.full(count, 5, np.float32),
        "fixed": np.full(count, 0.25, np.float32),
    }


@pytest.mark.exhaustive
def test_a_thousand_variables_with_nan_gradients_on_a_bound():
    def zdt1(x):
        g = 1 + 9 * x[1:].mean()
        return x[0], g * (1 - jnp.sqrt(x[0] / g))

    problem = jm.Problem(zdt1, np.zeros(1000), 1)
    x = np.random.default_rng(0).uniform(0, 0.4, (1, 1000)).repeat(60, axis=0).astype(np.float32)
    x[:, 0] = np.linspace(0, 1, 60)
    given = front_at(problem, x)
    refined = jm.refine(problem, given, ADAM, steps=120)
    assert_sound(refined, problem)
    assert_none_worse(refined, given)
    assert refined.evaluations == 60 * 121
    assert moocore.igd(refined.f, jm.problems.get("zdt1").pareto_front()) < 0.015
    assert refined.f[0, 0] == 0 and refined.f[0, 1] < given.f[0, 1] / 2


@pytest.mark.parametrize("method", ["tchebycheff", "common_descent"])
def test_signs_pytrees_integers_and_constraints_are_respected(method):
    problem = design_problem()
    given = front_at(problem, designs([0.5, -0.3]))
    refined = jm.refine(problem, given, ADAM, steps=150, method=method)
    assert_sound(refined, problem)
    assert_none_worse(refined, given)
    assert refined.feasible and (refined.x["teeth"] == 5).all()
    assert design_igd(refined.f) < design_igd(given.f) / 2


def test_infeasible_points_reach_an_equality_and_invalid_ground_is_left():
    problem = design_problem(equality_weight=1.0, broken_f=np.nan, broken_above=0.25)
    given = front_at(problem, designs([-0.5, -0.3]))
    refined = jm.refine(problem, given, ADAM, steps=150)
    assert_sound(refined, problem)
    assert not given.feasible and refined.feasible


@pytest.mark.filterwarnings("ignore:refine improved none")
def test_a_wild_optimiser_makes_nothing_worse():
    problem = design_problem()
    given = front_at(problem, designs([0.3, -0.4]))
    assert_none_worse(jm.refine(problem, given, optax.sgd(1e6), steps=10), given)


def test_a_line_search_is_counted():
    problem = jm.Problem(lambda x: (((x - 1) ** 2).sum(), ((x + 1) ** 2).sum()), [-3, -3], 3)
    refined = jm.refine(problem, front_at(problem, np.float32([[1, -1]])), optax.lbfgs(), steps=5)
    assert refined.evaluations > 6
    np.testing.assert_allclose(refined.f, [[2, 2]], atol=0.05)


def test_the_common_direction_improves_every_objective():
    slopes = jnp.array(np.random.default_rng(0).normal(size=(3, 8)))
    direction = common_descent(slopes, jnp.zeros(8), Box(-jnp.ones(8), jnp.ones(8))) @ slopes
    assert (slopes @ direction > 0.95 * direction @ direction).all()


def test_mistakes():
    problem = design_problem()
    given = front_at(problem, designs([0, 0]))
    with pytest.raises(TypeError, match="no gradients"):
        jm.refine(jm.Problem.from_host(None, 0, 1, n_objectives=2), given, ADAM)
    with pytest.raises(TypeError, match="not from optax"):
        jm.refine(problem, given, optax.adam)
    with pytest.raises(ValueError, match="pass the problem that it came from"):
        jm.refine(jm.problems.get("zdt1"), given, ADAM)


def network():
    inputs = jnp.linspace(-3, 3, 32)[:, None]

    def error_and_norm(p):
        hidden = jnp.tanh(jnp.tanh(inputs @ p["first"] + p["bias"]) @ p["second"])
        error = jnp.mean((hidden @ p["last"] - jnp.sin(inputs)) ** 2)
        return error, sum(jnp.sum(leaf**2) for leaf in p.values())

    shapes = {"first": (1, 16), "bias": (1, 16), "second": (16, 16), "last": (16, 1)}
    random = np.random.default_rng(0)
    start = {name: random.normal(0, 0.3, shape) for name, shape in shapes.items()}
    problem = jm.Problem(error_and_norm, -3, {name: np.full(s, 3.0) for name, s in shapes.items()})
    return problem, jm.run(jm.NSGA2(problem, pop_size=20), evaluations=6_000, x0=start).front()


@pytest.mark.exhaustive
def test_a_network_improves_at_any_sensible_learning_rate():
    problem, evolved = network()
    for rate in 0.01, 0.3:
        refined = jm.refine(problem, evolved, optax.adam(rate), steps=300)
        assert refined.f[:, 0].min() < evolved.f[:, 0].min() / 4
        assert not np.isin(refined.f[:, 1], evolved.f[:, 1]).any()


def test_it_says_when_nothing_improved():
    problem = jm.Problem(lambda x: (jnp.round(x[0]), -jnp.round(x[0]) + jnp.round(x[1])), 0, [3, 3])
    with pytest.warns(RuntimeWarning, match="improved none of the 2 points"):
        jm.refine(problem, front_at(problem, np.float32([[0, 1], [1, 1]])), ADAM, steps=5)


def test_every_product_asks_for_full_precision():
    problem = design_problem()
    refiner = _Refiner(problem, jnp.ones(2), ADAM, "common_descent")
    arguments = jnp.ones((3, 5)), jnp.ones((3, 2)), jnp.ones((3, 2)), None, 1
    text = jax.jit(refiner.run).lower(*arguments).as_text()
    products = [line for line in text.splitlines() if "dot_general" in line]
    assert products and all("HIGHEST" in line for line in products)


def test_long_steps_shorten_to_follow_a_curved_constraint():
    problem = jm.Problem(
        lambda x: (x[:5].sum(), x[5:].sum()), np.full(10, -2), 2, constraints=lambda x: x @ x - 1
    )
    given = front_at(
        problem, np.repeat(np.float32([[-0.3, 0], [-0.1, -0.1], [0, -0.3]]), 5, axis=1)
    )
    refined = jm.refine(problem, given, optax.adam(1.0), steps=200)
    assert refined.feasible
    np.testing.assert_allclose(np.linalg.norm(refined.f, axis=1), np.sqrt(5), rtol=0.02)
