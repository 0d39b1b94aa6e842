"""A problem computes what its function did when the problem was built, and is known by that."""

import copy
import pickle
import types
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxmoea as jm

pytestmark = pytest.mark.usefixtures("quick_compiles")


def with_rule(table):
    @jax.custom_vjp
    def scaled(x):
        return x * table[-1]

    scaled.defvjp(lambda x: (scaled(x), None), lambda _, change: (change * table[-1],))
    return scaled


USES = {
    "plain": lambda x, table: (x * table)[-1],
    "jit": lambda x, table: jax.jit(lambda x: x * table)(x)[-1],
    "loop": lambda x, table: jax.lax.fori_loop(0, 1, lambda _, y: (y * table)[-1], x),
    "scalar": lambda x, table: jax.lax.cond(x > 0, lambda: x * table[-1:].reshape(()), lambda: x),
    "rule": lambda x, table: with_rule(table)(x),
}


@pytest.mark.parametrize("use", USES)
def test_each_problem_keeps_the_array_that_it_was_built_with(use):
    table, problems = np.ones(999, np.float32), []

    def function(x):
        return USES[use](x[0], table)

    for table[-1] in 2, 3, 2:
        problems.append(jm.Problem(function, 0, 1))
    table[-1] = 3
    assert [p.evaluate([[1.0]]).f.item() for p in problems] == [2, 3, 2]
    assert [p.evaluator.has_changed() for p in problems] == [True, False, True]
    first, second, third = (p.evaluator.digest for p in problems)
    assert first == third != second


def test_a_run_says_so_if_the_function_would_now_compute_something_else():
    given = types.SimpleNamespace(load=2.0)
    problem = jm.Problem(lambda x: (given.load * x[0], 1 - x[0] + x[1]), [0, 0], [1, 1])
    with warnings.catch_warnings(action="error"):
        jm.run(jm.NSGA2(problem, pop_size=10), evaluations=30)
    given.load = 3.0
    with pytest.warns(UserWarning, match="build the problem again"):
        front = jm.run(jm.NSGA2(problem, pop_size=10), evaluations=30).front()
    assert front.f[:, 0].tolist() == (2 * front.x[:, 0]).tolist()


@pytest.mark.filterwarnings("ignore:refine improved none")
def test_solve_refine_and_extra_outputs_use_the_trace_too():
    given = types.SimpleNamespace(load=2.0)

    def function(x):
        return {"a": given.load * x[0], "b": given.load * (2 - x[0] + x[1]), "load": given.load}

    problem = jm.Problem(function, [0, 0], [1, 1], objective_names=["a", "b"])
    given.load = 5.0
    padded = jm.solve(jm.NSGA2(problem, pop_size=4), jax.random.key(0), evaluations=8)
    front = jm.Front.from_padded(padded, problem.maximize)
    refined = jm.refine(problem, front, optax.sgd(0.1), steps=2)
    for each in front, refined:
        np.testing.assert_allclose(each.f.sum(axis=1), 2 * (2 + each.x[:, 1]), rtol=1e-6)
    assert {*refined.table()["load"]} == {2}


def test_a_rule_for_derivatives_is_kept_as_it_was_too():
    slope = np.ones(1, np.float32)

    def function(x):
        passed = jax.custom_vjp(lambda x: x)
        passed.defvjp(lambda x: (x, None), lambda _, change: (change * slope,))
        return passed(x)

    problems = [jm.Problem(function, 0, 1, equalities=function) for slope[0] in (2, 3)]
    slope[0], row = 9, np.ones(1, np.float32)
    slopes_of = jax.jit(lambda e: jax.jacrev(e.of_row)(row, None)[0, 0])
    for problem, expected in zip(problems, (2, 3), strict=True):
        equalities = problem.evaluator.equalities
        assert slopes_of(problem.evaluator) == expected == equalities.differentiate(equalities)(row)


