"""Auto follows gradients where they pay, and says what it made of them."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from contract import assert_sound

import jaxmoea as jm

pytestmark = [pytest.mark.usefixtures("quick_compiles"), pytest.mark.xdist_group("gradients")]

LINE = np.linspace([0, 1], [1, 0], 100)
ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(19, 19)))[0]


def posed(distance):
    def function(x):
        return jnp.array([x[0], 1 - x[0]]) + distance(x[1:] - 0.4)

    return jm.Problem(function, np.zeros(20), 1)


def valley(z):
    return jnp.mean((ROTATION @ z) ** 2 * np.logspace(0, 3, 19))


def search(problem, **options):
    result = jm.run(jm.Auto(problem, models=False, capacity=60), evaluations=6_000, **options)
    assert_sound(result.front(), problem)
    return result, moocore.igd_plus(result.front().f, LINE)


def test_it_goes_down_a_narrow_valley_and_a_stored_result_says_how(tmp_path):
    result, distance = search(posed(valley))
    result.save(tmp_path / "result.npz")
    assert distance < 0.02  # As a black box it stays above 0.1.
    assert jm.load(tmp_path / "result.npz").gradients == ["used"] and "Gradients: used" in repr(
        result
    )


@pytest.mark.parametrize(
    ("distance", "use"),
    [
        (lambda z: jnp.floor(20 * abs(z)).mean() / 20, "zero"),
        (lambda z: (z**2).mean() + jnp.sqrt(0 * z).sum(), "not finite"),
        (lambda z: (z**2).mean() + 1e-4 * jnp.sin(1e6 * z).mean(), "misleading"),
    ],
)
def test_it_goes_on_as_a_black_box(distance, use):
    result, distance = search(posed(distance))
    assert result.gradients == [use] and distance < 0.02


def test_who_gets_them():
    def looping(z):
        return jax.lax.while_loop(lambda y: y < 0, lambda y: y + 1, z.sum())

    def tries(problem, evaluations=6_000, **options):
        return jm.Auto(problem, **options).settings_for(evaluations).get("gradients", False)

    def long(z):
        return jax.lax.scan(lambda y, _: (jnp.sin(y), None), z, length=10**7)[0].sum()

    smooth, few = posed(valley), jm.Problem(lambda x: x, [0, 0], 1)
    assert tries(smooth) and not tries(smooth, 200) and not tries(smooth, gradients=False)
    assert not any(map(tries, (few, posed(looping), posed(long), jm.problems.get("zdt1"))))
    assert jm.Auto(posed(looping)).misses_gradients(6_000)
    with pytest.raises(TypeError, match="gradients=True needs gradients"):
        jm.Auto(posed(looping), gradients=True)


def test_the_result_says_that_a_simulator_has_none():
    problem = jm.Problem.from_host(
        lambda x: x[:, :2], np.zeros(10), 1, n_objectives=2, batched=True
    )
    algorithm = jm.Auto(problem, models=False, capacity=20)
    assert jm.run(algorithm, evaluations=600).gradients == ["missing"]


def test_a_mixed_design_with_an_opening_by_models():
    def function(x):
        distance = valley(x["z"] - 0.1 * x["kind"]) + jnp.array([0.5, 0.0, 0.3])[x["kind"]]
        return jnp.array([x["place"], 1 - x["place"]]) + distance

    kinds = {"place": jm.Real(0, 1), "z": jm.Real(-1, 1, shape=19), "kind": jm.Choice([*"abc"])}
    algorithm = jm.Auto(jm.Problem(function, variables=kinds), models=200, capacity=60)
    result = jm.run(algorithm, evaluations=10_000)
    assert result.gradients == ["used"] and moocore.igd_plus(result.front().f, LINE) < 0.05


def test_a_checkpoint_without_them_goes_on_with_them(tmp_path):
    problem = posed(valley)
    first = jm.run(
        jm.Auto(problem, models=False, capacity=60), evaluations=200, checkpoint=tmp_path
    )
    result, distance = search(problem, checkpoint=tmp_path)
    assert (first.gradients, result.gradients) == (["unused"], ["used"]) and distance < 0.03
