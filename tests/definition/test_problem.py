"""Problems as users write them, and their mistakes."""

import math
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pymoo.core.problem import ElementwiseProblem
from pymoo.problems import get_problem
from pymoo.problems.multi.clutch import Clutch

import jaxmoea as jm

pytestmark = pytest.mark.usefixtures("quick_compiles")


def pair(x):
    return x[0], 1 - x[0] * x[1]


@pytest.mark.parametrize("pack", [tuple, list, jnp.stack, lambda f: (f[0][None], f[1])])
def test_functions_return_arrays_tuples_or_lists(pack):
    problem = jm.Problem(lambda x: pack(pair(x)), [0, 0], [1, 2], maximize=[False, True])
    f, g = problem.evaluate([[0.5, 0.5], [1, 2]])
    assert f.tolist() == [[0.5, 0.75], [1, -1]] and g.shape == (2, 0)


def test_constraints_then_equalities_from_one_simulation_or_several():
    def simulate(x):
        return jm.Outcome(pair(x), constraints=x[0] - 1, equalities=x[1] - 3)

    problem = jm.Problem(
        simulate, 0, [4, 4], constraints=lambda x: -x, equalities=lambda x: x[0], tolerance=0.25
    )
    assert problem.evaluate([[2, 1]]).g.tolist() == [[1, -2, -1, 1.75, 1.75]]


def test_pytree_variables_data_and_a_cap_on_the_batch():
    def loss(x, data):
        return (x["layers"][0] @ data).sum(), x["bias"]

    upper = {"layers": [np.ones((2, 3)), np.ones(1)], "bias": 5.0}
    x = {"layers": [np.arange(42.0).reshape(7, 2, 3), np.ones((7, 1))], "bias": np.arange(7.0)}
    for batch_size in None, 3:
        problem = jm.Problem(loss, -1, upper, data=np.ones(3), batch_size=batch_size)
        assert problem.n_variables == 8 and problem.lower["layers"][0].tolist() == [[-1] * 3] * 2
        f = problem.with_data(np.full(3, 2.0)).evaluate(x).f
        np.testing.assert_array_equal(f, np.c_[2 * x["layers"][0].sum(axis=(1, 2)), x["bias"]])
    assert "f32[3,2,3]" in str(jax.make_jaxpr(problem.evaluate)(x))


def test_each_row_of_a_stochastic_problem_has_its_own_noise():
    problem = jm.Problem(lambda x, key: x + jax.random.normal(key), 0, 1, stochastic=True)
    first, again, other = (
        problem.evaluate(np.zeros((5, 1)), jax.random.key(s)).f for s in (0, 0, 1)
    )
    assert len(np.unique(first)) == 5 and (first == again).all() and (first != other).all()
    with pytest.raises(ValueError, match="pass key="):
        problem.evaluate([[0.0]])


SHIFT = np.zeros(2)


def test_a_new_problem_sees_a_changed_global(monkeypatch):
    def shifted(x):
        return x + SHIFT

    assert jm.Problem(shifted, [0, 0], 1).evaluate([[0, 0]]).f.tolist() == [[0, 0]]
    monkeypatch.setitem(globals(), "SHIFT", np.ones(2))
    assert jm.Problem(shifted, [0, 0], 1).evaluate([[0, 0]]).f.tolist() == [[1, 1]]


def test_a_problem_can_be_built_inside_jit():
    def evaluate(scale):
        problem = jm.Problem(lambda x: scale * x, jnp.zeros(2), [scale, 1.0], integer=[True, False])
        return problem.evaluate(problem.upper).f

    assert jax.jit(evaluate)(2.5).tolist() == [[5, 2.5]]


def test_float32_bounds_lie_inside_the_given_ones():
    box = jm.Problem(pair, [0.7, 0.1], [0.9, 0.1]).box
    assert 0.7 <= float(box.lower[0]) < 0.7 + 1e-7 and 0.9 - 1e-7 < float(box.upper[0]) <= 0.9
    assert box.lower[1] == box.upper[1] == np.float32(0.1)


