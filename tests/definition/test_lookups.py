"""A table that a variable indexes past its end is refused, and no sound program is."""

import contextlib
import gc

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.definition import lookups

pytestmark = pytest.mark.usefixtures("quick_compiles")

TABLE = jnp.array([3.0, 1.0, 4.0, 1.5, 3.0])
GRID = jnp.arange(30.0).reshape(6, 5)
KEYS = jax.random.split(jax.random.key(0), 7)
VARIABLES = {
    "t": jm.Real(0, 1),
    "ribs": jm.Integer(0, 5),
    "each": jm.Integer(0, 5, shape=2),
    "wood": jm.Choice([*"abcdef"]),
    "size": jm.Choice([5, 1, 2]),
    "route": jm.Permutation(6),
}


def problem_of(read, **settings):
    return jm.Problem(lambda x: (x["t"], jnp.sum(read(x))), variables=VARIABLES, **settings)


def walked(goes_on, stride=1):
    return jax.lax.while_loop(goes_on, lambda i: i + stride, 0)


def counted(end):
    return jax.lax.while_loop(lambda i: i < end, lambda i: i + 1, 0.0)


def called_back(value, calls):
    def double(a):
        calls.append(a)
        return 2 * a

    return jax.pure_callback(double, jax.typeof(value), value, vmap_method="sequential")


