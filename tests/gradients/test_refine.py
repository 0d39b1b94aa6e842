"""Gradient polishing."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optax
import pytest
from contract import assert_sound, design_igd, design_problem

import jaxmoea as jm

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
    assert refined.evaluations == 60 + 120 * 62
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
    assert refined.evaluations > 1 + 5 * 3
    assert abs(refined.f - 2).max(axis=1).min() < 0.05


def spheres(x):
    return ((x - 1) ** 2).mean(), ((x + 1) ** 2).mean()


def test_the_ends_move_outwards():
    problem = jm.Problem(spheres, np.full(6, -3), 3)
    given = front_at(problem, np.linspace(-0.2, 0.2, 4, dtype=np.float32)[:, None].repeat(6, 1))
    refined = jm.refine(problem, given, steps=200)
    assert_none_worse(refined, given)
    assert refined.f.min(axis=0).max() < 0.01 and refined.evaluations == 4 + 200 * (4 + 2)


def test_a_padded_front_is_refined_under_jit_and_vmap():
    problem = jm.Problem(
        lambda x: (spheres(x)[0], -spheres(x)[1]), np.full(6, -3), 3, maximize=[False, True]
    )

    def both(key):
        given = jm.solve(jm.NSGA2(problem, pop_size=8), key, evaluations=8)
        return given, jm.refine(problem, given, optax.adam(0.1), steps=150)

    fronts = jax.jit(jax.vmap(both))(jax.random.split(jax.random.key(0), 2))
    given, refined = (
        jm.Front.from_padded(jax.tree.map(lambda a: a[1], own), problem.maximize) for own in fronts
    )
    assert len(given) < 8
    assert_sound(refined, problem)
    assert_none_worse(refined, given)
    np.testing.assert_allclose(np.sqrt(abs(refined.f)).sum(axis=1), 2, atol=0.03)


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