def test_callbacks_are_told_apart_though_their_traces_read_alike():
    given = types.SimpleNamespace(load=2)

    def function(x):
        load = np.float32(given.load)
        return jax.pure_callback(lambda x: x * load, x, x, vmap_method="expand_dims")

    problems = [jm.Problem(function, 0, 1) for given.load in (2, 3)]
    assert [problem.evaluate([[1.0]]).f.item() for problem in problems] == [2, 3]
    printing = jm.Problem(lambda x: jax.debug.callback(lambda: None) or x, 0, 1)
    assert problems[0].evaluator.calls_python and not printing.evaluator.calls_python


def test_another_precision_has_another_trace_which_the_digest_names():
    offset = np.array([0.1])

    def function(x):
        return x + offset

    first = jm.Problem(function, 0, 1)
    narrow = first.evaluator.digest
    with jax.enable_x64(True):
        assert first.evaluate([[0.0]]).f.item() == 0.1
        wide = first.evaluator.digest
    offset = offset + 1e-12  # Too little for float32 to see.
    second = jm.Problem(function, 0, 1)
    with jax.enable_x64(True):
        assert second.evaluate([[0.0]]).f.item() == 0.1 + 1e-12
        assert len({narrow, wide, second.evaluator.digest}) == 3
    assert first.evaluator.digest == second.evaluator.digest == narrow
    assert first.evaluate([[0.0]]).f.item() == np.float32(0.1)


def test_the_callers_matmul_precision_reaches_the_trace():
    problem = jm.Problem(lambda x: x @ x, [0, 0], 1)
    usual = problem.evaluator.digest
    with jax.default_matmul_precision("highest"):
        assert "HIGHEST" in str(jax.make_jaxpr(problem.evaluate)(np.ones((1, 2))))
        assert problem.evaluator.digest != usual and not problem.evaluator.has_changed()


def test_a_problem_built_twice_compiles_once_and_new_data_not_at_all(compilations):
    def function(x, scale):
        return jax.nn.relu(x) * scale

    assert jm.Problem(function, 0, 1, data=2.0).evaluate([[1.0]]).f == 2
    compilations.clear()
    again = jm.Problem(function, 0, 1, data=3.0)
    found = [np.asarray(p.evaluate([[1.0]]).f) for p in (again, again.with_data(4.0))]
    assert found == [3, 4] and not compilations
    assert again.with_data(np.array([5])).evaluate([[1.0]]).f == 5


def test_a_copy_of_a_problem_works():
    problem = jm.Problem(abs, -3, 3, equalities=abs)
    for other in copy.deepcopy(problem), pickle.loads(pickle.dumps(problem)):
        assert (
            other.evaluate([[-3.0]]).f == 3 and other.evaluator.digest == problem.evaluator.digest
        )


def test_values_and_extra_outputs_come_from_one_draw():
    def function(x, key):
        noise = jax.random.normal(key)
        return {"z": noise, "cost": x[0] + noise, "a": 1}

    evaluator = jm.Problem(function, 0, 1, objective_names=["cost"], stochastic=True).evaluator
    values, extras = evaluator.with_extras(np.zeros(1, np.float32), jax.random.key(1))
    assert evaluator.extra_names == ("z", "a")
    assert [values[0], *extras] == [jax.random.normal(jax.random.key(1))] * 2 + [1]


@pytest.mark.parametrize(
    "read",
    [
        lambda x: x[-3],
        lambda x: jnp.outer(x, x)[:, 2],
        lambda x: jnp.outer(x, x)[x.argsort(), 2],
        lambda x: jnp.outer(x, x)[2, ::2],
        jax.jit(lambda x: x[2]),
    ],
)
def test_a_constant_index_out_of_bounds_is_refused(read):
    with pytest.raises(IndexError, match=r"index (2|-3) .* size 2"):
        jm.Problem(read, [0, 0], 1)


def test_building_changes_no_setting_of_the_process_and_allows_what_clips_on_purpose():
    before, during = (dict(jax.config.values), [*warnings.filters]), []

    def function(x):
        during.append((dict(jax.config.values), [*warnings.filters]))
        return x[-2], x.at[7].get(mode="clip"), jax.lax.dynamic_slice(x, (5,), (1,)), x[1:9]

    assert jm.Problem(function, [0, 0], 9).evaluate([[1, 2]]).f.tolist() == [[1, 2, 2, 2]]
    assert during == [before]
