"""`solve` and `refine` on a stochastic problem return means of fresh evaluations."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from contract import assert_same_bits
from scipy import stats

import jaxmoea as jm
from jaxmoea.definition.outputs import Evaluation
from jaxmoea.definition.sampling import SampleMeans

pytestmark = pytest.mark.usefixtures("quick_compiles")

KEYS, NOISE = jax.random.split(jax.random.key(0), 8), 0.1


def truth(x, limit):
    """Two objectives, of which the second is maximised, and a constraint."""
    away = 2 * (x[1] - 0.5) ** 2
    return x[0] + away, -((1 - x[0]) ** 2) - away, x[0] - limit


def noisy(x, limit, key):
    a, b, g = jnp.stack(truth(x, limit)) + NOISE * jax.random.normal(key, (3,))
    return {"twice": 2 * a, "a": a, "b": b, "g": g}


NAMES = {"objective_names": ["a", "b"], "constraint_names": ["g"], "maximize": ["b"]}
PROBLEM = jm.Problem(noisy, [0, 0], [1, 1], **NAMES, data=0.7, stochastic=True)


@jax.jit
def solved(key, limit):
    return jm.solve(jm.NSGA2(PROBLEM.with_data(limit), pop_size=20), key, evaluations=4000)


def errors_of(front, limit):
    return np.c_[front.f, front.g] - np.column_stack(truth(front.x.T, limit))


def test_solve_gives_unbiased_values_and_truly_feasible_designs():
    fronts = [jm.Front.from_padded(solved(key, 0.7), PROBLEM.maximize) for key in KEYS]
    errors = np.concatenate([errors_of(front, 0.7) for front in fronts])
    assert np.abs(errors.mean(axis=0)).max() < NOISE / 8 and errors.std(axis=0).max() < NOISE / 3
    assert all(
        front.feasible and len(front) >= 4 and np.ptp(front.x[:, 0]) > 0.3 for front in fronts
    )
    assert np.concatenate([front.x[:, 0] <= 0.7 for front in fronts]).mean() > 0.95


def test_a_design_that_is_feasible_only_by_luck_is_not_called_so():
    fronts = [jm.Front.from_padded(solved(key, -0.02), PROBLEM.maximize) for key in KEYS]
    assert all(len(front) and not front.feasible for front in fronts)


def test_the_fresh_evaluations_come_out_of_the_budget():
    calls, rng = [], np.random.default_rng(0)

    def simulate(x):
        calls.append([*x, x[0] + rng.normal(), rng.normal() - x[0]])
        return calls[-1][1:]

    problem = jm.Problem.from_host(
        simulate, [0], [3], integer=True, n_objectives=2, stochastic=True
    )
    algorithm = jm.NSGA2(problem, pop_size=10)
    front = jm.Front.from_padded(jm.solve(algorithm, KEYS[0], evaluations=100, confirm=0.3), ())
    fresh = np.array(calls[70:])
    assert len(calls) == 100 and len(np.unique(front.x)) == len(front)
    means = [fresh[fresh[:, 0] == x, 1:].mean(axis=0) for x in front.x[:, 0]]
    np.testing.assert_allclose(front.f, means, atol=1e-5)
    with pytest.raises(ValueError, match=r"(?s)evaluations=9 .*confirm=0.1 keeps 1 more"):
        jm.solve(algorithm, KEYS[0], evaluations=10)


@pytest.mark.exhaustive
def test_with_no_confirmation_solve_is_a_loop_of_steps():
    algorithm = jm.NSGA2(PROBLEM, pop_size=20)
    state = algorithm.init(KEYS[0], 200)
    while not algorithm.done(state):
        state = algorithm.step(state, KEYS[0])
    pure = jm.solve(algorithm, KEYS[0], evaluations=200, confirm=0)
    assert_same_bits(pure, algorithm.front(state))


def test_refine_measures_its_designs_afresh():
    x = np.float32([np.linspace(0.05, 0.65, 30), np.full(30, 0.8)]).T
    lucky = np.column_stack(truth(x.T, 0.7)) + np.array([-1, 1, -1])
    front = jm.Front(x, lucky[:, :2], lucky[:, 2:], PROBLEM.maximize)
    refined = jm.refine(PROBLEM, front, optax.adam(0.02), steps=400, key=KEYS[0])
    assert np.abs(errors_of(refined, 0.7)).max() < 4 * NOISE / 40**0.5
    measuring = refined.evaluations - 30 - 400 * 32  # Two more members push the ends.
    assert (refined.samples == 40).all() and 50 * 40 < measuring <= 62 * 40
    np.testing.assert_allclose(refined.f_error.mean(), NOISE / 40**0.5, rtol=0.15)
    assert refined.feasible and np.abs(refined.x[:, 1] - 0.5).max() < 0.1
    np.testing.assert_allclose(refined.table()["twice"], 2 * refined.f[:, 0], atol=1e-5)


def test_means_leave_out_what_failed_and_keep_what_is_exact():
    f = np.float32([[1, 0.1], [2, 0.1], [np.inf, np.nan], [6, 0.1], [5, 7], [np.nan, np.nan]])
    g = np.float32([[-1], [0], [4], [-1], [np.inf], [np.nan]])
    means = jax.jit(SampleMeans.of, static_argnums=2)(
        Evaluation(f, g), np.array([0, 0, 0, 0, 1, 2]), 3
    )
    np.testing.assert_array_equal(
        means.values, np.float32([[3, 0.1, 0.5], [5, 7, np.inf], [np.nan] * 3])
    )
    np.testing.assert_allclose(
        means.errors[0], [stats.sem([1, 2, 6]), 0, stats.sem(g[:4, 0])], 1e-6
    )
    assert means.samples.tolist() == [3, 1, 0]
