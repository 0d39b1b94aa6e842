"""No design is paid for twice: repeats, designs that the user knows, and known constraints."""

import warnings
from functools import partial

import jax
import jax.numpy as jnp
import mixed
import moocore
import numpy as np
import pytest
from contract import beam_search, build, every_algorithm
from simulators import Counted, beam

import jaxmoea as jm

pytestmark = pytest.mark.usefixtures("quick_compiles")


def test_each_seed_pays_once_for_a_design_and_a_noisy_function_every_time():
    plain, noisy = Counted(), Counted()
    result = jm.run(beam_search(plain), evaluations=300, seeds=[4, 4, 5])
    assert len(plain.calls) == result.evaluations.sum()
    assert result.evaluations[0] == result.evaluations[1]
    assert jm.run(beam_search(noisy, stochastic=True), evaluations=300).evaluations == [300]
    assert len(set(noisy.calls)) < len(noisy.calls) == 300


def test_a_repeat_of_a_failed_design_is_not_counted_again():
    counted = Counted(lambda x: beam(x) if x[0] < 1 else None)
    with pytest.warns(RuntimeWarning, match="NaN"):
        result = jm.run(beam_search(counted), evaluations=1_000)
    assert result.invalid[0] == sum(x[0] == 1 for x in counted.calls) > 0


@pytest.mark.parametrize("name", every_algorithm())
@pytest.mark.usually(name=["nsga2"])
@pytest.mark.filterwarnings("ignore:ODEMO starts")
def test_a_small_space_ends_the_run_early_and_says_so(name):
    counted = Counted(lambda x: (x.sum(), ((x - [3, 1]) ** 2).sum()))
    problem = jm.Problem.from_host(counted, [0, 0], [4, 3], n_objectives=2, integer=True)
    with pytest.warns(RuntimeWarning, match="stopped early.*(all 20 designs|no new design)"):
        result = jm.run(build(name, problem, 10), evaluations=600)
    assert len(counted.calls) == len(set(counted.calls)) == result.evaluations[0] <= 20
    assert result.front().f.tolist() == [[0, 10], [1, 5], [2, 2], [3, 1], [4, 0]]


def test_a_search_that_is_stuck_ends_too():
    stuck = beam_search(beam).replace(crossover_rate=0.0, mutation_rate=0.0)
    with pytest.warns(RuntimeWarning, match="after 10 evaluations: the search found no new"):
        result = jm.run(stuck, evaluations=100, record=jm.Record(50, fronts=True))
    assert result.history.evaluations.tolist() == [[10, 10, 10]]


@pytest.mark.parametrize("form", ["front", "table", "log"])
@pytest.mark.usually(form=["log"])
def test_known_designs_cost_nothing_and_keep_their_extra_outputs(form, tmp_path):
    calls = []
    problem = jm.Problem.from_host(
        lambda x: calls.append(x) or mixed.on_host(x), variables=mixed.VARIABLES, **mixed.NAMES
    )
    algorithm = jm.NSGA2(problem, pop_size=10)
    front = jm.run(algorithm, evaluations=30, log=tmp_path / "log").front()
    calls.clear()
    known = {"front": front, "table": front.table(), "log": jm.read_log(tmp_path / "log")}[form]
    result = jm.run(algorithm, evaluations=9, seeds=[7], known=known)
    assert len(calls) == result.evaluations[0] == (0 if form == "log" else 10 - len(front))
    assert {*map(tuple, front.f)} <= {*map(tuple, result.front().f)} or form != "log"
    mixed.assert_sound(result.front(), problem)
    assert all(result.front().table()["note"])


@pytest.mark.parametrize("models", [False, True])
@pytest.mark.usually(models=[False])
def test_known_values_are_believed_by_a_jax_function_too(models):
    problem = jm.Problem(lambda x: (x[0], 1 - x[0] + x[1]), [0, 0], [1, 1])
    known = {"x1": [0.5] * 12, "x2": np.linspace(0, 1, 12), "f1": [0.5] * 12, "f2": [-7.0] * 12}
    algorithm = jm.Auto(problem, pop_size=10, capacity=20, models=models)
    result = jm.run(algorithm, evaluations=200, seeds=3, known=known)
    assert result.evaluations.tolist() == [200] * 3
    assert result.front(2).f[-1].tolist() == [0.5, -7] and result.front(2).f[0, 0] < 0.1


