"""The models that choose Auto's points when evaluations are few."""

import sys

import jax
import numpy as np
import pytest
from contract import assert_same_bits, assert_sound

import jaxmoea as jm


def bracket(x):
    """Its front has size from 0.2 to 1, holes = 3, the second metal, and the rest at 0.3."""
    waste = ((x["rest"] - 0.3) ** 2).sum() + 0.1 * abs(x["holes"] - 3) + 0.2 * (x["metal"] != "b")
    if x["rest"][0] > 0.9:
        return [np.nan, np.nan], [0]
    return [x["size"] + waste, 1 - x["size"] + waste], [0.2 - x["size"]]


VARIABLES = {
    "size": jm.Real(0, 1),
    "rest": jm.Real(0, 1, shape=4),
    "holes": jm.Integer(0, 8),
    "metal": jm.Choice(["a", "b", "c"]),
}
BRACKET = jm.Problem.from_host(bracket, variables=VARIABLES, n_objectives=2, n_constraints=1)


@pytest.mark.filterwarnings("ignore:.*NaN")
def test_a_hundred_evaluations_find_a_mixed_front_beside_failures(strict_promotion, quick_compiles):
    result = jm.run(jm.Auto(BRACKET), evaluations=100, seeds=3)
    assert result.evaluations.tolist() == [100] * 3
    assert result.settings["plan"] == {"models": True, "pop_size": 4}
    along = np.linspace(0.2, 1, 100)
    fronts, reference = [*map(result.front, range(3))], np.c_[along, 1 - along]
    assert_sound(fronts[0], BRACKET)
    # A random sample of that size scores about 0.25.
    assert np.median([jm.indicators.score("igd", f.f, reference=reference) for f in fronts]) < 0.06


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:.*NaN")
def test_a_run_with_models_hands_over_under_a_larger_budget(tmp_path):
    short = jm.run(jm.Auto(BRACKET), evaluations=100, checkpoint=tmp_path).front()
    longer = jm.run(jm.Auto(BRACKET), evaluations=2_100, checkpoint=tmp_path)
    assert longer.evaluations[0] > 2_060 and longer.settings["plan"]["models"] == 2_000
    assert all((longer.front().f <= point + 0.01).all(axis=1).any() for point in short.f)


@pytest.mark.exhaustive
def test_ask_and_tell_keep_the_budgets_plan_through_a_file(tmp_path):
    algorithm, key = jm.Auto(BRACKET), jax.random.key(0)
    state, sizes = algorithm.init(key, 26, evaluate=False), []
    while not algorithm.done(state):
        batch, state = algorithm.ask(state, key)
        jm.save_state(tmp_path / "state.npz", algorithm, state)
        loaded = jm.load_state(tmp_path / "state.npz", jm.Auto(BRACKET))
        assert_same_bits(loaded, state)
        state, sizes = algorithm.tell(loaded, *BRACKET.evaluate(batch.x)), [*sizes, len(batch.mask)]
    assert sizes == [16, 4, 4]


@pytest.mark.exhaustive
def test_the_search_with_models_keeps_the_contract(monkeypatch, strict_promotion):
    """With a tenth of the contract's budget, which is the kind that gets models."""
    for name, module in list(sys.modules.items()):
        if name.startswith("jaxmoea.contract.") and hasattr(module, "EVALUATIONS"):
            monkeypatch.setattr(module, "EVALUATIONS", 403)
    jm.check_algorithm(jm.SurrogateEA)