def test_whole_numbers_have_equal_shares():
    box = jm.Problem(lambda x: x, -1.5, 2.2, integer=True).box
    values = box.decode(box.from_unit(jnp.linspace(0, 1, 4000)[:, None]))
    assert [a.tolist() for a in np.unique(values, return_counts=True)] == [
        [-1, 0, 1, 2],
        [1000] * 4,
    ]


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"lower": [0, 3]}, ValueError, "Variable 1 has lower=3.0 and upper=1.0.*swap"),
        ({"upper": [1, np.inf]}, ValueError, "upper=inf.*finite"),
        ({"upper": [1, np.nan]}, ValueError, "upper=nan.*finite"),
        ({"upper": [1, 1e38]}, ValueError, "overflow.*float64"),
        ({"upper": [1, 1, 1]}, ValueError, r"upper has shape \(3,\).*\(2,\)"),
        ({"upper": {"a": 1}}, TypeError, "upper=.*laid out"),
        ({"lower": "low"}, TypeError, "lower='low' must be numbers"),
        ({"lower": [], "upper": []}, ValueError, "no variable"),
        ({"lower": [[0], [0, 0]]}, ValueError, "ragged"),
        ({"lower": [0.2, 0], "upper": [0.8, 1], "integer": True}, ValueError, "no whole number"),
        ({"upper": [1, 1e8], "integer": True}, ValueError, "whole numbers so large.*float64"),
        ({"integer": [0, 1]}, TypeError, "integer=.*True or False"),
        ({"maximize": [True] * 3}, ValueError, "3 entries for 2 objectives"),
        ({"constraints": [pair]}, TypeError, "constraints=.*not a function"),
        ({"constraints": lambda x: x[0] < 1}, TypeError, "True or False; return a number"),
        ({"objectives": lambda x: None}, TypeError, "returned None"),
        ({"objectives": lambda x: ()}, ValueError, "no value"),
        ({"objectives": lambda x: jnp.outer(x, x)}, ValueError, "one candidate"),
        ({"objectives": lambda x: np.asarray(x)}, TypeError, "Problem.from_host"),
        ({"objectives": lambda x: math.sin(x[0])}, TypeError, "Problem.from_host"),
        ({"objectives": lambda x: x if x[0] > 0 else -x}, TypeError, "Problem.from_host"),
        ({"objectives": lambda x: x[x > 0]}, TypeError, "Problem.from_host"),
        ({"objectives": lambda x: x.__setitem__(0, 1)}, TypeError, "Problem.from_host"),
        ({"objectives": lambda x: (x[0], x[2])}, IndexError, "index 2 .* size 2"),
        ({"objectives": lambda x: jnp.tile(x, 51)}, ValueError, "n_objectives=102 .* is 100"),
        ({"tolerance": -1}, ValueError, "tolerance=-1"),
        ({"data": "file.csv"}, TypeError, "data holds 'file.csv'"),
        ({"maximise": True}, TypeError, "maximise"),
    ],
)
def test_mistakes_name_their_cause_and_remedy(changes, error, message):
    with pytest.raises(error, match=message):
        jm.Problem(**{"objectives": pair, "lower": [0, 0], "upper": [1, 1]} | changes)


def test_bounds_too_close_for_float32_are_noted_there_only():
    with pytest.warns(RuntimeWarning, match="Variable 1 .* float32 .*jax_enable_x64"):
        jm.Problem(pair, [0, 1e6], [1, 1e6 + 1])
    with jax.enable_x64(True):
        assert jm.Problem(pair, [0, 1e6], [1, 1e6 + 1]).box.span.tolist() == [1, 1]


