"""`convergence` against exact hypervolumes, on runs and on tables whose course is known."""

import moocore
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxmoea as jm
from jaxmoea import analysis

pytestmark = pytest.mark.usefixtures("quick_compiles")

SEARCH = jm.NSGA2(jm.problems.get("zdt1", n_variables=4), pop_size=10)


def approaching(rows, settles_at, objectives=2, seed=0, gap=0):
    """Points that close in on the unit sphere, or on one that is wider by the `gap`."""
    points = np.abs(np.random.default_rng(seed).normal(size=(objectives, rows)))
    distance = 1 + gap + np.maximum(1 - np.arange(rows) / settles_at, 0)
    points *= distance / np.linalg.norm(points, axis=0)
    return {f"f{i + 1}": own for i, own in enumerate(points)}


def as_log(*seeds):
    rows = [len(own["f1"]) for own in seeds]
    log = {"seed": np.repeat(range(len(seeds)), rows)}
    log |= {name: np.concatenate([own[name] for own in seeds]) for name in seeds[0]}
    return log | {"status": ["ok"] * sum(rows), "error": [""] * sum(rows), "duration": log["f1"]}


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_the_curve_is_the_hypervolume_of_the_rows_so_far(objectives):
    table = approaching(240, 200, objectives)
    f, found = np.column_stack([*table.values()]), analysis.convergence(table)
    front = f[moocore.is_nondominated(f)]
    scaled = (f - front.min(axis=0)) / np.ptp(front, axis=0)
    exact = np.array([moocore.hypervolume(scaled[:n], ref=1.1) for n in found.evaluations[0]])
    np.testing.assert_allclose(found.hypervolume[0], exact / exact[-1], atol=0.01)
    np.testing.assert_array_equal(found.best[0], [f[:n].min(axis=0) for n in found.evaluations[0]])
    assert found.gain[0] == pytest.approx(1 - exact[39] / exact[-1], abs=0.01)
    assert found.settled is False and str(found).startswith("Still improving")


def test_settled_stalled_and_too_short():
    done = approaching(1_200, 200)
    assert analysis.convergence(done).settled is True
    assert analysis.convergence(as_log(done, approaching(900, 200, seed=1))).settled is True
    stalled = analysis.convergence(as_log(done, approaching(1_200, 200, gap=0.1)))
    assert stalled.settled is False and stalled.verdict.startswith("Stalled")
    paused = {name: np.r_[own[-20:], 5 + own[:20]] for name, own in done.items()}
    assert analysis.convergence(paused).settled is None
    lucky = {"f1": np.r_[0, 1 + np.random.default_rng(0).random(150)]}
    assert "chance" in analysis.convergence(lucky).verdict


def test_signs_constraints_and_failures_of_a_sheet():
    table = approaching(1_200, 200)
    expected = analysis.convergence(table)
    sheet = {"cost": [*table["f1"], 0, "failed"], "life": [*-table["f2"], 0, ""]}
    sheet["stress"] = [-1] * 1_200 + [1, -1]
    options = {"objectives": ["cost", "life"], "maximize": "life"}
    found = analysis.convergence(sheet, constraints="stress", **options)
    assert found.settled is True and found.evaluations[0, -1] == 1_201
    np.testing.assert_array_equal(found.best[0, -1], expected.best[0, -1] * [1, -1])
    unlimited = analysis.convergence(sheet, **options)
    assert unlimited.settled is False and "constraints=" in str(unlimited)
    assert "maximize=" in str(expected) and "maximize=" not in str(found)


def test_only_the_front_within_the_thresholds_counts():
    table = approaching(1_200, 200)
    is_early = np.arange(1_200) < 1_000
    table["f2"] += 0.01 * is_early * (table["f1"] < 0.2)
    table["x1"] = np.linspace(0, 1, 1_200)
    whole, part = (
        analysis.convergence(
            table, problem=jm.Problem.from_host(None, [0], [1], n_objectives=2, thresholds=own)
        )
        for own in (None, {"f1": 0.2})
    )
    assert whole.settled is True and part.settled is False


def test_a_run_by_its_log_and_by_its_records(tmp_path):
    record = jm.Record(every=100, fronts=True)
    result = jm.run(SEARCH, evaluations=3_000, seeds=2, record=record, log=tmp_path / "log.sqlite")
    result.save(tmp_path / "saved.npz")
    logged, recorded = analysis.convergence(result), analysis.convergence(tmp_path / "saved.npz")
    assert logged.evaluations.shape == (2, 60) and recorded.evaluations[0, 0] <= 100
    assert logged.hypervolume[:, -1] == pytest.approx(recorded.hypervolume[:, -1], abs=0.02)
    assert logged.gain.max() < 0.02 and recorded.gain.max() < 0.02
    assert analysis.convergence(jm.run(SEARCH, evaluations=300, record=record)).settled is False
    ax = logged.plot(ax=Figure().add_subplot())
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], logged.hypervolume)
    assert [*logged.table()] == ["seed", "evaluations", "hypervolume", "best_f1", "best_f2"]


def test_it_says_when_it_cannot_tell():
    table, bare = approaching(300, 100), jm.run(SEARCH, evaluations=50)
    order = np.argsort(table["f2"])
    for source, words in [
        (bare, "front alone"),
        (bare.front(), "front alone"),
        ({name: own[100:] for name, own in table.items()}, "front alone"),
        ({name: own[order] for name, own in table.items()}, "sorted by f2"),
        (table | {"g1": np.ones(300)}, "no design is feasible"),
        ({"f1": [], "f2": []}, "no design"),
        ({"f1": [1.0], "f2": [2.0]}, "1 evaluation"),
        (as_log(table) | {"purpose": ["search"] * 300}, "luck"),
    ]:
        found = analysis.convergence(source)
        assert found.settled is None and words in found.verdict and "Cannot tell" in str(found)
        found.plot(ax=Figure().add_subplot())
