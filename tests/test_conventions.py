"""JAX's conventions: keys, debugging switches, strict promotion, pytrees and precision."""

import dataclasses
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from contract import arrays, assert_same_bits, design_problem

import jaxmoea as jm
from jaxmoea.algorithms import ALGORITHMS

pytestmark = pytest.mark.usefixtures("quick_compiles")

SMALL = jm.NSGA2(jm.problems.get("zdt1", n_variables=4), pop_size=10)


def front_of(seeds, i=0):
    return arrays(jm.run(SMALL, evaluations=50, seeds=seeds).front(i))


def test_a_legacy_key_is_one_seed_and_two_numpy_integers_are_two():
    with pytest.warns(UserWarning, match="read as one key"):
        assert_same_bits(front_of(jax.random.PRNGKey(42), -1), front_of([42]))
    with pytest.warns(UserWarning, match="read as 2 seeds"):
        assert_same_bits(front_of(np.uint32([7, 42])), front_of([7]))
    assert_same_bits(front_of([jax.random.PRNGKey(7), jax.random.PRNGKey(8)], 1), front_of([8]))


def test_the_key_of_a_seed_is_that_seed_under_any_generator():
    expected = front_of([5])
    with jax.default_prng_impl("rbg"):
        assert_same_bits(front_of(jax.random.key(5)), expected)
        assert_same_bits(front_of([jax.random.PRNGKey(5)]), expected)
        keys = jax.random.split(jax.random.key(5))
        assert not np.array_equal(front_of(keys, 0)[1], front_of(keys, 1)[1])


WAYS = {
    "run": lambda algorithm: jm.run(algorithm, evaluations=30).front().f,
    "solve": lambda algorithm: jm.solve(algorithm, jax.random.key(0), evaluations=30).f,
}


@pytest.mark.parametrize("way", WAYS)
def test_without_jit_the_function_sees_numbers(way):
    seen = []

    def objectives(x):
        if not isinstance(x, jax.core.Tracer):
            seen.append(float(x[0]))
        return x[0], x[1] - x[0]

    with jax.disable_jit():
        algorithm = jm.NSGA2(jm.Problem(objectives, [0, 0], 1), pop_size=10)
        eager = WAYS[way](algorithm)
    assert len(seen) == 30
    np.testing.assert_allclose(eager, WAYS[way](algorithm), atol=1e-6)


@pytest.mark.parametrize("way", WAYS)
def test_debug_nans_finds_the_users_nan(way):
    problem = jm.Problem(lambda x: (x[0], jnp.sqrt(x[1] - 0.5)), [0, 0], 1)
    with jax.debug_nans(), pytest.raises(FloatingPointError, match="sqrt"):
        WAYS[way](jm.NSGA2(problem, pop_size=10))


@pytest.mark.filterwarnings("ignore:.*no feasible point")
@pytest.mark.parametrize("name", ["auto", "nsga3"])
@pytest.mark.usually(name=["nsga3"])
def test_the_switches_find_nothing_of_ours(name):
    algorithm = ALGORITHMS[name](jm.problems.get("srn"), pop_size=6)
    with jax.debug_nans(), jax.debug_infs(), jax.disable_jit():
        front = jm.run(algorithm, evaluations=18).front()
        assert (jm.pareto.rank(front.f) == 0).all()
        assert jm.indicators.igd(front.f, front.f) == 0
        assert jm.indicators.hypervolume(front.f, [1e3, 1e3]) > 0


@pytest.mark.usually(precision=["float32"])
def test_problems_indicators_and_refine_pass_strict_promotion(strict_promotion, precision):
    for name in jm.problems.names():
        problem = jm.problems.get(name)
        assert jax.eval_shape(problem.evaluate, np.stack([problem.lower] * 3)).f.dtype == precision
    f = jnp.array([[0.0, 1], [1, 0]])
    for name in "coverage", "delta", "epsilon", "gamma", "gd", "igd", "igd_plus", "igd_rss":
        assert jax.eval_shape(getattr(jm.indicators, name), f, f).shape == ()
    problem = design_problem()
    x = jax.tree.map(lambda bound: bound[None].astype(precision), problem.lower)
    front = jm.Front(x, *map(np.asarray, problem.evaluate(x)), problem.maximize)
    assert jm.refine(problem, front, optax.sgd(0.1), steps=3).f[0, 0] < front.f[0, 0]


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Layer:
    weight: object
    bias: object
    unused: object = None
    name: str = dataclasses.field(default="layer", metadata={"static": True})


