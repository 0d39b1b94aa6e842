"""An ensemble with emitters of a user's own: their turns, their states and their mistakes."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxmoea as jm
from jaxmoea import parts
from jaxmoea.algorithms.ensemble.schedule import Schedule
from jaxmoea.emitters import DEFAULT, Emitter, HillClimbers, RestartedMAES, Variation
from jaxmoea.running import cache_keys, identity
from jaxmoea.studies.sources import build_algorithm

pytestmark = pytest.mark.usefixtures("quick_compiles")

KEY = jax.random.key(0)
PROBLEM = jm.Problem(lambda x: (x[0] + x[1], 1 - x[0] + x[1]), [0, 0], [1, 1])


class Level(Emitter):
    """Its points lie at one height. It counts its own rows and all rows, and notes its start."""

    height: float = parts.rate(default=0.0, minimum=-9, maximum=9)
    claim: float | None = parts.rate(default=None)

    def start(self, first, context, draws):
        return {"own": jnp.int32(0), "all": jnp.int32(0), "lowest": first.x[:, 1].min()}

    def share(self, state, context):
        return self.claim

    def ask(self, state, context, draws):
        x = jnp.c_[draws.uniform(context.size), jnp.full(context.size, self.height)]
        return parts.Proposal(x, extra={"place": x[:, 0]})

    def tell(self, state, offspring, context, draws):
        is_own = offspring.extra["place"] == offspring.x[:, 0]
        return state | {"own": state["own"] + is_own.sum(dtype=jnp.int32)}

    def observe(self, state, offspring, context):
        return state | {"all": state["all"] + len(offspring)}


def ensemble(*emitters):
    return jm.Ensemble(PROBLEM, emitters=emitters, pop_size=4, capacity=8)


@jax.jit
def final_state(algorithm):
    state = algorithm.init(KEY, 4 + 4 * 200)
    return jax.lax.fori_loop(0, 200, lambda _, own: algorithm.step(own, KEY), state)


def test_shares_go_in_order_and_the_rest_by_credit_and_rows_are_clipped():
    emitters = (
        Level(claim=0.5, height=0.5),
        Level(claim=0.2, height=0.5),
        Level(height=7),
        Level(height=-7),
    )
    search = final_state(ensemble(*emitters)).search
    own = [int(state["own"]) / 800 for state in search.emitters]
    assert own == pytest.approx([0.5, 0.1, 0.04, 0.36], abs=0.02) and sum(own) == pytest.approx(1)
    assert all(state["all"] == 800 for state in search.emitters)
    assert (search.archive.members.x[:, 1] == 0).all()


def test_an_opening_has_its_evaluations_alone_and_the_others_start_from_its_archive():
    opening, later = final_state(ensemble(Level(opening=100), Level(height=0.5))).search.emitters
    assert (opening["own"], later["own"]) == (96, 704)
    assert opening["lowest"] > 0 == later["lowest"]


@pytest.mark.parametrize(
    ("claims", "credit", "shares"),
    [
        ([0.5, 0.5, 0.0], [0, 0, 0], [0.5, 0.25, 0.25]),
        ([None, 0.2, None], [0, 9, 0], [0.4, 0.2, 0.4]),
        ([None, None], [3, 1], [0.1 + 0.8 * 0.75, 0.1 + 0.8 * 0.25]),
        ([7.0, None], [0, 1], [1, 0]),
    ],
)
def test_shares_sum_to_one(claims, credit, shares):
    schedule = Schedule(np.uint32(0), jnp.float32(credit))
    np.testing.assert_allclose(schedule.shares(claims), shares, rtol=1e-6)


def test_an_emitters_rate_can_follow_a_schedule():
    emitter = Level(height=optax.constant_schedule(0.25))
    algorithm = ensemble(emitter)
    assert (algorithm.ask(algorithm.init(KEY, 100), KEY)[0].x[:, 1] == 0.25).all()


def broken(**methods):
    return type("Broken", (Level,), methods)()


@pytest.mark.parametrize(
    ("emitters", "message"),
    [
        ([], "not a list of emitters"),
        (Variation(), "not a list of emitters"),
        ([Variation], r"write Variation\(\)"),
        ([DEFAULT], "not an emitter"),
        ([RestartedMAES()], "No emitter .* generations of 4"),
        ([Level(opening=8)], "No emitter"),
        ([Level(), Level(opening=8)], "Only the first"),
        ([broken(ask=Emitter.ask)], "Broken must write ask"),
        ([broken(ask=lambda *_: jnp.zeros((4, 2)))], "Broken.ask must return"),
        ([broken(ask=lambda *_: parts.Proposal(jnp.zeros((3, 2))))], r"\(3, 2\), not \(4, 2\)"),
        ([broken(tell=lambda *_: None)], "Broken.tell turned a state of .* into None"),
    ],
)
def test_a_mistake_is_named(emitters, message):
    with pytest.raises((TypeError, ValueError, NotImplementedError), match=message):
        jax.eval_shape(final_state, jm.Ensemble(PROBLEM, emitters=emitters, pop_size=4, capacity=8))


def test_compiled_code_and_stored_runs_are_known_by_the_emitters():
    usual, tuned, other = (
        ensemble(own)
        for own in (HillClimbers(), HillClimbers(last_share=0.5), HillClimbers(combine=False))
    )
    assert cache_keys.of_search(usual) == cache_keys.of_search(tuned) != cache_keys.of_search(other)
    assert len({str(identity.describe(own)) for own in (usual, tuned, other)}) == 3
    scheduled = HillClimbers(last_share=optax.constant_schedule(0.5))
    are_ours = [cache_keys.is_ours(ensemble(own)) for own in (HillClimbers(), Level(), scheduled)]
    assert are_ours == [True, False, False]


def test_a_subclass_can_give_a_setting_a_new_default():
    class Preset(jm.Auto):
        emitters = [Variation()]  # noqa: RUF012
        pop_size: int = 8

    algorithm = Preset(PROBLEM)
    assert algorithm.pop_size == 8 and [*map(type, algorithm.emitters)] == [Variation]
    assert cache_keys.of_search(algorithm)[1]["pop_size"] == 8
    with pytest.raises(ValueError, match="pop_size=1 is outside"):
        Preset(PROBLEM, pop_size=1)


def test_a_study_or_a_command_names_emitters(tmp_path):
    (tmp_path / "own.py").write_text("import jaxmoea as jm\nclass Mine(jm.emitters.Emitter): pass")

    def built(*names):
        return build_algorithm("auto", PROBLEM, {"emitters": list(names)}, False, tmp_path).emitters

    *usual, own, tuned = built(
        "default", "own.py:Mine", {"name": "hill_climbers", "options": {"last_share": 0.5}}
    )
    assert usual == [*DEFAULT] and type(own).__name__ == "Mine" and tuned.last_share == 0.5
    mistakes = {
        "Did you mean variation": "variatoin",
        "no option 'share'": {"name": "variation", "options": {"share": 1}},
        "Write the emitter": {"name": "variation", "decay": 1},
    }
    for message, entry in mistakes.items():
        with pytest.raises((TypeError, ValueError), match=message):
            built(entry)
