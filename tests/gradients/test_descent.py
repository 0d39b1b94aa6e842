"""Descent, against fronts that are known in closed form."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optax
import pytest
from contract import arrays, assert_same_bits, assert_sound

import jaxmoea as jm
from jaxmoea.gradients.scalarisation import Scalarisation, differentiated

pytestmark = pytest.mark.usefixtures("quick_compiles")

KEY, PLACES = jax.random.key(0), np.linspace(0, 1, 200)
BOX = np.zeros(12), 1


def shaped(curve, scales=(1, 1)):
    def function(x):
        g = 1 + 9 * jnp.mean((x[1:] - 0.3) ** 2)
        return scales[0] * x[0], scales[1] * g * curve(x[0] / g)

    return jm.Problem(function, *BOX)


def spheres(x, centre=1.0):
    return jnp.mean((x - centre) ** 2) / 4, jnp.mean((x + 1) ** 2) / 4


def distance_from_spheres(f):
    return moocore.igd(f, np.c_[PLACES**2, (1 - PLACES) ** 2])


@pytest.mark.parametrize(
    ("curve", "scales"),
    [
        (lambda t: 1 - t**0.5, (1, 1)),  # Its gradient is NaN on a bound.
        (lambda t: 1 - t**2, (1, 1)),
        (lambda t: 1 - t**2, (1e-4, 1e5)),
    ],
)
def test_it_covers_a_front_to_its_ends_in_any_units(curve, scales):
    problem = shaped(curve, scales)
    result = jm.run(jm.Descent(problem), evaluations=4_000, seeds=3)
    assert result.gradients == ["used"] * 3 and (result.evaluations == 4_000).all()
    for front in map(result.front, range(3)):
        assert_sound(front, problem)
        f = front.f / scales
        assert moocore.igd(f, np.c_[PLACES, curve(PLACES)]) < 0.012 and f.min(axis=0).max() < 0.01


def test_a_gradient_is_that_of_the_cost_written_plainly():
    def function(x):
        return jm.Outcome((x @ x, jnp.sin(x).sum()), x[0] - 0.1, x[1] * x[2])

    def cost(x):
        a, b, g, h = (jnp.hstack(jax.tree.leaves(function(x))) * jnp.array([1, -1, 1, 1]) - 0.2) / 3
        return (
            jnp.log(jnp.exp(a / 0.5) + jnp.exp(b / 0.5)) / 2 + 0.1 * (a + b) + (g * g + h * h) / 2
        )

    problem = jm.Problem(function, np.zeros(3), 1, maximize=[False, True], batch_size=1)
    x, ones = jnp.array([[0.5, 0.2, 0.9], [0.7, 0.3, 0.1]]), jnp.ones((2, 4))
    costs = Scalarisation(0.2 * ones, 3 * ones, 0.5 * ones[:, 0], 0.1 * ones[:, 0])
    found = differentiated(problem.evaluator, problem.outputs, x, None, costs)
    np.testing.assert_allclose(found.of_cost, jax.vmap(jax.grad(cost))(x), rtol=1e-5)


def test_a_users_rule_gets_one_backward_pass_for_each_evaluation():
    passes = []

    @jax.custom_vjp
    def solver(x):
        return x

    def backward(_, change):
        jax.debug.callback(passes.append, change)
        return (change,)

    solver.defvjp(lambda x: (x, None), backward)
    problem = jm.Problem(lambda x: spheres(solver(x)), np.full(12, -2), 2)
    jm.run(jm.Descent(problem), evaluations=100)
    jax.effects_barrier()
    assert len(passes) == 80  # The first batch has none.


@pytest.mark.parametrize(
    "kept",
    [
        {"constraints": lambda x: 1e-4 * (x @ x - 1)},
        {"equalities": lambda x: x @ x - 1},
        {"equalities": lambda x: x @ x - 1, "repair": False, "tolerance": 1e-3},
    ],
)
def test_it_keeps_a_curved_constraint(kept):
    problem = jm.Problem(lambda x: x.reshape(2, 9).sum(axis=1) / 3, np.full(18, -2), 2, **kept)
    front = jm.run(jm.Descent(problem), evaluations=5_000).front()
    assert_sound(front, problem)
    quarter = -np.c_[np.cos(PLACES * np.pi / 2), np.sin(PLACES * np.pi / 2)]
    assert front.feasible and moocore.igd(front.f, quarter) < 0.03


def test_three_objectives_on_logarithms_and_shares():
    def function(x):
        return (1 - x["shares"]) * (1 + jnp.mean(jnp.log10(x["sizes"]) ** 2))

    kinds = {"shares": jm.Simplex(3), "sizes": jm.Real(1e-5, 1e3, log=True, shape=5)}
    problem = jm.Problem(function, variables=kinds)
    front = jm.run(jm.Descent(problem, capacity=300), evaluations=6_000).front()
    triangle = 1 - np.random.default_rng(0).dirichlet(np.ones(3), 300)
    assert moocore.igd(front.f, triangle) < 0.05


def test_an_optimizer_sees_the_users_pytree_and_a_checkpoint_knows_it(tmp_path):
    start = {"moving": np.zeros(5), "frozen": np.zeros(2)}
    problem = jm.Problem(lambda x: spheres(x["moving"]), x0=start, step_size=0.1)
    labels = {name: name for name in start}

    def search(rate, evaluations):
        each = {"moving": optax.adam(rate), "frozen": optax.set_to_zero()}
        algorithm = jm.Descent(problem, optimizer=optax.multi_transform(each, labels))
        return jm.run(algorithm, evaluations=evaluations, checkpoint=tmp_path).front()

    assert distance_from_spheres(search(0.1, 3_000).f) < 0.01
    with pytest.raises(ValueError, match="before an edit"):
        search(0.2, 3_000)


def test_a_log_and_a_stop_change_nothing(tmp_path):
    algorithm = jm.Descent(jm.Problem(spheres, np.full(12, -2), 2))
    plain = jm.run(algorithm, evaluations=2_000)
    places = {"log": tmp_path / "log.csv", "checkpoint": tmp_path / "state"}
    stopped = jm.run(algorithm, evaluations=2_000, callback=lambda _: True, **places)
    resumed = jm.run(algorithm, evaluations=2_000, **places)
    assert stopped.evaluations < 2_000 == len(jm.read_log(places["log"])["f1"])
    assert distance_from_spheres(resumed.front().f) < 0.01
    whole = jm.run(algorithm, evaluations=2_000, log=tmp_path / "whole.csv")
    assert_same_bits(arrays(resumed.front()), arrays(whole.front()))
    assert jm.load(places["checkpoint"]).gradients == plain.gradients == ["used"]


def test_ask_and_tell_equal_a_step(tmp_path):
    problem = jm.Problem(spheres, np.full(12, -2), 2)
    algorithm = jm.Descent(problem)
    stepped = told = algorithm.init(KEY, 1_000)
    for _ in range(3):
        batch, asked = algorithm.ask(told, KEY)
        jm.save_state(tmp_path / "state.npz", algorithm, asked)
        asked = jm.load_state(tmp_path / "state.npz", algorithm)
        told, stepped = (
            algorithm.tell(asked, *problem.evaluate(batch.x)),
            algorithm.step(stepped, KEY),
        )
    np.testing.assert_allclose(*(s.search.descent.members.x for s in (told, stepped)), atol=1e-4)


def test_new_data_at_each_step_cost_nothing_under_scan_and_vmap():
    problem = jm.Problem(spheres, np.full(12, -2), 2, data=0.0)
    centres = 1 + 0.1 * jax.random.normal(KEY, (150,))

    def whole_run(key):
        def step(state, centre):
            return jm.Descent(problem.with_data(centre)).step(state, key), None

        state = jax.lax.scan(step, jm.Descent(problem).init(key, 3_020), centres)[0]
        last, true = (jm.Descent(problem.with_data(c)).front(state) for c in (centres[-1], 1.0))
        return state.generation, last, true

    generations, *fronts = jax.jit(jax.vmap(whole_run))(jax.random.split(KEY, 2))
    assert (generations == 150).all()
    for centre, padded in zip((centres[-1], 1.0), fronts, strict=True):
        front = jm.Front.from_padded(jax.tree.map(lambda a: a[1], padded), problem.maximize)
        assert_sound(front, problem.with_data(centre))
    assert distance_from_spheres(front.f) < 0.04


def test_on_minibatches_it_returns_fresh_means():
    def noisy(x, key):
        return spheres(x + 0.3 * jax.random.normal(key, x.shape))

    problem = jm.Problem(noisy, x0=np.zeros(12), step_size=0.3, stochastic=True, repeats=2)
    front = jm.run(jm.Descent(problem), evaluations=10_000).front()
    true = np.array(jax.vmap(spheres)(front.x)).T
    assert distance_from_spheres(true) < 0.04 and (front.samples > 5).all()
    np.testing.assert_allclose(front.f, true + 0.3**2 / 4, atol=0.06)


def test_what_it_cannot_do_is_refused_with_a_remedy():
    def looping(x):
        return jax.lax.while_loop(lambda y: y[0] < 1, lambda y: y + 0.3, x)

    with pytest.raises(TypeError, match="outside JAX"):
        jm.Descent(jm.Problem.from_host(None, 0, 1, n_objectives=2))
    with pytest.raises(TypeError, match="fixed length"):
        jm.Descent(jm.Problem(looping, [0, 0], 1))
    with pytest.raises(ValueError, match="no continuous variable"):
        jm.Descent(jm.Problem(spheres, [0, 0], 5, integer=True))
    with pytest.raises(TypeError, match="not from optax"):
        jm.Descent(jm.Problem(spheres, *BOX), optimizer=optax.adam)
    with pytest.raises(TypeError, match="linesearch=None"):
        jm.run(jm.Descent(jm.Problem(spheres, *BOX), optimizer=optax.lbfgs()), evaluations=100)