@pytest.mark.parametrize("batched", [False, True])
def test_host_functions_one_by_one_or_batched_with_an_executor(batched):
    def simulate(x):
        assert x.dtype == np.float64 and x.ndim == 1 + batched
        return x * 2, x[..., ::-1] - 1

    with ThreadPoolExecutor(2) as pool:
        problem = jm.Problem.from_host(
            simulate, [0, 0], 4, n_objectives=2, n_constraints=1, n_equalities=1,
            tolerance=0.5, batched=batched, executor=pool,
        )  # fmt: skip
        for evaluate in problem.evaluate, jax.jit(problem.evaluate):
            f, g = evaluate(np.array([[0.0, 1], [2, 3]]))
            assert f.tolist() == [[0, 2], [4, 6]] and g.tolist() == [[0, 0.5], [2, 0.5]]


def test_a_host_function_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match=r"f has shape \(2,\).*correct n_objectives"):
        jm.Problem.from_host(pair, [0, 0], 1, n_objectives=3).evaluate([[0, 0]])
    with pytest.raises(ValueError, match=r"return \(f, g\)"):
        jm.Problem.from_host(np.sin, [0, 0], 1, n_objectives=2, n_constraints=1).evaluate([[0, 0]])


@pytest.mark.parametrize("name", ["zdt1", "tnk", "g5"])
def test_pymoo_problems_keep_their_values(name, x64):
    theirs = get_problem(name)
    x = np.random.default_rng(0).uniform(theirs.xl, theirs.xu, (4, theirs.n_var))
    f, g, h = theirs.evaluate(x, return_values_of=["F", "G", "H"])
    ours = jm.Problem.from_pymoo(theirs).evaluate(x)
    np.testing.assert_allclose(np.hstack(ours), np.hstack([f, g, np.abs(h) - 1e-4]))


@pytest.mark.parametrize("vtype", [int, np.int32, np.int64, np.uint8, bool, np.bool_])
def test_pymoo_problems_get_whole_numbers_that_can_index(vtype):
    weights, seen = np.array([3.0, 5.0]), set()

    class Chosen(ElementwiseProblem):
        def _evaluate(self, x, out):
            seen.add(x.dtype.kind)
            out["F"] = [weights[x].sum(), -x.sum()]

    problem = jm.Problem.from_pymoo(Chosen(n_var=2, n_obj=2, xl=0, xu=1, vtype=vtype))
    front = jm.run(jm.NSGA2(problem, pop_size=10), evaluations=100).front()
    assert seen == {"b" if vtype in (bool, np.bool_) else "i"}
    assert front.f[:, 1].tolist() == [0, -1, -2] and not problem.has_pareto_front


def test_pymoos_clutch_runs_and_a_problem_brings_its_front():
    declared = Clutch()
    declared.n_ieq_constr = 8  # pymoo 0.6.2 says 19, and so cannot evaluate it itself.
    clutch = jm.Problem.from_pymoo(declared)
    assert jm.run(jm.NSGA2(clutch, pop_size=10), evaluations=300).front().feasible
    theirs = get_problem("zdt2")
    np.testing.assert_array_equal(
        jm.Problem.from_pymoo(theirs).pareto_front(), theirs.pareto_front()
    )
    with pytest.warns(UserWarning, match="pymoo could not give the front"):
        assert not jm.Problem.from_pymoo(get_problem("dtlz2", n_obj=5)).has_pareto_front


@pytest.mark.parametrize(
    ("integer", "expected"),
    [
        ({"fins": True}, [0, 1, 0, 0]),
        ({"tube": {"count": True}}, [0, 0, 1, 0]),
        ({"tube": True}, [0, 0, 1, 1]),
    ],
)
def test_variables_that_integer_leaves_out_are_real(integer, expected):
    upper = {"depth": 3, "fins": 3, "tube": {"count": 3, "wall": 3}}
    problem = jm.Problem(lambda x: x["depth"], 0, upper, integer=integer)
    assert problem.box.is_integer.tolist() == expected
    with pytest.raises(TypeError, match=r"integer has 'fin', .* Did you mean fins"):
        jm.Problem(lambda x: x["depth"], 0, upper, integer={"fin": True})