def test_of_very_many_known_designs_the_best_start():
    x = np.c_[np.random.default_rng(0).random(3_000), np.arange(3_000) % 9 + 1].astype(np.float32)
    f, g = (np.array(part).T for part in beam(x.T))
    front = jm.run(
        beam_search(beam), evaluations=5, known=jm.Front(x, f, g, (False, False))
    ).front()
    best = moocore.filter_dominated(f[g[:, 0] <= 0].astype(np.float32))
    assert len(front) == 10 and {*map(tuple, front.f)} <= {*map(tuple, best)}


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({"x1": [0.5], "f1": [1], "f2": [1], "g1": [0]}, "no column 'x2'"),
        ({"x1": [0.5], "x2": [2], "f1": [1], "f2": [1]}, "no column 'g1'"),
        ({"x1": [0.5], "x2": [2], "f1": ["a"], "f2": [1], "g1": [0]}, "'f1' must hold.*row 1"),
        (jm.Front(np.ones((1, 2)), np.ones((1, 3)), np.ones((1, 1)), ()), "the 2 objectives"),
        ([[0.5, 2]], "pass a front, or a table"),
    ],
)
def test_bad_known_designs_are_refused(known, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jm.run(beam_search(beam), evaluations=100, known=known)


def test_rows_that_are_pending_or_outside_the_problem_are_left_out_and_counted():
    calls, variables = [], {"t": jm.Real(0.1, 6, log=True), "metal": jm.Choice(["tin", "zinc"])}
    problem = jm.Problem.from_host(
        lambda x: calls.append(x) or (x["t"], 1 / x["t"]), variables=variables, n_objectives=2
    )
    rows = [
        (0.3, "tin", -1, -1),
        (9.0, "tin", -9, -9),
        (2.0, "lead", -9, -9),
        (3.0, "zinc", "PENDING", ""),
        (3.5, "zinc", -9, None),
        (4.0, "zinc", "Failed", np.nan),
    ]
    known = dict(zip(["t", "metal", "f1", "f2"], np.array(rows, object).T, strict=True))
    x0 = {"t": [3.0, 4.0], "metal": ["zinc", "zinc"]}
    with pytest.warns(
        UserWarning, match="Of the 6 .* 2 with a value .* t in row 2.* 2 with no res"
    ):
        front = jm.run(jm.NSGA2(problem, pop_size=10), evaluations=10, known=known, x0=x0).front()
    assert front.design(0) == {"t": 0.3, "metal": "tin"} and front.f.tolist() == [[-1, -1]]
    assert [x["t"] for x in calls if x["t"] in (pytest.approx(3), pytest.approx(4))] == [
        pytest.approx(3)
    ]


@pytest.mark.parametrize("on_host", [True, False])
def test_designs_that_tie_are_counted_and_can_be_had(on_host, tmp_path):
    make = partial(jm.Problem.from_host, n_objectives=2) if on_host else jm.Problem
    problem = make(lambda x: (x.sum(), 12 - x.sum()), [0, 0], [2, 2], integer=True)
    with warnings.catch_warnings(action="ignore"):
        jm.run(jm.NSGA2(problem, pop_size=10), evaluations=200, seeds=2).save(tmp_path / "result")
    result = jm.load(tmp_path / "result")
    assert len(result.front()) == 5 and result.tied.tolist() == [4, 4]
    for front in result.front(ties=True), result.merged_front(ties=True):
        assert len({*map(tuple, front.x)}) == len(front) == 9
        assert front.f[:, 0].tolist() == sorted(front.x.sum(axis=1))


@pytest.mark.parametrize(("offset", "scale"), [(1e6, 0.02), (0, 1e-60), (0, 1e60)])
def test_a_host_function_keeps_every_digit(offset, scale):
    def simulate(x):
        assert not jax.config.jax_enable_x64
        return [offset + scale * beam(x)[0][0], beam(x)[0][1]], beam(x)[1]

    algorithm = beam_search(simulate)
    front = jm.run(algorithm, evaluations=200, callback=lambda _: not simulate([0, 1])).front()
    assert len(front) == 10 and front.f.tolist() == [simulate(x)[0] for x in front.x]
    np.testing.assert_array_equal(algorithm.problem.evaluate(front.x).f, front.f)


@pytest.mark.parametrize("how", ["run of a JAX function", "step of a host function"])
def test_where_float32_would_merge_the_designs_the_search_stops(how):
    def search(offset):
        def function(x):
            return offset + 0.02 * x[0], 1 - x[0] + x[1]

        if "JAX" in how:
            problem = jm.Problem(function, [0, 0], [1, 1])
            return jm.run(jm.NSGA2(problem, pop_size=10), evaluations=100).front().f
        problem = jm.Problem.from_host(function, [0, 0], [1, 1], n_objectives=2)
        return np.asarray(jm.NSGA2(problem, pop_size=10).init(jax.random.key(0), 100).evaluations)

    with pytest.raises(Exception, match=r"f1 varies by .* too little for float32"):
        search(1e6)
    assert search(0).size


def test_a_log_of_another_version_is_not_taken_as_known(tmp_path):
    jm.run(beam_search(beam, version="1"), evaluations=20, log=tmp_path / "log")
    with pytest.raises(ValueError, match=r"a log of version '1'.* as log="):
        jm.run(beam_search(beam, version="2"), evaluations=20, known=jm.read_log(tmp_path / "log"))


def test_extra_outputs_are_named_as_ignored():
    result = jm.run(jm.NSGA2(mixed.host_problem(), pop_size=10), evaluations=30)
    assert "Extra outputs, which the search ignored: " in repr(result) and "note" in repr(result)


def blend(calls, **settings):
    def simulate(x):
        calls.append([*x["shares"], x["kind"] == "wet"])
        a, b, c = x["shares"]
        return {"cost": a + 2 * b, "waste": (a - 1) ** 2 + c, "heat": c - 0.8}

    return jm.Problem.from_host(
        simulate,
        variables={"shares": jm.Real(0, 1, shape=3), "kind": jm.Choice(["dry", "wet"])},
        objective_names=["cost", "waste"],
        constraints=lambda x: x["shares"][0] - jnp.where(x["kind"] == 1, 0.7, 0.4),
        equalities=lambda x: x["shares"].sum() - 1,
        **{"constraint_names": ["heat", "limit", "total"]} | settings,
    )


def test_the_simulator_never_sees_a_point_that_breaks_a_known_constraint(tmp_path):
    problem = blend(calls := [])
    result = jm.run(jm.NSGA2(problem, pop_size=10), evaluations=400, log=tmp_path / "log")
    assert len(calls) == result.evaluations[0] > 390 and not result.invalid.any()
    f, g = problem.evaluate({"shares": [[0.9, 0.1, 0], [0.3, 0.7, 0]], "kind": ["wet", "dry"]})
    assert np.isnan(f[0]).all() and np.allclose(g[:, 1], [0.2, -0.1]) and np.isfinite(f[1]).all()
    seen = np.array(calls)
    assert (seen[:, 0] <= np.where(seen[:, 3], 0.7, 0.4) + 1e-7).all()
    assert np.abs(seen[:, :3].sum(axis=1) - 1).max() <= 1.01e-4
    for table in result.front().table(), jm.read_log(tmp_path / "log"):
        np.testing.assert_allclose(table["heat"], table["shares[2]"] - 0.8, atol=1e-6)
        assert (table["limit"] <= 0).all() and (table["total"] <= 0).all()
    assert result.front().table()["shares[0]"].max() > 0.65


def test_known_constraints_may_go_unnamed_only_if_that_is_clear():
    point = {"shares": [0.3, 0.7, 0], "kind": "dry"}
    clear = blend([], constraint_names=["heat"], n_constraints=1)
    np.testing.assert_allclose(clear.evaluate(point).g, [[-0.8, -0.1, -1e-4]], atol=1e-6)
    with pytest.raises(ValueError, match=r"'heat'.* place of a known constraint"):
        blend([], constraint_names=["heat"]).evaluate(point)


def test_constraints_that_nothing_meets_cost_no_call(monkeypatch):
    monkeypatch.setattr("jaxmoea.evaluation.scheduler._MOST_IDLE_ROWS", 100)
    counted = Counted()
    with pytest.warns(RuntimeWarning, match="no new design to evaluate that meets the known"):
        result = jm.run(beam_search(counted, constraints=lambda x: 2 - x[0]), evaluations=100)
    assert not counted.calls and not result.front().feasible


def test_a_known_log_gives_the_users_columns_that_have_the_names_of_its_own(tmp_path):
    problem = jm.Problem.from_host(
        lambda x: (x["seed"], 1 - x["seed"]),
        variables={"seed": jm.Real(0, 1)},
        objective_names=["error", "duration"],
    )
    search, log = jm.NSGA2(problem, pop_size=10), tmp_path / "log"
    before = jm.run(search, evaluations=10, log=log).front()
    front = jm.run(search, evaluations=10, seeds=[1], known=jm.read_log(log)).front()
    assert front.f.tolist() == [[x, 1 - x] for x in front.x["seed"]]
    assert {*before.x["seed"]} & {*front.x["seed"]}
