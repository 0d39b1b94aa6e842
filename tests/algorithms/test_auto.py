"""Auto's plan, and what the whole must achieve."""

import jax
import numpy as np
import pytest

import jaxmoea as jm

KEY = np.array([0, 1], np.uint32)


@pytest.mark.parametrize(
    ("options", "budget", "plan"),
    [
        ({}, 200, {"models": True, "pop_size": 4}),
        ({}, 2_000, {"models": True, "pop_size": 20}),
        ({}, 2_001, {"models": 2_000, "pop_size": 20}),
        ({}, 10_000, {"models": 2_000, "pop_size": 40}),
        ({"models": 500}, 100_000, {"pop_size": 100}),
        ({}, 25_000, {"models": False, "pop_size": 100}),
        ({"models": False}, 200, {"pop_size": 20}),
        ({"pop_size": 100}, 200, {"models": True, "initial_sample": 100}),
        ({"pop_size": 8, "models": True, "initial_sample": 16}, 10_000, {}),
        ({"pop_size": 8}, 25_000, {"models": False}),
    ],
)
def test_only_what_is_left_out_depends_on_the_budget(options, budget, plan):
    algorithm = jm.Auto(jm.problems.get("zdt1"), **options)
    assert algorithm.pop_size == options.get("pop_size")
    assert (
        algorithm.settings_for(budget)
        == algorithm.replace(capacity=50).settings_for(budget)
        == plan
    )


@pytest.mark.parametrize(
    ("options", "budget", "rows"),
    [
        ({}, 200, 16),
        ({"pop_size": 4}, 200, 4),
        ({"pop_size": 4, "initial_sample": 10}, 200, 12),
        ({}, 25_000, 100),
        ({"initial_sample": 50}, 15_000, 80),
    ],
)
def test_the_first_batch_is_the_initial_sample_in_whole_generations(options, budget, rows):
    algorithm = jm.Auto(jm.problems.get("zdt1", n_variables=7), **options)
    state = jax.eval_shape(lambda: algorithm.init(KEY, budget, evaluate=False))
    assert len(state.pending[0].x) == rows


def test_a_generation_keeps_every_worker_busy():
    problem = jm.Problem.from_host(max, 0, 1, n_objectives=2, workers=12)
    assert jm.Auto(problem).settings_for(200)["pop_size"] == 12


def test_emitters_that_the_models_would_leave_idle_get_a_warning():
    algorithm = jm.Auto(jm.problems.get("zdt1"), emitters=jm.emitters.DEFAULT)
    assert "never asked" in algorithm.budget_warning(2_000)
    assert (
        algorithm.budget_warning(2_200)
        is algorithm.replace(emitters=None).budget_warning(50)
        is None
    )


@pytest.mark.exhaustive
def test_a_tenth_more_than_the_models_budget_is_no_worse():
    problem = jm.problems.get("zdt3", n_variables=12)
    results = [jm.run(jm.Auto(problem), evaluations=budget, seeds=5) for budget in (2_000, 2_200)]
    scores = [
        np.median(
            [jm.indicators.igd_plus(own.front(i).f, problem.pareto_front()) for i in range(5)]
        )
        for own in results
    ]
    assert scores[1] < 1.1 * scores[0]


def test_a_capacity_below_the_number_of_objectives_is_refused():
    with pytest.raises(ValueError, match=r"capacity=2 .* works is 3"):
        jm.Auto(jm.problems.get("dtlz2"), capacity=2)


@pytest.mark.exhaustive
def test_it_beats_the_best_entry_of_cec_2009_on_a_multimodal_constrained_problem_in_any_units():
    cf5 = jm.problems.get("cf5")

    def disguised(x, data):
        f, g = cf5.evaluate(x[data["order"]][None])
        return jm.Outcome(f[0] * data["scale"], constraints=g[0] / data["scale"][0])

    for order, scale in (np.arange(10), [1.0, 1.0]), (np.arange(10)[::-1], [1e7, 1e-5]):
        data = {"order": order, "scale": np.array(scale)}
        problem = jm.Problem(disguised, cf5.lower[order], cf5.upper[order], data=data)
        result = jm.run(jm.Auto(problem), evaluations=300_000, seeds=3)
        fronts = [result.front(i, size=100).f / scale for i in range(3)]
        scores = [jm.indicators.score("igd", f, reference=cf5.pareto_front()) for f in fronts]
        assert np.median(scores) < 0.01577


@pytest.mark.exhaustive
def test_no_seed_loses_a_piece_of_a_disconnected_front():
    problem = jm.problems.get("dtlz7", n_objectives=2)
    result = jm.run(jm.Auto(problem), evaluations=25_000, seeds=30)
    assert sum(result.front(i).f[:, 0].max() < 0.8 for i in range(30)) <= 1
