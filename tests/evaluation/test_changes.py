"""A simulator is edited between runs: a front is true, or the run stops and says why."""

import contextlib
import sqlite3
from collections import Counter

import jax
import moocore
import numpy as np
import pytest
from contract import assert_same_fronts, beam_search, build, every_algorithm
from simulators import Counted, beam

import jaxmoea as jm
from jaxmoea import analysis

pytestmark = pytest.mark.usefixtures("quick_compiles")

METALS = {"steel": (7.8, 210), "aluminium": (2.7, 70), "titanium": (4.5, 110), "oak": (0.7, 11)}


class Strut:
    """An edit scales the mass, or else only an extra output, wherever its condition holds."""

    def __init__(self):
        self.edits, self.calls, self.last_call, self.crashes = [], [], np.inf, lambda _: False

    def true(self, design):
        density, stiffness = METALS[design["metal"]]
        found = {"mass": density * design["t"], "sag": 1 / stiffness / design["t"], "price": 1.0}
        for applies, output, factor in self.edits:
            found[output] *= factor if applies(design) else 1
        return found

    def __call__(self, design):
        if len(self.calls) >= self.last_call:
            raise KeyboardInterrupt
        self.calls.append((design["t"], design["metal"]))
        if self.crashes(design):
            raise KeyError("mesh")
        return self.true(design)

    def problem(self, metals=METALS, thickest=2, **settings):
        variables = {"t": jm.Real(1, thickest), "metal": jm.Choice([*metals])}
        names = ["mass", "sag"]
        return jm.Problem.from_host(self, variables=variables, objective_names=names, **settings)

    def run(self, evaluations, where, seeds=1, pop_size=10, **settings):
        self.calls.clear()
        algorithm = jm.NSGA2(self.problem(**settings), pop_size=pop_size)
        return jm.run(algorithm, evaluations=evaluations, seeds=seeds, **where)

    def assert_true(self, result):
        for front in (result.front(i, ties=True) for i in range(len(result))):
            assert len(front)
            for i in range(len(front)):
                given = dict(zip(["mass", "sag"], front.f[i], strict=True)) | front.extras[i]
                assert given == self.true(front.design(i))


def stores(kind, folder):
    both = {"log": folder / "log", "checkpoint": folder / "checkpoint"}
    return both if kind == "both" else {kind: both[kind]}


@pytest.fixture(params=["log", "checkpoint", "both"])
def where(request, tmp_path):
    return stores(request.param, tmp_path)


def random_edit(random):
    metal, low = random.choice([*METALS]), random.uniform(0.95, 1.9)
    everywhere, one_option = lambda _: True, lambda design: design["metal"] == metal
    applies = random.choice([everywhere, one_option, lambda d: low < d["t"] < low + 0.15])
    return applies, random.choice(["mass", "mass", "sag", "price"]), random.choice([0.5, 1.01, 10])


def test_no_front_holds_a_value_that_the_present_function_does_not_give(tmp_path):
    """The user edits at random, and gives a new version when told to and after each later edit."""
    endings = Counter()
    for trial in range(36):
        random, strut = np.random.default_rng(trial), Strut()
        where = stores(["log", "checkpoint", "both"][trial % 3], tmp_path / str(trial))
        evaluations, seeds, version = 40, 1, None
        for step in range(1, 7):
            if step > 1 and random.random() < 0.6:
                strut.edits.append(random_edit(random))
                version = version and str(step)
            evaluations += random.choice([0, 30])
            seeds += random.random() < 0.15
            strut.last_call = random.choice([np.inf, np.inf, random.integers(40)])
            try:
                strut.assert_true(result := strut.run(evaluations, where, seeds, version=version))
                assert result.evaluations.max() <= evaluations
                endings["true"] += 1
            except KeyboardInterrupt:
                endings["killed"] += 1
            except ValueError as error:
                assert "has changed" in str(error) and strut.edits and not version
                endings["stopped"] += 1
                strut.last_call, version = np.inf, str(step)
                strut.assert_true(strut.run(evaluations, where, seeds, version=version))
    assert min(endings[ending] for ending in ("true", "killed", "stopped")) > 15


def test_the_checks_are_a_few_designs_and_the_front_and_are_announced(where, capsys):
    first = (strut := Strut()).run(100, where)
    paid, front = {*strut.calls}, first.front()
    assert not first.check_calls.any() and "the budget" not in capsys.readouterr().err
    assert_same_fronts(first, again := strut.run(100, where))
    assert (
        'outside the budget. To avoid these calls, give from_host version="1"'
        in capsys.readouterr().err
    )
    on_front = {*zip(front.x["t"], front.x["metal"], strict=True)}
    assert {metal for _, metal in strut.calls[:8]} == {*METALS}
    assert {*strut.calls} == {*strut.calls[:8]} | on_front <= paid
    assert len(strut.calls) == len({*strut.calls}) == again.check_calls[0]


