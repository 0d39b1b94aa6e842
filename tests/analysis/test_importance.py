"""`importance` against Sobol indices that are known in closed form, and where it must not tell."""

import csv

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import approx_fprime
from scipy.spatial.distance import pdist

import jaxmoea as jm
from jaxmoea import analysis
from jaxmoea.analysis import anova

pytestmark = pytest.mark.usefixtures("quick_compiles")

OFFSETS = {"oak": 0.0, "pine": 2.0, "ash": 0.5}
VARIABLES = {
    "idle": jm.Real(0, 1),
    "rate": jm.Real(1e-4, 1, log=True),
    "wood": jm.Choice([*OFFSETS]),
    "bend": jm.Real(-1, 1),
    "ribs": jm.Integer(0, 2),
}
# The terms add up, so each index is its term's variance over the sum of them.
VARIANCES = {"rate": 4**2 / 12, "wood": np.var([*OFFSETS.values()]), "bend": 4 * 4 / 45}
VARIANCES |= {"ribs": 0.4**2 * 2 / 3, "idle": 0}
INDICES = {name: own / sum(VARIANCES.values()) for name, own in VARIANCES.items()}


def outputs(x):
    error = np.log10(x["rate"]) + OFFSETS[x["wood"]] + 2 * x["bend"] ** 2 + 0.4 * x["ribs"]
    return {"error": error, "cost": (x["bend"] - 0.5) ** 2 - x["ribs"]}


PROBLEM = jm.Problem.from_host(outputs, variables=VARIABLES, objective_names=["error", "cost"])


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    log = tmp_path_factory.mktemp("run") / "log.sqlite"
    return jm.run(jm.NSGA2(PROBLEM, pop_size=20), evaluations=200, log=log, progress=False)


def shares(found, objective=0):
    return dict(zip(found.variables, found.share[objective], strict=True))


def cube(rows, size, seed=0):
    return {
        f"x{i + 1}": own for i, own in enumerate(np.random.default_rng(seed).random((size, rows)))
    }


def cannot_tell(found, words):
    return (
        np.isnan(found.share).all() and words in " ".join(found.notes) and "%  " not in str(found)
    )


def write(path, table):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([[*table], *zip(*table.values(), strict=True)])
    return path


def test_a_search_that_gathers_gives_the_indices_of_the_whole_box(result):
    log, found = jm.read_log(result.log), analysis.importance(result)
    assert np.mean(log["rate"] < 1e-3) > 0.5, "An even sample would have a quarter there."
    assert found.ranking("error") == [*INDICES]
    assert shares(found) == pytest.approx(INDICES, abs=0.02)
    truth = np.array([INDICES[name] for name in found.variables])
    assert (found.low[0] <= truth + 1e-3).all() and (truth <= found.high[0]).all()
    assert found.ranking("cost")[:2] == ["ribs", "bend"]
    assert len(found.table()["share"]) == 10 and f"{found.share[0].max():.0%}" in str(found)


def test_every_form_of_a_log_gives_the_same(result, tmp_path):
    pandas = pytest.importorskip("pandas")
    log = jm.read_log(result.log)
    result.save(result.log.with_name("result.npz"))
    expected = analysis.importance(result, objectives="cost").share
    for source in str(result.log), result.log.parent, log, jm.load(result.log):
        np.testing.assert_array_equal(
            analysis.importance(source, objectives="cost").share, expected
        )
    for source in pandas.DataFrame(log), write(tmp_path / "log.csv", log):
        found = analysis.importance(source, objectives=["error", "cost"])
        assert shares(found) == pytest.approx(INDICES, abs=0.06)
        assert "Taken to be on a log scale: rate." in found.notes
    found = analysis.importance(pandas.DataFrame(log), problem=PROBLEM, objectives="error")
    assert shares(found) == pytest.approx(INDICES, abs=0.02)


def test_a_sheet_by_its_toml_file_with_failed_and_pending_rows(tmp_path):
    (problem := tmp_path / "lab.toml").write_text(
        "[variables]\nheat = { min = 0, max = 10 }\ndose = { min = 0.01, max = 100, log = true }\n"
        '[objectives]\ngain = "maximize"\n'
    )
    a, b = cube(40, 2).values()
    gain = ["failed", "", "pending", *(2 * a + b)[3:]]
    table = {"Heat": 10 * a, "dose": 10 ** (4 * b - 2), "gain": gain, "notes": range(40)}
    found = analysis.importance(write(tmp_path / "lab.csv", table), problem=problem)
    assert shares(found) == pytest.approx({"heat": 0.8, "dose": 0.2}, abs=0.01)
    assert found.designs == 37 and found.notes == ["Left out 3 rows that failed or had no value."]


def test_an_interaction_counts_for_both_variables():
    """Ishigami's function, whose third variable has no effect alone."""
    x = {name: np.pi * (2 * own - 1) for name, own in cube(200, 3).items()}
    f = np.sin(x["x1"]) * (1 + 0.1 * x["x3"] ** 4) + 7 * np.sin(x["x2"]) ** 2
    found = analysis.importance(x | {"f1": f})
    assert shares(found) == pytest.approx({"x1": 0.558, "x2": 0.442, "x3": 0.244}, abs=0.03)