FAULTY = {
    "integer": lambda x: TABLE[x["ribs"]],
    "choice": lambda x: TABLE[x["wood"]],
    "number chosen": lambda x: TABLE[x["size"]],
    "array": lambda x: TABLE[x["each"]],
    "order": lambda x: TABLE[x["route"]] * jnp.arange(6.0),
    "second axis": lambda x: GRID[x["wood"], x["ribs"]],
    "pairs": lambda x: GRID[x["each"], x["each"]],
    "column": lambda x: GRID[:, x["ribs"]],
    "computed table": lambda x: (TABLE * x["t"])[x["ribs"]],
    "under jit": lambda x: jax.jit(lambda i: TABLE[i])(x["ribs"]),
    "under vmap": lambda x: jax.vmap(lambda i: TABLE[i])(x["each"]),
    "wrong guard": lambda x: jnp.where(x["ribs"] <= 5, TABLE[x["ribs"]], 0),
    "real": lambda x: TABLE[(6 * x["t"]).astype(int)],
    "scan": lambda x: jax.lax.scan(lambda s, i: (s + TABLE[i], s), 0.0, x["each"])[0],
    "stacked": lambda x: jax.lax.scan(lambda s, i: (s, TABLE[i]), 0.0, x["each"])[1],
    "counter": lambda x: jax.lax.fori_loop(0, 5, lambda i, s: s + TABLE[i + 1], x["t"]),
    "while": lambda x: jax.lax.fori_loop(0, x["ribs"] + 1, lambda i, s: s + TABLE[i], 0.0),
    "test of a while": lambda x: walked(lambda i: TABLE[i] != 3 + (i == 0), 5),
    "endless if altered": lambda x: walked(lambda i: (TABLE + jnp.arange(5))[i] < 7, 5),
    "batched while": lambda x: TABLE[jax.vmap(counted)(jnp.array([1.0, 5.0])).astype(int)[1]],
    "cond": lambda x: jax.lax.cond(x["t"] < 0.5, lambda: TABLE[x["ribs"]], lambda: 0.0),
    "maximum": lambda x: TABLE[jnp.maximum(x["ribs"], 1)],
    "searchsorted": lambda x: TABLE[jnp.searchsorted(jnp.arange(5) / 5, x["t"])],
    "inner values": lambda x: TABLE[x["ribs"] * (5 - x["ribs"]) // 6 * 5],
    "constants": lambda x: TABLE[np.array([0, 5])],
    "gradient": lambda x: jax.grad(lambda t: t * TABLE[x["ribs"]])(x["t"]),
    "print": lambda x: (jax.debug.print("{}", x["t"]), TABLE[x["ribs"]])[1],
}
SOUND = {
    "scan": lambda x: jax.lax.scan(lambda s, i: (s + (i < 5) * TABLE[i], s), 0.0, x["each"])[0],
    "last carry": lambda x: jax.lax.scan(lambda s, i: (TABLE[i + 1], s), 0.0, jnp.arange(5))[1],
    "while": lambda x: walked(lambda i: (i < 5) & (TABLE[i] < 9 * x["t"])),
    "long while": lambda x: walked(lambda i: i < 999 + (i < 5) * TABLE[i]),
    "batched while": lambda x: TABLE[jax.vmap(counted)(jnp.array([1.0, 5.0])).astype(int)[0]],
    "where": lambda x: jnp.where(x["ribs"] < 5, TABLE[x["ribs"]], 0),
    "mask": lambda x: (x["each"] < 5) * TABLE[x["each"]],
    "weight of zero": lambda x: jnp.array([1.0, 1, 1, 1, 1, 0])[x["ribs"]] * TABLE[x["ribs"]],
    "failure": lambda x: TABLE[x["ribs"]] + jnp.where(x["ribs"] < 5, 0, jnp.nan),
    "cond": lambda x: jax.lax.cond(x["ribs"] < 5, lambda: TABLE[x["ribs"]], lambda: TABLE[0]),
    "clip": lambda x: TABLE.at[x["ribs"]].get(mode="clip") + TABLE.at[x["each"]].get(mode="clip"),
    "fill": lambda x: TABLE.at[x["ribs"]].get(mode="fill", fill_value=0),
    "take": lambda x: jnp.take(TABLE, x["each"], mode="clip"),
    "slice": lambda x: jax.lax.dynamic_slice(TABLE, (x["ribs"],), (1,)),
    "limited": lambda x: TABLE[jnp.minimum(x["ribs"], 4)] + TABLE[x["ribs"] % 5],
    "from the end": lambda x: TABLE[x["ribs"] - 1],
    "bins": lambda x: TABLE[(5 * x["t"]).astype(int)],
    "keys": lambda x: jax.random.normal(KEYS[1:][x["ribs"]]),
    "complex": lambda x: (2 * jnp.array([1j] * 6))[x["ribs"]].imag,
    "interp": lambda x: jnp.interp(x["ribs"], jnp.arange(5.0), TABLE),
    "searchsorted": lambda x: TABLE[jnp.searchsorted(jnp.arange(4), x["ribs"])],
}


@pytest.fixture(autouse=True)
def errors_of_the_check_are_raised(monkeypatch):
    """Or a sound program would pass because the check broke down."""
    monkeypatch.setattr(lookups, "suppress", lambda _: contextlib.nullcontext())


@pytest.mark.parametrize("name", FAULTY)
def test_an_index_past_the_end_is_refused_with_its_line(name, capfd):
    line = f"test_lookups.py:{FAULTY[name].__code__.co_firstlineno}"
    with pytest.raises(IndexError, match=f"{line}.* index 5 for an axis of size 5"):
        problem_of(FAULTY[name])
    assert not capfd.readouterr().out


@pytest.mark.parametrize("name", SOUND)
def test_a_guarded_or_clipped_index_passes(name):
    assert problem_of(SOUND[name]).n_objectives == 2


def test_the_line_is_that_of_the_lookup_without_a_guard():
    line = FAULTY["choice"].__code__.co_firstlineno
    with pytest.raises(IndexError, match=f"test_lookups.py:{line}"):
        problem_of(lambda x: SOUND["where"](x) + FAULTY["choice"](x))


def test_a_constraint_guards_only_what_it_rules_out():
    def read(x):
        return TABLE[x["ribs"] + x["size"]]

    for guard in "constraints", "equalities":
        assert problem_of(read, **{guard: lambda x: x["ribs"] + x["size"] - 4}).n_constraints == 1
    with pytest.raises(IndexError, match="size 5"):
        problem_of(read, constraints=lambda x: x["t"] - 0.5)


def test_bounds_are_checked_at_both_ends_with_noise_and_beside_a_host_function(precision):
    def read(x, key=None):
        _, ribs = x
        return TABLE[ribs.astype(int)] + (0 if key is None else jax.random.normal(key)) - 9

    with pytest.raises(IndexError, match="index -6 for"):
        jm.Problem(read, [0, -6], [1, 4], integer=[False, True])
    with pytest.raises(IndexError, match="index 5 for"):
        jm.Problem(read, [0, 0], [1, 5], integer=True, stochastic=True)
    with pytest.raises(IndexError, match="index 5 for"):
        jm.Problem.from_host(None, [0, 0], [1, 5], integer=True, n_objectives=2, constraints=read)


def test_a_table_in_the_data_is_checked_again_when_its_shape_changes():
    problem = jm.Problem(lambda i, table: table[i], variables=jm.Integer(0, 4), data=TABLE)
    with pytest.raises(IndexError, match="index 4 for an axis of size 4"):
        problem.with_data(np.arange(4.0))


def test_a_problem_that_is_built_under_jit_is_checked_too():
    with pytest.raises(IndexError, match="index 5 for"):
        jax.jit(lambda: problem_of(FAULTY["integer"]).n_objectives)()


def test_only_the_indices_are_compiled_if_they_fit_and_nothing_if_they_are_constant(monkeypatch):
    monkeypatch.setattr(lookups, "_values", lambda *_: pytest.fail("It was evaluated."))
    assert problem_of(lambda x: GRID[x["ribs"], x["size"] - 1] + GRID[x["route"], 0]).n_objectives
    monkeypatch.setattr(lookups, "_call", lambda *_: pytest.fail("It was compiled."))
    assert problem_of(lambda x: x["each"][0] + x["route"][-1] + x["route"][::2].sum() + x["size"])


def test_the_compiled_check_goes_with_its_problem():
    gc.collect()
    before, problem = len(lookups._compiled), problem_of(SOUND["where"])
    assert len(lookups._compiled) == before + 1
    del problem
    gc.collect()
    assert len(lookups._compiled) <= before


def run_of(objectives, **settings):
    box = {} if "x0" in settings else {"lower": [0.0, 0.0], "upper": [1.0, 6.0]}
    algorithm = jm.NSGA2(jm.Problem(objectives, **box, **settings), pop_size=16)
    return jm.run(algorithm, evaluations=480)


def trade(x, read=lambda i: TABLE[i]):
    """A large second variable is best."""
    return x[0], read(jnp.clip(x[1], 0, 5).astype(int)) - x[0] - 9 * jnp.minimum(x[1], 6)


@pytest.mark.parametrize(
    "settings",
    [{"x0": np.array([0.0, 3.0]), "step_size": 1.0}, {"constraints": lambda x: 5.99 - x[1]}],
    ids=["x0", "seldom feasible"],
)
def test_a_fault_that_only_the_front_shows_is_an_error_that_holds_the_result(settings):
    line = f"py:{trade.__code__.co_firstlineno}, a feasible design reads index 5"
    with pytest.raises(IndexError, match=line) as caught:
        run_of(trade, **settings)
    assert (caught.value.result.front(0).x[:, 1] >= 5).any()


def test_a_front_that_is_infeasible_or_on_the_bound_of_a_real_is_accepted():
    with pytest.warns(RuntimeWarning, match="no feasible point"):
        assert (run_of(trade, constraints=lambda x: 7 - x[1]).front(0).x[:, 1] >= 5).all()
    problem = jm.Problem(lambda x: (x[0], TABLE[(5 * x[0]).astype(int)]), [0.0], [1.0])
    lookups.check_front(problem.evaluator, problem.space, lambda: np.ones((1, 1)))


@pytest.mark.parametrize(
    ("read", "is_faulty"),
    [
        (lambda i, call: call(TABLE[i]), True),
        (lambda i, call: call(1.0 * i) * TABLE[i], True),
        (lambda i, call: call(jnp.where(i < 5, TABLE[i], 0)), False),
        (lambda i, call: jnp.where(call(1.0 * i) < 10, TABLE[i], 0), False),
    ],
)
def test_a_function_with_a_callback_is_judged_without_calling_it(read, is_faulty):
    calls = []
    problem = jm.Problem(
        lambda i: (i, read(i, lambda a: called_back(a, calls))), variables=jm.Integer(0, 5)
    )
    with pytest.raises(IndexError) if is_faulty else contextlib.nullcontext():
        lookups.check_front(problem.evaluator, problem.space, lambda: np.array([[4.0], [5]]))
    assert not calls


def test_a_lookup_of_an_installed_library_is_not_refused_but_reported():
    read = eval(compile("lambda i: (i, TABLE[i])", "/site-packages/library.py", "eval"))
    problem = jm.Problem(read, variables=jm.Integer(0, 5))
    with pytest.warns(RuntimeWarning, match="library.py:1"):
        lookups.check_front(problem.evaluator, problem.space, lambda: np.array([[5.0]]))


def test_a_slow_function_is_tried_on_few_designs(monkeypatch):
    calls, call = [], lookups._call
    monkeypatch.setattr(lookups, "_call", lambda *given: calls.append(given) or call(*given))
    monkeypatch.setattr(lookups, "_SECONDS", 0)
    problem_of(SOUND["limited"])
    assert len(calls) == 2


def test_known_constraints_are_checked_on_the_front_of_a_host_function():
    problem = jm.Problem.from_host(
        lambda x: (x[0], -x[0] - x[1]),
        x0=np.array([0.0, 5.5]),
        step_size=0.1,
        n_objectives=2,
        constraints=lambda x: TABLE[x[1].astype(int)] - 9,
    )
    with pytest.raises(IndexError, match="past the end of a table"):
        jm.run(jm.NSGA2(problem, pop_size=16), evaluations=32)


@pytest.mark.parametrize("stochastic", [False, True])
def test_solve_refuses_a_fault_that_only_its_front_shows(stochastic):
    function = (lambda x, key: trade(x)) if stochastic else trade
    problem = jm.Problem(function, x0=np.array([0.0, 3.0]), step_size=1.0, stochastic=stochastic)
    with pytest.raises(IndexError, match="reads index 5"):
        jm.solve(jm.NSGA2(problem, pop_size=16), jax.random.key(0), evaluations=480)
