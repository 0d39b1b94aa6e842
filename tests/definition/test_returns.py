"""What functions return: the same rules for JAX and host functions, and for `tell`."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.pareto.population import Population

pytestmark = pytest.mark.usefixtures("quick_compiles")

POINT = [[1.0, 2.0]]


def hosted(fn, **options):
    return jm.Problem.from_host(fn, [0, 0], 4, **{"n_objectives": 2} | options)


def values(problem, x=POINT):
    return np.hstack(problem.evaluate(x)).tolist()


def either(kind, fn):
    counts = {"n_constraints": 1, "n_equalities": 1}
    return (
        jm.Problem(fn, [0, 0], 4, tolerance=0)
        if kind == "jax"
        else hosted(fn, **counts, tolerance=0)
    )


@pytest.mark.parametrize("kind", ["jax", "host"])
@pytest.mark.parametrize(
    "fn",
    [
        lambda x: jm.Outcome(x, x[0] + 2, -2 * x[1]),
        lambda x: jm.Outcome([x[:1], x[1]], [x[0] + 2], (x[1:] * 2)[None]),
        lambda x: {"objectives": x, "constraints": 3, "equalities": 4},
        lambda x: {"H": 4, "F": list(x), "G": [3]},
    ],
)
def test_labelled_values_mean_the_same_from_either_kind_of_function(kind, fn):
    with warnings.catch_warnings(action="error"):
        assert values(either(kind, fn)) == [[1, 2, 3, 4]]


@pytest.mark.parametrize("kind", ["jax", "host"])
@pytest.mark.parametrize(
    ("fn", "message"),
    [
        (lambda x: jm.Outcome(x, x[0] < 1, 0), "constraints returned True or False"),
        (lambda x: jm.Outcome(x, [0.5], [True]), "equalities returned True or False"),
        (lambda x: {"cost": x[0], "mass": x[1]}, r"keys \['cost', 'mass'\].*jm.Outcome"),
        (lambda x: jm.Outcome(x * 1j, 0, 0), "complex"),
        (lambda x: jm.Outcome(x[:, None] * x[None], 0, 0), "one candidate"),
        (lambda x: jm.Outcome([x[0], "heavy"], 0, 0), "list of numbers"),
    ],
)
def test_mistakes_get_the_same_message_from_either_kind_of_function(kind, fn, message):
    with pytest.raises((TypeError, ValueError), match=message):
        values(either(kind, fn))


@pytest.mark.parametrize(
    "fn",
    [
        lambda x: ([x[0], x[1]], [x[0] + 2]),
        lambda x: ((x[0], x[1]), {"accuracy": x[0] + 2}),
        lambda x: (x, x[0] + 2),
    ],
)
def test_groups_from_a_jax_function_need_their_roles(fn):
    with pytest.raises(ValueError, match=r"jm.Outcome\(objectives, constraints\).*If all 3 are"):
        jm.Problem(fn, [0, 0], 4)
    assert values(jm.Problem(lambda x: jm.Outcome(fn(x)), [0, 0], 4)) == [[1, 2, 3]]


def test_host_values_by_position():
    assert values(hosted(lambda x: [np.array([x[0]]), x[1]])) == [[1, 2]]
    assert values(hosted(lambda x: ["1.0", np.array([[2]])])) == [[1, 2]]
    both = {"n_constraints": 1, "n_equalities": 1, "tolerance": 0}
    assert values(hosted(lambda x: (x, 3, 4), **both)) == [[1, 2, 3, 4]]
    with pytest.warns(UserWarning, match="dict after its values"):
        assert values(hosted(lambda x: (x, {"seconds": 7}))) == [[1, 2]]
    with pytest.warns(UserWarning, match="str after its values"):
        assert values(hosted(lambda x: (x, 3, "converged"), n_constraints=1)) == [[1, 2, 3]]
    with pytest.raises(ValueError, match="set n_constraints"):
        values(hosted(lambda x: (x, [3])))
    with pytest.raises(TypeError, match="True or False"):
        values(hosted(lambda x: (x, [0.5, x[0] >= 0.5]), n_constraints=2))


FAILURES = [np.nan, None, np.inf, -np.inf, [np.nan], [None] * 5, np.full((3, 3), np.nan)]
FAILURES += [(None, None), jm.Outcome(None), np.ma.masked_all(2), (np.inf, np.inf)]


@pytest.mark.parametrize("n_constraints", [0, 1, 3])
def test_a_failure_in_any_shape_is_counted_and_the_run_goes_on(n_constraints):
    failures = []

    def simulate(x):
        if x[1] > 1:
            failures.append(FAILURES[len(failures) % len(FAILURES)])
            return failures[-1]
        f = [x[0], 4 - x[0] + x[1]]
        return (f, [-1] * n_constraints) if n_constraints else f

    algorithm = jm.NSGA2(hosted(simulate, n_constraints=n_constraints), pop_size=20)
    with pytest.warns(RuntimeWarning, match="NaN or infinite"):
        result = jm.run(algorithm, evaluations=200)
    assert result.invalid[0] == len(failures) > len(FAILURES)
    assert result.front().feasible and result.front().x[:, 1].max() <= 1


def test_a_batch_may_fail_by_the_row_or_as_a_whole():
    x = [[1, 2], [3, 4], [0, 0]]
    rows = hosted(lambda x: [x[0], np.nan, None], batched=True).evaluate(x).f
    np.testing.assert_array_equal(rows, [[1, 2], [np.nan] * 2, [np.nan] * 2])
    assert np.isnan(hosted(lambda x: None, batched=True, n_constraints=1).evaluate(x).g).all()
    with pytest.raises(ValueError, match="column_stack"):
        hosted(lambda x: tuple(x.T), batched=True).evaluate(x)
    with pytest.raises(ValueError, match="2 rows or 2 columns"):
        hosted(lambda x: tuple(x.T), batched=True).evaluate(x[:2])


@pytest.mark.parametrize(("workers", "expected"), [(3, [5, 5, 6]), (8, [1] * 2 + [2] * 7)])
def test_an_executor_shares_a_batch_in_parts_that_are_not_all_square(workers, expected):
    sizes, x = [], np.random.default_rng(0).integers(4, size=(16, 2))
    with ThreadPoolExecutor(workers) as pool:
        problem = hosted(lambda x: sizes.append(len(x)) or x, batched=True, executor=pool)
        assert values(problem, x) == x.tolist()
    assert sorted(sizes) == expected


def test_tell_follows_the_same_rules():
    algorithm, key = jm.NSGA2(hosted(None, n_constraints=1), pop_size=4), jax.random.key(0)
    state = algorithm.ask(algorithm.init(key, 100, evaluate=False), key)[1]
    assert algorithm.tell(state, [[1, 2], None, np.nan, [2, 1]], np.zeros(4)).invalid == 2
    with pytest.raises(TypeError, match="True or False"):
        algorithm.tell(state, np.ones((4, 2)), np.ones(4) > 0)


@pytest.mark.parametrize(("kind", "size"), [("jax", 1e-40), ("host", 1e-40), ("host", 1e-60)])
def test_a_tiny_violation_is_a_violation(kind, size):
    def tiny(x):
        return jm.Outcome((x[0], -x[0]), jnp.where(x[0] > 2, size, -1.0))

    def simulate(x):
        return (x[0], -x[0]), size if x[0] > 2 else -1.0

    problem = jm.Problem(tiny, [0, 0], 4) if kind == "jax" else hosted(simulate, n_constraints=1)
    front = jm.run(jm.NSGA2(problem, pop_size=20), evaluations=200).front()
    assert front.feasible and 1.5 < front.x[:, 0].max() <= 2


def test_rows_rank_by_what_is_known_of_them():
    nan, inf = np.nan, np.inf
    g = [[-1, -1], [0.1, -1], [0, 9], [0.01, nan], [0.5, inf], [-1, inf], [-1, nan], [-1, -1]]
    f = [[1], [nan], [1], [nan], [inf], [1], [1], [nan]]
    rows = jax.jit(Population.of)(np.zeros((8, 1)), np.array(f), np.array(g), np.ones(8, bool))
    assert (np.diff(rows.violation[:7]) > 0).all() and rows.violation[7] == inf
    assert np.flatnonzero(rows.defined).tolist() == [0, 2, 5]
    assert np.isfinite(rows.f).all() and not np.isnan(rows.g).any()
