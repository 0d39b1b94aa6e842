"""`robustness` against a plain Monte Carlo."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxmoea as jm
from jaxmoea import analysis

pytestmark = pytest.mark.usefixtures("quick_compiles")

VARIABLES = {
    "width": jm.Real(10, 100, log=True),
    "wall": jm.Real(1, 4, step=0.5),
    "ribs": jm.Integer(0, 6),
    "grade": jm.Choice([200, 300, 350]),
}
NAMES = {"objective_names": ["mass", "safety"], "constraint_names": ["buckling"]}
DESIGN = {"width": 60.0, "wall": 1.5, "ribs": 2, "grade": 300}
TOLERANCES = {"width": "5%", "wall": 0.2, "ribs": 1, "grade": [300, 350]}


def tube(x):
    area = x["width"] * x["wall"] + 20 * x["ribs"]
    buckling = x["width"] / x["wall"] - 33 - 5 * x["ribs"]
    return {"mass": area, "safety": x["grade"] * area / 1e4, "buckling": buckling}


def on_host(fn=tube, **options):
    return jm.Problem.from_host(fn, variables=VARIABLES, maximize=["safety"], **NAMES, **options)


@pytest.mark.parametrize("distribution", ["uniform", "normal"])
@pytest.mark.parametrize("build", [jm.Problem, jm.Problem.from_host])
def test_it_agrees_with_a_plain_monte_carlo(build, distribution):
    problem = build(tube, variables=VARIABLES, maximize=["safety"], **NAMES)
    found = analysis.robustness(
        problem, DESIGN, TOLERANCES, samples=2_000, distribution=distribution
    )
    random, count = np.random.default_rng(0), 200_000
    off, ribs = random.uniform(-1, 1, (2, count)), random.integers(1, 4, count)
    if distribution == "normal":
        off, ribs = random.normal(0, 1 / 3, (2, count)), random.normal(2, 1 / 3, count).round()
    x = {"width": 60 + 3 * off[0], "wall": 1.5 + 0.2 * off[1], "ribs": ribs}
    plain = tube(x | {"grade": random.choice([300, 350], count)})
    for name, values in plain.items():
        worst = np.quantile(values, 0.05 if name == "safety" else 0.95)
        assert found.mean[name] == pytest.approx(values.mean(), abs=0.01 * values.std())
        assert found.std[name] == pytest.approx(values.std(), rel=0.04)
        assert found.worst[name] == pytest.approx(worst, abs=0.12 * values.std())
    low, high = found.feasible_range
    assert 0.6 < low < np.mean(plain["buckling"] <= 0) < high < low + 0.05
    assert found.met == {"buckling": found.feasible} and found.notes == []
    assert found.nominal.f[0] == pytest.approx([130, 3.9]) and len(found.table()["ribs"]) == 2_000
    assert f"{found.feasible:.1%} feasible" in str(found)


def test_it_counts_and_announces_its_calls(capsys):
    calls = []
    problem = on_host(lambda x: calls.append(x) or tube(x))
    assert analysis.robustness(problem, DESIGN, 0.1).calls == len(calls) == 101
    assert "101 designs" in capsys.readouterr().err
    assert {(own["ribs"], own["grade"]) for own in calls} == {(2, 300)}
    calls.clear()
    assert analysis.robustness(problem, DESIGN, {"ribs": 1}).calls == len(calls) == 3


def test_the_function_never_sees_what_breaks_a_known_constraint():
    calls = []
    problem = jm.Problem.from_host(
        lambda x: calls.append(x[0]) or [x[0]],
        [0],
        [2],
        n_objectives=1,
        constraints=lambda x: x - 1,
    )
    found = analysis.robustness(problem, [0.9], 0.2)
    assert max(calls) <= 1 and found.calls == len(calls) == 76 and found.feasible == 0.75


def test_at_the_bounds():
    problem, design = on_host(), DESIGN | {"wall": 1.0, "ribs": 6}
    free = analysis.robustness(problem, design, {"wall": 0.1, "ribs": 1})
    assert free.table()["wall"].min() < 0.91 and free.table()["ribs"].max() == 6
    assert "50% of the samples were evaluated beyond the bounds of wall." in free.notes
    assert "moved onto the bounds of ribs" in free.notes[0]
    clipped = analysis.robustness(problem, design, {"wall": 0.1}, clip=True)
    assert clipped.table()["wall"].min() == 1 and "moved onto the bounds of wall" in str(clipped)


def test_failures_count_against_a_design_and_few_samples_say_so():
    problem = jm.Problem(lambda x: (jnp.sqrt(x[0]), x[1]), [0, 0], [1, 1])
    found = analysis.robustness(problem, [0.1, 0.5], [0.2, 0])
    assert found.feasible == 0.75 and "500 samples gave no value" in str(found)
    assert found.mean == pytest.approx({"f1": 2 / 3 * 0.3**0.5, "f2": 0.5}, abs=1e-3)
    few = analysis.robustness(problem, [0.5, 0.5], 0.1, samples=5)
    assert np.isnan(few.worst["f1"]) and "Cannot tell" in str(few) and few.feasible_range[0] < 0.5
    none = analysis.robustness(problem, [-1, 0.5], 0.1)
    assert none.feasible == 0 and np.isnan(none.mean["f1"]) and str(none).startswith("0% feasible")
    none.plot(ax=Figure().add_subplot())


def test_noise_adds_to_the_scatter():
    problem = jm.Problem(lambda x, key: x + jax.random.normal(key), [0], [9], stochastic=True)
    found = analysis.robustness(problem, [4], 3)
    assert found.std["f1"] == pytest.approx(2, rel=0.05) and "noisy" in str(found)


def test_shares_labels_and_conditions():
    variables = {
        "mix": jm.Simplex(3),
        "wood": jm.Choice(["oak", "ash", "elm"]),
        "dry": jm.Binary(),
        "coat": jm.Real(0, 1, when={"wood": ["elm"]}),
    }
    seen = []
    problem = jm.Problem.from_host(
        lambda x: seen.append(x) or [1], variables=variables, n_objectives=1
    )
    design = {"mix": [0.5, 0.5, 0], "wood": "oak", "dry": True}
    tolerances = {"mix": 0.1, "wood": ["oak", "ash"], "dry": [False], "coat": 0.1}
    found = analysis.robustness(problem, design, tolerances)
    mixes = np.array([own["mix"] for own in seen])
    assert mixes.min() == 0 < mixes[:, 2].max() and mixes.sum(axis=1) == pytest.approx(1)
    assert {own["wood"] for own in seen} == {"oak", "ash"} and not found.table()["dry"].any()
    assert "Their tolerances do not change coat." in found.notes
    with pytest.raises(ValueError, match="make coat active"):
        analysis.robustness(problem, design, {"wood": ["elm"]})


@pytest.mark.parametrize(
    ("tolerances", "options", "words"),
    [
        ({"widht": 1}, {}, "Did you mean width"),
        ({"width": -1}, {}, "out of range"),
        ({"width": "5 mm"}, {}, "2%"),
        ({"width": (-1, 2)}, {}, "either way"),
        ({"grade": 10}, {}, "list the options"),
        ({"grade": [310]}, {}, "one of"),
        ({}, {}, "changes no variable"),
        (0.1, {"samples": 1e9}, "samples"),
        (0.1, {"distribution": "gauss"}, "normal"),
    ],
)
def test_bad_input_costs_no_call(tolerances, options, words):
    with pytest.raises(ValueError, match=words):
        analysis.robustness(on_host(pytest.fail), DESIGN, tolerances, **options)


def test_it_needs_a_function_and_one_design():
    with pytest.raises(ValueError, match="no function"):
        analysis.robustness(on_host(None), DESIGN, 0.1)
    with pytest.raises(ValueError, match="one design"):
        analysis.robustness(on_host(), [DESIGN, DESIGN], 0.1)


def test_the_plots_show_every_sample():
    found = analysis.robustness(on_host(), DESIGN, TOLERANCES)
    feasible, others = found.plot(ax=Figure().add_subplot()).collections
    np.testing.assert_array_equal(feasible.get_offsets(), found.samples.f[found.is_feasible])
    assert len(others.get_offsets()) == np.sum(found.table()["buckling"] > 0) > 0
    ax = found.plot("buckling", ax=Figure().add_subplot())
    assert sum(bar.get_height() for bar in ax.patches) == 100 and ax.get_xlabel() == "buckling"
