"""Variables by kind: what a function gets, and what is refused."""

import enum
import sys
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import mixed
import numpy as np
import optax
import pytest
from pymoo.core import variable
from pymoo.core.problem import ElementwiseProblem
from pymoo.problems.single.traveling_salesman import create_random_tsp_problem

import jaxmoea as jm

pytestmark = pytest.mark.usefixtures("quick_compiles")


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (jm.Real(2, 1), "lower must not exceed upper"),
        (jm.Real(0, 1, log=True), "positive bounds"),
        (jm.Real(1e-60, 1, log=True), "no number so small"),
        (jm.Real(0, np.inf), "must be finite"),
        (jm.Real([0, 0], 1, shape=3), r"in its shape \(3,\)"),
        (jm.Real("thin", 1), "give two numbers"),
        (jm.Integer(0.2, 0.8), "no whole number"),
        (jm.Binary(shape=0), "shape=0"),
        (jm.Choice(["oak", "ash", "oak"]), "'oak' twice"),
        (jm.Choice([1, 1.0]), "twice"),
        (jm.Choice([lambda: 1, lambda: 2]), "dict from labels"),
        (jm.Choice([]), "no options"),
        (jm.Choice("oak"), "in a list"),
        (jm.Choice([1, np.nan]), "ordinary numbers"),
        (jm.Choice([1, 2**40]), "as floats"),
        (jm.Permutation(2.5), "not a whole number"),
        (jm.Simplex(3, total=0), "total=0"),
        ((0, 1), "give a kind"),
        (jm.Binary, "give a kind"),
    ],
)
def test_a_wrong_kind_is_refused_by_name(kind, message):
    with pytest.raises((ValueError, TypeError), match=f"Variable odd.*{message}"):
        jm.Problem(lambda x: x["fine"], variables={"fine": jm.Real(0, 1), "odd": kind})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"leak": 0.1}, "0.1 for variable leak"),
        ({"ribs": 2.5}, "2.5 for ribs; give a whole number"),
        ({"ribs": 7}, "for variable ribs"),
        ({"open": [0, 1, 2]}, "for open; give True or False"),
        ({"open": [0, 1]}, r"shape \(2,\) for open"),
        ({"pipe": 0.2}, r"0.2 for pipe; give one of \[0.1, 0.15, 0.4\]"),
        ({"pipe": 1}, "1 for pipe"),
        ({"material": "ash"}, "'ash' for material; give one of"),
        ({"material": 3}, "3 for material"),
        ({"route": [0, 1, 1, 3]}, "for route; give each of 0 to 3 once"),
        ({"weights": [0.5, 0.5, 0]}, "for weights; give shares that sum to 2"),
        ({"weights": [3, -1, 0]}, "for weights"),
        ({"rips": 4}, "'rips', which is no variable. Did you mean ribs"),
        ({"position": [0.2, 0.3]}, "2 for position"),
    ],
)
def test_a_value_outside_its_kind_is_refused_by_name(change, message):
    with pytest.raises(ValueError, match=f"x0 .*{message}"):
        jm.NSGA2(mixed.host_problem()).check(1_000, mixed.BEST | change)


@pytest.mark.parametrize(
    "given",
    [{}, {"lower": 0}, {"x0": 1.0}, {"variables": jm.Binary(), "integer": True}],
    ids=str,
)
def test_variables_are_given_in_exactly_one_way(given):
    with pytest.raises(TypeError, match="give lower and upper; or variables; or x0 and step_size"):
        jm.Problem(jnp.sin, **given)


def test_bounds_are_a_short_way_to_write_kinds():
    def objectives(x):
        return x["a"].sum() + x["b"], (x["a"] ** 2).sum() - x["b"] * x["c"]

    kinds = {"a": jm.Real(-1, [1, 2]), "b": jm.Integer(-1, 5), "c": jm.Real(-1, 3)}
    problems = (
        jm.Problem(objectives, variables=kinds),
        jm.Problem(objectives, -1, {"c": 3, "b": 5, "a": [1, 2]}, integer={"b": True}),
    )
    long, short = (jm.run(jm.NSGA2(p, pop_size=10), evaluations=100).front() for p in problems)
    assert len(short) > 5 and (short.x["b"].dtype.kind, long.x["b"].dtype.kind) == ("f", "i")
    np.testing.assert_equal(short.table(), long.table())


