"""The models of a campaign against their definitions, and the designs that they choose."""

import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.spatial.distance import pdist

import jaxmoea as jm
from jaxmoea.campaigns import acquisition
from jaxmoea.campaigns.models import Features, Model, Warp, negative_log_likelihood

NAMES = {"objective_names": ["a", "b"]}
SQUARE = {"x": jm.Real(0, 1), "y": jm.Real(0, 1)}


def features(x):
    return Features(x - 0.5, np.arange(x.shape[1]))


def bowl(x):
    return {"a": x["x"] + (x["y"] - 0.6) ** 2, "b": 1 - x["x"] + (x["y"] - 0.6) ** 2}


def sheet_of(count, seed=0):
    x = dict(zip("xy", np.random.default_rng(seed).random((2, count)), strict=True))
    return x | bowl(x)


def campaign(problem, measure, rounds, count=4):
    sheet = None
    for _ in range(rounds):
        new = {
            n: own for n, own in jm.suggest(problem, sheet, count).items() if "predicted" not in n
        }
        new |= measure(new)
        sheet = {name: np.r_[sheet[name], own] for name, own in new.items()} if sheet else new
    return sheet


def test_the_likelihoods_gradient_is_its_slope():
    random = np.random.default_rng(0)
    rows, values = Features(random.random((12, 3)), np.array([0, 1, 1])), random.random(12) ** 3
    at = random.normal(size=7) - 1
    slope = approx_fprime(at, lambda own: negative_log_likelihood(own, rows, values)[0], 1e-6)
    np.testing.assert_allclose(negative_log_likelihood(at, rows, values)[1], slope, 1e-3, 1e-4)


def test_the_warp_is_undone_also_beyond_the_values():
    warp = Warp.of(np.array([3.0, 4, 90]), np.array([0.01, 0.3]))
    values = np.r_[-50, np.linspace(3, 90, 50), 200]
    assert (np.diff(warp(values)) > 0).all()
    np.testing.assert_allclose(warp.inverse(warp(values)), values, 1e-4)


def test_predictions_cover_new_measurements_as_often_as_they_say():
    random = np.random.default_rng(0)
    x = random.random((560, 3))
    y = 1e6 + np.sin(5 * x[:, 0]) + x[:, 1] ** 2 + 0.1 * random.normal(size=560)
    mean, sd = Model.fitted(features(x[:60]), y[:60]).predicted(features(x[60:]))
    assert np.median(sd) < 0.15 and 0.55 < (abs(mean - y[60:]) < sd).mean() < 0.8


@pytest.mark.parametrize("objectives", [1, 2, 3])
def test_the_acquisition_is_in_proportion_to_the_expected_gain_in_hypervolume(objectives):
    random = np.random.default_rng(0)
    x, new = random.random((8, 4)), features(random.random((300, 4)))
    f = x[:, :objectives] + np.sin(6 * x[:, 1 : objectives + 1]) / 4
    models, reference = [Model.fitted(features(x), own) for own in f.T], f.max(axis=0)
    region = acquisition.Region.beyond(f, reference, np.ptp(f, axis=0), random)
    found = acquisition.Acquisition(models, [], np.zeros((0, 2)), None, region)(new)

    def volume(points):
        inside = points[(points < reference).all(axis=1)]
        return moocore.hypervolume(np.c_[inside, 0 * inside[:, 0]], ref=[*reference, 1])

    ratios = []
    for row in np.argsort(-found)[:30:5]:
        posteriors = [(model, *model.warped(new.take([row]))) for model in models]
        draws = [m.warp.inverse(random.normal(a, 0.8 * b, 500)) for m, a, b in posteriors]
        gain = np.mean([volume(np.vstack([f, own])) for own in np.transpose(draws)]) - volume(f)
        ratios.append(gain / np.exp(found[row]))
    assert max(ratios) < 1.5 * min(ratios)


