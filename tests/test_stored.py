"""Files that a release wrote must open in every later one. Never regenerate them; add to them."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
from contract import assert_same_bits, assert_same_fronts
from released import noisy_plate, plate, plate_problem, strut, strut_problem
from simulators import Counted

import jaxmoea as jm
from jaxmoea import analysis
from jaxmoea.algorithms import ALGORITHMS

pytestmark = pytest.mark.usefixtures("quick_compiles")

STORED = Path(__file__).parent / "stored"
OUTSIDE = jm.Problem.from_host(None, [0, 0], [1, 1], n_objectives=2, n_constraints=1)
RUN = {
    "evaluations": 200,
    "seeds": [3, 8],
    "record": jm.Record(50, indicators=["igd"], fronts=True),
}


def tnk():
    return jm.NSGA2(jm.problems.get("tnk"), pop_size=10)


def test_a_result_of_format_1_opens_whole():
    result, raw = jm.load(STORED / "result-1.npz"), np.load(STORED / "result-1.npz")
    assert result.seeds.tolist() == [3, 8] and result.evaluations.tolist() == [100, 100]
    assert result.settings["parameters"]["pop_size"] == 10
    assert result.history.evaluations.tolist() == [[10, 50, 100]] * 2
    assert_same_bits(result.history["igd"].ravel(), raw["history.values"].ravel())
    for name in "xfg":
        assert_same_bits(np.vstack([getattr(result.front(i), name) for i in (0, 1)]), raw[name])
    assert_same_bits(result.history.fronts(1)[-1].f, result.front(1).f)


@pytest.mark.parametrize("more", [{}, {"evaluations": 400, "seeds": [3, 8, 1]}])
def test_a_checkpoint_of_format_1_resumes(more, tmp_path):
    shutil.copytree(STORED / "checkpoint-1", tmp_path / "copy")
    asked = RUN | more
    result = jm.run(tnk(), **asked, checkpoint=tmp_path / "copy")
    assert result.evaluations.tolist() == [asked["evaluations"]] * len(asked["seeds"])
    assert_same_bits(result.history["igd"][:2, :3], jm.load(STORED / "result-1.npz").history["igd"])


def pipe(calls, version=None):
    def simulate(x):
        calls.append(x)
        if x["bore"] == 7:
            raise ValueError("no mesh")
        price = x["bore"] * {"steel": 1, "copper": 3}[x["metal"]]
        return {"price": price, "loss": 840 // price, "note": f"{x['metal']} {x['bore']}"}

    variables = {"bore": jm.Integer(1, 12), "metal": jm.Choice(["steel", "copper"])}
    problem = jm.Problem.from_host(
        simulate,
        variables=variables,
        objective_names=["price", "loss"],
        on_error="skip",
        version=version,
    )
    return jm.NSGA2(problem, pop_size=6)


@pytest.mark.parametrize("name", ["log-1.sqlite", "checkpoint-1-host", "result-1-named.npz"])
def test_names_and_extra_outputs_of_format_1_open(name, tmp_path):
    copy = shutil.copytree(STORED, tmp_path / "copy")
    result = jm.load(copy / name)
    table = result.front().table()
    assert result.evaluations[0] > 12 and len(table["bore"]) > 5
    assert (table["price"] == table["bore"] * np.where(table["metal"] == "steel", 1, 3)).all()
    assert [*table["note"]] == [*map("{} {}".format, table["metal"], table["bore"])]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["log", "checkpoint"])
def test_what_a_log_or_checkpoint_of_format_1_holds_is_not_paid_again(kind, tmp_path):
    copy, calls = shutil.copytree(STORED, tmp_path / "copy"), []
    log = jm.read_log(copy / "log-1.sqlite")
    assert {*log["error"][log["bore"] == 7]} == {"ValueError: no mesh"}
    place = copy / {"log": "log-1.sqlite", "checkpoint": "checkpoint-1-host"}[kind]
    result = jm.run(pipe(calls, version="1"), evaluations=100, **{kind: place})
    paid = {*zip(log["bore"], log["metal"], strict=True)}
    assert (
        result.check_calls[0]
        <= 8
        < len(calls)
        == result.evaluations[0] - len(paid) + result.check_calls[0]
    )
    assert not paid & {(x["bore"], x["metal"]) for x in calls[result.check_calls[0] :]}


RELEASED = {  # The search, the function, and the evaluations of each seed.
    "3bce5e5/plate": (jm.NSGA2, plate_problem, plate, [60, 60]),
    "39c2f0f/interrupted": (jm.NSGA2, plate_problem, plate, [35]),
    "39c2f0f/strut": (jm.NSGA2, strut_problem, strut, None),
    "39c2f0f/strut.sqlite": (jm.NSGA2, strut_problem, strut, None),
    "39c2f0f/auto": (jm.Auto, plate_problem, plate, None),
    "39c2f0f/auto.sqlite": (jm.Auto, plate_problem, plate, None),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", RELEASED)
@pytest.mark.usually(name=[name for name in RELEASED if "auto" not in name])
def test_a_released_run_of_a_host_function_goes_on_and_wastes_no_call(name, tmp_path):
    (cls, problem_of, function, spent), calls = RELEASED[name], []
    place = shutil.copytree(STORED, tmp_path / "copy") / name
    before = None if spent else jm.load(place)
    spent = spent or before.evaluations.tolist()
    problem = problem_of(lambda x: calls.append(x) or function(x))
    algorithm = cls(problem, **({} if cls is jm.Auto else {"pop_size": 10}))
    settings = {"log" if place.is_file() else "checkpoint": place, "seeds": len(spent)}
    settings["record"] = jm.Record(30, fronts=True) if "strut" in name else None
    result = jm.run(algorithm, evaluations=100, **settings)
    assert (result.evaluations > 90).all() and (result.evaluations <= 100).all()
    assert len(calls) - result.check_calls.sum() <= result.evaluations.sum() - sum(spent)
    for i in range(len(spent)):
        front = result.front(i)
        np.testing.assert_array_equal(front.f, problem.evaluate(front.x).f)
        signs = np.where(front.maximize, -1, 1)
        assert (
            not before
            or ((front.f * signs).min(0) <= (before.front(i).f * signs).min(0) + 1e-4).all()
        )
    assert_same_fronts(result, jm.run(algorithm, evaluations=100, **settings))


@pytest.mark.parametrize("name", ["noisy", "noisy.sqlite"])
@pytest.mark.parametrize(("evaluations", "searched"), [(60, 0), (100, 30)])
def test_a_released_noisy_run_goes_on_and_gets_a_measured_front(
    name, evaluations, searched, tmp_path
):
    place, counted = (
        shutil.copytree(STORED, tmp_path / "copy") / "39c2f0f" / name,
        Counted(noisy_plate),
    )
    assert jm.load(place).evaluations == [60]
    algorithm = jm.NSGA2(plate_problem(counted, stochastic=True), pop_size=10)
    where = {"log" if place.is_file() else "checkpoint": place}
    result = jm.run(algorithm, evaluations=evaluations, **where)
    assert result.evaluations == [evaluations] and result.front().samples.min() > 1
    assert len(counted.calls) - result.check_calls[0] == searched + (10 if searched else 0)


@pytest.mark.parametrize("name", ["tnk", "tnk.sqlite"])
def test_a_released_run_of_a_jax_function_goes_on(name, tmp_path):
    place = shutil.copytree(STORED, tmp_path / "copy") / "39c2f0f" / name
    before = jm.load(place).front()
    result = jm.run(tnk(), evaluations=200, **{"log" if place.is_file() else "checkpoint": place})
    assert result.evaluations == [200] and result.front().feasible
    assert (result.front().f.min(axis=0) <= before.f.min(axis=0) + 1e-6).all()


def test_a_released_state_of_auto_under_noise_keeps_its_archive_as_single_samples():
    problem = jm.Problem.from_host(None, [0, 0], [1, 1], n_objectives=2, stochastic=True)
    algorithm, file = jm.Auto(problem, pop_size=20, models=False), STORED / "39c2f0f/noisy_auto.npz"
    state, raw = jm.load_state(file, algorithm), np.load(file)
    held = raw["state.search.archive.archive.members.mask"]
    assert (state.search.samples.counts == held).all() and held.sum() == 40
    assert_same_bits(
        state.search.samples.mean[held], raw["state.search.archive.archive.members.f"][held]
    )
    batch, state = algorithm.ask(state, jax.random.key(0))
    assert algorithm.tell(state, batch.x).evaluations == 60


def test_a_released_result_state_and_study_open_whole():
    folder = STORED / "39c2f0f"
    result, raw = jm.load(folder / "strut.npz"), np.load(folder / "strut.npz")
    assert_same_bits(np.vstack([result.front(i).f for i in (0, 1)]), raw["f"])
    assert result.front().extra_names == ["size"] and len(result.history.fronts(1)) == 3
    state = jm.load_state(folder / "state.npz", jm.NSGA2(plate_problem(None), pop_size=10))
    stored = [a for name, a in np.load(folder / "state.npz").items() if name.startswith("state.")]
    assert_same_bits(jax.tree.leaves(state), stored)
    assert analysis.load_study(folder / "study").result("n", "plate").seeds.tolist() == [0, 1]


def arrays_of(file):
    """Those of the state that hold anything, in the order of its leaves."""
    return [a for name, a in np.load(file).items() if name.startswith("state.") and a.size]


@pytest.mark.parametrize(
    "name", sorted(path.stem for path in STORED.glob("states-1/*.npz") if path.stem != "auto")
)
def test_each_algorithms_state_of_format_1_opens_whole_and_can_be_told(name):
    algorithm, file = ALGORITHMS[name](OUTSIDE, pop_size=10), STORED / "states-1" / f"{name}.npz"
    state = jm.load_state(file, algorithm)
    rows = len(state.pending[0].x)
    told = jax.eval_shape(algorithm.tell, state, np.zeros((rows, 2)), np.zeros((rows, 1)))
    shapes = [[(a.shape, a.dtype) for a in jax.tree.leaves(s.search)] for s in (state, told)]
    assert shapes[0] == shapes[1] and state.evaluations >= 10
    assert_same_bits(jax.tree.leaves(state), arrays_of(file))


@pytest.mark.parametrize(
    "name", sorted(path.stem for path in STORED.glob("states-4/*.npz") if "auto" not in path.stem)
)
@pytest.mark.filterwarnings("ignore:RNSGA2 has no")
def test_each_state_of_format_4_opens_whole(name):
    file = STORED / "states-4" / f"{name}.npz"
    state = jm.load_state(file, ALGORITHMS[name](OUTSIDE))
    assert_same_bits(jax.tree.leaves(state), arrays_of(file))


@pytest.mark.parametrize("name", ["states-1/auto", "states-4/auto", "states-4/auto-models"])
def test_autos_states_open_with_their_whole_archive_and_go_on(name):
    file, key = STORED / f"{name}.npz", jax.random.key(0)
    algorithm = jm.Auto(OUTSIDE, pop_size=10 if "1" in name else None)
    state, raw = jm.load_state(file, algorithm), np.load(file)
    stored = [raw[own] for own in raw if own.startswith("state.search.archive.")]
    assert_same_bits(jax.tree.leaves(state.search.archive), stored)
    assert state.evaluations == raw["state.evaluations"] == state.search.spent

    before = jm.Front.from_padded(algorithm.front(state), OUTSIDE.maximize)
    for generation in range(3):
        batch, state = algorithm.ask(state, key)
        if not generation and "state.pending.0.x" in raw:
            assert_same_bits(batch.x, raw["state.pending.0.x"])
        x = np.asarray(batch.x)
        state = algorithm.tell(state, np.c_[x[:, 0] - 9, 9 - x[:, 0]], -np.ones((len(x), 1)))
    assert state.evaluations == raw["state.evaluations"] + 3 * len(x) == state.search.spent
    after = jm.Front.from_padded(algorithm.front(state), OUTSIDE.maximize)
    assert {*map(tuple, before.f)} < {*map(tuple, after.f)}


def test_descents_state_opens_whole():
    file, problem = STORED / "states-5" / "descent.npz", jm.problems.get("srn")
    state = jm.load_state(file, jm.Descent(problem, capacity=20))
    assert state.evaluations == 60 and state.pending
    assert_same_bits(jax.tree.leaves(state), arrays_of(file))


def test_every_algorithm_has_a_stored_state():
    """Auto's stands for those of the two that it is made of."""
    stored = {path.stem for path in STORED.glob("states-*/*.npz")}
    assert stored >= {*ALGORITHMS} - {"ensemble", "surrogateea"}