class Layer(NamedTuple):
    weights: Any
    bias: Any


def test_a_pytree_of_bounds_is_matched_by_name_and_its_errors_name_the_leaf():
    upper = {"layers": [Layer(np.ones((2, 2)), 1)], "spare": None}
    problem = jm.Problem(lambda x: x["layers"][0].bias, 0, upper)
    points = [{"layers": [{"bias": b, "weights": np.eye(2)}], "spare": None} for b in (0.25, 0.5)]
    assert problem.evaluate(points).f.tolist() == [[0.25], [0.5]]
    for layer, message in [
        ({"bias": 0, "weights": [[0, 0], [2, 0]]}, r"2.0 for variable layers.0.weights\[1,0\]"),
        ({"bias": 0, "weights": [0, 0]}, r"shape \(2,\) for layers.0.weights"),
        ({"bias": 0, "weight": np.eye(2)}, "'weight', which is no variable. Did you mean weights"),
        ({"bias": 0}, "lacks weights"),
    ]:
        with pytest.raises(ValueError, match=f"x0 .*{message}"):
            jm.NSGA2(problem).check(1_000, {"layers": [layer], "spare": None})


@pytest.mark.parametrize(
    "declare",
    [
        lambda n: {"lower": 0, "upper": {"w": np.full(n, 9)}, "integer": True},
        lambda n: {"x0": {"w": np.zeros(n)}, "step_size": 1},
        lambda n: {"variables": {"w": jm.Binary(shape=n)}},
    ],
    ids=["bounds", "x0", "kinds"],
)
def test_no_line_of_python_runs_for_each_variable(declare):
    lines = [0]

    def count(*_):
        lines[0] += 1
        return count

    tracer, given = sys.gettrace(), declare(100_000)
    sys.settrace(count)
    try:
        space = jm.Problem.from_host(None, **given, n_objectives=2).space
        rows = space.layout.flatten("x", space.layout.unflatten(np.zeros((2, 100_000))))
        is_inside = space.contains(rows)
    finally:
        sys.settrace(tracer)
    assert is_inside.all() and lines[0] < 20_000


def test_points_are_taken_alone_in_a_list_by_column_and_under_jit():
    problem, other = mixed.jax_problem(), mixed.BEST | {"material": 0, "pipe": 0.4}
    expected = np.array([[0.3, 0.3**0.5 - 1], [0.4, 0.3**0.5 - 1.1]])
    columns = {name: [mixed.BEST[name], other[name]] for name in other}
    np.testing.assert_allclose(problem.evaluate(mixed.BEST).f, expected[:1], atol=1e-6)
    for x in [mixed.BEST, other], columns:
        np.testing.assert_allclose(problem.evaluate(x).f, expected, atol=1e-6)
    traced = jax.jit(problem.evaluate)({name: np.array(own) for name, own in other.items()})
    np.testing.assert_allclose(traced.f, expected[1:], atol=1e-6)


def test_a_log_scale_reaches_its_bounds_and_never_passes_them(precision):
    box = jm.Problem(jnp.sin, variables=jm.Real(1e-9, 7e5, log=True)).box
    values = np.asarray(box.decode(box.from_unit(jnp.array([[0], [1e-9], [1 - 1e-7], [1]]))), float)
    assert values.min() >= 1e-9 and values.max() <= 7e5
    np.testing.assert_allclose(values[[0, -1], 0], [1e-9, 7e5], rtol=2e-7)


class Wood(enum.Enum):
    OAK, ASH = 1, 2


def test_a_host_function_gets_objects_and_a_file_their_labels(tmp_path):
    layers = [(8, 8), (16,), None]
    variables = {
        "wood": jm.Choice(Wood),
        "layers": jm.Choice(layers),
        "curve": jm.Choice([np.sin, np.cos]),
        "size": jm.Choice({"small": 0.1, "large": 2**0.5}),
    }

    def simulate(x):
        cost = x["wood"].value + 2 * layers.index(x["layers"]) + x["curve"](x["size"])
        return cost, -cost

    problem = jm.Problem.from_host(simulate, variables=variables, n_objectives=2)
    algorithm = jm.NSGA2(problem, pop_size=24)
    result = jm.run(algorithm, evaluations=480)
    result.save(tmp_path / "result")
    front, loaded = result.front(), jm.load(tmp_path / "result").front()
    assert len(front) == 24
    np.testing.assert_allclose([simulate(front.design(i)) for i in range(24)], front.f, rtol=1e-6)
    for table in front.table(), loaded.table():
        assert [sorted(set(table[name])) for name in variables] == [
            ["ASH", "OAK"],
            ["(16,)", "(8, 8)", "None"],
            ["cos", "sin"],
            ["large", "small"],
        ]
    for x0 in loaded, [front.design(i) for i in range(24)]:
        np.testing.assert_array_equal(jm.run(algorithm, evaluations=24, x0=x0).front().f, front.f)