def test_the_first_version_adopts_the_values_and_then_no_call_is_repeated(where):
    first = (strut := Strut()).run(100, where)
    for calls in 8, 0:
        assert_same_fronts(first, strut.run(100, where, version="1"))
        assert len(strut.calls) == calls
    strut.edits.append((lambda _: True, "mass", 2))
    with pytest.raises(ValueError, match="has changed"):  # With no version, they are checked.
        strut.run(100, where)


@pytest.mark.parametrize("before", [None, "1"])
def test_a_new_version_starts_anew_from_the_best_designs_and_keeps_the_old_rows(before, where):
    old = (strut := Strut()).run(100, where, version=before)
    strut.edits.append((lambda _: True, "mass", 2))
    strut.assert_true(new := strut.run(100, where, version="2"))
    assert len(strut.calls) == new.evaluations[0] + new.check_calls[0] > 90
    for place in where.values():
        assert np.isin(new.front().f[:, 0].min(), jm.load(place).front().f)
    if "checkpoint" in where:
        assert_same_fronts(jm.load(where["checkpoint"] / "old-1"), old)
    if "log" in where:
        versions = Counter(jm.read_log(where["log"])["version"].tolist())
        assert versions == {before or "": old.evaluations[0], "2": new.evaluations[0]}
        assert old.front().x["t"][0] in [t for t, _ in strut.calls[new.check_calls[0] :][:10]]
    assert_same_fronts(new, strut.run(100, where, version="2"))
    assert not strut.calls


def test_the_error_shows_the_design_both_values_and_the_ways_on(where):
    (strut := Strut()).run(100, where)
    strut.edits.append((lambda design: design["metal"] == "oak", "mass", 2))
    shown = r"t = 1.*, metal = oak, .* has mass = 0.7.* gives mass = 1.4.*version.*stochastic=True"
    with pytest.raises(ValueError, match=shown):
        strut.run(100, where)


def test_a_function_that_proves_noisy_goes_on_as_stochastic(where):
    random = np.random.default_rng(0)
    counted = Counted(lambda x: (beam(x)[0] + random.normal(0, 0.01, 2), beam(x)[1]))
    first = jm.run(beam_search(counted), evaluations=100, **where)
    with pytest.raises(ValueError, match="stochastic=True"):
        jm.run(beam_search(counted), evaluations=200, **where)
    counted.calls.clear()
    result = jm.run(beam_search(counted, stochastic=True), evaluations=200, **where)
    assert len(counted.calls) - result.check_calls[0] == 200 - first.evaluations[0]
    assert result.front().samples.min() > 1


@pytest.mark.filterwarnings("ignore:.*(skipped|NaN)")
def test_designs_that_failed_are_tried_again_once_one_succeeds(where):
    strut = Strut()
    strut.crashes = lambda design: design["t"] > 1.6
    strut.run(60, where, on_error="skip")
    failed = {call for call in strut.calls if call[0] > 1.6}
    assert len(failed) > 3 and strut.run(60, where, on_error="skip").invalid[0] == len(failed)
    assert len(failed & {*strut.calls}) == 1
    strut.crashes = lambda _: False
    strut.assert_true(result := strut.run(60, where, on_error="skip"))
    assert failed <= {*strut.calls} and not result.invalid.any() and result.evaluations[0] <= 60
    assert result.front().x["t"].max() > 1.6


def test_a_design_that_gave_nan_is_tried_again_too(tmp_path):
    partly = beam_search(lambda x: beam(x) if x[0] < 0.6 else None)
    with pytest.warns(RuntimeWarning, match="NaN"):
        jm.run(partly, evaluations=60, log=tmp_path / "log")
    result = jm.run(beam_search(beam), evaluations=60, log=tmp_path / "log")
    assert not result.invalid.any() and result.front().x[:, 0].max() > 0.6


@pytest.mark.parametrize(
    "change",
    [{"pop_size": 12}, {"thickest": 1.5}, {"metals": ["titanium", "oak", "steel", "aluminium"]}],
    ids=lambda change: next(iter(change)),
)
def test_a_log_that_cannot_be_replayed_gives_the_search_its_rows(change, tmp_path):
    strut, where = Strut(), {"log": tmp_path / "log"}
    strut.run(200, where, version="1", metals=[*METALS][:3] + ["oak"] * ("metals" not in change))
    paid, before = {*strut.calls}, jm.read_log(where["log"])
    strut.assert_true(result := strut.run(24, where, version="1", **change))
    assert not paid & {*strut.calls} and 12 <= len(strut.calls) <= result.evaluations[0] <= 24
    fits = before["t"] <= change.get("thickest", 2)
    assert result.front().x["t"].max() <= change.get("thickest", 2)
    assert (result.front().f.min(axis=0) <= [before[n][fits].min() for n in ("mass", "sag")]).all()
    after = jm.read_log(where["log"])
    assert [*zip(after["t"], after["metal"], strict=True)] == [
        *zip(before["t"], before["metal"], strict=True),
        *strut.calls,
    ]
    assert_same_fronts(result, strut.run(24, where, version="1", **change))
    assert not strut.calls


