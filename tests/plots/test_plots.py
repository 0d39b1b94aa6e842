"""Plots draw the data that they are given."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxmoea as jm
from jaxmoea import analysis
from jaxmoea.plots import fronts as plots
from jaxmoea.plots.canvas import projection, to_png
from jaxmoea.plots.ranks import plot_ranks


@pytest.fixture(scope="module")
def result():
    algorithm = jm.NSGA2(jm.problems.get("kita"), pop_size=20)  # both maximised
    return jm.run(
        algorithm, evaluations=400, seeds=5, record=jm.Record(every=100, indicators=["igd"])
    )


def axes(projection=None):
    return Figure().add_subplot(projection=projection)


def test_a_result_shows_every_seed_over_the_reference(result):
    reference = jm.problems.get("kita").pareto_front()
    true, found = analysis.plot_front(result, reference=reference, ax=axes()).lines
    assert np.array_equal(true.get_xydata(), reference)
    assert np.array_equal(found.get_xydata(), np.concatenate([result.front(i).f for i in range(5)]))


def test_a_mean_has_a_bar_of_one_standard_error_along_each_objective():
    errors = {
        "f_error": np.array([[0.5, 2]]),
        "g_error": np.zeros((1, 0)),
        "samples": np.array([9]),
    }
    front = jm.Front(
        np.zeros((1, 1)), np.array([[1.0, 10]]), np.zeros((1, 0)), (False,) * 2, **errors
    )
    ends = analysis.plot_front(front, ax=axes()).lines[1].get_xydata()
    assert ends[[0, 1, 3, 4]].tolist() == [[0.5, 10], [1.5, 10], [1, 8], [1, 12]]
    assert np.isnan(ends[[2, 5]]).all()


def test_three_objectives_need_their_own_axes():
    ax = analysis.plot_front(np.eye(3), ax=axes("3d"))
    assert np.array_equal(ax.lines[0].get_data_3d(), np.eye(3))
    with pytest.raises(ValueError, match="projection='3d'"):
        analysis.plot_front(np.eye(3), ax=axes())


def test_more_objectives_are_parallel_lines_each_on_its_own_scale():
    ax = analysis.plot_front([[0, 10, 5, 7], [2, 30, 5, 3], [1, 15, 5, 4]], ax=axes())
    assert ax.collections[0].get_segments()[2].tolist() == [[0, 0.5], [1, 0.25], [2, 0], [3, 0.25]]


@pytest.mark.parametrize("n_objectives", [1, 2, 3, 10])
@pytest.mark.parametrize("n_points", [0, 1])
def test_tiny_fronts_and_odd_labels_render(n_objectives, n_points):
    ax = axes(projection(n_objectives))
    analysis.plot_front({r"_$\nocommand$": np.ones((n_points, n_objectives))}, ax=ax)
    assert to_png(ax.figure).startswith(b"\x89PNG")
    assert len(ax.get_legend().get_texts()) == 1


@pytest.mark.parametrize("n_seeds", [1, 2, 5, 30])
def test_attainment_lines_match_a_count_of_the_seeds_that_attain(n_seeds):
    random = np.random.default_rng(n_seeds)
    fronts, probes = list(random.random((n_seeds, 6, 2))), random.random((500, 1, 2))

    def attains(points):
        return (points <= probes).all(axis=2).any(axis=1)

    count = sum(map(attains, fronts))
    lines = plots.attainment_lines(fronts, np.ones(2))
    for line, needed in zip(lines, (1, n_seeds / 2, n_seeds), strict=True):
        assert np.array_equal(attains(line), count >= needed)


def test_attainment_respects_maximisation(result):
    median = analysis.plot_attainment(result, ax=axes()).lines[0].get_xydata()
    assert median[:, 0].max() == np.median([result.front(i).f[:, 0].max() for i in range(5)])


def test_convergence_draws_the_median(result):
    (line,) = analysis.plot_convergence(result, "igd", ax=axes()).lines
    assert np.allclose(line.get_ydata(), np.median(result.history["igd"], axis=0))
    with pytest.raises(ValueError, match="'gd' was not recorded"):
        analysis.plot_convergence(result, "gd", ax=axes())


def test_boxes_count_the_seeds_without_a_score():
    ax = analysis.plot_boxes({"a": [1, 2, 3], "b": [1, np.nan, 5], "c": [np.nan]}, ax=axes())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a", "b [2/3]", "c [0/1]"]


def test_no_label_of_three_objectives_is_upside_down():
    ax = analysis.plot_front(np.eye(3), ax=axes("3d"))
    to_png(ax.figure)
    assert not any(90 < axis.label.get_rotation() <= 270 for axis in (ax.xaxis, ax.yaxis, ax.zaxis))


def test_bars_join_the_largest_groups_within_the_critical_difference():
    ranks = {"e": 4.9, "a": 1.0, "c": 2.4, "b": 1.8, "d": 2.7}
    ax = plot_ranks(ranks, 1.0, ax=axes())
    bars = [line.get_xdata() for line in ax.lines if line.get_linewidth() == 3]
    assert np.allclose(bars, [[1.0, 1.8], [1.8, 2.7]], atol=0.06)
    assert [text.get_text() for text in ax.texts][:2] == ["a (1.00)", "b (1.80)"]
