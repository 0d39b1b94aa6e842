"""A search whose problem gets other data between its steps."""

import runpy
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from contract import ALGORITHMS, SMALL_ARCHIVES, assert_same_bits
from sources import ROOT

import jaxmoea as jm
from jaxmoea import parts
from jaxmoea.kernels.hashing import checksum, sums_ahead

pytestmark = [
    pytest.mark.usefixtures("quick_compiles"),
    pytest.mark.filterwarnings("ignore:RNSGA2 has no", "ignore:ODEMO starts"),
]

KEY, BUDGET = jax.random.key(0), 30_000


def valley(x, target):
    """The whole front has x[1:] at the target, and a larger target makes all values worse."""
    away = ((x[1:] - target) ** 2).sum() + target
    return jm.Outcome((x[0] + away, x[0] - 1 - away), constraints=x[0] - 0.9 + target / 10)


PROBLEM = jm.Problem(
    valley, [0, -3, -3, -3], [1, 3, 3, 3], maximize=[False, True], data=np.float32(0)
)
NSGA2 = jm.NSGA2(PROBLEM, pop_size=20)


class Climbers(jm.Algorithm):
    """It keeps its values outside any Population, and takes no larger first batch."""

    def start(self, first, draws):
        return first.x, first.f, first.g

    def propose(self, search, draws, progress):
        step = 0.01 ** draws.uniform((self.pop_size, 1)) * draws.normal(search[0].shape)
        return parts.Proposal(self.problem.box.clip(search[0] + step))

    def absorb(self, search, offspring, draws, progress):
        def cost(f, g):
            return f.sum(axis=1, keepdims=True) + 100 * jnp.maximum(g, 0)

        wins = offspring.mask[:, None] & (cost(offspring.f, offspring.g) < cost(*search[1:]))
        return jax.tree.map(partial(jnp.where, wins), self.start(offspring, draws), search)

    def candidates(self, search):
        return parts.Population.of(*search, jnp.ones(self.pop_size, bool))


SEARCHES = {name: partial(cls, **SMALL_ARCHIVES.get(name, {})) for name, cls in ALGORITHMS.items()}
SEARCHES |= {
    "models": partial(jm.SurrogateEA, capacity=20),
    "bits": partial(jm.SPEA2, encoding="binary"),
    "climbers": Climbers,
    "archive_de": runpy.run_path(ROOT / "examples" / "new_algorithm.py")["ArchiveDE"],
}


def on(algorithm, target):
    return algorithm.replace(problem=algorithm.problem.with_data(np.float32(target)))


def stepped(algorithm, state, targets):
    for target in targets:
        state = on(algorithm, target).step(state, KEY)
    return state


def assert_true(padded, target):
    """Returns how far the front's median design is from the target."""
    front = jm.Front.from_padded(padded, PROBLEM.maximize)
    true = np.array([np.hstack(valley(x, target)) for x in front.x.astype(float)])
    np.testing.assert_allclose(np.c_[front.f, front.g], true, 1e-5, 1e-5)
    return np.median(np.abs(front.x[:, 1:] - target).max(axis=1))


@pytest.mark.parametrize("name", SEARCHES)
@pytest.mark.usually(name=["nsga2", "gde3", "climbers"])
def test_the_search_follows_a_jump_and_then_a_drift(name):
    algorithm = SEARCHES[name](PROBLEM, pop_size=20)
    turns = 15 if name == "models" else 150
    state = stepped(algorithm, algorithm.init(KEY, 5 * BUDGET), [0] * turns + [2])
    assert_true(on(algorithm, 2).front(state), 2)
    state = stepped(algorithm, state, [2] * turns)
    near = 0.5 if name in ("game", "bits") else 0.15  # A flipped bit is a long step.
    assert assert_true(on(algorithm, 2).front(state), 2) < near
    state = stepped(algorithm, state, np.linspace(2, 1, turns))
    assert assert_true(on(algorithm, 1).front(state), 1) < 2 * near


@pytest.fixture
def settled():
    return stepped(NSGA2, NSGA2.init(KEY, BUDGET), [0] * 20)


def test_a_step_on_new_data_is_reevaluate_and_then_a_step(settled):
    moved = on(NSGA2, 1)
    again = moved.reevaluate(settled)
    assert again.evaluations == settled.evaluations + 20 and again.generation == settled.generation
    assert {*map(bytes, np.array(again.search.x))} == {*map(bytes, np.array(settled.search.x))}
    assert_true(moved.front(again), 1)
    assert_same_bits(moved.step(again, KEY), moved.step(settled, KEY))