@pytest.mark.parametrize("name", every_algorithm())
@pytest.mark.usually(name=["rvea"])
@pytest.mark.filterwarnings("ignore")
def test_an_extended_run_pays_only_for_the_extension_even_if_it_is_killed(name, tmp_path):
    """RVEA, ODEMO and Auto plan by the budget, so a longer run leaves the path of the log."""

    def run(evaluations, log, fails_at=None):
        counted = Counted(fails_at=fails_at, error=KeyboardInterrupt())
        algorithm = build(name, beam_search(counted, version="1").problem, 10)
        with contextlib.suppress(KeyboardInterrupt):
            return jm.run(algorithm, evaluations=evaluations, seeds=2, log=log), counted.calls
        return None, counted.calls

    first, paid = run(150, tmp_path / "whole")
    (tmp_path / "killed").write_bytes((tmp_path / "whole").read_bytes())
    whole, calls = run(300, tmp_path / "whole")
    assert not {*calls} & {*paid} and 0 < len(calls) <= 600 - first.evaluations.sum()
    assert np.bincount(jm.read_log(tmp_path / "whole")["seed"]).tolist() == [*whole.evaluations]
    for i in range(2):
        new, old = (moocore.hypervolume(r.front(i).f, ref=[2, 2]) for r in (whole, first))
        assert whole.front(i).feasible and new > 0.97 * old
    parts = [run(300, tmp_path / "killed", fails_at) for fails_at in (7, 50, None)]
    assert_same_fronts(parts[-1][0], whole)
    assert sorted(call for _, own in parts for call in own) == sorted(calls)


def test_edited_known_constraints_are_todays(where):
    for limit in 0.9, 0.5:
        algorithm = beam_search(beam, constraints=lambda x, limit=limit: x[0] - limit, version="1")
        front = jm.run(algorithm, evaluations=60, **where).front()
        np.testing.assert_allclose(front.g[:, 1], front.x[:, 0] - limit, atol=1e-7)
        assert front.feasible


def test_a_jax_function_is_vouched_for_by_its_trace_and_otherwise_checked(where):
    def run(function):
        algorithm = jm.NSGA2(jm.Problem(function, [0, 0], 1), pop_size=10)
        return jm.run(algorithm, evaluations=100, **where)

    def banded(x):
        return x[0], 1 - x[0] + x[1] + jax.numpy.where(abs(x[0] - inner) < 1e-6, 0.1, 0)

    inner = run(lambda x: (x[0], 1 - x[0] + x[1])).front().x[3, 0]
    assert not run(lambda x: (x[0], 1 - x[0] + x[1])).check_calls.any()
    assert run(lambda x: (x[0], x[1] - x[0] + 1)).check_calls[0] >= 8
    for _ in range(2):
        with pytest.raises(ValueError, match="has changed"):
            run(banded)


def test_a_saved_state_of_a_host_function_is_checked(tmp_path):
    algorithm = jm.NSGA2((strut := Strut()).problem(), pop_size=10)
    jm.save_state(tmp_path / "state", algorithm, algorithm.init(jax.random.key(0), 100))
    assert jm.load_state(tmp_path / "state", algorithm).evaluations == 10
    strut.edits.append((lambda _: True, "sag", 2))
    with pytest.raises(ValueError, match="has changed"):
        jm.load_state(tmp_path / "state", algorithm)


def test_a_study_checks_its_cells_and_runs_them_again_by_itself(tmp_path):
    def study(last_call=np.inf, **settings):
        strut.calls.clear()
        strut.last_call = last_call
        file = {"seeds": 2, "evaluations": 40, "indicators": ["best_f1"]}
        file["problems"] = [{"name": strut.problem(**settings), "label": "strut"}]
        file["algorithms"] = [{"name": "nsga2", "label": "n", "options": {"pop_size": 10}}]
        strut.assert_true(result := analysis.run_study(file, tmp_path).result("n", "strut"))
        return result

    strut = Strut()
    with pytest.raises(KeyboardInterrupt):
        study(last_call=50)
    result = study()
    assert len(strut.calls) - result.check_calls.sum() == result.evaluations.sum() - 50
    inner = result.front(1).x["t"][2]
    strut.edits.append((lambda design: design["t"] == inner, "mass", 1.5))
    study()
    assert len(strut.calls) > 60
    for version, calls in ("1", range(8, 9)), ("1", range(1)), ("2", range(60, 81)):
        study(version=version)
        assert len(strut.calls) in calls


@pytest.mark.parametrize("version", ["", 1.5, True])
def test_a_version_is_a_name(version):
    with pytest.raises(TypeError, match="is not a name"):
        beam_search(beam, version=version)


def test_a_log_that_two_runs_share_stays_sound(tmp_path):
    log, strut = tmp_path / "log", Strut()
    strut.run(40, {"log": log, "callback": lambda _: not strut.run(40, {"log": log}, [5])})
    with contextlib.closing(sqlite3.connect(log)) as db:
        assert db.execute("PRAGMA integrity_check").fetchone() == ("ok",)
    strut.assert_true(jm.load(log))
    assert jm.load(log).seeds.tolist() == [0, 5]
