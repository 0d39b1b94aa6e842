"""`step=`, `Integer(log=True)` and `when=`."""

import itertools
from decimal import Decimal

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.kernels.draws import Draws
from jaxmoea.operators.sampling import uniform_sample

VARIABLES = {
    "gamma": jm.Real(0.01, 10, log=True, when={"kernel": "rbf"}),
    "family": jm.Choice(["tree", "forest", "svm"]),
    "depth": jm.Integer(1, 64, log=True, when={"family": ["tree", "forest"]}),
    "trees": jm.Integer(10, 50, step=10, when={"family": "forest"}),
    "kernel": jm.Choice(["linear", "rbf"], when={"family": "svm"}),
    "share": jm.Real(10, 11, step=0.1),
}
KEYS = {
    ("tree", None): {"family", "depth", "share"},
    ("forest", None): {"family", "depth", "trees", "share"},
    ("svm", "linear"): {"family", "kernel", "share"},
    ("svm", "rbf"): {"family", "kernel", "gamma", "share"},
}
NAMES = {"objective_names": ["loss", "size"]}


def train(d):
    assert {*d} == KEYS[d["family"], d.get("kernel")]
    assert len(repr(d["share"])) == 4
    size = d.get("depth", 9) * d.get("trees", 10) / 10 + d["share"]
    return {"loss": 1 / size + 0.01 * abs(np.log(d.get("gamma", 1))), "size": size}


def in_jax(d):
    size = jnp.where(d["family"] == 2, 9, (d["depth"] * d["trees"]).astype(float) / 10) + d["share"]
    # It reads its inactive variables, which must then never vary.
    return {"loss": 1 / size + 0.01 * jnp.abs(jnp.log(d["gamma"])), "size": size}


def problem_of(variables, function=None):
    return jm.Problem.from_host(function, variables=variables, **NAMES)


def sampled(variables, count=4000):
    problem = problem_of(variables)
    rows = jax.jit(problem.box.decode)(uniform_sample(Draws(jax.random.key(0)), problem.box, count))
    assert problem.space.contains(np.asarray(rows, float)).all()
    np.testing.assert_allclose(problem.box.decode(problem.box.encode(rows)), rows, rtol=1e-6)
    x = problem.space.layout.unflatten(np.asarray(rows))
    if all(own.decimals is not None for own in problem.space.layout.segments):
        assert (problem.space.layout.flatten("x", x).astype(rows.dtype) == rows).all()
    return x


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize(
    ("lower", "upper", "step"),
    [
        ("10", "11", "0.1"),
        ("0.1", "0.7", "0.2"),
        ("0.05", "1", "0.3"),
        ("1e-6", "1e-5", "1e-6"),
        ("1e9", "2e9", "1e8"),
        ("-0.3", "0.3", "0.1"),
    ],
)
def test_values_in_steps_are_those_that_one_types(lower, upper, step, log, x64):
    lower, upper, step = map(Decimal, (lower, upper, step))
    typed = [float(lower + i * step) for i in range(int((upper - lower) / step) + 1)]
    kind = jm.Real(float(lower), float(upper), step=float(step), log=log and lower > 0)
    with jax.enable_x64(x64):
        values, counts = np.unique(sampled({"a": kind})["a"], return_counts=True)
    assert values.tolist() == typed
    assert kind.log or counts.min() > 0.7 * counts.mean()


def test_a_step_that_is_no_decimal_reaches_the_upper_bound():
    values = np.unique(sampled({"a": jm.Real(0, np.pi, step=np.pi / 3)})["a"])
    np.testing.assert_allclose(values, np.pi * np.arange(4) / 3, rtol=1e-6)


def test_an_array_of_steps_starts_from_each_lower_bound():
    values = sampled({"a": jm.Integer([1, 2], [7, 7], step=3)})["a"]
    assert [np.unique(own).tolist() for own in values.T] == [[1, 4, 7], [2, 5]]


def test_an_integer_on_a_log_scale_has_the_share_of_its_interval():
    values = sampled({"a": jm.Integer(1, 1000, log=True)}, 20_000)["a"]
    assert values.dtype.kind == "i"
    for top in 1, 2, 10, 100, 999:
        share = np.log((top + 0.5) / 0.5) / np.log(1000.5 / 0.5)
        assert (values <= top).mean() == pytest.approx(share, abs=0.01)


@pytest.mark.usually(name=["Auto", "NSGA2"])
@pytest.mark.parametrize(
    "name", [n for n in jm.__all__ if isinstance(getattr(jm, n), type) and n != "Algorithm"
             and issubclass(getattr(jm, n), jm.Algorithm) and n != "Descent"]
)  # fmt: skip
@pytest.mark.filterwarnings("ignore")
def test_no_algorithm_trains_a_model_twice(name, strict_promotion):
    seen = []
    problem = problem_of(VARIABLES, lambda d: seen.append(tuple(d.items())) or train(d))
    settings = {"NSGA2": {"pop_size": 10}, "Auto": {}}
    budget = 100 if name in settings else 1500
    front = jm.run(getattr(jm, name)(problem, **settings.get(name, {})), evaluations=budget).front()
    assert len(seen) == len({*seen}) > budget / 10
    assert [[*train(front.design(i)).values()] for i in range(len(front))] == front.f.tolist()