def test_a_saved_front_of_classes_serves_as_it_did_before_saving(tmp_path):
    def objectives(x):
        return (x[0].weight ** 2).sum() + x[0].bias[0], ((x[0].weight - 1) ** 2).sum()

    problem = jm.Problem(objectives, 0, (Layer(np.ones(2), np.full(2, 9.0)),))
    algorithm = jm.NSGA2(problem, pop_size=10)
    options = {"evaluations": 100, "record": jm.Record(20, fronts=True), "checkpoint": tmp_path}
    jm.run(algorithm, **options, callback=lambda so_far: so_far.evaluations[0] > 30)
    result = jm.run(algorithm, **options)
    result.save(tmp_path / "result.npz")
    front, loaded = result.front(), jm.load(tmp_path / "result.npz").front()
    expected = arrays(jm.run(algorithm, evaluations=30, x0=front.x).front())
    for x0 in front, loaded, loaded.x:
        assert_same_bits(arrays(jm.run(algorithm, evaluations=30, x0=x0).front()), expected)
    refined = jm.refine(problem, loaded, optax.sgd(0.1), steps=3)
    assert isinstance(refined.design(0)[0], Layer) and refined.f[0, 0] < front.f[0, 0]
    with pytest.raises(TypeError, match=r"result.front\(i\)"):
        jm.run(algorithm, evaluations=30, x0=result)


def test_starting_points_as_a_list_of_dicts():
    problem = jm.Problem(lambda x: (x["a"], -x["a"]), 0, {"a": 1, "b": 1})
    x0 = [{"a": 0, "b": 0.5}, {"a": 1, "b": 0.25}]
    front = jm.run(jm.NSGA2(problem, pop_size=2), evaluations=2, x0=x0).front()
    assert [front.design(0), front.design(1)] == x0


def run_with_an_equality(problem):
    """One compiled search serves the next two tests."""
    return jm.run(jm.NSGA2(problem, pop_size=10), evaluations=100, x0=[[0.1, 2.4], [1.1, 1.11]])


@pytest.mark.parametrize(
    "equality",
    [
        lambda x: 1e6 * (x[0] + x[1]) - 2.5e6,
        pytest.param(lambda x: (x[0] + 3e6) - (x[1] + 3e6), marks=pytest.mark.exhaustive),
    ],
)
def test_an_equality_too_large_for_float32_is_noted(equality):
    def run(scale):
        problem = jm.Problem(
            lambda x: (x[0], -x[0]), [0, 0], 3, equalities=lambda x: scale * equality(x)
        )
        run_with_an_equality(problem)

    with pytest.warns(RuntimeWarning, match="float32 cannot resolve the tolerance 0.0001"):
        run(1)
    with warnings.catch_warnings(action="error"):
        run(1e-6)


def test_that_check_leaves_a_function_with_numpy_constants_fit_to_compile():
    centre = np.array([0.3, 0.4])
    offset = jax.jit(lambda x: x - centre)

    def distances(x):
        return (offset(x) ** 2).sum(), ((x + centre) ** 2).sum()

    problem = jm.Problem(distances, [0, 0], 3, equalities=lambda x: x[0] - x[1])
    front = run_with_an_equality(problem).front()
    np.testing.assert_allclose(jax.jit(distances)(front.x[0]), front.f[0], rtol=1e-5)


def test_a_back_end_that_tells_nothing_of_memory(monkeypatch):
    monkeypatch.setattr(jax.stages.Compiled, "memory_analysis", lambda _: None)
    assert len(jm.run(SMALL.replace(pop_size=6), evaluations=30, seeds=2)) == 2