def edited(file, folder, without="", **changes):
    """A copy with other metadata, or without an array."""
    arrays = {name: array for name, array in np.load(file).items() if name != without}
    metadata = json.loads(arrays.pop("metadata").item()) | changes
    np.savez(folder / file.name, metadata=json.dumps(metadata), **arrays)
    return folder / file.name


def test_a_part_that_is_missing_from_a_file_is_damage_and_is_not_started_anew(tmp_path):
    file = edited(STORED / "states-4/auto.npz", tmp_path, without="state.search.frame.span")
    with pytest.raises(ValueError, match=r"is damaged.*frame\.span"):
        jm.load_state(file, jm.Auto(OUTSIDE))


@pytest.mark.parametrize("version", [2, 3])
def test_a_format_that_was_never_released_is_refused(version, tmp_path):
    file = edited(STORED / "checkpoint-1/seed-000000.npz", tmp_path, format_version=version)
    with pytest.raises(ValueError, match=f"format version {version}, which no release"):
        jm.run(tnk(), **RUN, checkpoint=tmp_path)
    with pytest.raises(ValueError, match=f"format version {version}, which no release"):
        jm.load_state(file, tnk())


def test_a_pop_size_that_a_release_left_to_the_budget_is_told_from_one_that_is_given(tmp_path):
    with pytest.raises(ValueError, match="pop_size = None, not 100"):
        jm.load_state(STORED / "states-4/auto.npz", jm.Auto(OUTSIDE, pop_size=100))
    with pytest.raises(ValueError, match="pop_size = 10, not None"):
        jm.load_state(STORED / "states-1/auto.npz", jm.Auto(OUTSIDE))
    file, problem = STORED / "checkpoint-1-auto/seed-000000.npz", jm.problems.get("srn")
    for algorithm in jm.Auto(problem), jm.Auto(problem, pop_size=100):  # Format 1 does not say.
        state = jm.load_state(file, algorithm)
        assert dict(state.plan).get("pop_size", algorithm.pop_size) == 100
    jm.save_state(tmp_path / "state.npz", algorithm, state)
    with pytest.raises(ValueError, match="pop_size = 100, not None"):
        jm.load_state(tmp_path / "state.npz", jm.Auto(problem))


def test_autos_checkpoint_of_format_1_goes_on_from_its_front(tmp_path):
    """It had generations of 100; the same call now has 20, and models."""
    copy, problem = (
        shutil.copytree(STORED / "checkpoint-1-auto", tmp_path / "copy"),
        jm.problems.get("srn"),
    )
    stored, seen = np.load(copy / "seed-000000.npz"), []
    result = jm.run(jm.Auto(problem), evaluations=3_000, checkpoint=copy, callback=seen.append)
    assert seen[0].evaluations[0] == 1_000 and result.evaluations[0] == 3_000
    members = stored["state.search.archive.archive.members.f"]
    best = members[: stored["state.search.archive.front_size"]]
    assert len(best) > 50 and {*map(tuple, best)} <= {*map(tuple, seen[0].front().f)}
    first, last = (
        jm.indicators.igd(r.front().f, problem.pareto_front()) for r in (seen[0], result)
    )
    assert last < 0.8 * first