def test_a_jax_function_gets_fixed_values_for_inactive_variables(tmp_path, strict_promotion):
    problem, log = jm.Problem(in_jax, variables=VARIABLES, **NAMES), tmp_path / "log.db"
    result = jm.run(jm.NSGA2(problem, pop_size=20), evaluations=200, log=log)
    result.save(tmp_path / "result.npz")
    front, table = result.front(), jm.read_log(log)
    np.testing.assert_allclose(problem.evaluate(front.x).f, front.f, rtol=1e-6)
    stored = jm.load(tmp_path / "result.npz").front().table()
    np.testing.assert_equal(stored, front.table())
    for own in table, stored:
        assert {*map(len, map(repr, own["share"].tolist()))} == {4}
        assert (np.isnan(own["depth"]) == (own["family"] == "svm")).all()
        assert ((own["kernel"] == "") == (own["family"] != "svm")).all()
        assert (np.isnan(own["gamma"]) == (own["kernel"] != "rbf")).all()
    rows = table["kernel"] == "linear"
    assert rows.any()
    np.testing.assert_allclose(
        table["loss"][rows], 1 / table["size"][rows] + 0.01 * np.log(100), 1e-5
    )


def test_a_log_serves_its_rows_after_the_bounds_of_an_inactive_variable_change(tmp_path):
    seen = []

    def run(variables):
        problem = jm.Problem.from_host(
            lambda d: seen.append(tuple(d.items())) or train(d),
            variables=variables,
            version="1",
            **NAMES,
        )
        jm.run(jm.NSGA2(problem, pop_size=10), evaluations=100, log=tmp_path / "log.db")

    run(VARIABLES)
    run(VARIABLES | {"gamma": jm.Real(0.1, 10, log=True, when={"kernel": "rbf"})})
    assert len(seen) == len({*seen}) > 100


def test_a_point_may_lack_only_its_inactive_variables():
    problem = problem_of(VARIABLES, train)
    points = [
        {"family": "tree", "depth": 3, "share": 10.3},
        {"family": "svm", "kernel": "linear", "share": 10.0, "depth": 1000},
    ]
    assert problem.evaluate(points).f[:, 1].tolist() == [13.3, 19]
    assert len(problem.space.read_starts(points)) == 2
    with pytest.raises(ValueError, match="lacks trees"):
        problem.evaluate(points[0] | {"family": "forest"})


def test_every_kind_can_be_conditional_and_the_designs_are_counted():
    variables = {
        "on": jm.Binary(),
        "layers": jm.Integer(1, 7, step=2, when={"on": True}),
        "order": jm.Permutation(3, when={"layers": range(5, 8, 2)}),
        "flags": jm.Binary(shape=2, when={"on": False}),
        "width": jm.Choice([0.5, 1.5]),
        "more": jm.Integer(1, 3, log=True, when={"width": 1.5, "on": True}),
    }
    x, problem = sampled(variables), problem_of(variables)
    designs = {*zip(*(map(str, own) for own in x.values()), strict=True)}
    count = 0
    for on, layers, size in itertools.product([0, 1], [1, 3, 5, 7], [0.5, 1.5]):
        count += (6 if layers > 3 else 1) * (3 if size > 1 else 1) if on else 4 * (layers == 1)
    assert len(designs) == problem.space.designs == count
    shares = sampled({"on": jm.Binary(), "s": jm.Simplex(2, when={"on": True})})
    assert (shares["s"][~shares["on"]] == 0.5).all()


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (jm.Real(0, 1, step=0), "step=0 is out of range"),
        (jm.Real(0, 1, step=2), "wider than its bounds"),
        (jm.Real(0, 1e6, step=0.001), "too fine for float32"),
        (jm.Integer(0, 9, step=0.5), "step=0.5"),
        (jm.Integer(0, 9, log=True), "positive bounds"),
        (jm.Binary(when={"famly": "svm"}), "Did you mean family"),
        (jm.Binary(when={"family": ["svn"]}), "'svn', which it never is"),
        (jm.Binary(when={"family": []}), "no value of family"),
        (jm.Binary(when={"trees": 15}), "15, which it never is"),
        (jm.Binary(when={"share": 10}), "only on a single Choice"),
        (jm.Binary(when={"new": True}), "circle"),
        (jm.Binary(when="family"), "give a dict"),
    ],
)
def test_a_mistake_is_named(kind, message):
    with pytest.raises((TypeError, ValueError), match=message):
        problem_of(VARIABLES | {"new": kind})
