"""`thresholds=`. On these problems the front is the line from (0, 1) to (1, 0)."""

import jax
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea import analysis

NAMES = {"objective_names": ["cost", "gain"], "maximize": ["gain"]}


def line(x):
    away = ((x[1:] - 0.5) ** 2).sum()
    return {"cost": x[0] + away, "gain": x[0] - 1 - away}


def problem_with(thresholds, **more):
    return jm.Problem(line, np.zeros(4), 1, thresholds=thresholds, **NAMES, **more)


ALGORITHMS = [
    name
    for name in jm.__all__
    if isinstance(own := getattr(jm, name), type) and issubclass(own, jm.Algorithm)
    if name != "Algorithm"
]


@pytest.mark.usually(name=["NSGA2", "Descent"])
@pytest.mark.parametrize("name", ALGORITHMS)
@pytest.mark.filterwarnings("ignore:RNSGA2")
def test_the_front_fills_the_part_within_the_thresholds(name, strict_promotion):
    problem = problem_with({"cost": 0.4, "gain": -0.7})
    budget = 300 if name == "SurrogateEA" else 10_000
    front = jm.run(getattr(jm, name)(problem), evaluations=budget).front()
    assert front.feasible and front.g.shape == (len(front), 0)
    assert (front.f * [1, -1] <= np.float32([0.4, 0.7])).all()
    volume = jm.indicators.score(
        "hypervolume", front.f, reference_point=[0.4, -0.7], maximize=front.maximize
    )
    assert volume > (0.93 if name in ("NSGA2", "Descent", "Auto") else 0.5) * 0.1**2 / 2


@pytest.mark.parametrize(("gain", "point"), [(-0.7, [0.4, -0.7]), (None, [0.4, -1.1])])
def test_they_are_the_hypervolumes_reference_point(gain, point, tmp_path):
    true_front = None if gain else lambda: [[0, -1], [1, 0]]
    problem = problem_with([0.4, gain], pareto_front=true_front)
    record = jm.Record(10_000, indicators=["hypervolume"])
    result = jm.run(jm.NSGA2(problem), evaluations=10_000, record=record)
    front = result.front()
    volume = jm.indicators.score(
        "hypervolume", front.f, reference_point=point, maximize=front.maximize
    )
    assert result.history["hypervolume"][0][-1] == pytest.approx(volume) and volume > 0
    plan = {"problems": [problem], "algorithms": ["nsga2"], "evaluations": 10_000, "seeds": 1}
    study = analysis.run_study(plan | {"indicators": ["hypervolume"]}, tmp_path)
    assert [*study.scores.values()] == pytest.approx([volume])


def test_refine_keeps_to_them():
    problem = problem_with({"cost": 0.4})
    padded = jm.solve(jm.NSGA2(problem, pop_size=20), jax.random.key(0), evaluations=200)
    front = jm.refine(problem, jm.Front.from_padded(padded, problem.maximize))
    padded = jm.refine(problem, padded)
    for f in front.f, padded.f[padded.mask]:
        assert len(f) > 1 and f[:, 0].max() <= np.float32(0.4)


def test_thresholds_out_of_reach_never_cost_feasibility():
    problem = problem_with([0.1, None], constraints=lambda x: 1e-3 * (0.5 - x[0]))
    with pytest.warns(RuntimeWarning, match="no design within the thresholds {'cost': 0.1}"):
        front = jm.run(jm.NSGA2(problem, pop_size=20), evaluations=2000).front()
    assert front.feasible and front.f[0, 0] == pytest.approx(0.5, abs=0.02)
    np.testing.assert_allclose(front.g, problem.evaluate(front.x).g, atol=1e-9)


def test_the_fresh_means_of_a_noisy_problem_are_within_them():
    def noisy(x, key):
        return {name: own + 1e-3 * jax.random.normal(key) for name, own in line(x).items()}

    problem = jm.Problem(noisy, np.zeros(2), 1, thresholds={"cost": 0.2}, stochastic=True, **NAMES)
    algorithm = jm.NSGA2(problem, pop_size=20)
    front = jm.run(algorithm, evaluations=400, confirm=0.2).front()
    padded = jm.solve(algorithm, jax.random.key(0), evaluations=400)
    for f in front.f, padded.f[padded.mask]:
        assert len(f) > 1 and f[:, 0].max() < 0.205


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"costs": 1}, "Did you mean cost"),
        ({"cost": np.nan}, "threshold of cost"),
        ({"cost": "1"}, "not a number"),
        (0.5, "must be a dict"),
        ([1, 2, 3], "each of the 2 objectives"),
    ],
)
def test_a_mistake_is_named(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        problem_with(given)