@pytest.mark.parametrize("gap", [np.nan, "", None])
def test_a_variable_counts_only_where_it_is_active(gap):
    a, b, c, d = cube(150, 4).values()
    is_tree, is_gini = c < 0.5, d < 0.5
    table = {
        "family": np.where(is_tree, "tree", "line"),
        "depth": np.where(is_tree, a.astype(object), gap),
        "split": np.where(is_tree, np.where(is_gini, "gini", "entropy").astype(object), gap),
        "rate": b,
        "f1": is_tree * (2 * (a - 0.5) + 0.5 * (is_gini - 0.5)) + b,
    }
    parts = {"family": 1 / 6 + 1 / 32, "depth": 1 / 6, "split": 1 / 32, "rate": 1 / 12}
    expected = {name: own / (1 / 6 + 1 / 32 + 1 / 12) for name, own in parts.items()}
    expected["family"] /= 2  # Half of the time, a new family is the old one.
    assert shares(analysis.importance(table)) == pytest.approx(expected, abs=0.03)


def test_shares_of_a_mixture_and_what_is_left_out():
    variables = {"mix": jm.Simplex(3), "order": jm.Permutation(3), "fixed": jm.Real(0, 1)}
    problem = jm.Problem.from_host(None, variables=variables, objective_names=["taste"])
    random = np.random.default_rng(0)
    mix, order = random.dirichlet([1, 1, 1], 60).T, random.random((3, 60)).argsort(axis=0)
    table = {f"mix[{i}]": mix[i] for i in range(3)} | {f"order[{i}]": order[i] for i in range(3)}
    found = analysis.importance(table | {"fixed": np.ones(60), "taste": mix[1]}, problem=problem)
    assert found.variables[0] == "mix[1]" and len(found.variables) == 3
    assert found.share[0, 1] == pytest.approx(found.share[0, 2], abs=0.03)
    assert found.notes == [
        "Left out, as orders: order.",
        "Left out, since they never changed: fixed.",
    ]


def test_repeats_are_averaged_and_cannot_vouch_for_one_another():
    x = {name: np.tile(own, 20) for name, own in cube(40, 2).items()}
    random = np.random.default_rng(1)
    found = analysis.importance(x | {"f1": 2 * x["x1"] + x["x2"] + random.normal(0, 0.6, 800)})
    assert found.designs == 40 and shares(found) == pytest.approx({"x1": 0.8, "x2": 0.2}, abs=0.08)
    noise = np.tile(random.normal(size=40), 20)
    assert cannot_tell(analysis.importance(x | {"f1": noise}), "has not seen")


def test_what_the_model_misses_widens_every_range():
    x = cube(150, 3)
    found = analysis.importance(x | {"f1": x["x1"] + 0.25 * np.sin(900 * x["x3"])})
    hidden = 0.25**2 / 2 / (0.25**2 / 2 + 1 / 12)
    assert found.high[0, found.variables.index("x3")] > hidden > 1 - found.high[0, 0]
    assert found.low[0, 0] < 1 - hidden
    close = analysis.importance(x | {"f1": x["x1"] + 0.8 * x["x2"] + 0.3 * np.sin(900 * x["x3"])})
    assert "overlap" in str(close) and "overlap" not in str(found)