def test_refine_moves_the_continuous_variables_alone():
    problem = mixed.jax_problem()
    start = mixed.BEST | {"leak": 1e-5, "weights": [1, 0.5, 0.5], "ribs": 3, "material": 1}
    x = {name: np.array([value]) for name, value in start.items()}
    front = jm.Front(x, *map(np.asarray, problem.evaluate(x)), problem.maximize)
    refined = jm.refine(problem, front, optax.adam(0.05), steps=300)
    mixed.assert_sound(refined, problem)
    design = refined.design(0)
    assert design["ribs"] == 3 and design["route"].tolist() == start["route"]
    assert refined.table()["away"][0] < 0.052


def test_a_search_from_x0_starts_near_it_and_has_no_bounds():
    x0, seen = {"weights": np.full(3, 5.0), "bias": -2.0}, []

    def far_away(x):
        seen.append(x["weights"])
        return ((x["weights"] - 9) ** 2).sum(), (x["bias"] + 4) ** 2

    problem = jm.Problem.from_host(far_away, x0=x0, step_size=0.1, n_objectives=2)
    front = jm.run(jm.Ensemble(problem, pop_size=20, capacity=20), evaluations=4_000).front()
    assert seen[0].tolist() == [5, 5, 5] and 0.08 < np.std(seen[1:20]) < 0.12
    assert front.f.sum(axis=1).min() < 0.01


def test_pymoos_named_variables_and_permutations():
    class Named(ElementwiseProblem):
        def __init__(self):
            kinds = variable.Real(bounds=(0, 1)), variable.Integer(bounds=(1, 3)), variable.Binary()
            named = dict(zip("zyx", kinds, strict=True))
            super().__init__(vars=named | {"w": variable.Choice(options=["a", "bb"])}, n_obj=2)

        def _evaluate(self, x, out):
            out["F"] = [x["z"] + [0, 1, 2, 3][x["y"]], len(x["w"]) + x["x"]]

    named = jm.Problem.from_pymoo(Named())
    assert named.evaluate({"z": 0.5, "y": 2, "x": True, "w": "bb"}).f.tolist() == [[2.5, 3]]
    theirs = create_random_tsp_problem(6)
    front = jm.run(jm.NSGA2(jm.Problem.from_pymoo(theirs), pop_size=10), evaluations=200).front()
    assert sorted(front.x[0]) == [*range(6)]
    assert front.f[0, 0] == pytest.approx(theirs.get_route_length(front.x[0]))

    own = ElementwiseProblem(n_var=5, xl=0, xu=4, vtype=int)
    with pytest.raises(ValueError, match=r"variables=jm.Permutation\(5\)"):
        jm.Problem.from_pymoo(own)
    assert jm.Problem.from_pymoo(own, variables=jm.Permutation(5)).box.kinds.orders


@pytest.mark.parametrize(
    ("change", "setting"),
    [
        ({"variables": jm.Integer(0, 2, shape=2), "lower": None, "upper": None}, "variables"),
        ({"repair": True}, "repair"),
    ],
)
def test_a_stored_state_refuses_a_setting_that_it_did_not_use(change, setting, tmp_path):
    def search(**given):
        given = {"lower": [0, 0], "upper": 2, "repair": False} | given
        problem = jm.Problem.from_host(
            None, **given, integer="variables" not in given, n_objectives=2, equalities=jnp.diff
        )
        return jm.NSGA2(problem, pop_size=4)

    state = search().init(jax.random.key(0), 100, evaluate=False)
    jm.save_state(tmp_path / "state", search(), state)
    with pytest.raises(ValueError, match=f"made with problem.{setting} = (None|False), not"):
        jm.load_state(tmp_path / "state", search(**change))