def test_the_same_data_cost_no_evaluation_and_change_no_bit(settled):
    plain = jm.Problem(lambda x: valley(x, 0), PROBLEM.lower, PROBLEM.upper, maximize=[False, True])
    algorithm = NSGA2.replace(problem=plain)
    state = algorithm.init(KEY, BUDGET)
    for _ in range(20):
        state = algorithm.step(state, KEY)
    assert_same_bits(state, settled.replace(data=None))


def test_under_vmap_and_scan_only_a_search_whose_data_changed_pays():
    def search(targets):
        def step(state, target):
            return NSGA2.replace(problem=PROBLEM.with_data(target)).step(state, KEY), None

        state = jax.lax.scan(step, NSGA2.init(KEY, BUDGET), targets)[0]
        return NSGA2.replace(problem=PROBLEM.with_data(targets[-1])).front(state), state.evaluations

    fronts, spent = jax.jit(jax.vmap(search))(np.float32([[0] * 80, [0] * 20 + [2] * 60]))
    assert spent.tolist() == [81 * 20, 82 * 20]
    for i, target in enumerate([0, 2]):
        assert assert_true(jax.tree.map(lambda a, i=i: a[i], fronts), target) < 0.2


def test_a_front_is_of_the_newest_data(settled):
    assert_true(on(NSGA2, 1).front(settled), 1)
    later = stepped(NSGA2, settled, [2])
    assert_true(on(NSGA2, 1).front(later), 1)
    with pytest.warns(UserWarning, match="data of its last step"):
        assert_true(NSGA2.front(later), 2)


@pytest.mark.parametrize(("asked", "evaluated", "told"), [(1, 1, 1), (0, 0, 1), (0, 1, 1)])
def test_ask_and_tell_mix_no_values(settled, asked, evaluated, told):
    batch, state = on(NSGA2, asked).ask(settled, KEY)
    state = on(NSGA2, told).tell(state, *on(NSGA2, evaluated).problem.evaluate(batch.x))
    for target in told, 2:
        assert_true(on(NSGA2, target).front(state), target)
    assert_true(on(NSGA2, told).front(stepped(NSGA2, state, [told])), told)


@pytest.mark.parametrize("budget", [59, 60, 79, 80, 110])
def test_the_budget_holds_when_the_data_change_at_every_step(budget):
    state = stepped(NSGA2, NSGA2.init(KEY, budget), np.arange(1, 6) / 5)
    assert NSGA2.done(state) and budget - 20 < state.evaluations <= budget
    assert_true(on(NSGA2, 1).front(state), 1)


def test_a_host_function_is_evaluated_again_on_request():
    load, calls = [0], []

    def simulate(x):
        calls.append(x)
        return valley(x, load[0])

    counts = {"n_objectives": 2, "n_constraints": 1, "maximize": PROBLEM.maximize}
    problem = jm.Problem.from_host(simulate, PROBLEM.lower, PROBLEM.upper, **counts)
    algorithm = Climbers(problem, pop_size=6)
    state = jax.block_until_ready(algorithm.init(KEY, 15))
    load[0] = 1
    state = algorithm.reevaluate(state)
    assert_true(algorithm.front(state), 1)
    assert len(calls) == state.evaluations == 12
    with pytest.raises(ValueError, match="budget of 15 cannot pay"):
        algorithm.reevaluate(state)


def test_any_change_of_data_changes_the_checksum(precision):
    table = np.arange(6.0).reshape(2, 3)
    variants = [table, -table, table[::-1], table.T, table.reshape(3, 2), {"a": table}, [table]]
    variants += [table + np.finfo(precision).eps, table > 1, table > 2, table * 1j, table * 2j]
    variants += [jnp.bfloat16(7), jnp.bfloat16(8), jax.random.key(0), jax.random.key(1)]
    variants += [(0.0, 1.0), (1.0, 0.0), np.zeros(2), np.zeros(3)]
    sums = jax.jit(lambda each: [*map(checksum, each)])([*variants, table.copy()])
    assert len({*map(int, sums)}) == len(variants) and sums[0] == sums[-1]


def test_a_large_array_has_one_checksum_whether_it_is_traced_or_read_ahead():
    table = np.arange(10_000.0)
    for data in (1.0, table), (1.0, jnp.asarray(table)):
        assert [*sums_ahead(data)] == [1]
        inside_jit = jax.jit(lambda data=data: checksum(data, sums_ahead(data)))()
        assert inside_jit == jax.jit(checksum)(data)
    before = sums_ahead(table)
    table[5] = 0
    assert sums_ahead(table) != before
