"""Models, solvers and checkpoints of the libraries that JAX users have."""

import warnings
from functools import cache

import diffrax
import equinox as eqx
import flax.serialization
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from contract import assert_same_bits

import jaxmoea as jm

with warnings.catch_warnings():  # orbax itself uses names that the newest jax deprecates.
    warnings.filterwarnings("ignore", category=DeprecationWarning, module="orbax")
    import orbax.checkpoint as orbax

pytestmark = pytest.mark.usefixtures("quick_compiles")

KEY, INPUTS = jax.random.key(0), jnp.linspace(-1, 1, 8)[:, None]


@cache
def network_class():
    if jax.__version_info__ >= (0, 12, 2):  # flax 0.12.12 imports a private name that it lacks.
        pytest.importorskip("flax.nnx", exc_type=ImportError)
    from flax import nnx

    class Network(nnx.Module):
        def __init__(self, seed):
            rngs = nnx.Rngs(seed)
            self.first, self.last = nnx.Linear(1, 4, rngs=rngs), nnx.Linear(4, 1, rngs=rngs)
            self.dropout = nnx.Dropout(0.1, deterministic=True, rngs=rngs)
            self.norm = nnx.BatchNorm(4, use_running_average=True, rngs=rngs)

        def __call__(self, x):
            return self.last(self.norm(self.dropout(jnp.tanh(self.first(x)))))

    return Network


def network(seed):
    """With 21 parameters, beside statistics and a random stream."""
    return network_class()(seed)


def perceptron(seed):
    """With 13 parameters, beside functions, a float and a flag."""
    layers = eqx.nn.MLP(1, 1, 4, 1, jnp.tanh, key=jax.random.key(seed))
    return eqx.nn.Sequential([layers, eqx.nn.Dropout(0.1, inference=True)])


def errors(model):
    outputs = jax.vmap(model)(INPUTS)
    return jnp.mean((outputs - INPUTS) ** 2), jnp.mean((outputs + INPUTS) ** 2)


@pytest.mark.parametrize(("build", "parameters"), [(network, 21), (perceptron, 13)])
def test_a_model_is_a_starting_point_and_comes_back_as_one(build, parameters, tmp_path):
    problem = jm.Problem(errors, x0=build(0), step_size=0.3)
    algorithm = jm.Descent(problem, capacity=20)
    result = jm.run(algorithm, evaluations=2_000, x0=build(1), checkpoint=tmp_path / "state")
    front = result.front()
    assert problem.n_variables == parameters == len(front.table()) - 2
    assert type(front.design(0)) is type(build(0)) and front.f.min(axis=0).max() < 0.01
    np.testing.assert_allclose(errors(front.design(3)), front.f[3], rtol=1e-4)

    result.save(tmp_path / "result.npz")
    stored = jm.load(tmp_path / "result.npz").front()
    np.testing.assert_allclose(problem.evaluate(stored.x).f, front.f, atol=1e-5)


@pytest.mark.parametrize("build", [network, perceptron])
def test_a_model_is_data(build):
    problem = jm.Problem(lambda x, model: (x[0], model(x)[0]), [-1], [1], data=build(0))
    other = problem.with_data(build(1))
    algorithm = jm.NSGA2(other, pop_size=4)
    stepped = algorithm.step(jm.NSGA2(problem, pop_size=4).init(KEY, 40), KEY)
    padded = jm.Front.from_padded(algorithm.front(stepped), problem.maximize)
    for front in padded, jm.run(algorithm, evaluations=8).front():
        np.testing.assert_allclose(front.f[:, 1:], jax.vmap(other.data)(front.x), atol=1e-6)


@pytest.mark.parametrize("cls", [jm.NSGA2, jm.Descent])
def test_a_state_goes_through_orbax_and_flax(cls, tmp_path):
    algorithm = cls(jm.Problem(lambda x: (x[0], x[1] - x[0]), [0, 0], 1), pop_size=4)
    like = algorithm.init(KEY, 40)
    state = algorithm.step(like, KEY)
    with orbax.StandardCheckpointer() as checkpointer:
        checkpointer.save(tmp_path / "state", state)
        checkpointer.wait_until_finished()
        by_orbax = checkpointer.restore(tmp_path / "state", like)
    by_flax = flax.serialization.from_bytes(like, flax.serialization.to_bytes(state))
    for restored in by_orbax, by_flax:
        assert_same_bits(algorithm.step(restored, KEY), algorithm.step(state, KEY))


@pytest.mark.filterwarnings("ignore:.*NaN or infinite")
def test_a_solve_that_fails_for_some_designs():
    """y' = a y² from y = 1 reaches 1 / (1 - a) at time 1, and for a >= 1 blows up before."""

    def misfits(x):
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, a: a * y**2),
            diffrax.Heun(),
            *(0, 1, 0.1, jnp.ones(()), x[0]),
            stepsize_controller=diffrax.PIDController(rtol=1e-3, atol=1e-3),
            max_steps=64,
            throw=False,
        )
        end = jnp.where(solution.result == diffrax.RESULTS.successful, solution.ys[0], jnp.nan)
        return (end - 1) ** 2, (end - 2) ** 2

    result = jm.run(jm.Descent(jm.Problem(misfits, [-1], [3]), capacity=20), evaluations=1_200)
    assert result.invalid > 10 and result.gradients == ["used"]
    np.testing.assert_allclose(result.front().x[[0, -1], 0], [0, 0.5], atol=0.02)