def test_a_campaign_finds_the_front_and_learns_where_designs_fail():
    def measure(x):
        return {n: np.where(x["x"] > 0.7, "failed", own.astype(str)) for n, own in bowl(x).items()}

    sheet = campaign(jm.Problem.from_host(None, variables=SQUARE, **NAMES), measure, 7)
    assert (sheet["x"][12:] > 0.7).sum() <= 3 and np.median(abs(sheet["y"][12:] - 0.6)) < 0.05
    assert np.diff(np.sort(np.r_[0, sheet["x"][sheet["x"] < 0.7], 0.7])).max() < 0.12


def test_suggestions_keep_to_thresholds_and_to_measured_constraints():
    problem = jm.Problem.from_host(
        None, variables=SQUARE, constraint_names=["g"], thresholds={"a": 0.4}, **NAMES
    )
    sheet = sheet_of(30)
    found = jm.suggest(problem, sheet | {"g": sheet["y"] - 0.4}, 6)
    assert (bowl(found)["a"] < 0.42).all() and (abs(found["y"] - 0.37) < 0.04).all()
    np.testing.assert_allclose(found["predicted_g"], found["y"] - 0.4, atol=0.005)


@pytest.mark.parametrize("known", ["a", ""])
def test_rows_that_await_a_result_are_not_crowded(known):
    problem, sheet = jm.Problem.from_host(None, variables=SQUARE, **NAMES), sheet_of(12)
    first = jm.suggest(problem, sheet, 5)
    first |= {name: own if name == known else own * np.nan for name, own in bowl(first).items()}
    second = jm.suggest(problem, {name: np.r_[own, first[name]] for name, own in sheet.items()}, 5)
    assert pdist(np.c_[np.r_[first["x"], second["x"]], np.r_[first["y"], second["y"]]]).min() > 0.03


def test_known_constraints_hold_although_hardly_any_design_meets_them():
    problem = jm.Problem.from_host(
        None,
        variables=SQUARE | {"z": jm.Real(0, 1), "w": jm.Real(0, 1, step=0.1)},
        constraints=lambda x: jnp.hypot(x["x"] - 0.3, x["y"] - 0.3) - 0.004,
        equalities=lambda x: x["z"] + x["w"] - 1.23,
        **NAMES,
    )
    sheet = campaign(problem, bowl, 3, 6)
    assert len(sheet["x"]) == 18 and (np.hypot(sheet["x"] - 0.3, sheet["y"] - 0.3) < 0.00401).all()
    assert (abs(sheet["z"] + sheet["w"] - 1.23) <= 1e-4).all()
    assert (sheet["w"] == sheet["w"].round(1)).all()


def test_every_design_is_suggested_once_and_then_none():
    variables = {
        "on": jm.Binary(),
        "n": jm.Integer(1, 4, log=True, when={"on": True}),
        "order": jm.Permutation(3),
    }
    problem = jm.Problem.from_host(None, variables=variables, **NAMES)
    with pytest.warns(RuntimeWarning, match="Only 6 of 8"):
        sheet = campaign(problem, lambda x: {"a": x["order[0]"], "b": x["on"] * 1.0}, 4, 8)
    rows = np.nan_to_num(np.column_stack([*sheet.values()]))
    assert len(rows) == len(np.unique(rows, axis=0)) == 30


def test_shares_have_few_digits_and_their_total():
    problem = jm.Problem.from_host(None, variables={"s": jm.Simplex(3, total=100)}, **NAMES)
    sheet = campaign(problem, lambda x: {"a": x["s[0]"], "b": x["s[1]"] ** 2}, 3)
    shares = np.column_stack([sheet[f"s[{i}]"] for i in range(3)])
    assert (shares == shares.round(2)).all() and shares.sum(axis=1) == pytest.approx(100)


def test_a_long_sheet_and_constant_results_give_suggestions():
    problem, sheet = jm.Problem.from_host(None, variables=SQUARE, **NAMES), sheet_of(5000)
    found = jm.suggest(problem, sheet | {"b": np.full(5000, 7.0)}, 2)
    assert found["predicted_b"] == pytest.approx(7, abs=0.01)
    assert found["predicted_a"] == pytest.approx(bowl(found)["a"], abs=0.01)