def test_a_long_log_and_many_variables_give_a_model_of_bounded_size(monkeypatch):
    sizes, likelihood = set(), anova.negative_log_likelihood
    monkeypatch.setattr(anova, "MOST_VARIABLES", 4)
    monkeypatch.setattr(
        anova, "negative_log_likelihood", lambda *a: sizes.add(a[1].shape) or likelihood(*a)
    )
    x = cube(20_000, 50)
    found = analysis.importance(x | {"f1": 2 * x["x40"] - x["x7"]})
    assert max(sizes) == (4, 300 * 299 // 2) and found.designs == 20_000
    assert found.share[0, :3] == pytest.approx([0.8, 0.2, 0], abs=0.02)
    assert found.variables[:2] == ["x40", "x7"] and "38 more variables" in str(found)


def test_values_of_very_different_sizes():
    x = cube(80, 2)
    for scale in 1e-200, 1e300:
        found = analysis.importance(x | {"f1": scale * (2 * x["x1"] + x["x2"])})
        assert found.share[0] == pytest.approx([0.8, 0.2], abs=0.02)
    found = analysis.importance(x | {"f1": 1e9 + 2 * x["x1"] + x["x2"]})
    assert found.share[0] == pytest.approx([0.8, 0.2], abs=0.02)


def test_it_says_when_it_cannot_tell(result, tmp_path):
    x = cube(100, 3)
    f = x["x1"] + x["x2"]
    result.save(tmp_path / "alone.npz")
    front = result.front()
    for source in front, tmp_path / "alone.npz":
        assert cannot_tell(analysis.importance(source), "a front alone")
    assert cannot_tell(analysis.importance(front.table(), problem=PROBLEM), "a front alone")
    for table, words in [
        ({name: own[:12] for name, own in (x | {"f1": f}).items()}, "from 12 designs"),
        ({name: own[:0] for name, own in (x | {"f1": f}).items()}, "from 0 designs"),
        (x | {"f1": f * np.nan}, "100 rows that failed"),
        (x | {"f1": f * 0}, "never changed"),
        (x | {"f1": np.sin(1e4 * f)}, "has not seen"),
        (x | {"x3": x["x1"] ** 2, "f1": f}, "together: x1, x3."),
        (x | {"x3": 2 - f, "f1": f}, "together: x1, x2, x3."),
        (cube(20, 18) | {"x2": cube(20, 1)["x1"], "f1": f[:20]}, "together: x1, x2."),
        (cube(15, 201) | {"f1": np.ones(15)}, "at most 200"),
    ]:
        found = analysis.importance(table)
        assert cannot_tell(found, words), found
        assert found.ranking("f1") == [] and not found.plot(ax=Figure().add_subplot()).patches


@pytest.mark.parametrize("seed", range(3))
def test_noise_in_many_variables_is_not_taken_for_an_effect(seed):
    x = cube(30, 13, seed)
    x["f1"] = x.pop("x13")
    assert cannot_tell(analysis.importance(x), "has not seen")


def test_only_the_part_of_a_range_that_was_tried_counts():
    problem = jm.Problem.from_host(None, [0, 0], [1, 100], n_objectives=1)
    x = cube(40, 2)
    found = analysis.importance(x | {"f1": 2 * x["x1"] + x["x2"]}, problem=problem)
    assert found.share[0] == pytest.approx([0.8, 0.2], abs=0.03) and "tried" in found.notes[0]


def test_a_sheet_without_a_problem_is_read_by_its_contents():
    a, b, c = cube(60, 3).values()
    sheet = {"ID": np.arange(60) * 2, "duration": a, "design": np.where(b < 0.5, "A", "B")}
    sheet |= {"notes": [f"vial {own}" for own in c], "gain": np.sqrt(12) * a + (b < 0.5)}
    found = analysis.importance(sheet, objectives="gain")
    assert shares(found) == pytest.approx({"duration": 0.8, "design": 0.2}, abs=0.02)
    assert "Left out, as free text: notes." in found.notes


def test_two_rare_options_in_one_row_do_not_confound_their_choices():
    a, b, c = cube(80, 3).values()
    one, other = (np.array(["rare", *np.where(own < 0.5, "low", "high")[1:]]) for own in (b, c))
    found = analysis.importance({"a": a, "one": one, "other": other, "f1": a})
    assert found.ranking("f1")[0] == "a"


def test_other_versions_are_left_out():
    x, version = cube(80, 2), np.repeat(["1", "2"], 40)
    log = {"seed": np.zeros(80, int)} | x | {"f1": np.where(version == "1", x["x1"], x["x2"])}
    log |= {"status": ["ok"] * 80, "error": [""] * 80, "duration": x["x1"], "version": version}
    assert shares(analysis.importance(log)) == pytest.approx({"x1": 0, "x2": 1}, abs=0.01)


@pytest.mark.parametrize(
    ("source", "options", "error", "words"),
    [
        ([1, 2], {}, TypeError, "source is a list"),
        ({"a": [1], "b": [2]}, {}, ValueError, "objectives="),
        ({"a": [1], "cost": [2]}, {"objectives": "cots"}, ValueError, "Did you mean cost"),
        ({"a": [1], "f1": [2, 3]}, {}, ValueError, "differ in length"),
        ({"a": [1, 2], "f1": [2, "3..1"]}, {}, ValueError, "row 2"),
        ({"a": [1], "f1": [2]}, {"variables": "a", "objectives": "a"}, ValueError, "is a variable"),
    ],
)
def test_bad_input(source, options, error, words):
    with pytest.raises(error, match=words):
        analysis.importance(source, **options)


def test_the_plot_has_the_shares_under_the_users_names():
    a, b = cube(40, 2).values()
    found = analysis.importance({"$a$": a, "b": b, "y": a + 2 * b}, objectives="y")
    ax = found.plot(ax=Figure().add_subplot())
    assert [bar.get_width() for bar in ax.patches] == [*found.share[0]]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", r"\$a\$"]


@pytest.mark.parametrize("shape", [anova.gaussian, anova.matern])
def test_the_likelihoods_gradient(shape):
    random = np.random.default_rng(0)
    x, y, logarithms = random.random((3, 12)), random.normal(size=12), random.normal(size=8)
    arguments = np.array([pdist(own[:, None]) ** 2 for own in x]), y, shape
    expected = approx_fprime(logarithms, lambda p: anova.negative_log_likelihood(p, *arguments)[0])
    np.testing.assert_allclose(
        anova.negative_log_likelihood(logarithms, *arguments)[1], expected, atol=1e-5
    )
